"""Melding a home's estimated days with what the population says, for one appliance.

With x a day's estimated kWh, E its true kWh and h the home's class, the synthetic homes give tables in which
their own prior on h has no part. The population gives q(h). Then

    P(h | all days) is proportional to q(h) sum_m p(m | h) prod_d p(x_d | m)
    P(E | all days) = sum_h P(h | all days) p(x | E) p(E | h) / sum_E p(x | E) p(E | h)

The latent m is how the home looks to the evidence. What misleads it on one day, such as an oven that is like
a dish washer, is there on the next, so days are independent only given m, and no record makes h certain.

A quiet home's clear runs and a busy home's many faint ones can add up to the same x. So the odds of owning
the appliance are also multiplied by exp(v . s), where the summaries s tell how sure the networks were.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from nilmtk_lbm import constants
from nilmtk_lbm.evidence.coarse.model import Calibration
from nilmtk_lbm.support.arrays import Array, Indices, Mask
from nilmtk_lbm.support.record import COVERAGE

STRAY_HOMES = 0.03  # the share that may look like any other home
TRACE_KWH = 0.005  # a day with less is as good as one with none
CALIBRATED_DAYS = 14  # the longest record that ownership is fitted on
TAILS = ((1 - COVERAGE) / 2, (1 + COVERAGE) / 2)


@dataclass(frozen=True, eq=False)
class Days:
    """The evidence on one appliance over D days."""

    kwh: Array  # (D,) estimated, above standby, over the observed steps
    sure: Array  # (D,) the same, with each step weighted by how sure the networks are of it, from 0 to 1
    coverage: Array  # (D,) the share of 24 hours that was observed
    spacing: Indices  # (D,) a place in the model's spacings

    @property
    def whole_kwh(self) -> Array:
        """As if the rest of each day had been like its observed part."""
        return self.kwh / np.where(self.coverage > 0, self.coverage, 1)


def on_levels(values: Array, levels: Array) -> Array:
    """Weights (..., K) on the two rising `levels` around each value, whose mean is that value."""
    place = np.interp(values, levels, np.arange(len(levels)))
    return np.maximum(1 - np.abs(place[..., None] - np.arange(len(levels))), 0)


def class_prior(appliance: Calibration, population_kwh: float, owned: float) -> Array:
    """q(h), (H,): among owners, the home's mean day is log-normal about the pooled mean."""
    tuned = constants.RECORD
    mean = max(population_kwh, 1e-6) ** (1 - tuned.alpha) * appliance.typical_kwh**tuned.alpha
    centres = np.log(np.maximum.accumulate(appliance.usage[1:] @ appliance.levels) / mean)
    spread = tuned.narrowing * appliance.spread
    edges = (centres[1:] + centres[:-1]) / 2 / spread + spread / 2
    return np.append(1 - owned, owned * np.diff(ndtr(edges), prepend=0, append=1))


def likelihoods(appliance: Calibration, days: Days) -> Array:
    """p(x_d | E) at each level, (D, K); flat for a day with no reading."""
    estimated = on_levels(days.whole_kwh, appliance.levels)
    found = np.ones_like(estimated)
    for spacing in np.unique(days.spacing):
        chosen = (days.spacing == spacing) & (days.coverage > 0)
        found[chosen] = estimated[chosen] @ appliance.likelihood[spacing].T
    return found


def summaries(days: Days, chosen: Mask) -> Array:
    """(SUMMARIES,) of the `chosen` days: 1 and the logs of both mean days, then each over their number."""
    count = days.coverage[chosen].sum()
    means = np.array([days.kwh[chosen].sum(), days.sure[chosen].sum()]) / count
    plain = np.append(1, np.log(TRACE_KWH + np.minimum(means, 3)))
    return np.append(plain, plain / np.clip(count, 1, CALIBRATED_DAYS))


def class_posterior(appliance: Calibration, days: Days, prior: Array) -> Array:
    """P(h | all days), (H,). Where the spacing changes, each counts by its share of the days."""
    estimated = on_levels(days.whole_kwh, appliance.levels)
    total, weights, tuned = days.coverage.sum(), prior.copy(), constants.RECORD
    for spacing in np.unique(days.spacing[days.coverage > 0]):
        coverage = days.coverage * (days.spacing == spacing)
        logs = coverage @ np.log(estimated @ appliance.scatter[spacing].T)
        chances = appliance.looks[spacing] @ softmax(logs / max(coverage.sum() / tuned.most_days, 1))
        chances[1:] *= np.exp(tuned.sureness * appliance.verdict[spacing] @ summaries(days, coverage > 0))
        weights *= chances ** (coverage.sum() / total)
    if prior[0] and (owning := weights[1:].sum()):  # an owner who hardly uses it looks like a home with none
        weights[1:] *= max(STRAY_HOMES * weights[0] / prior[0] * prior[1:].sum() / owning, 1)
    return weights / weights.sum()


def lone_class_posteriors(appliance: Calibration, days: Days, prior: Array) -> Array:
    """P(h | that day alone) for each day, (D, H)."""
    weights = prior * (likelihoods(appliance, days) @ appliance.usage.T)
    return weights / weights.sum(axis=1, keepdims=True)


def day_posterior(appliance: Calibration, days: Days, classes: Array) -> Array:
    """The mean, low and high (3, D) of a whole day's kWh, given the classes' probabilities (H,) or (D, H)."""
    likelihood, levels = likelihoods(appliance, days), appliance.levels
    weights = likelihood * ((classes / (likelihood @ appliance.usage.T)) @ appliance.usage)
    summary = np.array([weights @ levels, *(_quantile(weights, levels, tail) for tail in TAILS)])
    return summary * np.maximum(days.whole_kwh / appliance.most_kwh, 1)


def _quantile(weights: Array, levels: Array, share: float) -> Array:
    """Level 0 is exactly nothing; each other level's weight is spread to halfway to its neighbours."""
    edges = np.concatenate([[0, 0], (levels[1:-1] + levels[2:]) / 2, levels[-1:]])
    below, rows = np.cumsum(weights, axis=1), np.arange(len(weights))
    level = (below >= share).argmax(axis=1)
    return edges[level + 1] - (below[rows, level] - share) / weights[rows, level] * np.diff(edges)[level]
