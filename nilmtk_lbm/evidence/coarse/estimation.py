"""From a record of coarse readings to each appliance's watts, daily ranges and chance of being owned."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from nilmtk_lbm import constants
from nilmtk_lbm.evidence.coarse.melding import (
    TAILS,
    Days,
    class_posterior,
    class_prior,
    day_posterior,
    lone_class_posteriors,
)
from nilmtk_lbm.evidence.coarse.model import Calibration, CoarseModel, spacing_for
from nilmtk_lbm.evidence.coarse.reading import DAY_SECONDS, KWH_A_DAY, read_record
from nilmtk_lbm.lbm.chain import CYCLING_SHARE
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array, Indices
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.ownership import UNLIKELY, leaning
from nilmtk_lbm.support.record import Estimate, Record

NEARLY_ALL = 0.99  # coarse readings cannot show that a home lacks what this share of homes have
# With no evidence, a home's own level is unknown too: this is its standard deviation over its mean.
HOME_VARIATION = 0.5
PLACING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class CoarseAnswer:
    estimate: Estimate  # standby included
    ownership: Array  # (L,) the probability that the home has each appliance
    minutes: Array  # (D, L) expected time on, over each day's observed steps
    cycles: Array  # (D, L) expected, likewise


@dataclass(frozen=True, eq=False)
class FineDays:
    """What the chains' posterior found of L appliances on D days of frequent readings."""

    kwh: Array  # (D, L) above standby
    sure: Array  # (D, L) the same, with each step weighted by the probability of being on
    coverage: Array  # (D,) the share of each day that was observed
    resolution: Indices  # (D,) the seconds between readings

    def of(self, column: int, model: CoarseModel) -> Days:
        spacing = spacing_for(self.resolution, model.spacings)
        return Days(self.kwh[:, column], self.sure[:, column], self.coverage, spacing)


@dataclass(frozen=True, eq=False)
class _Belief:
    """About one appliance, above its standby."""

    kwh: Array  # (3, D) mean, low and high, for whole days
    shape: Array  # (T,) where in its day the energy goes, in any unit
    usual_kwh: float  # a day's, for the gaps
    ownership: float
    correlation: float


def estimate(
    model: CoarseModel | None,
    populations: Mapping[Name, Population],
    record: Record,
    *,
    has: Collection[Name] = (),
    lacks: Collection[Name] = (),
    independent: bool = False,
    standby: Mapping[Name, float] | None = None,
) -> CoarseAnswer:
    """The posterior for the appliances of `populations`, in their order, from consumed watts.

    One that `model` does not know gets its population's day. `standby` gives watts that never stop. If
    `independent`, each day is melded alone, as in a home that owns all but what it `lacks`.
    """
    coverage = record.hours_seen / 24
    known = _known(model, populations)
    read = read_record(model.readers, model.names, record) if model and known else np.empty(0)
    beliefs = []
    for name, population in populations.items():
        if model and name in known:
            appliance, (shape, sure) = model.appliances[known[name]], read[:, known[name]].T
            days = Days(
                record.daily_kwh(shape),
                record.daily_kwh(sure),
                coverage,
                _read_spacing(model, record.resolution),
            )
            assumed = name in has or independent or appliance.owned >= NEARLY_ALL
            prior = _prior(appliance, population, assumed, name in lacks)
            beliefs.append(_melded(appliance, days, prior, shape, independent))
        else:
            beliefs.append(_surveyed(population, record, name in lacks))
    idle = np.array([(standby or {}).get(name, 0.0) for name in populations])
    return _answer(beliefs, list(populations.values()), idle, record, coverage)


def ownership(
    model: CoarseModel | None,
    populations: Mapping[Name, Population],
    found: FineDays,
    has: Collection[Name] = (),
) -> Array:
    """The probability (L,) that the home has each appliance; 1 for one that `model` does not know."""
    known, chances = _known(model, populations), np.ones(len(populations))
    for column, (name, population) in enumerate(populations.items()):
        if model and name in known:
            appliance = model.appliances[known[name]]
            prior = _prior(appliance, population, name in has, False)
            chances[column] = 1 - class_posterior(appliance, found.of(column, model), prior)[0]
    return chances


def level_factor(model: CoarseModel, name: Name, population: Population, days: Days) -> float:
    """The factor that melds an owner's level of use with the population's; 1 for an unknown appliance.

    It is (sum_d E[energy_d | the record] / sum_d kwh_d)^w. The weight w pools that posterior with the days
    as they were read, which show more than their sums do.
    """
    if not (known := _known(model, [name])) or not days.kwh.sum() > 0:
        return 1.0
    appliance = model.appliances[known[name]]
    classes = class_posterior(appliance, days, _prior(appliance, population, True, False))
    melded = day_posterior(appliance, days, classes)[0] @ days.coverage
    return float((melded / days.kwh.sum()) ** constants.RECORD.cycling_level)


def _known(model: CoarseModel | None, wanted: Collection[Name]) -> dict[Name, int]:
    """The model's column for each appliance that it knows, by name or by a synonym."""
    available: list[Name] = list(model.names) if model else []
    return {name: available.index(match) for name, match in names.pair_up(wanted, available).items()}


def _read_spacing(model: CoarseModel, resolution: Indices) -> Indices:
    """Days that are finer than any reader's are read, and so judged, at its finest."""
    finest = min(min(reader.spacings) for reader in model.readers)
    return spacing_for(np.maximum(resolution, finest), model.spacings)


def _prior(appliance: Calibration, population: Population, has: bool, lacks: bool) -> Array:
    owned = 0.0 if lacks else 1.0 if has else appliance.owned
    return class_prior(appliance, population.marginal()[0][0], owned)


def _melded(appliance: Calibration, days: Days, prior: Array, shape: Array, independent: bool) -> _Belief:
    home = prior if independent else class_posterior(appliance, days, prior)
    owned = 1 - float(home[0])
    classes = lone_class_posteriors(appliance, days, prior) if independent else home
    kwh = day_posterior(appliance, days, classes) * (owned >= UNLIKELY)
    lean = float(leaning(np.array(owned), constants.RECORD.small_lean)) / max(owned, UNLIKELY)
    kwh[0] *= lean
    usual = lean * float(home @ appliance.usage @ appliance.levels)
    return _Belief(kwh, shape, usual, owned, float(appliance.correlation[days.spacing].mean()))


def _surveyed(population: Population, record: Record, lacks: bool) -> _Belief:
    """The population's mean day, with a gamma distribution's range, where the mains is over its floor."""
    (mean, hours, _), (variance, _, _) = population.marginal()
    mean = max(mean, 1e-9)
    between = (HOME_VARIATION * mean) ** 2
    scale = (variance + between) / mean
    day = np.array([mean, *(scale * gammaincinv(mean / scale, TAILS))]) * (not lacks)
    shape = np.ones(len(record.watts))
    if hours < 24 * CYCLING_SHARE:
        floor = np.fmin.reduceat(record.watts, record.bounds[:-1])
        shape += np.nan_to_num(record.watts - record.each_step(floor))
    kwh = np.tile(day[:, None], len(record.dates))
    return _Belief(kwh, shape, day[0], float(not lacks), between / (variance + between))


def _answer(
    beliefs: list[_Belief], populations: list[Population], standby: Array, record: Record, coverage: Array
) -> CoarseAnswer:
    """Fit the beliefs under the mains. A part of a day is less sure, for its size, than a whole one."""
    mean, low, high = np.stack([belief.kwh for belief in beliefs], axis=-1)
    owned, seen = np.array([belief.ownership for belief in beliefs]), coverage[:, None]
    mains, gaps = np.nan_to_num(record.watts), np.isnan(record.watts)
    standby = standby * (owned >= UNLIKELY)
    idle = np.outer(np.minimum(mains / max(standby.sum(), 1e-9), 1), standby)
    shapes = np.column_stack([belief.shape for belief in beliefs])
    running = _placed(seen * mean, shapes, np.maximum(mains - idle.sum(axis=1), 0), record)
    kwh, idle_kwh = record.daily_kwh(running), record.daily_kwh(idle)
    low, high = (seen * mean + np.sqrt(seen) * (end - mean) + idle_kwh for end in (low, high))
    low = np.clip(low, idle_kwh, kwh + idle_kwh)
    high = np.maximum(np.minimum(high, record.daily_kwh(mains)[:, None]), kwh + idle_kwh)
    watts = running + idle
    watts[gaps] = np.array([belief.usual_kwh for belief in beliefs]) / KWH_A_DAY + standby
    correlation = np.array([belief.correlation for belief in beliefs])
    means = np.array([population.marginal()[0] for population in populations])
    hours, cycles = means[:, 1:].T / np.maximum(means[:, 0], 1e-9)  # for each kWh
    minutes = np.minimum(60 * hours * kwh, seen * DAY_SECONDS / 60)
    return CoarseAnswer(Estimate(watts, low, high, correlation), owned, minutes, cycles * kwh)


def _placed(kwh: Array, shapes: Array, room: Array, record: Record) -> Array:
    """Watts (T, L) that give each day its `kwh` (D, L) in proportion to `shapes`, as far as `room` (T,) lets.

    What does not fit at a step is offered again to the steps that still have room.
    """
    watts, free = np.zeros_like(shapes), room > 0
    for _ in range(PLACING_ROUNDS):
        offered = (shapes + 1e-6) * free[:, None]
        missing = np.maximum(kwh - record.daily_kwh(watts), 0)
        watts += offered * record.each_step(missing / np.maximum(record.daily_kwh(offered), 1e-30))
        total = watts.sum(axis=1)
        free &= total < room
        watts *= np.minimum(room / np.maximum(total, 1e-30), 1)[:, None]
    return watts
