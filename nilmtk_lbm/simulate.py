"""A seeded, simulated UK home, so that examples and tests need no download."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import whole_number
from nilmtk_lbm.support.phases import Phases, step_means

Draw = Callable[[float, float], float]


def _wash(draw: Draw) -> Phases:
    tumbling = [(draw(0.5, 2), draw(70, 230)) for _ in range(int(draw(30, 45)))]
    return [(draw(3, 6), 70), (draw(10, 18), 2050), *tumbling, (draw(5, 8), 420), (2, 50)]


def _dishes(draw: Draw) -> Phases:
    return [(draw(6, 12), 80), (draw(14, 18), 2200), (draw(25, 35), 80), (draw(11, 15), 2200), (3, 45)]


def _oven(draw: Draw) -> Phases:
    holding = [phase for _ in range(int(draw(4, 9))) for phase in ((draw(3, 5), 40), (draw(1, 2), 1700))]
    return [(draw(7, 10), 1700), *holding]


# Mean uses a day, the hours that they cluster around, and one use.
_USES: dict[str, tuple[float, list[float], Callable[[Draw], Phases]]] = {
    "kettle": (4.5, [7.5, 10.5, 15.5, 20], lambda draw: [(draw(1.7, 3.6), 2800)]),
    "washing machine": (0.6, [9.5, 14], _wash),
    "dish washer": (0.6, [13.5, 20.5], _dishes),
    "microwave": (1.5, [8, 12.5, 18.5], lambda draw: [(draw(1.5, 6), 1250)]),
    "oven": (0.3, [17.5], _oven),
    "lights": (5, [7, 19, 21], lambda draw: [(draw(15, 150), draw(10, 55))]),
    "television": (1, [19.5], lambda draw: [(draw(60, 200), 130)]),
}
_METERED = ["kettle", "fridge", "washing machine", "dish washer", "microwave"]


def simulate_home(
    days: int = 7,
    *,
    seed: int = 0,
    sample_period: int = 120,
    start: str = "2024-05-06",
    timezone: str | None = "Europe/London",
) -> pd.DataFrame:
    """Watts of "mains" and of five appliances. Mains also holds an oven, lights, a television and standby.

    Parameters
    ----------
    days : int
        Whole local days, from `start`.
    seed : int
        The same seed gives the same home.
    sample_period : int
        Seconds that each row averages.
    start, timezone : str
        The first local date, and the zone; None gives a naive index.
    """
    days = whole_number("days", days, 1, limits.MAX_SPAN_DAYS)
    period = whole_number("sample_period", sample_period, limits.MIN_SAMPLE_PERIOD, limits.MAX_SAMPLE_PERIOD)
    if days * 86400 / period > limits.MAX_STEPS:
        raise ParameterError(
            f"{days} days in steps of {period} s is more than the limit of {limits.MAX_STEPS:,} steps. "
            "Ask for fewer days, or a longer sample_period."
        )
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    index = _index(start, days, timezone, period)
    edges = np.arange(len(index) + 1) * period / 60
    loads = {"fridge": _means([(-random.uniform(0, 40), _fridge(random.uniform, edges[-1]))], edges)}
    for name, (rate, hours, use) in _USES.items():
        count = random.poisson(rate, days)
        hour = random.choice(hours, count.sum()) + random.normal(0, 1.2, count.sum())
        starts = np.sort(1440 * np.repeat(np.arange(days), count) + 60 * hour)
        loads[name] = _means([(begin, use(random.uniform)) for begin in starts], edges)
    standby = random.uniform(70, 130) + random.normal(0, 2, len(index))
    return pd.DataFrame({"mains": sum(loads.values()) + standby, **{n: loads[n] for n in _METERED}}, index)


def _index(start: str, days: int, zone: str | None, period: int) -> pd.DatetimeIndex:
    try:
        ends = pd.date_range(start, periods=days + 1)[[0, -1]]
        first, last = ends.tz_localize(zone, ambiguous=np.ones(2, dtype=bool), nonexistent="shift_forward")
    except (ValueError, TypeError, KeyError) as error:
        raise ParameterError(
            f"Cannot start at {start!r} in {zone!r} ({error}). Give a date like '2024-05-06', and a time "
            "zone like 'Europe/London'."
        ) from None
    return pd.date_range(first, last, freq=f"{period}s", inclusive="left", name="timestamp")


def _fridge(draw: Draw, minutes: float) -> Phases:
    return [phase for _ in range(int(minutes / 45) + 2) for phase in ((draw(19, 25), 88), (draw(30, 42), 0))]


def _means(uses: list[tuple[float, Phases]], edges: Array) -> Array:
    """Exact mean power between the edges. A use that would overlap the one before waits for it."""
    origin = now = min([0.0, *(begin for begin, _ in uses)]) - 10
    timeline: Phases = [(0, 0)]
    for begin, phases in uses:
        waited = [(max(begin - now, 6), 0.0), *phases]
        timeline += waited
        now += sum(minutes for minutes, _ in waited)
    minutes, watts = np.array(timeline).T
    return step_means(minutes, watts, edges - origin).round(3)
