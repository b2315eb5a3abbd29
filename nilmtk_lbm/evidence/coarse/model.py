"""What is learned for coarse readings: networks that read a day, and how far each can be believed."""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.support.arrays import Array, Indices, freeze

SUMMARIES = 6  # of a record, for each appliance
SPACING_SLACK = 1.1  # readings this many times further apart than a spacing still count as that spacing


@dataclass(frozen=True, eq=False)
class Reader:
    """A network with one output for each appliance, trained on readings these many seconds apart."""

    spacings: tuple[int, ...]
    network: Network


@dataclass(frozen=True, eq=False)
class Calibration:
    """How one appliance's estimated days relate to its true ones, in synthetic homes.

    A day's kWh is held as weights on K `levels`. A home is in one of H classes: class 0 lacks the appliance,
    and the rest use it ever more heavily. Its estimated days have one of M looks, such as
    "mostly nothing, and now and then 1 kWh". The S spacings are those of the `CoarseModel`.
    """

    name: str
    owned: float  # the share of surveyed homes that have one
    typical_kwh: float  # the mean day of the synthetic homes that have one
    spread: float  # the standard deviation of the log of those homes' mean days
    most_kwh: float  # the top level
    usage: Array  # (H, K) p(true level | class)
    likelihood: Array  # (S, K, K) p(estimated level | true level), as [spacing, true, estimated]
    looks: Array  # (S, H, M) p(look | class)
    scatter: Array  # (S, M, K) p(estimated level | look)
    correlation: Array  # (S,) between the errors of two days in one home
    verdict: Array  # (S, SUMMARIES) the weights of a record's summaries in the log odds of owning it

    def __post_init__(self) -> None:
        freeze(self, "usage", "likelihood", "looks", "scatter", "correlation", "verdict")

    @property
    def levels(self) -> Array:
        return energy_levels(self.most_kwh, self.usage.shape[1])


@dataclass(frozen=True, eq=False)
class CoarseModel:
    """The appliances are in the order of the readers' outputs."""

    appliances: tuple[Calibration, ...]
    readers: tuple[Reader, ...]
    spacings: tuple[
        int, ...
    ]  # rising, in seconds: the readers', and any at which other evidence was calibrated

    @property
    def names(self) -> list[str]:
        return [appliance.name for appliance in self.appliances]


def energy_levels(most_kwh: float, count: int) -> Array:
    """From 0 to `most_kwh`, evenly spaced in their square roots."""
    return most_kwh * np.linspace(0, 1, count) ** 2


def spacing_for(resolution: Indices, spacings: tuple[int, ...]) -> Indices:
    """For each resolution, the place in the rising `spacings` of the finest that it can fill."""
    return np.minimum(np.searchsorted(spacings, resolution / SPACING_SLACK), len(spacings) - 1)
