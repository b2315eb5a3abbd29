"""Synthetic homes: what is left of a real home, with its own, other homes' or simulated loads put on it.

Everything is laid on one year of (365, 24) hours, so that heating and sunshine keep their seasons.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.evidence.synthetic.draws import log_uniform
from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.inputs import QUARTERS, Days, detail_of, hours_read, prepared
from nilmtk_lbm.home.model import CAR, COOKER, COOLING, HEATING, SOLAR, TUMBLE_DRYER, USES, WATER_HEATER
from nilmtk_lbm.home.quarters import quarters_of
from nilmtk_lbm.home.simulated import SIMULATORS, YEAR, other_load
from nilmtk_lbm.support.arrays import Array, Float32, Indices, Mask
from nilmtk_lbm.support.record import Record

UNKNOWN = -1  # the class of a load that may be in the rest of the home
LEAST_WATTS = 4.0  # a load with a lower mean counts as absent
_SIMULATED_YEARS = 1200
_SIMULATED_SHARE = {HEATING: 0.4, COOLING: 0.3, WATER_HEATER: 0.4, SOLAR: 0.5}
# Any other load is in half of the homes.
_PRESENT = {CAR: 0.42, SOLAR: 0.38, COOLING: 0.3, WATER_HEATER: 0.45, TUMBLE_DRYER: 0.75, COOKER: 0.7}
_SUN_FOLLOWERS = 0.12  # of cars beside panels, which by day charge on what would be exported
_SLOWEST_CHARGE = 1400.0  # watts
_AS_IT_IS = 0.25  # the share of synthetic homes that keep just their own loads
_SPACINGS = {900: 0.3, 1800: 0.25, 3600: 0.45}  # seconds between readings, and the share of homes
_LENGTHS = np.array([1, 2, 4, 7, 14, 30, 60, 90, 130, 200, YEAR])
_LENGTH_SHARES = np.array([8, 2, 2, 3, 4, 8, 8, 10, 9, 6, 40]) / 100


@dataclass(frozen=True, eq=False)
class MeteredHome:
    """A home to learn from. A load that is neither in `loads` nor in `lacks` is unknown."""

    record: Record  # of what the home consumed, before any generation
    loads: Mapping[str, Array]  # (T,) watts, NaN in gaps; "solar" is what was generated
    lacks: Collection[str] = ()
    weight: float = 1.0  # how often it is drawn


@dataclass(frozen=True, eq=False)
class Example:
    """A synthetic record of N days."""

    net: Float32  # (N, 24) watts, NaN in gaps
    rest: Float32  # (N, 24) what is none of the loads
    loads: Float32  # (L, N, 24)
    classes: Indices  # (L,)
    real: bool  # it has its own loads and no others


@dataclass(frozen=True, eq=False)
class _Year:
    rest: Float32  # (365, 24) NaN where there are no readings
    loads: dict[str, Float32 | None]  # those that are known; None for one that the home lacks
    weight: float


def _years(home: MeteredHome, names: Sequence[str]) -> Iterator[_Year]:
    hours = Hours(home.record)
    mains = hours.means(home.record.watts)
    metered = {name: hours.means(home.loads[name]) for name in names if name in home.loads}
    metered = {name: watts for name, watts in metered.items() if not np.isnan(watts).all()}
    used = {name: watts for name, watts in metered.items() if np.nanmean(watts) >= LEAST_WATTS}
    rest = np.maximum(mains - sum(watts * (name != SOLAR) for name, watts in used.items()), 0)
    usable = np.flatnonzero(np.isnan(rest).sum(axis=1) <= 2)
    dates = home.record.dates
    day_of_year = (dates % 365.2425).astype(int) % YEAR
    for year in np.unique(since := (dates[usable] - dates[0]) // YEAR):
        days = usable[since == year]

        def laid(watts: Array, days: Indices = days) -> Float32:
            table = np.full((YEAR, 24), np.nan, np.float32)
            table[day_of_year[days]] = np.where(np.isnan(watts[days]), np.nanmedian(watts), watts[days])
            return table

        absent = dict.fromkeys([*home.lacks, *metered, SOLAR])
        loads = {**absent, **{name: laid(watts) for name, watts in used.items()}}
        yield _Year(laid(rest), loads, home.weight * len(days) / len(usable))


class Synthesiser:
    """Draws synthetic homes. `edges` (L, USES - 1) are the mean watts that part the uses of each load."""

    def __init__(
        self, homes: Sequence[MeteredHome], names: Sequence[str], rng: Generator, edges: Array | None = None
    ) -> None:
        self._names, self._rng = names, rng
        self._years = [year for home in homes for year in _years(home, names)]
        if not self._years:
            raise DataError(
                "No day has readings of the mains and every submeter. Give at least one whole day."
            )
        self._odds = np.cumsum([year.weight for year in self._years])
        self._real = {name: [y for y in self._years if y.loads.get(name) is not None] for name in names}
        self._real_odds = {name: np.cumsum([y.weight for y in found]) for name, found in self._real.items()}
        self._simulated: dict[tuple[str, int], Float32] = {}
        self._means: dict[int, float] = {}
        self.edges = np.array([self._tertiles(name) for name in names]) if edges is None else edges

    def draw(self) -> Example:
        rng = self._rng
        year = self._years[self._pick(self._odds)]
        as_it_is, size = rng.random() < _AS_IT_IS, rng.lognormal(0, 0.15)
        rest = size * year.rest if as_it_is else self._varied(year.rest)
        usable = ~np.isnan(rest[:, 0])
        loads, classes = np.zeros((len(self._names), YEAR, 24), np.float32), []
        for at, name in enumerate(self._names):
            own = year.loads.get(name)
            watts, scale = (own, size) if as_it_is else self._chosen(name, year, usable)
            if watts is not None:
                loads[at] = scale * (watts if watts is own else self._moved(name, watts))
                usable &= ~np.isnan(loads[at]).any(axis=1)
            use = 0 if watts is None else 1 + np.searchsorted(self.edges[at], scale * self._mean(watts))
            classes.append(use if name in year.loads else UNKNOWN)
        if not usable.any():
            return self.draw()
        if {CAR, SOLAR} <= set(self._names) and not as_it_is and rng.random() < _SUN_FOLLOWERS:
            car, sun = (loads[self._names.index(name)] for name in (CAR, SOLAR))
            spare = 2 * sun + car - loads.sum(axis=0) - rest
            np.minimum(car, np.maximum(spare, _SLOWEST_CHARGE), out=car, where=spare > 0)
        hours = self._span(np.flatnonzero(usable))
        loads = loads.reshape(len(loads), -1)[:, hours]
        rest = rest.ravel()[hours]
        # A fortnight shows a car or panels, if the home has got them yet.
        unbought = np.isin(self._names, (CAR, SOLAR)) & ~loads.any(axis=(1, 2)) & (len(hours) >= 14)
        shown = np.array(classes)
        shown[unbought & (shown > 0)] = 0
        return Example(self._metered(rest, loads), rest, loads, shown, as_it_is)

    def read(self, example: Example, chosen: Indices) -> Days:
        """The network's inputs for the `chosen` days, from a meter with a random step."""
        seconds = int(self._rng.choice(list(_SPACINGS), p=list(_SPACINGS.values())))
        detail = np.zeros((example.net.size, QUARTERS + 1), np.float32)
        if seconds < 3600:
            at = np.unique(hours_read(chosen).clip(0, example.net.size - 1))
            loads = example.loads.reshape(len(self._names), -1)
            quarters = quarters_of(example.rest.ravel(), loads, self._names, at, self._rng)
            alike = seconds // 900
            quarters = quarters.reshape(len(at), -1, alike).mean(axis=2).repeat(alike, axis=1)
            shown = np.abs(example.net.ravel()[at, None]) > 0  # not in gaps, or where export was clipped
            detail[at] = detail_of(np.where(shown, quarters, 0), seconds)
        return prepared(example.net, detail, chosen)

    def _pick(self, odds: Array) -> int:
        return int(np.searchsorted(odds, self._rng.random() * odds[-1]))

    def _mean(self, watts: Float32) -> float:
        if id(watts) not in self._means:
            self._means[id(watts)] = float(np.nanmean(watts))
        return self._means[id(watts)]

    def _tertiles(self, name: str) -> Array:
        donors = [self._donor(name) for _ in range(300)]
        means = [self._mean(watts) * self._scale(name) for watts in donors if watts is not None]
        return np.quantile(means or [LEAST_WATTS], np.arange(1, USES) / USES)

    def _scale(self, name: str) -> float:
        if name == TUMBLE_DRYER:  # America's draw twice the power of Europe's
            return self._rng.uniform(0.5, 1.45)
        return self._rng.lognormal(0, {CAR: 0.03, WATER_HEATER: 0.2}.get(name, 0.3))

    def _donor(self, name: str) -> Float32 | None:
        real = self._real[name]
        if name in SIMULATORS and (not real or self._rng.random() < _SIMULATED_SHARE.get(name, 0.5)):
            return self._simulation(name)
        return real[self._pick(self._real_odds[name])].loads[name] if real else None

    def _simulation(self, name: str) -> Float32:
        """One of a stock of simulated years, each made when it is first wanted. No name gives an odd load."""
        key = name, int(self._rng.integers(_SIMULATED_YEARS))
        if key not in self._simulated:
            year = SIMULATORS.get(name, other_load)(self._rng)
            self._simulated[key] = year.reshape(YEAR, 24).astype(np.float32)
        return self._simulated[key]

    def _chosen(self, name: str, year: _Year, usable: Mask) -> tuple[Float32 | None, float]:
        """A year of this load for the home, or None, and the factor on it."""
        rng = self._rng
        if rng.random() >= _PRESENT.get(name, 0.5) * (1 if name in year.loads else 0.3):
            return None, 1
        watts = year.loads.get(name)
        if watts is None or rng.random() < 0.75:
            watts = self._donor(name)
        if watts is not None and np.isnan(watts[usable, 0]).all():
            watts = year.loads.get(name)
        return watts, self._scale(name)

    def _moved(self, name: str, watts: Float32) -> Float32:
        """A load shifted by some days, and unless it follows the sun, by an hour or so."""
        rng = self._rng
        whole = not np.isnan(watts[:, 0]).any()
        days = 7 * rng.integers(-3, 4) + rng.integers(-1, 2) if whole else 0
        watts = np.roll(watts, 24 * days + (name != SOLAR and whole) * round(rng.normal(0, 1)))
        if name in (CAR, SOLAR) and rng.random() < 0.14:  # bought during the year
            watts[(rng.integers(YEAR) + np.arange(rng.integers(YEAR - 30))) % YEAR] = 0
        if name == SOLAR and rng.random() < 0.12:  # an inverter trips or fails, or snow lies
            watts[self._spell(120)] = 0
        return watts

    def _varied(self, rest: Float32) -> Float32:
        """The rest of a home, mixed with another's, or with other habits, seasons, peaks and size."""
        rng = self._rng
        habits = np.interp(np.arange(24), np.arange(0, 24, 3), rng.lognormal(0, 0.2, 8), period=24)
        seasons = np.interp(np.arange(YEAR), np.arange(0, YEAR, 61), rng.lognormal(0, 0.1, 6), period=YEAR)
        other = self._years[self._pick(self._odds)]
        known = all(name in other.loads for name in self._names if name not in (COOKER, TUMBLE_DRYER))
        if known and np.isnan(other.rest[:, 0]).mean() <= 0.1 and rng.random() < 0.5:
            share = rng.uniform(0.2, 0.7)
            rest = (1.1 - share) * rest + share * np.roll(other.rest, rng.integers(-30, 30), axis=0)
        rest = np.power(rest / 400, np.float32(rng.lognormal(0, 0.12))) * np.float32(400)
        rest = rest * (rng.lognormal(0, 0.35) * np.outer(seasons, habits)).astype(np.float32)
        if rng.random() < 0.2:
            rest = rest + self._simulation("")
        rest = rest + rng.exponential(60)
        if rng.random() < 0.15:  # the household goes away, and switches things off
            away = self._spell(40)
            rest[away] = rest[away].min(axis=1, keepdims=True) * rng.uniform(0.3, 1)
        return rest

    def _spell(self, longest: int) -> Indices:
        """Some days in a row, from two to the `longest`."""
        return (self._rng.integers(YEAR) + np.arange(round(log_uniform(2, longest, self._rng)))) % YEAR

    def _span(self, usable: Indices) -> Indices:
        """The hours (N, 24) of a run of usable days, by a clock that may be hours out."""
        rng = self._rng
        length = _LENGTHS[self._pick(np.cumsum(_LENGTH_SHARES))]
        hours = (24 * np.roll(usable, -rng.integers(len(usable)))[:, None] + np.arange(24)).ravel()
        shift = rng.integers(-12, 12) if rng.random() < 0.06 else round(rng.normal(0, 0.6))
        return np.roll(hours, shift)[: 24 * length].reshape(-1, 24)

    def _metered(self, rest: Float32, loads: Float32) -> Float32:
        """What a meter gives: perhaps a gap, a wild reading, or no export, which `loads` then lose too."""
        rng = self._rng
        generates = np.array([name == SOLAR for name in self._names])
        net = rest + np.tensordot(np.where(generates, -1, 1).astype(np.float32), loads, 1)
        if rng.random() < 0.06:
            loads[generates] += np.minimum(net, 0)
            net = np.maximum(net, 0)
        if rng.random() < 0.02 and len(net) > 6:
            net.flat[rng.integers(net.size)] = -rng.exponential(500)
        if rng.random() < 0.15:
            for start in rng.integers(1, net.size, 1 + len(net) // 10):
                net.flat[start : start + rng.integers(1, 16)] = np.nan
        return net
