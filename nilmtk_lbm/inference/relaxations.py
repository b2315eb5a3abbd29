"""The convex program's answer for each day of a record, solved when it is first asked for."""

from dataclasses import dataclass, field
from functools import cached_property

from nilmtk_lbm.inference.day import DayExplainer, Relaxed
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.threads import Mapper


@dataclass(frozen=True, eq=False)
class Relaxations:
    household: Household
    settings: Settings
    backend: Backend
    watts: list[Array | None]  # each day's; None for one that has no program
    solved: dict[int, Relaxed] = field(default_factory=dict)  # the days that the estimate already needed

    @cached_property
    def by_day(self) -> list[Relaxed | None]:
        found = dict(self.solved)
        unsolved = {
            day: watts for day, watts in enumerate(self.watts) if watts is not None and day not in found
        }
        if unsolved:
            relax = DayExplainer(self.household, self.settings, self.backend).relax
            answers = Mapper(self.settings.n_jobs, False, "Solving", "day")(relax, list(unsolved.values()))
            found.update(zip(unsolved, answers, strict=True))
        return [found.get(day) for day in range(len(self.watts))]
