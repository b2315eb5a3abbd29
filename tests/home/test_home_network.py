import numpy as np
import pytest

from nilmtk_lbm.home.inputs import prepared
from nilmtk_lbm.home.network import Pass, initial_weights, stages

PLAN = stages(3, (4, 5, 6), 2)
RECORDS = np.array([0, 0, 1, 0, 1])


@pytest.fixture
def parts():
    rng = np.random.default_rng(0)
    weights = tuple(w + rng.normal(0, 0.1, w.shape) for w in initial_weights(PLAN, rng))
    return rng, weights, rng.normal(size=(5, 32, 3))


def test_each_stage_s_gradient_matches_a_finite_difference(parts):
    rng, weights, inputs = parts
    slope = rng.normal(size=(5, 32, 2))
    for at, gradient in enumerate(Pass(PLAN, weights, inputs, RECORDS).gradients(slope)):
        nudge = 1e-7 * rng.normal(size=gradient.shape)
        up, down = (
            Pass(PLAN, (*weights[:at], weights[at] + step, *weights[at + 1 :]), inputs, RECORDS).output
            for step in (nudge, -nudge)
        )
        assert ((up - down) * slope).sum() / 2 == pytest.approx((gradient * nudge).sum(), rel=1e-4)


def test_a_day_is_informed_by_its_own_record_and_no_other(parts):
    _, weights, inputs = parts
    before = Pass(PLAN, weights, inputs, RECORDS).output
    inputs[0] += 1
    moved = np.abs(Pass(PLAN, weights, inputs, RECORDS).output - before).max(axis=(1, 2)) > 1e-12
    assert list(moved) == list(RECORDS == 0)


def test_a_steady_load_changes_no_input(household):
    watts, days = household(40).reshape(-1, 24), np.arange(40)
    assert prepared(watts + 300, days).inputs == pytest.approx(prepared(watts, days).inputs, abs=1e-4)
