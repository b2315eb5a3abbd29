"""The home's appliances beside those of the homes that the model learned from."""

from collections.abc import Sequence
from dataclasses import dataclass

from nilmtk_lbm.model.household import Accuracy, Appliance
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.report.amounts import Amount
from nilmtk_lbm.report.bill import Entry
from nilmtk_lbm.support.ownership import SURE


@dataclass(frozen=True)
class Comparison:
    """kWh a day above standby, which the population's figures leave out."""

    entry: Entry
    home: Amount
    usual: float
    homes: int  # in the population; 0 if that is not known
    accuracy: Accuracy | None

    @property
    def verdict(self) -> str:
        if self.home.low > self.usual:
            return "More than other homes"
        # The others are all owners, so a low figure that comes from doubt about owning it is no saving.
        less = self.home.high < self.usual and self.entry.ownership >= SURE
        return "Less than other homes" if less else "No clear difference"

    def place(self, kwh: float) -> float:
        """Percent of the way along this appliance's scale."""
        return round(100 * kwh / (1.1 * max(self.home.high, self.usual, 1e-3)), 1)


def comparisons(result: Result, model: Model, entries: Sequence[Entry], days: float) -> list[Comparison]:
    """One for each entry that has a population, which large loads have not."""
    names = list(result.power.columns)
    appliances = {names.index(a.name): a for a in model.replace(appliances=names)._shown().appliances}
    return [_compared(e, appliances[e.column], days) for e in entries if e.column in appliances]


def _compared(entry: Entry, appliance: Appliance, days: float) -> Comparison:
    people, standby, kwh = appliance.population, appliance.chain.watts[0] * 24 / 1000, entry.kwh
    home = Amount(*(max(total / days - standby, 0) for total in (kwh.value, kwh.low, kwh.high)))
    return Comparison(entry, home, float(people.kwh @ people.probability), people.homes, appliance.accuracy)
