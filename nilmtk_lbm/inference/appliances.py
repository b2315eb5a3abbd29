"""The small appliances over a record: by the chains' posterior on fine days, by coarse evidence on others."""

from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence import coarse
from nilmtk_lbm.inference.adaptation import adapted
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.inference.relaxations import Relaxations
from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.posterior.habits import Habits
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.ownership import UNLIKELY
from nilmtk_lbm.support.progress import reporting
from nilmtk_lbm.support.record import Estimate, Record, spans_of
from nilmtk_lbm.support.threads import Mapper

FINE_STEPS = 1.3  # readings up to this many steps apart are as fine as those that the model learned from
# Fine or coarse days that hold less of the record than this cannot show that an appliance is absent.
TELLING_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Use:
    """What I appliances did over the T steps and D days of a record."""

    estimate: Estimate
    on: Array  # (T, I) the probability of being on; 0 where the readings show no runs
    running: Mask  # (T, I) the runs, where the readings show them
    minutes: Array  # (D, I) of the runs, or what is expected where the readings show none
    cycles: Array  # (D, I)
    followed: Mask  # (D,) the days on which runs were sought
    ownership: Array  # (I,) the probability that the home has each
    relaxations: Relaxations

    @classmethod
    def nothing(cls, record: Record, relaxations: Relaxations) -> "Use":
        count = len(relaxations.household.appliances)
        steps, days = (len(record.watts), count), (len(record.dates), count)
        estimate = Estimate(np.zeros(steps), np.zeros(days), np.zeros(days), np.zeros(count))
        runs = np.zeros(steps), np.zeros(steps, dtype=bool)
        followed = np.zeros(len(record.dates), dtype=bool)
        return cls(estimate, *runs, np.zeros(days), np.zeros(days), followed, np.ones(count), relaxations)

    def clear(self, absent: Mask) -> None:
        """Give these appliances (I,) no energy and no runs."""
        estimate = self.estimate
        for figures in (estimate.watts, estimate.low, estimate.high, self.on, self.running):
            figures[:, absent] = 0
        self.minutes[:, absent] = self.cycles[:, absent] = 0


@dataclass(frozen=True, eq=False)
class Appliances:
    """A household's chains, less any that the home lacks, ready to explain a record of consumed watts."""

    household: Household
    settings: Settings
    backend: Backend

    @property
    def coarsest(self) -> int:
        """The seconds between readings beyond which the chains do not follow them."""
        steps = (
            FINE_STEPS
            if self.household.coarse and self.settings.decode != "relaxed"
            else limits.MAX_COARSENESS
        )
        return int(steps * self.household.sample_period)

    def __call__(self, record: Record) -> Use:
        if not self.household.appliances or not len(record.dates):
            return Use.nothing(record, self._relaxations(record, self.household))
        trust = self._trust(record)
        fine = trust > 0
        self._warn_of_coarse_days(record, fine)
        household = self.adapted_to(record, quiet=True) if self.settings.adapt else self.household
        use = Use.nothing(record, self._relaxations(record, household))
        if (trust < 1).any():
            self._from_coarse_days(record, trust < 1, use)
        if fine.any():
            self._from_fine_days(record, trust, DayExplainer(household, self.settings, self.backend), use)
            if self.settings.adapt:
                found = self._found(record, fine, use)
                use.ownership[:] = self._ownership(record, fine, found, use)
                if self.settings.decode == "mean" and self.settings.pooling:
                    self._meld_levels(record, fine, found, use)
                use.clear(use.ownership < UNLIKELY)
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

    def _relaxations(self, record: Record, household: Household) -> Relaxations:
        solvable = (record.resolution <= limits.MAX_COARSENESS * record.period) & (
            record.period == household.sample_period and bool(household.appliances)
        )
        days = [record.watts[day] if has else None for day, has in zip(record.days, solvable, strict=True)]
        # The result keeps these, and a function that is told of progress might not pickle.
        return Relaxations(household, replace(self.settings, progress=False), self.backend, days)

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
        blurred = (record.resolution[fine] > FINE_STEPS * period).any()
        if coarsest <= FINE_STEPS * period or (self.household.coarse and not blurred):
            return
        effect = (
            "Short runs will be missed"
            if fine.all() or self.household.coarse
            else "That is too coarse for this model, so each appliance is given its usual day"
        )
        warn(
            f"mains has a reading every {coarsest:,} s, but the model works in steps of {period} s. "
            f"{effect}. Use the shipped model with its own method (in NILMTK, GuidedLBM), or train one with "
            "a longer sample_period."
        )

    def _from_fine_days(self, record: Record, trust: Array, explainer: DayExplainer, use: Use) -> None:
        """Fill in the days of `use` on which the chains have any `trust`."""
        settings, steps, estimate = self.settings, record.days, use.estimate
        habits = explainer.melder.habits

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
            seconds = record.resolution[day]
            blurred = np.array([habit.blurred_at(seconds) for habit in habits])
            # Of blurred runs, only those are listed that span a few readings and are more likely than not.
            shown = ~blurred | ((answer.on > 0.5) & [habit.run_seconds >= 2 * seconds for habit in habits])
            use.on[at], use.running[at], use.followed[day] = answer.on, answer.running & shown, True
            for i, running in enumerate(answer.running.T):
                _, hours, cycles = statistics.of_readings(record.watts[at], running, record.period / 3600)
                use.minutes[day, i], use.cycles[day, i] = round(60 * hours, 9), cycles
                if blurred[i]:  # its likeliest steps are scattered, and each would count as a cycle
                    _, usual_hours, usual_cycles = self.household.appliances[i].population.marginal()[0]
                    use.cycles[day, i] = hours * usual_cycles / max(usual_hours, 1e-9)
            if answer.relaxed:
                use.relaxations.solved[day] = answer.relaxed

        Mapper(settings.n_jobs, settings.progress, "Disaggregating", "day")(
            explain, np.flatnonzero(trust).tolist()
        )
        hours = record.hours_seen
        share = hours[trust > 0].sum() / hours.sum() if (trust == 0).any() and hours.any() else 1
        estimate.correlation[:] += share * np.maximum(explainer.correlation - estimate.correlation, 0)

    def _from_coarse_days(self, record: Record, days: Mask, use: Use) -> None:
        """Fill in these days of `use`, a year or so at a time. The home owns what it does in any of them."""
        household, estimate, answers = self.household, use.estimate, []
        for span in spans_of(days & (record.hours_seen > 0)):
            part = span & days
            answer = coarse.estimate(
                household.coarse,
                self._populations,
                record.select(part),
                has=self.settings.has or (),
                independent=not self.settings.adapt,
                standby={appliance.name: appliance.chain.watts[0] for appliance in household.appliances},
            )
            estimate.watts[record.each_step(part)] = answer.estimate.watts
            estimate.low[part], estimate.high[part] = answer.estimate.low, answer.estimate.high
            use.minutes[part], use.cycles[part] = answer.minutes, answer.cycles
            answers.append(answer)
        estimate.correlation[:] = np.mean([answer.estimate.correlation for answer in answers], axis=0)
        use.ownership[:] = np.max([answer.ownership for answer in answers], axis=0)

    def _ownership(self, record: Record, fine: Mask, found: coarse.FineDays, use: Use) -> Array:
        """The higher of what fine days and coarse days say, since a home may get or lose a machine."""
        from_fine = coarse.ownership(self.household.coarse, self._populations, found, self.settings.has or ())
        if fine.all():
            return from_fine
        said, hours = np.array([from_fine, use.ownership]), record.hours_seen
        telling = np.array([hours[fine].sum(), hours[~fine].sum()]) >= TELLING_SHARE * hours.sum()
        return (said * (telling[:, None] | (said > 1 - UNLIKELY))).max(axis=0)

    def _meld_levels(self, record: Record, fine: Mask, found: coarse.FineDays, use: Use) -> None:
        """Meld the energy of each appliance that runs all day, such as a fridge, with its population's.

        Its standby cannot be seen, and a second one may pass for it, so its error is the same every day and
        a survey knows better than more days do. Other appliances' runs tell their own energy.
        """
        model, estimate, steps = self.household.coarse, use.estimate, record.each_step(fine)
        for i, appliance in enumerate(self.household.appliances):
            if model and Habits.of(appliance.chain, record.period).cycling:
                factor = coarse.level_factor(model, appliance.name, appliance.population, found.of(i, model))
                estimate.watts[steps, i] *= factor
                estimate.low[fine, i] *= min(factor, 1)
                estimate.high[fine, i] *= max(factor, 1)

    def _found(self, record: Record, days: Mask, use: Use) -> coarse.FineDays:
        standby = [appliance.chain.watts[0] for appliance in self.household.appliances]
        above = np.maximum(use.estimate.watts - standby, 0)
        kwh, sure = record.daily_kwh(above)[days], record.daily_kwh(above * use.on)[days]
        return coarse.FineDays(kwh, sure, record.hours_seen[days] / 24, record.resolution[days])

    @property
    def _populations(self) -> dict[Name, Population]:
        return {appliance.name: appliance.population for appliance in self.household.appliances}
