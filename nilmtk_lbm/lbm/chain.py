"""An appliance's Markov chain, and the statistics that it induces."""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.support.arrays import Array, Mask, freeze
from nilmtk_lbm.support.jit import kernel

CYCLING_SHARE = 0.125  # an appliance that is on for more of the time runs by itself, as a fridge does


@dataclass(frozen=True, eq=False)
class Chain:
    """K states, of which state 0 is off."""

    watts: Array  # (K,) mean power; watts[0] is the standby level
    watts_sd: Array  # (K,) how much readings vary within each state
    watts_jitter: Array  # (K,) their median change from one step to the next, within each state
    start: Array  # (K,)
    transitions: Array  # (K, K), [from, to]
    on_watts: float  # the appliance is on when it draws this much more than standby

    def __post_init__(self) -> None:
        freeze(self, "watts", "watts_sd", "watts_jitter", "start", "transitions")

    @classmethod
    def from_levels(cls, watts: Array, start: Array, transitions: Array) -> "Chain":
        """A chain whose spreads and threshold were not measured, with ones that suit most appliances."""
        above = watts - watts[0]
        on_watts = min(20.0, above[1:].min(initial=np.inf) / 2)
        return cls(watts, 0.25 * above, 0 * above, start, transitions, on_watts)

    @property
    def size(self) -> int:
        return len(self.watts)

    @property
    def above_standby(self) -> Array:
        return self.watts - self.watts[0]

    def induced(self, observed: Mask, step_hours: float) -> tuple[Array, Array]:
        """Exact mean and variance of kWh, hours on and cycles, summed over the observed steps."""
        on = (np.arange(self.size) > 0).astype(float)
        reward = np.zeros((3, self.size, self.size))
        reward[0], reward[1], reward[2, 0] = self.watts / 1000 * step_hours, on * step_hours, on
        first = np.array([reward[0, 0], reward[1, 0], np.zeros(self.size)])
        return _moments(self.start.copy(), self.transitions.copy(), first, reward, observed.astype(float))


@kernel
def _moments(start: Array, moves: Array, first: Array, reward: Array, counted: Array) -> tuple[Array, Array]:
    """Carry each state's probability, and the running sum's first two moments jointly with that state."""
    size = len(start)
    mean, variance = np.zeros(len(reward)), np.zeros(len(reward))
    for m in range(len(reward)):
        now, then = np.zeros((3, size)), np.zeros((3, size))
        for k in range(size):
            gain = first[m, k] * counted[0]
            now[0, k], now[1, k], now[2, k] = start[k], start[k] * gain, start[k] * gain * gain
        for t in range(1, len(counted)):
            now, then = then, now
            for k in range(size):
                mass = total = square = 0.0
                for j in range(size):
                    gain, chance = reward[m, j, k] * counted[t], moves[j, k]
                    mass += chance * then[0, j]
                    total += chance * (then[1, j] + gain * then[0, j])
                    square += chance * (then[2, j] + 2 * gain * then[1, j] + gain * gain * then[0, j])
                now[0, k], now[1, k], now[2, k] = mass, total, square
        for k in range(size):
            mean[m] += now[1, k]
            variance[m] += now[2, k]
        variance[m] = max(variance[m] - mean[m] ** 2, 0.0)
    return mean, variance


def mean_run_steps(chain: Chain) -> float:
    """How long the chain stays out of state 0, on average."""
    staying = np.eye(chain.size - 1) - chain.transitions[1:, 1:]
    return float(entry_states(chain) @ np.linalg.solve(staying, np.ones(chain.size - 1)))


def entry_states(chain: Chain) -> Array:
    """The state in which a run begins."""
    return chain.transitions[0, 1:] / chain.transitions[0, 1:].sum()
