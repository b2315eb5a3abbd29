import numpy as np
import pytest

from nilmtk_lbm.home.inputs import prepared


def test_a_steady_load_changes_no_input(household):
    watts, days = household(40).reshape(-1, 24), np.arange(40)
    assert prepared(watts + 300, days).inputs == pytest.approx(prepared(watts, days).inputs, abs=1e-4)
