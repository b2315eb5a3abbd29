"""The model of a home's large loads and panels."""

from dataclasses import dataclass

from nilmtk_lbm.evidence.network import POOL, Layer, Weights, layout
from nilmtk_lbm.home.inputs import INPUTS
from nilmtk_lbm.support.arrays import Array

SOLAR, ALWAYS_ON = "solar", "always on"
HEATING, COOLING, WATER_HEATER = "heating", "cooling", "water heater"
CAR, TUMBLE_DRYER, COOKER = "electric vehicle", "tumble dryer", "cooker"

USES = 3  # light, middling and heavy
CLASSES = 1 + USES  # a home lacks a load, or has it with one of those uses
OUTPUTS = 16  # for each load: a vote for each class, and the curves of any class and of each use
SUMMARIES = 24  # of a record, for each load
CURVES = 3  # the estimate, and the two whose sums over a day are the ends of its range
REACHES = (1, 2, POOL, 1, POOL, 3)  # of the innermost layers


@dataclass(frozen=True, eq=False)
class HomeModel:
    """Evidence and priors for L loads, of which solar generation may be one."""

    names: tuple[str, ...]
    widths: tuple[int, ...]  # the networks' channels at each level
    networks: tuple[Weights, ...]  # their answers are averaged
    induced: Array  # (L, CLASSES) p*, the share of each class in the synthetic homes
    prior: Array  # (L, CLASSES) q, its share in the population
    verdict: Array  # (L, SUMMARIES, CLASSES) the weights of a logistic regression of the class
    gain: Array  # (L,) the factor on power, which corrects the networks' bias in homes that they did not see
    stretch: Array  # (L,) the factor on the width of ranges
    correlation: Array  # (L,) between the errors of two days in one home

    @property
    def loads(self) -> tuple[str, ...]:
        """The columns that it adds to a bill."""
        return (*(name for name in self.names if name != SOLAR), ALWAYS_ON)

    @property
    def inputs(self) -> int:
        """How many of them, from the first, its networks read."""
        return len(self.networks[0][0]) - 1

    @property
    def plan(self) -> list[Layer]:
        return plan_for(len(self.names), self.widths, self.inputs)


def plan_for(loads: int, widths: tuple[int, ...], inputs: int = INPUTS) -> list[Layer]:
    return layout(inputs, widths, loads * OUTPUTS, REACHES)
