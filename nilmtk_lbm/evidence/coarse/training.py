"""Training a network to read coarse days of synthetic homes."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.special import expit

from nilmtk_lbm.evidence.coarse.households import HABITS, STEPS, Homes
from nilmtk_lbm.evidence.coarse.model import Reader
from nilmtk_lbm.evidence.coarse.reading import DAY_SECONDS, INPUTS, averaged, ceilings, inputs
from nilmtk_lbm.evidence.descent import Descent
from nilmtk_lbm.evidence.network import (
    Network,
    Pass,
    initial_weights,
    layout,
    padded_length,
    rounded,
)
from nilmtk_lbm.evidence.synthetic.draws import Random
from nilmtk_lbm.support.arrays import Array, Float32
from nilmtk_lbm.support.blas import one_blas_thread

BATCH_STEPS = 1728  # in each step of descent
BLURRED = 0.12  # the share of days that were first read at a somewhat different spacing
BATCHES_AT_ONCE = 12
MOST_DELAY = 30  # steps, so that runs fall differently among the readings
GAIN_SPREAD = 0.06  # of the log of a factor on a whole day


def clock_hours(clock: Array, steps: int) -> Array:
    """What clocks that are wrong by `clock` (N,) hours show at each step of a day: (N, steps)."""
    return np.add.outer(clock, np.arange(steps) * 24 / steps)


@one_blas_thread()
def train_reader(
    homes: Homes, spacings: Sequence[int], widths: Sequence[int], updates: int, seed: int
) -> Reader:
    """Minimise the cross-entropy of each appliance's share of its ceiling, weighted by that ceiling.

    Its gradient in the log odds is the error in watts, so the network learns the posterior mean. Each
    appliance's is divided by the root of its mean watts, so that small ones are not neglected.
    """
    random = np.random.default_rng(seed)
    layers = layout(INPUTS, widths, len(HABITS))
    weights = initial_weights(layers, random)
    weights[-1][-1] = -3
    descent = Descent(weights, updates)
    unit = np.sqrt([40 * habit.kwh * 1000 / 24 for habit in HABITS.values()], dtype=np.float32)
    for seen, most, truth in islice(_batches(homes, spacings, len(widths), random), updates):
        run = Pass(layers, weights, seen)
        gradient = (expit(run.output) * most - truth) / (unit * most[..., 0].size)
        descent.step(run.gradients(gradient))
    return Reader(tuple(sorted(set(spacings))), Network(tuple(widths), rounded(weights)))


def _batches(
    homes: Homes, spacings: Sequence[int], levels: int, random: Random
) -> Iterator[tuple[Float32, ...]]:
    """Inputs, ceilings and truths without end. Where the truth is not known, it and the ceiling are zero."""
    while True:
        batches: list[tuple[Float32, ...]] = []
        for spacing in spacings:
            steps = DAY_SECONDS // spacing
            mains, hours, truth = _days(homes, BATCHES_AT_ONCE * (BATCH_STEPS // steps), steps, random)
            most = ceilings(mains, list(HABITS)) * ~np.isnan(truth)
            padding = (0, 0), (0, padded_length(steps, levels) - steps), (0, 0)
            parts = inputs(mains, hours, spacing), most, np.fmin(truth, most)
            batches += zip(
                *(np.split(np.pad(p.astype(np.float32), padding), BATCHES_AT_ONCE) for p in parts),
                strict=True,
            )
        yield from (batches[number] for number in random.permutation(len(batches)))


def _days(homes: Homes, count: int, steps: int, random: Random) -> tuple[Array, Array, Array]:
    """Mains (N, steps), the clock, and the truth (N, steps, L), of days that start soon after midnight."""
    total, days = homes.mains.shape[:2]
    delays = random.integers(MOST_DELAY, size=count)
    chosen = random.integers(total, size=count)
    starts = (chosen * days + random.integers(days - 1, size=count)) * STEPS + delays
    mains, truth = (
        np.array([series[at : at + STEPS] for at in starts], np.float32)
        for series in (homes.mains.ravel(), homes.truth.reshape(-1, len(HABITS)))
    )
    read = averaged(mains, steps)
    blurred = random.random(count) < BLURRED
    if blurred.any():
        read[blurred] = averaged(averaged(mains[blurred], int(steps * random.uniform(0.92, 1.5))), steps)
    gain = np.exp(random.normal(0, GAIN_SPREAD, (count, 1)))
    hours = clock_hours(homes.clock[chosen] + delays * 24 / STEPS, steps)
    return gain * read, hours, gain[..., None] * averaged(truth, steps)
