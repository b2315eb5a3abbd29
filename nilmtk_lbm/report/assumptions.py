"""What the home is taken to have, and the flags that say otherwise."""

import shlex
from dataclasses import dataclass

from nilmtk_lbm.home.model import ALWAYS_ON, SOLAR
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.support.names import label

SURE = 0.9  # from this probability on, of having a load or of lacking it, only the opposite flag is offered


@dataclass(frozen=True)
class Assumption:
    name: str
    probability: float
    counted: bool  # whether it was given any energy
    settled: bool = False  # by the readings, so that no flag can change it

    @property
    def group(self) -> str:
        return "has" if self.probability >= SURE else "lacks" if self.probability <= 1 - SURE else "unsure"

    def flag(self, verb: str) -> str:
        """`--has NAME` or `--lacks NAME` as typed in a POSIX shell; empty if it would only agree."""
        if self.settled or verb == self.group:
            return ""
        # A name that looks like an option is joined to its own.
        return f"--{verb}{'=' if self.name.startswith('-') else ' '}{shlex.quote(self.name)}"


def assumptions(result: Result, model: Model) -> list[Assumption]:
    """One for each load that a home may lack, likeliest first; and for solar, if it was sought or found."""
    home, found = model._household.home, []
    used = dict(zip(result.power.columns, result.power.sum() > 0, strict=True))
    for name, probability in result.ownership.items():
        if name in used:
            if name != ALWAYS_ON:
                found.append(Assumption(label(name), probability, used[name]))
        elif (result.mains < 0).any():
            found.append(Assumption(SOLAR, 1.0, counted=True, settled=True))
        elif home and SOLAR in home.names:
            found.append(Assumption(SOLAR, probability, result.solar.sum() > 0))
    return sorted(found, key=lambda one: -one.probability)
