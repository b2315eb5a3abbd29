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
Use = Callable[[Draw], Phases]


def _wash(draw: Draw) -> Phases:
    tumbling = [(draw(0.5, 2), draw(70, 230)) for _ in range(int(draw(30, 45)))]
    return [(draw(3, 6), 70), (draw(10, 18), 2050), *tumbling, (draw(5, 8), 420), (2, 50)]


def _dishes(draw: Draw) -> Phases:
    return [(draw(6, 12), 80), (draw(14, 18), 2200), (draw(25, 35), 80), (draw(11, 15), 2200), (3, 45)]


def _oven(draw: Draw) -> Phases:
    holding = [phase for _ in range(int(draw(4, 9))) for phase in ((draw(3, 5), 40), (draw(1, 2), 1700))]
    return [(draw(7, 10), 1700), *holding]


def _drying(draw: Draw) -> Phases:
    holding = [phase for _ in range(int(draw(3, 8))) for phase in ((draw(1, 3), 200), (draw(2, 4), 2400))]
    return [(draw(25, 45), 2400), *holding, (10, 200)]


# Mean uses a day, the hours that they cluster around, and one use.
_USES: dict[str, tuple[float, list[float], Use]] = {
    "kettle": (4.5, [7.5, 10.5, 15.5, 20], lambda draw: [(draw(1.7, 3.6), 2800)]),
    "washing machine": (0.6, [9.5, 14], _wash),
    "dish washer": (0.6, [13.5, 20.5], _dishes),
    "microwave": (1.5, [8, 12.5, 18.5], lambda draw: [(draw(1.5, 6), 1250)]),
    "oven": (0.3, [17.5], _oven),
    "lights": (5, [7, 19, 21], lambda draw: [(draw(15, 150), draw(10, 55))]),
    "television": (1, [19.5], lambda draw: [(draw(60, 200), 130)]),
}
_LARGE_USES: dict[str, tuple[float, list[float], Use]] = {
    "water heater": (3, [6, 8, 20], lambda draw: [(draw(15, 55), 3000)]),
    "electric vehicle": (0.3, [19, 23.5], lambda draw: [(draw(90, 240), 7000), (15, 3000)]),
    "tumble dryer": (0.35, [12, 16.5], _drying),
}
_METERED = ["kettle", "fridge", "washing machine", "dish washer", "microwave"]

# Of the whole home.
LATITUDE = np.radians(52)
PANEL_WATTS = 3000  # with the sun overhead in a clear sky
HEAT_LOSS = 150  # watts of heat for each degree that it is colder outside than 15.5 °C
SLOT = 10  # the minutes for which the weather holds


def simulate_home(
    days: int = 7,
    *,
    seed: int = 0,
    sample_period: int = 120,
    start: str = "2024-05-06",
    timezone: str | None = "Europe/London",
    whole_home: bool = False,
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
    whole_home : bool
        Add a heat pump, a water heater, a car, a tumble dryer and solar panels to the same home. They get the
        columns "heating", "water heater", "electric vehicle", "tumble dryer" and "solar"; the oven gets
        "cooker", and standby "always on". Mains is then net of solar, and negative for export.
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
    loads |= {name: _used(random, days, edges, *habit) for name, habit in _USES.items()}
    standby = random.uniform(70, 130) + random.normal(0, 2, len(index))
    mains, metered = sum(loads.values()) + standby, {name: loads[name] for name in _METERED}
    if whole_home:
        added = {name: _used(random, days, edges, *habit) for name, habit in _LARGE_USES.items()}
        added["heating"], solar = _heating_and_solar(random, index[0], edges)
        mains = mains + sum(added.values()) - solar
        metered |= added | {"cooker": loads["oven"], "always on": standby, "solar": solar}
    return pd.DataFrame({"mains": mains, **metered}, index)


def _used(
    random: np.random.Generator, days: int, edges: Array, rate: float, hours: list[float], use: Use
) -> Array:
    """Mean watts between the edges, of a load that is used at random, `rate` times a day."""
    count = random.poisson(rate, days)
    hour = random.choice(hours, count.sum()) + random.normal(0, 1.2, count.sum())
    starts = np.sort(1440 * np.repeat(np.arange(days), count) + 60 * hour)
    return _means([(begin, use(random.uniform)) for begin in starts], edges)


def _heating_and_solar(random: np.random.Generator, first: pd.Timestamp, edges: Array) -> tuple[Array, Array]:
    """Mean watts between the edges, of a heat pump and of panels, in the weather of southern England."""
    slots = np.arange(int(edges[-1] / SLOT) + 1)
    day = first.dayofyear + slots * SLOT / 1440 - (first.dst() or pd.Timedelta(0)) / pd.Timedelta(days=1)
    year, turn = 2 * np.pi * day / 365.25, 2 * np.pi * (day % 1)

    def drifting(minutes: float) -> Array:
        knots = np.arange(0, len(slots) + minutes / SLOT, minutes / SLOT)
        return np.interp(slots, knots, random.normal(size=len(knots)))

    outside = 10.5 - 6.5 * np.cos(year - 0.4) - 3 * np.cos(turn - 0.8) + 3 * drifting(3 * 1440)
    awake = np.abs(24 * (day % 1) - 14) < 8
    heat = HEAT_LOSS * np.maximum(15.5 - outside - 4 * ~awake, 0)
    heating = np.where(heat > 400, heat / np.maximum(2.6 + 0.07 * outside, 1.5), 0)  # over its efficiency
    declination = np.radians(-23.4) * np.cos(year + 0.17)
    sun = np.sin(LATITUDE) * np.sin(declination) - np.cos(LATITUDE) * np.cos(declination) * np.cos(turn)
    clear = np.clip(0.55 + 0.3 * drifting(1440) + 0.15 * drifting(40), 0.1, 1)
    lengths = np.full(len(slots), SLOT)
    solar = PANEL_WATTS * np.maximum(sun, 0) * clear
    return step_means(lengths, heating, edges).round(3), step_means(lengths, solar, edges).round(3)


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
