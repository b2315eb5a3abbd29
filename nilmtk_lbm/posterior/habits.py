"""The kinds of appliance that the posterior treats differently, told by their chains and not by name."""

from dataclasses import dataclass

from nilmtk_lbm.lbm.chain import CYCLING_SHARE, Chain, mean_run_steps

LONG_SECONDS = 600
COARSE_SECONDS, FEWEST_STEPS = 300, 10


@dataclass(frozen=True)
class Habits:
    run_seconds: float  # the mean length of a run
    cycling: bool  # it runs by itself all day, as a fridge does
    long: bool  # it holds a state long enough for the jitter to show
    blurred: bool  # steps are long and a run takes few of them, so that single runs cannot be told

    @classmethod
    def of(cls, chain: Chain, period: int) -> "Habits":
        steps = mean_run_steps(chain) if chain.size > 1 else 1.0
        blurred = _blurred(steps * period, period)
        # A run touches one step more than its length, which in long steps would make a kettle look busy.
        cycling = bool((1 - chain.occupancy[0]) * (1 - 1 / steps) > CYCLING_SHARE)
        return cls(steps * period, cycling, steps * period > LONG_SECONDS and not blurred, blurred)

    def blurred_at(self, seconds: int) -> bool:
        """Whether readings this far apart are too few to show its runs."""
        return _blurred(self.run_seconds, seconds)


def _blurred(run_seconds: float, seconds: int) -> bool:
    return bool(seconds > COARSE_SECONDS and run_seconds < FEWEST_STEPS * seconds)
