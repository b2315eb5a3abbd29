"""What the home is taken to have, and the flags that say otherwise."""

import shlex
from dataclasses import dataclass

from nilmtk_lbm.home.model import ALWAYS_ON, SOLAR
from nilmtk_lbm.pipeline.model import Model, knows_solar
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.support.names import is_a, label
from nilmtk_lbm.support.ownership import LIKELY_PANELS, SURE, UNLIKELY

TELLING_EXPORT = 0.002  # of all that the meter read; less may be a faulty reading


@dataclass(frozen=True)
class Assumption:
    name: str
    probability: float
    uncounted: float = 0  # the most kWh that it may have used, if it was given none
    settled: bool = False  # by the readings, so that no flag can change it
    withheld: bool = False  # it is likely, but is given no energy until the household says that it has it

    @property
    def group(self) -> str:
        if self.withheld:
            return "unsure"
        return "has" if self.probability >= SURE else "lacks" if self.probability <= UNLIKELY else "unsure"

    def flag(self, verb: str) -> str:
        """`--has NAME` or `--lacks NAME` as typed in a POSIX shell; empty if it would only agree."""
        if self.settled or verb == self.group:
            return ""
        # A name that looks like an option is joined to its own.
        return f"--{verb}{'=' if self.name.startswith('-') else ' '}{shlex.quote(self.name)}"


def assumptions(result: Result, model: Model) -> list[Assumption]:
    """One for each load that a home may lack, likeliest first; and for solar, if it was sought or found."""
    found = []
    totals = dict(
        zip(result.power.columns, result.summary()[["kwh", "kwh_high"]].to_numpy()[:-1], strict=True)
    )
    for name, probability in result.ownership.items():
        if name in totals:
            kwh, most = totals[name]
            if not is_a(name, ALWAYS_ON):
                found.append(Assumption(label(name), probability, 0 if kwh else most))
        elif (
            probability >= LIKELY_PANELS
            and -result.mains.clip(upper=0).sum() > TELLING_EXPORT * result.mains.abs().sum()
        ):
            found.append(Assumption(SOLAR, 1.0, settled=True))
        elif knows_solar(model):
            withheld = UNLIKELY < probability < 1 and not result.solar.any()
            found.append(Assumption(SOLAR, probability, withheld=withheld))
    return sorted(found, key=lambda one: -one.probability)
