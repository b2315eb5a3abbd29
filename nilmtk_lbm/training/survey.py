"""Learning a population prior: a small summary of each home, then one merge in which homes count equally."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from nilmtk_lbm import limits
from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.submeters import Usage
from nilmtk_lbm.support.arrays import Array, Indices, normalised

WHOLE_DAY = 0.95  # the share of a day's steps that must be measured
PRIOR_DAYS = 3.0  # a rare count's mean and spread lean on the trend as if it had been seen this often
RAREST = 0.005  # cycles a day, for an appliance that was never seen to start: no count is ruled out


@dataclass(frozen=True, eq=False)
class Summary:
    """One appliance's days in one home."""

    days: Array  # (N, 3): cycles, kWh above standby, minutes on
    whole: bool  # False if the home had no whole day, so that its part days were pooled into one


def summarise(usage: Usage, step_hours: float) -> Summary | None:
    rows, coverage = np.zeros((len(usage.days), 4)), np.zeros(len(usage.days))
    for i, day in enumerate(usage.days):
        seen = np.isfinite(day)
        kwh, hours_on, cycles = statistics.of_readings(day, day > 0, step_hours)
        rows[i], coverage[i] = (cycles, kwh, 60 * hours_on, seen.sum() * step_hours), seen.mean()
    if not coverage.any():
        return None
    whole = coverage >= WHOLE_DAY
    rows = rows[whole] if whole.any() else rows.sum(axis=0, keepdims=True)
    days = rows[:, :3] * 24 / rows[:, 3:]
    days[:, 0] = np.minimum(np.round(days[:, 0]), limits.MAX_CYCLES)
    return Summary(days, bool(whole.any()))


def merge(summaries: Sequence[Summary], step_hours: float) -> Population:
    """The population of these homes, whatever their order. Part days count only if there is nothing else.

    The table is smoothed, but its mean cycles, energy and minutes are those of the homes' own days.
    """
    homes = [summary.days for summary in summaries if summary.whole] or [s.days for s in summaries]
    homes.sort(key=lambda days: days.tobytes())
    count, kwh, minutes = np.concatenate(homes).T
    weight = np.concatenate([np.full(len(days), 1 / len(days) / len(homes)) for days in homes])
    effective_days = 1 / np.square(weight).sum()
    cycles, probability = _count_table(count, weight, effective_days)
    rows, weight = count.astype(int), weight * effective_days
    # Nothing is known more finely than one step of running.
    step_kwh = step_hours * (60 * kwh.sum() / minutes.sum() if minutes.any() else 0.01)
    kwh, kwh_sd = _given_count(kwh, rows, weight, probability, step_kwh / 2)
    minutes, minutes_sd = _given_count(minutes, rows, weight, probability, 60 * step_hours / 2)
    return Population(
        cycles, probability, kwh, np.minimum(minutes, 1440), kwh_sd, minutes_sd, len(homes), len(count)
    )


def _count_table(count: Array, weight: Array, effective_days: float) -> tuple[Array, Array]:
    """A kernel estimate on the square-root scale, where counts vary about equally at any rate."""
    width = max(0.6 * effective_days**-0.2, 0.15)
    top = min(np.ceil((np.sqrt(count.max() + 0.5) + 2.5 * width) ** 2), limits.MAX_CYCLES)
    cycles = np.arange(top + 1)
    root = np.sqrt(cycles + 0.5)
    kernel = np.exp(-0.5 * ((root[:, None] - root) / width) ** 2) / root
    smooth = np.bincount(count.astype(int), weight, len(cycles)) @ (kernel / kernel.sum(1, keepdims=True))
    return cycles, _tilted(smooth + 0.01 / len(cycles), max(float(weight @ count), RAREST))


def _tilted(table: Array, mean: float) -> Array:
    """The table over 0, 1, 2... that has this mean and is nearest in relative entropy: table[c] exp(k c).

    Smoothing alone raises a rare appliance's mean, since days without a cycle can only spread upwards.
    """
    cycles, low, high = np.arange(len(table)), -30.0, 30.0
    for _ in range(50):
        slope = (low + high) / 2
        tilted = softmax(np.log(table) + slope * cycles)
        low, high = (slope, high) if tilted @ cycles < mean else (low, slope)
    return normalised(tilted)


def _given_count(
    values: Array, rows: Indices, weight: Array, probability: Array, floor: float
) -> tuple[Array, Array]:
    """Mean and standard deviation at each count, shrunk towards a power law in the count."""
    cycles = np.arange(len(probability), dtype=float)
    mass = np.bincount(rows, weight, len(cycles))
    trend = _power_law(values, rows, weight, cycles)
    mean = (np.bincount(rows, weight * values, len(cycles)) + PRIOR_DAYS * trend) / (mass + PRIOR_DAYS)
    if mean.any():  # neither smoothing nor shrinking may move the mean over all days
        mean *= np.average(values, weights=weight) / (probability @ mean)
    squares = weight * (values - mean[rows]) ** 2
    # Spread grows with the mean. With few days to tell, it is taken to be a third of the mean.
    scale = np.maximum(mean, floor)
    typical = np.average(scale[rows], weights=weight)
    pooled = ((squares / scale[rows])[rows > 0].sum() + typical / 9) / (weight[rows > 0].sum() + 1)
    variance = (np.bincount(rows, squares, len(cycles)) + PRIOR_DAYS * pooled * scale) / (mass + PRIOR_DAYS)
    return mean, np.maximum(np.sqrt(variance), floor)


def _power_law(values: Array, rows: Indices, weight: Array, cycles: Array) -> Array:
    """A kettle's energy is in proportion to its cycles; a fridge's hardly depends on them."""
    used = (rows > 0) & (values > 0)
    if not used.any():
        return np.full(len(cycles), np.average(values, weights=weight))
    x, y, w = np.log(rows[used]), np.log(values[used]), weight[used]
    x = x - np.average(x, weights=w)
    slope = np.clip(((w * x) @ y + 0.5) / ((w * x) @ x + 0.5), 0.1, 1)
    return cycles**slope * (w @ values[used]) / (w @ rows[used] ** slope)
