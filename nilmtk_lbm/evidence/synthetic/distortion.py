"""Random changes that turn one appliance's run into another make's."""

import numpy as np

from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.phases import step_means

LONG_RUN_SECONDS = 1200  # longer runs have phases, such as heating and tumbling
PHASE_SPREAD, QUIET_SPREAD = 0.35, 0.35  # of the logs of the factors on length, and on quiet power


def stretched(watts: Array, stretch: float, delay: float) -> Array:
    """The same load, longer by `stretch` and later by `delay` steps, with its switches still sharp.

    A step between a lower and a higher neighbour is read as a switch part of the way through it.
    """
    before, after = np.append(watts[0], watts[:-1]), np.append(watts[1:], watts[-1])
    switching = (watts - before) * (after - watts) > 0
    share = np.where(switching, (after - watts) / np.where(switching, after - before, 1), 0.5)
    lengths = np.column_stack([share, 1 - share]).ravel()
    levels = np.where(switching, [before, after], watts).T.ravel()
    return step_means(
        stretch * lengths, levels, np.arange(int(len(watts) * stretch) + 3, dtype=float) - delay
    )


def with_varied_phases(run: Array, period: int, random: np.random.Generator) -> Array:
    """A long run with each phase lengthened or shortened, and its quiet phases scaled on their own."""
    if len(run) * period < LONG_RUN_SECONDS:
        return run
    heavy = run > run.max() / 3
    run = np.where(heavy, run, np.minimum(run * np.exp(random.normal(0, QUIET_SPREAD)), run.max() / 3))
    phases = []
    for phase in np.split(run, np.flatnonzero(np.diff(heavy)) + 1):
        if len(phase) > 3:
            inner = np.concatenate([phase[1:-1], phase[-2:0:-1]])
            length = max(round((len(phase) - 2) * np.exp(random.normal(0, PHASE_SPREAD))), 1)
            phase = np.concatenate([phase[:1], np.resize(inner, length), phase[-1:]])
        phases.append(phase)
    return np.concatenate(phases)
