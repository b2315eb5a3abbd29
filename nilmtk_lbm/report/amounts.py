"""An estimate with its range, written with no more digits than the range bears."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, floor, log10

SMALLEST = 0.01  # of a kWh, a watt or a unit of money
MARKS = 8  # a range spans at least this many units of its last digit, and under ten times as many


@dataclass(frozen=True)
class Amount:
    value: float
    low: float
    high: float

    def __mul__(self, factor: float) -> "Amount":
        return Amount(self.value * factor, self.low * factor, self.high * factor)

    def written(self, money: bool = False) -> tuple[str, str, str]:
        """The value, with at most three significant digits, and the ends, which are rounded outwards.

        A value far smaller than its range keeps one digit, so that it is never taken for zero.
        """
        unit = max(_first_digit((self.high - self.low) / MARKS), _first_digit(self.value / 100))
        own = min(unit, _first_digit(self.value)) if self.value else unit
        value = _written(self.value, own, money, round)
        if 0 < self.value < SMALLEST / 2:
            value = f"<{SMALLEST}"
        return value, _written(self.low, unit, money, _down), _written(self.high, unit, money, _up)


def roughly(value: float, money: bool = False, like: float | None = None) -> str:
    """An estimate that has no range, to the second significant digit of itself or of `like`."""
    return _written(value, _first_digit((like or value) / 10), money, round)


def _first_digit(value: float) -> float:
    """What a unit of the value's first digit is worth."""
    return 10.0 ** floor(log10(max(value, SMALLEST)) + 1e-9)


def _written(value: float, unit: float, money: bool, whole: Callable[[float], int]) -> str:
    units = whole(value / unit)
    decimals = 0 if unit >= 1 or not units else 2 if money else round(-log10(unit))
    return f"{units * unit:,.{decimals}f}"


def _down(units: float) -> int:
    return floor(units + 1e-6)


def _up(units: float) -> int:
    return ceil(units - 1e-6)
