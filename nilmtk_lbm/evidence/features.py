"""What the mains looks like around each step. Widths are in seconds and heights in watts.

Features stop at the day's edges. Saved trees depend on their meaning and order: a change needs a new
model format version that keeps this set for older files.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from nilmtk_lbm.model.arrays import Array, bridged, stretches
from nilmtk_lbm.model.jit import kernel

TOP_HAT_SECONDS = (240, 480, 840, 1560, 3000, 6000, 14400)
NEARBY_SECONDS = (120, 240, 360, 600)
SIDE_SECONDS = (720, 2400, 5400)
EDGE_BANDS = ((35.0, 260.0), (260.0, 1100.0), (1100.0, np.inf))
PLATEAU_DROPS = (35.0, 250.0, 700.0)
BLOCK_WATTS = 900.0
SMALL_WATTS = 300.0
FAR_SECONDS = 14400.0
BASE_SECONDS = 120


def features(watts: Array, period: int) -> NDArray[np.float32]:
    """Features (F, T) of one day's mains; gaps are bridged."""
    y = bridged(watts)

    def steps(seconds: float) -> int:
        return max(1, round(seconds / period))

    def shifted(values: Array, by: int) -> Array:
        return values[np.clip(np.arange(len(y)) + by, 0, len(y) - 1)]

    floors = [_floor(y, steps(seconds)) for seconds in TOP_HAT_SECONDS]
    columns = [y - y.min(), *(y - floor for floor in floors)]
    columns += [floors[2] - floors[5], floors[3] - floors[5], floors[3] - floors[6], floors[4] - floors[6]]
    columns += [-_floor(-y, steps(seconds)) - y for seconds in (480, 3000)]
    for seconds in NEARBY_SECONDS:
        columns += [y - shifted(y, -steps(seconds)), y - shifted(y, steps(seconds))]

    change = np.abs(y - shifted(y, -steps(BASE_SECONDS)))
    tall = y - floors[5]
    for seconds in SIDE_SECONDS:
        width = steps(seconds) | 1
        for window in (
            ndimage.uniform_filter1d(np.log1p(np.minimum(change, SMALL_WATTS)), width, mode="nearest"),
            ndimage.uniform_filter1d(np.minimum(tall, SMALL_WATTS), width, mode="nearest"),
            ndimage.uniform_filter1d(tall, width, mode="nearest"),
            ndimage.maximum_filter1d(tall, width, mode="nearest"),
        ):
            columns += [shifted(window, -(width // 2 + 1)), shifted(window, width // 2 + 1)]
    roughness = np.log1p(np.minimum(change, shifted(change, steps(BASE_SECONDS))))
    columns += [ndimage.uniform_filter1d(roughness, steps(s) | 1, mode="nearest") for s in (360, 1320, 3600)]
    columns += [np.full(len(y), np.median(change)), np.full(len(y), np.median(tall))]

    rise = _edges(y, steps(BASE_SECONDS))
    for low, high in EDGE_BANDS:
        columns += _nearest_edges(rise, low, high, period)
    columns += _cycling(rise, *EDGE_BANDS[0], period)
    for drop in PLATEAU_DROPS:
        columns += list(_plateaus(y, drop, period, steps(FAR_SECONDS)))
    columns += _blocks(floors[1] - floors[5], roughness, period)
    return np.array(columns, dtype=np.float32)


def _floor(y: Array, width: int) -> Array:
    """The signal without its peaks of up to `width` steps: a morphological opening."""
    size = width + 1
    lowest = ndimage.minimum_filter1d(y, size, mode="nearest")
    return ndimage.maximum_filter1d(lowest, size, mode="nearest", origin=size % 2 - 1)


def _edges(y: Array, reach: int) -> Array:
    """Each step's change, with a switch that averaging split over two steps put back together."""
    change = np.diff(y, prepend=y[0])
    size = np.abs(change)
    total = np.where(size >= ndimage.maximum_filter1d(size, 2 * reach + 1, mode="constant"), change, 0)
    before, after = np.append(0, change[:-1]), np.append(change[1:], 0)
    partner = np.maximum(np.maximum(before * np.sign(change), after * np.sign(change)), 0)
    # A short pulse's rise and fall are both edges, though one is the larger.
    local = (size >= before * np.sign(change)) & (size > after * np.sign(change))
    return np.where(local | (total != 0), change + np.sign(change) * partner, 0)


def _nearest_edges(rise: Array, low: float, high: float, period: int) -> list[Array]:
    """The size of the last and the next edge in a band, the seconds to each, and how well they cancel."""
    at = np.flatnonzero((np.abs(rise) >= low) & (np.abs(rise) < high))
    before = np.searchsorted(at, np.arange(len(rise)), side="right")
    after = before + 1
    when, size = np.concatenate([[-np.inf], at, [np.inf]]), np.pad(rise[at], 1)
    now = np.arange(len(rise))
    since, until = (np.minimum(gap * period, FAR_SECONDS) for gap in (now - when[before], when[after] - now))
    return [
        size[before],
        size[after],
        since,
        until,
        size[before] - size[after],
        np.abs(size[before] + size[after]),
    ]


def _cycling(rise: Array, low: float, high: float, period: int) -> list[Array]:
    """Where a step stands among the edges of the size that is commonest that day, most often a fridge's."""
    size = np.abs(rise)
    found = size[(size >= low) & (size < high)]
    grid = np.geomspace(low, high, 48)
    votes = np.exp(-0.5 * ((found[:, None] - grid) / (0.07 * grid + 2)) ** 2).sum(axis=0)
    usual = grid[votes.argmax()]
    columns = _nearest_edges(rise, 0.78 * usual, 1.3 * usual, period)[:5]
    return [*columns, np.full(len(rise), usual), np.full(len(rise), votes.max() * 86400 / period / len(rise))]


def _blocks(height: Array, roughness: Array, period: int) -> list[Array]:
    """The last and the next tall block, such as heating water makes: distance, length, height, noise."""
    start, end = stretches(height > BLOCK_WATTS)
    now = np.arange(len(height))

    def means(values: Array) -> Array:
        total = np.append(0, np.cumsum(values))
        return (total[end] - total[start]) / (end - start)

    facts = [np.pad(fact, 1) for fact in ((end - start) * period, means(height), means(roughness))]
    last = np.searchsorted(end, now, side="right")
    following = np.searchsorted(start, now, side="right") + 1
    since = np.minimum((now - np.append(-np.inf, end)[last]) * period, FAR_SECONDS)
    until = np.minimum((np.append(start, np.inf)[following - 1] - now) * period, FAR_SECONDS)
    columns = [since, until, since + until]
    for fact in facts:
        columns += [fact[last] * (since < FAR_SECONDS), fact[following] * (until < FAR_SECONDS)]
    return columns


@kernel
def _plateaus(y: Array, drop: float, period: int, reach: int) -> Array:
    """Looking each way until mains is `drop` lower: seconds, and the fall; then the width and the excess."""
    count = len(y)
    out = np.zeros((6, count))
    stride = max(1, BASE_SECONDS // period // 2)
    for t in range(count):
        excess = 0.0
        for side in range(2):
            step = stride * (2 * side - 1)
            at = t + step
            while 0 <= at < count and abs(at - t) < reach and y[at] > y[t] - drop:
                excess = max(excess, y[at] - y[t])
                at += step
            if 0 <= at < count and abs(at - t) < reach:
                beyond = min(max(at + step, 0), count - 1)
                out[side, t], out[2 + side, t] = abs(at - t) * period, y[t] - min(y[at], y[beyond])
            else:
                out[side, t] = reach * period
        out[4, t], out[5, t] = out[0, t] + out[1, t], excess
    return out
