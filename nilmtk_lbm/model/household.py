"""Everything that training learns."""

from dataclasses import dataclass

from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.names import Name
from nilmtk_lbm.model.population import Population


@dataclass(frozen=True, eq=False)
class Evidence:
    """Two LightGBM models, as text, that read the mains around a step."""

    on_trees: str  # the log odds that the appliance is on
    power_trees: str  # its watts above standby, given that it is on


@dataclass(frozen=True)
class Accuracy:
    """How well an appliance was found in homes that were left out of training."""

    energy_error: float  # summed absolute error in daily kWh, over summed true kWh
    f1: float  # of on and off, step by step
    homes: int
    days: int


@dataclass(frozen=True, eq=False)
class Appliance:
    name: Name
    chain: Chain
    population: Population
    evidence: Evidence | None = None
    accuracy: Accuracy | None = None


@dataclass(frozen=True)
class Noise:
    """The centres of the priors on a day's two noise scales."""

    sigma_watts: float = 30.0  # sigma: the misfit's standard deviation
    step_watts: float = 75.0  # v^2: a step of the unknown load costs its size over 2 v^2


@dataclass(frozen=True, eq=False)
class Household:
    sample_period: int  # seconds
    appliances: tuple[Appliance, ...]
    noise: Noise = Noise()
    ac_type: str | None = None  # "active" or "apparent", where the training mains said so
    catalogue: bool = False  # types to choose from, not one home's appliances: solve only those asked for
    credit: str = ""
    context_trees: tuple[str, ...] = ()  # a first look for each appliance, which all their evidence reads

    @property
    def step_hours(self) -> float:
        return self.sample_period / 3600

    @property
    def names(self) -> list[Name]:
        return [appliance.name for appliance in self.appliances]
