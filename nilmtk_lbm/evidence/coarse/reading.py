"""What the networks make of days of coarse readings.

Every input is a difference between readings of one day, so a steady load changes nothing, and no day's
answer depends on another's. Saved networks depend on the inputs' meaning and order.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit

from nilmtk_lbm.evidence.coarse.model import Reader, spacing_for
from nilmtk_lbm.evidence.inputs import encoded
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array, Float32, bridged
from nilmtk_lbm.support.blas import one_blas_thread
from nilmtk_lbm.support.record import Record

DAY_SECONDS = 86400
KWH_A_DAY = 0.024  # of one watt
PEAK_STEPS = (1, 2, 5, 13)  # the widths of the peaks whose heights are measured
INPUTS = 3 * (len(PEAK_STEPS) + 5) + 5
# A network gives each appliance a share of a ceiling: the height over the day's least reading, and a margin.
MARGIN_WATTS, MOST_WATTS, MOST_FRIDGE_WATTS = 150, 3300, 300
BATCH_STEPS = 4096  # read at once, which keeps the layers in the processor's cache


def averaged(watts: Array | Float32, steps: int) -> Array:
    """The same energy (N, T, ...) over the same time, in this many equal steps: (N, steps, ...)."""
    before = watts.shape[1]
    if before % steps == 0:
        return np.einsum("nsk...->ns...", watts.reshape(len(watts), steps, -1, *watts.shape[2:])) * (
            steps / before
        )
    edges = np.linspace(0, before, steps + 1)
    whole = np.minimum(edges.astype(int), before - 1)
    left = (whole + 1 - edges).reshape(-1, *[1] * (watts.ndim - 2))
    energy = np.cumsum(watts, axis=1, dtype=float)[:, whole] - left * watts[:, whole]
    return np.maximum(np.diff(energy, axis=1), 0) * (steps / before)


def inputs(watts: Array, hours: Array, spacing: int) -> Float32:
    """Rises, falls, heights of peaks, the clock and the spacing: (N, T, INPUTS), from (N, T) of each."""
    y = (watts - watts.min(axis=1, keepdims=True)).astype(np.float32)
    padded = np.pad(y, ((0, 0), (1, 1)), mode="edge")
    before, after = padded[:, :-2], padded[:, 2:]
    measures = [y, y - before, before - y, y - after, after - y]
    measures += [y - ndimage.grey_opening(y, (1, width + 1), mode="nearest") for width in PEAK_STEPS]
    angle = (hours * (np.pi / 12)).astype(np.float32)
    clock = [(1 + wave(turns * angle)) / 2 for turns in (1, 2) for wave in (np.sin, np.cos)]
    context = np.stack([*clock, np.full_like(y, np.log(spacing / 120) / 2)], axis=-1)
    return np.concatenate([encoded(np.maximum(np.stack(measures, axis=-1), 0)), context], axis=-1)


def ceilings(watts: Array, appliances: Sequence[str]) -> Array:
    """The most (N, T, L) that each appliance can be given at each step of the days (N, T)."""
    most = [MOST_FRIDGE_WATTS if names.is_a(name, "fridge") else MOST_WATTS for name in appliances]
    return np.minimum((watts - watts.min(axis=1, keepdims=True))[..., None] + MARGIN_WATTS, most)


def read_days(reader: Reader, appliances: Sequence[str], watts: Array, hours: Array, spacing: int) -> Array:
    """Each appliance's mean watts (N, T, L) under the synthetic homes' prior, for days (N, T) with no gap."""
    with one_blas_thread():
        odds = np.nan_to_num(reader.network(inputs(watts, hours, spacing)))
    return expit(odds) * ceilings(watts, appliances)


def with_sure(found: Array, watts: Array, appliances: Sequence[str]) -> Array:
    """(N, T, L, 2): the watts `found` in days (N, T), and those times their share of the ceiling."""
    return np.stack([found, found**2 / ceilings(watts, appliances)], axis=-1)


def read_record(readers: Sequence[Reader], appliances: Sequence[str], record: Record) -> Array:
    """The same (T, L, 2) over a record, each day at the spacing that suits it. Zero in gaps."""
    reader_at = {spacing: reader for reader in readers for spacing in reader.spacings}
    found = np.zeros((len(record.watts), len(appliances), 2))
    for spacing, at in _batches(record, tuple(sorted(reader_at))):
        watts, length = record.watts[at], at.shape[1]
        for day in np.flatnonzero(np.isnan(watts).any(axis=1)):
            watts[day] = bridged(watts[day])
        steps = max(round(length * record.period / spacing), 1)
        hours = record.hours[at[:, np.arange(steps) * length // steps]]
        watts = averaged(watts, steps)
        answer = read_days(reader_at[spacing], appliances, watts, hours, spacing)
        found[at] = averaged(with_sure(answer, watts, appliances), length)
    found[np.isnan(record.watts)] = 0
    return found


def _batches(record: Record, spacings: tuple[int, ...]) -> Iterator[tuple[int, np.ndarray]]:
    """A spacing, and the steps (N, T) of some days of one length that have a reading."""
    alike = defaultdict(list)
    seen = np.logical_or.reduceat(~np.isnan(record.watts), record.bounds[:-1])
    places = spacing_for(record.resolution, spacings)
    for day in np.flatnonzero(seen):
        alike[spacings[places[day]], record.bounds[day + 1] - record.bounds[day]].append(record.bounds[day])
    for (spacing, length), starts in alike.items():
        size = max(BATCH_STEPS * spacing // DAY_SECONDS, 1)
        for first in range(0, len(starts), size):
            yield spacing, np.add.outer(starts[first : first + size], np.arange(length))
