"""The small appliances over a record: by the chains' posterior on fine days, by coarse evidence on others."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence import coarse
from nilmtk_lbm.inference.adaptation import adapted
from nilmtk_lbm.inference.day import DayExplainer, Relaxed
from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.progress import reporting
from nilmtk_lbm.support.record import Estimate, Record
from nilmtk_lbm.support.threads import Mapper

FINE_STEPS = 1.3  # readings up to this many steps apart are as fine as those that the model learned from
TELLING_DAYS = 7  # this many fine days say more of what a home owns than any coarse ones


@dataclass(frozen=True, eq=False)
class Relaxations:
    """The convex program's answer for each day. One that the posterior did not need is solved on demand."""

    days: int
    explainer: DayExplainer | None = None
    solved: dict[int, Relaxed] = field(default_factory=dict)
    unsolved: dict[int, Array] = field(default_factory=dict)  # each day's watts

    @cached_property
    def by_day(self) -> list[Relaxed | None]:
        """None for a day that the chains did not explain."""
        found = dict(self.solved)
        if self.explainer:
            mapper = Mapper(self.explainer.settings.n_jobs, False, "Solving", "day")
            found.update(
                zip(self.unsolved, mapper(self.explainer.relax, list(self.unsolved.values())), strict=True)
            )
        return [found.get(day) for day in range(self.days)]


@dataclass(frozen=True, eq=False)
class Use:
    """What I appliances did over the T steps and D days of a record."""

    estimate: Estimate
    on: Array  # (T, I) the probability of being on; 0 where the readings show no runs
    running: Mask  # (T, I) the runs
    minutes: Array  # (D, I) of those runs, or what is expected where the readings show none
    cycles: Array  # (D, I)
    ownership: Array  # (I,) the probability that the home has each
    relaxations: Relaxations

    @classmethod
    def nothing(cls, record: Record, count: int) -> "Use":
        steps, days = (len(record.watts), count), (len(record.dates), count)
        estimate = Estimate(np.zeros(steps), np.zeros(days), np.zeros(days), np.zeros(count))
        runs = np.zeros(steps), np.zeros(steps, dtype=bool)
        return cls(estimate, *runs, np.zeros(days), np.zeros(days), np.ones(count), Relaxations(days[0]))


@dataclass(frozen=True, eq=False)
class Appliances:
    """A household's chains, less any that the home lacks, ready to explain a record of consumed watts."""

    household: Household
    settings: Settings
    backend: Backend

    @property
    def coarsest(self) -> int:
        """The seconds between readings beyond which the chains do not follow them."""
        steps = FINE_STEPS if self.household.coarse else limits.MAX_COARSENESS
        return int(steps * self.household.sample_period)

    def __call__(self, record: Record) -> Use:
        use = Use.nothing(record, len(self.household.appliances))
        if not self.household.appliances or not len(record.dates):
            return use
        trust = self._trust(record)
        fine = trust > 0
        self._warn_of_coarse_days(record, fine)
        if (trust < 1).any():
            self._from_coarse_days(record, trust < 1, use)
        if fine.any():
            use = replace(use, relaxations=self._from_fine_days(record, trust, use))
            if self.settings.adapt and (fine.all() or fine.sum() >= TELLING_DAYS):
                self._infer_ownership(record, fine, use)
        else:
            with reporting(self.settings.progress, "Disaggregating", "days") as tell:
                tell(len(fine), len(fine))
        return use

    def adapted_to(self, record: Record, *, quiet: bool = False) -> Household:
        """The household with the home's own powers, as far as the record's fine days show them."""
        days = [
            record.watts[day] for day, fine in zip(record.days, self._trust(record) > 0, strict=True) if fine
        ]
        if not days and np.isfinite(record.watts).any():
            if not quiet:
                warn(
                    "The readings are too coarse to show the appliances' powers, so the model is not adapted."
                )
            return self.household
        return adapted(self.household, self.settings, self.backend, days, quiet=quiet)

    def _trust(self, record: Record) -> Array:
        """The share (D,) of each day's estimate that is the chains'. The rest is coarse evidence's.

        A model that has none leans on its population instead, the more so the coarser the readings, so that
        an appliance is not lost because its edges are blurred.
        """
        followed = (record.resolution <= self.coarsest) & (record.period == self.household.sample_period)
        steps = record.resolution / record.period
        whole = (steps <= FINE_STEPS) | (self.settings.decode == "relaxed")
        return np.where(followed, np.where(whole, 1, steps**-0.5), 0)

    def _warn_of_coarse_days(self, record: Record, fine: Mask) -> None:
        period, coarsest = self.household.sample_period, record.resolution.max()
        if self.household.coarse or coarsest <= FINE_STEPS * period:
            return
        effect = (
            "Short runs will be missed"
            if fine.all()
            else "That is too coarse for this model, so each appliance is given its usual day"
        )
        warn(
            f"mains has a reading every {coarsest:,} s, but the model works in steps of {period} s. "
            f"{effect}. Use the shipped model as it is, or train one with a longer sample_period."
        )

    def _from_fine_days(self, record: Record, trust: Array, use: Use) -> Relaxations:
        """Fill in the days of `use` on which the chains have any `trust`."""
        settings, chosen, steps = self.settings, np.flatnonzero(trust), record.days
        household = self.adapted_to(record, quiet=True) if settings.adapt else self.household
        # The result keeps the explainer, and a function that is told of progress might not pickle.
        explainer = DayExplainer(household, replace(settings, progress=False), self.backend)
        relaxations, estimate = Relaxations(len(trust), explainer), use.estimate

        def explain(day: int) -> None:
            at = steps[day]
            answer = explainer(record.watts[at])
            if trust[day] < 1:  # `estimate` holds the population's day, and the range takes in both
                estimate.watts[at] += trust[day] * (answer.watts - estimate.watts[at])
                estimate.low[day] = np.minimum(answer.low, estimate.low[day])
                estimate.high[day] = np.maximum(answer.high, estimate.high[day])
            else:
                estimate.watts[at] = answer.watts
                estimate.low[day], estimate.high[day] = answer.low, answer.high
            use.on[at], use.running[at] = answer.on, answer.running
            for i, running in enumerate(answer.running.T):
                _, hours, cycles = statistics.of_readings(record.watts[at], running, household.step_hours)
                use.minutes[day, i], use.cycles[day, i] = round(60 * hours, 9), cycles
            if answer.relaxed:
                relaxations.solved[day] = answer.relaxed
            else:
                relaxations.unsolved[day] = record.watts[at]

        Mapper(settings.n_jobs, settings.progress, "Disaggregating", "day")(explain, chosen.tolist())
        estimate.correlation[:] = np.maximum(estimate.correlation, explainer.correlation)
        return relaxations

    def _from_coarse_days(self, record: Record, days: Mask, use: Use) -> None:
        """Fill in these days of `use`."""
        household, estimate = self.household, use.estimate
        answer = coarse.estimate(
            household.coarse,
            self._populations,
            record.select(days),
            has=self.settings.has or (),
            independent=not self.settings.adapt,
            standby={appliance.name: appliance.chain.watts[0] for appliance in household.appliances},
        )
        estimate.watts[record.each_step(days)] = answer.estimate.watts
        estimate.low[days], estimate.high[days] = answer.estimate.low, answer.estimate.high
        estimate.correlation[:], use.ownership[:] = answer.estimate.correlation, answer.ownership
        use.minutes[days], use.cycles[days] = answer.minutes, answer.cycles

    def _infer_ownership(self, record: Record, fine: Mask, use: Use) -> None:
        """Judge from the fine days what the home owns, and clear from `use` what it very probably lacks."""
        estimate, standby = (
            use.estimate,
            [appliance.chain.watts[0] for appliance in self.household.appliances],
        )
        kwh = record.daily_kwh(np.maximum(estimate.watts - standby, 0))[fine]
        use.ownership[:] = coarse.ownership(
            self.household.coarse,
            self._populations,
            kwh,
            record.hours_seen[fine] / 24,
            record.resolution[fine],
            has=self.settings.has or (),
        )
        for figures in (
            estimate.watts,
            estimate.low,
            estimate.high,
            use.on,
            use.running,
            use.minutes,
            use.cycles,
        ):
            figures[:, use.ownership < coarse.UNLIKELY] = 0

    @property
    def _populations(self) -> dict[Name, Population]:
        return {appliance.name: appliance.population for appliance in self.household.appliances}
