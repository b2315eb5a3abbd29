import pytest
from hypothesis import given
from hypothesis import strategies as st

from nilmtk_lbm.report.amounts import Amount, roughly


@pytest.mark.parametrize(
    ("figures", "money", "text"),
    [
        ((2341.7, 1912, 2860), False, ("2,300", "1,900", "2,900")),
        ((2341.7, 2338, 2344), False, ("2,340", "2,330", "2,350")),
        ((167.2, 93, 255), False, ("170", "90", "260")),
        ((3.4, 0, 91), False, ("3", "0", "100")),
        ((1.234, 0.9, 1.8), False, ("1.2", "0.9", "1.8")),
        ((1.234, 0.9, 1.8), True, ("1.20", "0.90", "1.80")),
        ((0.001, 0, 0.02), False, ("<0.01", "0", "0.02")),
        ((0, 0, 0), True, ("0", "0", "0")),
    ],
)
def test_a_figure_has_the_digits_that_its_range_bears(figures, money, text):
    assert Amount(*figures).written(money) == text


@given(st.lists(st.floats(0.01, 1e9), min_size=3, max_size=3), st.booleans())
def test_a_written_range_holds_the_real_one_and_its_own_figure(figures, money):
    low, value, high = sorted(figures)
    shown, least, most = (float(text.replace(",", "")) for text in Amount(value, low, high).written(money))
    assert least <= low * (1 + 1e-5)
    assert most >= high * (1 - 1e-5)
    assert least <= shown <= most
    assert shown == pytest.approx(value, rel=0.5)


def test_an_estimate_with_no_range_has_two_digits():
    assert [roughly(value) for value in (6437, 21.9, 0.876, 0)] == ["6,400", "22", "0.88", "0"]
