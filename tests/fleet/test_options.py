"""A home's own `has` and `lacks` beside the fleet's."""

import pytest

from nilmtk_lbm.fleet.options import for_solving


@pytest.mark.parametrize(
    ("own", "shared", "expected"),
    [
        ({"has": ["EV"]}, {"lacks": ["electric vehicle", "cooling"]}, (["EV"], ["cooling"])),
        ({"has": ["heat pump"]}, {"lacks": ["heating"], "has": ["PV"]}, (["heat pump", "PV"], None)),
        ({"lacks": ["electric vehicle"]}, {"has": ["car"]}, (None, ["electric vehicle"])),
    ],
)
def test_a_row_adds_to_the_shared_lists_and_wins_by_any_name(pretrained, own, shared, expected):
    model = pretrained.replace(**shared)
    stated = for_solving(own, model)
    assert (stated["has"], stated["lacks"]) == expected
    model.replace(**stated)
