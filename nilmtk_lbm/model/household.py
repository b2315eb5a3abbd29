"""Everything that training learns."""

from dataclasses import dataclass

from nilmtk_lbm.evidence.coarse import CoarseModel
from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.home.model import HomeModel
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.noise import Noise
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.support.names import Name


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
    output: int | None = None  # which pair of the networks' columns is its evidence
    accuracy: Accuracy | None = None


@dataclass(frozen=True, eq=False)
class Household:
    sample_period: int  # seconds
    appliances: tuple[Appliance, ...]
    noise: Noise = Noise()
    ac_type: str | None = None  # "active" or "apparent", where the training mains said so
    catalogue: bool = False  # types to choose from, not one home's appliances: solve only those asked for
    credit: str = ""
    networks: tuple[Network, ...] = ()  # their answers are averaged
    coarse: CoarseModel | None = None  # evidence of the appliances in readings coarser than a step
    home: HomeModel | None = None  # the large loads and solar

    @property
    def step_hours(self) -> float:
        return self.sample_period / 3600

    @property
    def names(self) -> list[Name]:
        return [appliance.name for appliance in self.appliances]

    @property
    def loads(self) -> list[Name]:
        """The appliances that have chains, then the large loads."""
        return [*self.names, *(self.home.loads if self.home else ())]

    @property
    def has_evidence(self) -> bool:
        return any(appliance.output is not None for appliance in self.appliances)
