"""What the network reads about each day: its hours and their quarters, and the same hours on other days.

Powers are taken above the home's floor, so a steady load changes no input. No input holds the date, so the
seasons may fall in any months.
"""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.support.arrays import Array, Float32, Indices, bridged

MARGIN = 4  # the hours read on either side of a day
OWN_HOURS = slice(MARGIN, MARGIN + 24)
QUARTERS = 4
HOURLY_INPUTS, INPUTS = 56, 66  # the rest are of the quarters
NEARBY_DAYS = 15
HIGHEST_FLOOR = 1000.0  # watts; more than this, day and night, may well be heating,
HEATING_SEASON_DAYS = 270  # unless it lasts longer than this
FLOOR_SHARE = 0.02
LEAST_SCALE = 0.2  # kilowatts
_BINS, _NARROW, _WIDE = 140, np.ones(3) / 3, np.ones(13) / 13


@dataclass(frozen=True, eq=False)
class Days:
    """B days, ready for the network. Its outputs are multiples of the scales, which are in kilowatts."""

    inputs: Float32  # (B, 24 + 2 MARGIN, INPUTS)
    load_scale: Float32  # (B, 24) about the most that a load could be drawing
    solar_scale: Float32  # (B, 24) about what panels would give under a clear sky
    length: int  # the days in their record


def sunless(watts: Array) -> Array:
    """The columns of `watts` (N, 24): with export, only those of the hours far from the sun."""
    lowest = np.fmin.reduce(watts, axis=0, initial=0)
    return watts[:, (lowest.argmin() + np.arange(8, 17)) % 24] if lowest.min() < 0 else watts


def floor_of(watts: Array) -> float:
    """The power that `FLOOR_SHARE` of the sunless hours of `watts` (N, 24) fall below."""
    watts = sunless(watts)
    rank = int(watts.size * FLOOR_SHARE)
    most = HIGHEST_FLOOR if len(watts) < HEATING_SEASON_DAYS else np.inf
    return float(np.clip(np.partition(watts.ravel(), rank)[rank], 0, most))


def hours_read(chosen: Indices) -> Indices:
    """(B, 24 + 2 MARGIN): the hours of the `chosen` days, with margins that may pass the record's ends."""
    return 24 * chosen[:, None] + np.arange(-MARGIN, 24 + MARGIN)


def detail_of(quarters: Array, seconds: Indices | int) -> Float32:
    """(..., QUARTERS + 1) from watts (..., QUARTERS) that were read every `seconds` (...).

    They are each quarter's kilowatts above its hour's mean, zero if one is missing, and the readings'
    sharpness, from 0 for hours to 1 for quarters.
    """
    sharpness = np.broadcast_to(np.clip(np.log2(3600 / seconds) / 2, 0, 1), quarters.shape[:-1])[..., None]
    above = np.nan_to_num(quarters - quarters.mean(axis=-1, keepdims=True)) * (sharpness > 0)
    return np.concatenate([above / 1000, sharpness], axis=-1, dtype=np.float32)


def prepared(net: Array | Float32, detail: Float32, chosen: Indices) -> Days:
    """The `chosen` days of a record of hourly `net` watts (N, 24), with NaN in gaps, and its `detail_of`."""
    seen = ~np.isnan(net).ravel()
    watts = bridged(net.astype(float).ravel()).reshape(-1, 24)
    floor = floor_of(watts)
    kw = ((watts - floor) / 1000).astype(np.float32)
    wanted = hours_read(chosen)
    at, clock = wanted.clip(0, kw.size - 1), wanted[0] % 24
    own, nearby, whole = kw.ravel()[at], _nearby(kw, chosen)[:, :, clock], _whole(kw)[:, None, clock]
    sun = np.maximum(-np.minimum(nearby[0], own), 0)
    load_scale, solar_scale = LEAST_SCALE + np.maximum(own + sun, 0), LEAST_SCALE + sun
    change = np.diff(own, axis=1, prepend=own[:, :1], append=own[:, -1:])
    angle = clock * (np.pi / 12)
    read = watts.ravel()[at]
    channels = [
        *np.arcsinh(2 * nearby),
        *np.arcsinh(2 * whole),
        np.arcsinh(2 * own),
        np.arcsinh(10 * own) / 2,
        np.clip(own / 3, -5, 5),
        np.arcsinh(2 * change[:, 1:]),
        np.arcsinh(2 * change[:, :-1]),
        np.arcsinh(2 * (own - nearby[2])),
        np.arcsinh(own / solar_scale),
        np.arcsinh(nearby[2] / solar_scale),
        np.arcsinh((nearby[1] + sun) / load_scale),
        np.arcsinh((whole[-2] + sun) / load_scale),
        np.arcsinh(2 * own[:, OWN_HOURS].mean(axis=1, keepdims=True)),
        *np.arcsinh(_above_quiet_weeks(own, nearby[5], whole[-2]) / load_scale),
        np.arcsinh(2 * (nearby[5] - whole[-2]).mean(axis=1, keepdims=True)),
        *_ratings(kw.ravel(), at),
        *np.arcsinh(4 * _restlessness(kw, chosen)[:, :, clock]),
        np.arcsinh(np.maximum(-read, 0) / 300),
        (watts.min() < 0) * min(floor / 300, 3),
        np.abs(read) < 1,
        ~seen[at] | (wanted != at),
        np.sin(angle),
        np.cos(angle),
        np.log(min(len(kw), 365)) / 3 - 1,
        1 / len(kw),
        *_within_hours(detail.reshape(kw.size, -1)[at], own, load_scale),
    ]
    inputs = np.empty((INPUTS, *own.shape), np.float32)
    for row, channel in zip(inputs, channels, strict=True):
        row[:] = channel
    return Days(inputs.transpose(1, 2, 0), load_scale[:, OWN_HOURS], solar_scale[:, OWN_HOURS], len(kw))


def _within_hours(detail: Float32, own: Float32, scale: Float32) -> list[Float32]:
    """The quarters in turn, and the least and the most of them. All are zero for hourly readings."""
    *above, sharpness = np.moveaxis(detail, -1, 0)
    least, most = np.min(above, axis=0), np.max(above, axis=0)
    levels = [
        np.arcsinh(gain * (own + end)) - np.arcsinh(gain * own) for gain, end in ((4, least), (2, most))
    ]
    return [
        *np.arcsinh(2 * np.array(above)),
        *levels,
        *np.arcsinh([least / scale, most / scale]),
        (own + most) * sharpness / 4,
        sharpness,
    ]


def _ranked(ordered: Float32, shares: list[float]) -> Float32:
    return ordered[[round(share * (len(ordered) - 1)) for share in shares]]


def _around(table: Float32, chosen: Indices) -> Float32:
    count = min(NEARBY_DAYS, len(table))
    return table[(chosen - count // 2).clip(0, len(table) - count) + np.arange(count)[:, None]]


def _nearby(kw: Float32, chosen: Indices) -> Float32:
    """(8, B, 24): at each hour, quantiles and the mean of the days around, and the days before and after."""
    around = _around(kw, chosen)
    next_to = kw[(chosen + np.array([[-1], [1]])).clip(0, len(kw) - 1)]
    quantiles = _ranked(np.sort(around, axis=0), [0, 0.2, 0.5, 0.8, 1])
    return np.concatenate([quantiles, around.mean(axis=0, keepdims=True), next_to])


def _whole(kw: Float32) -> Float32:
    """(9, 24): at each hour, quantiles, and the means of all days, the quietest weeks and the busiest."""
    level = np.convolve(kw.mean(axis=1), np.ones(7))[3:-3] / np.convolve(np.ones(len(kw)), np.ones(7))[3:-3]
    order, fifth = np.argsort(level.round(4), kind="stable"), -(-len(kw) // 5)
    means = [days.mean(axis=0) for days in (kw, kw[order[:fifth]], kw[order[-fifth:]])]
    return np.vstack([_ranked(np.sort(kw, axis=0), [0.02, 0.2, 0.5, 0.8, 0.93, 0.99]), *means])


def _above_quiet_weeks(own: Float32, nearby: Float32, quiet: Float32) -> Float32:
    """(5, B, hours): how far the hour, the days around, their means and the least pass the quiet weeks."""
    excess = [own - quiet, nearby - quiet]
    excess += [part.mean(axis=1, keepdims=True) for part in excess]
    excess.append(own.min(axis=1, keepdims=True) - quiet.min(axis=1, keepdims=True))
    return np.stack(np.broadcast_arrays(*excess))


def _restlessness(kw: Float32, chosen: Indices) -> Float32:
    """(2, B, 24): the mean size of the change into each hour, over the days around and over the record."""
    change = np.abs(np.diff(kw.ravel(), prepend=kw[0, 0])).reshape(-1, 24)
    return np.stack(np.broadcast_arrays(_around(change, chosen).mean(axis=0), change.mean(axis=0)))


def _position(kw: Float32) -> Float32:
    """A power's place among `_BINS` that widen with it, to about 4% each."""
    return np.clip(25 * np.arcsinh(kw) + 40, 0, _BINS - 2)


def _histogram(kw: Float32) -> tuple[Array, Array]:
    """The count in each bin, smoothed over a narrow and over a wide band."""
    place = _position(kw)
    lower = place.astype(int)
    counts = np.bincount(lower, 1 - place + lower, _BINS) + np.bincount(lower + 1, place - lower, _BINS)
    return np.convolve(counts, _NARROW, "same"), np.convolve(counts, _WIDE, "same")


def _ratings(kw: Float32, at: Indices) -> list[Array | float]:
    """Signs of a load with a fixed rating, such as a charger, in the hours `kw` (24 N,).

    They are the levels at which the power stays flat, and the sizes of its steps. For each: how much commoner
    the value `at` an hour is than values near it, and the size and prominence of the record's commonest.
    """
    padded = np.concatenate([kw[:1], kw, kw[-1:]])
    step = np.abs(padded[2:] - padded[:-2])  # over two hours, since a load starts within one
    flat = kw[1:][(np.abs(np.diff(kw)) < 0.08 * kw[1:]) & (kw[1:] > 0.8)]
    steps = step[1:-1][step[1:-1] > np.maximum(np.maximum(step[2:], step[:-2]), 0.8)]
    channels: list[Array | float] = []
    for values, here in ((flat, kw[at]), (steps, step[at])):
        narrow, wide = _histogram(values)
        excess, place = (narrow - wide) / np.sqrt(wide + 1), _position(here)
        best = int(excess.argmax())
        channels += [
            np.interp(place, np.arange(_BINS), np.arcsinh(excess)),
            np.interp(place, np.arange(_BINS), np.arcsinh(wide * (2400 / len(kw)))) / 2,
            np.exp(-(((place - best) / 4) ** 2)) * np.arcsinh(excess[best]),
            np.arcsinh(excess[best]),
            np.arcsinh(narrow[best] * 2400 / len(kw)) / 2,
            max(best - 40, 0) / 40,
        ]
    return channels
