"""Refusing work that is within each single limit, but too large as a whole."""

from collections.abc import Sequence

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError, ParameterError


def day_bytes(states: Sequence[int], period: int) -> int:
    """About the most memory that the default solver needs for a day of chains with these states."""
    rows, border = sum(size - 1 for size in states) + 8, 3 * len(states) + 4
    variables = sum(size**2 for size in states) + 3
    return 8 * (25 * 3600 // period) * (rows * (rows + border) + 12 * variables)


def check_day(states: Sequence[int], period: int) -> None:
    if (needed := day_bytes(states, period)) > limits.MAX_DAY_BYTES:
        raise ParameterError(
            f"One day of {len(states)} appliances with {sum(states)} states between them, in steps of "
            f"{period} s, would need about {needed / 2**30:,.1f} GiB; the limit is "
            f"{limits.MAX_DAY_BYTES / 2**30:g} GiB. Use fewer appliances or states, or a longer "
            "sample_period."
        )


def check_span(grid: timeline.Grid, appliances: int) -> None:
    if (values := int(grid.bounds[-1]) * appliances) > limits.MAX_ESTIMATES:
        raise DataError(
            f"{grid.dates[0]:%Y-%m-%d} to {grid.dates[-1]:%Y-%m-%d} in steps of {grid.period} s, for "
            f"{appliances} appliances, is {values:,} values; the limit is {limits.MAX_ESTIMATES:,}. Drop "
            "any row with a wrong date, pass a shorter span, or use a longer sample_period."
        )
