"""One appliance's Markov chain: a factor of the additive factorial HMM (section 5.1).

    p(S) = start[z_0] * prod over t >= 1 of transitions[z_(t-1), z_t]

z_t is the state at step t, S[t] is its one-hot vector, and the appliance draws watts . S[t]. The paper
calls `start`, `watts` and `transitions` pi, mu and P, and indexes P the other way round.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilmtk_lbm.support.arrays import Array, freeze, normalised

CYCLING_SHARE = 0.125  # an appliance that is on for more of the time runs by itself, as a fridge does


@dataclass(frozen=True, eq=False)
class Chain:
    """K states, of which state 0 is off."""

    watts: Array  # (K,) mean power; watts[0] is the standby level
    watts_sd: Array  # (K,) how much readings vary within each state
    watts_jitter: Array  # (K,) their median change from one step to the next, within each state
    start: Array  # (K,) probabilities at a day's first step; for the long run, see `occupancy`
    transitions: Array  # (K, K), [from, to]
    on_watts: float  # the appliance is on when it draws this much more than standby
    phases: Array | None = None  # (N, N) transitions that the posterior may use instead; see posterior.phases

    def __post_init__(self) -> None:
        freeze(self, "watts", "watts_sd", "watts_jitter", "start", "transitions")
        if self.phases is not None:
            freeze(self, "phases")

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

    @cached_property
    def occupancy(self) -> Array:
        """The long-run share of time in each state: the p (K,) with p = p @ transitions. None is zero."""
        balance = np.vstack([self.transitions.T - np.eye(self.size), np.ones(self.size)])
        shares = normalised(np.linalg.lstsq(balance, np.eye(self.size + 1)[-1], rcond=None)[0])
        shares.flags.writeable = False
        return shares


def mean_run_steps(chain: Chain) -> float:
    """How long the chain stays out of state 0, on average."""
    staying = np.eye(chain.size - 1) - chain.transitions[1:, 1:]
    return float(entry_states(chain) @ np.linalg.solve(staying, np.ones(chain.size - 1)))


def entry_states(chain: Chain) -> Array:
    """The state in which a run begins."""
    return chain.transitions[0, 1:] / chain.transitions[0, 1:].sum()
