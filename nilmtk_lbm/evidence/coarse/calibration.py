"""Learning how far estimated days can be believed, from synthetic homes that the networks never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import log_softmax

from nilmtk_lbm.evidence.coarse import melding
from nilmtk_lbm.evidence.coarse.households import HABITS, Homes
from nilmtk_lbm.evidence.coarse.melding import Days, on_levels
from nilmtk_lbm.evidence.coarse.model import Calibration, CoarseModel, Reader, energy_levels
from nilmtk_lbm.evidence.coarse.reading import DAY_SECONDS, averaged, read_days
from nilmtk_lbm.evidence.coarse.training import clock_hours
from nilmtk_lbm.support.arrays import Array

LEVELS, OWNER_CLASSES = 24, 11
CLASS_REACH = 2.75  # the standard deviations of log use from the middle class to the last
TABLE_DIGITS = 5
BLUR = 0.6  # in levels, to smooth the counts
STRAY = 0.01  # the share of days on which an estimate may be anything that estimates ever are
REDUNDANCIES = np.geomspace(0.03, 1, 16)


def estimated_kwh(readers: Sequence[Reader], homes: Homes) -> dict[int, Array]:
    """At each of the readers' spacings, what they find in each day: (N, D, L)."""

    def read(reader: Reader, spacing: int, mains: Array, clock: float) -> Array:
        steps = DAY_SECONDS // spacing
        hours = clock_hours(np.full(len(mains), clock), steps)
        return read_days(reader, list(HABITS), averaged(mains, steps), hours, spacing).mean(axis=1) * 0.024

    return {
        spacing: np.array(
            [read(reader, spacing, *home) for home in zip(homes.mains, homes.clock, strict=True)]
        )
        for reader in readers
        for spacing in reader.spacings
    }


def calibrated(readers: Sequence[Reader], homes: Homes, estimates: Mapping[int, Array]) -> CoarseModel:
    """The model, given the kWh (N, D, L) that was estimated for these homes at each spacing."""
    spacings = tuple(sorted(estimates))
    truth = np.array([home.mean(axis=1, dtype=np.float32) for home in homes.truth], float) * 0.024
    found = np.array([estimates[spacing] for spacing in spacings])
    appliances = []
    for column, name in enumerate(HABITS):
        known = ~np.isnan(truth[:, 0, column])
        appliances.append(
            calibrate(name, HABITS[name].owned, truth[known, :, column], found[..., column][:, known])
        )
    return CoarseModel(tuple(appliances), tuple(readers), spacings)


def calibrate(name: str, owned: float, truth: Array, estimates: Array) -> Calibration:
    """One appliance's tables, from N homes' true days (N, D) and their estimates (S, N, D), in kWh."""
    most, means = round(float(np.quantile(truth, 0.999)), 3), truth.mean(axis=1)
    levels, typical = energy_levels(most, LEVELS), float(means[means > 0].mean())
    spread = float(np.sqrt(np.log1p(means[means > 0].var() / typical**2)))
    reach = np.linspace(-CLASS_REACH, CLASS_REACH, OWNER_CLASSES)
    classes = on_levels(means, np.append(0, typical * np.exp(spread * reach - spread**2 / 2)))
    classes[means > 0, 1] += classes[means > 0, 0]
    classes[means > 0, 0] = 0
    true = on_levels(truth, levels)
    usage = _shares(classes.T @ true.sum(axis=1) + np.eye(1, LEVELS) * 1e-9)
    tables = np.array([_likelihood(true, on_levels(found, levels)) for found in estimates])
    blank = np.zeros(len(estimates))
    appliance = Calibration(
        name, owned, round(typical, 3), round(spread, 3), most, usage, tables, blank, blank
    )
    prior = classes.mean(axis=0) + 1e-9
    homes = [
        [Days(kwh, np.ones(len(kwh)), np.full(len(kwh), s)) for kwh in found]
        for s, found in enumerate(estimates)
    ]
    appliance = replace(
        appliance, redundancy=np.round([_redundancy(appliance, h, classes, prior) for h in homes], 3)
    )
    return replace(
        appliance, correlation=np.round([_correlation(appliance, h, truth, prior) for h in homes], 3)
    )


def _shares(counts: Array) -> Array:
    return (counts / counts.sum(axis=-1, keepdims=True)).round(TABLE_DIGITS)


def _likelihood(true: Array, estimated: Array) -> Array:
    """p(estimated level | true level), (K, K), from each day's weights (N, D, K) on both."""
    counts = true.reshape(-1, LEVELS).T @ estimated.reshape(-1, LEVELS)
    counts[1:] = ndimage.gaussian_filter(counts[1:], BLUR, mode="reflect")
    anything = 0.9 * counts.sum(axis=0) / counts.sum() + 0.1 / LEVELS
    return np.maximum(
        _shares(counts + (STRAY * counts.sum(axis=1, keepdims=True) + 0.1) * anything), 10.0**-TABLE_DIGITS
    )


def _redundancy(appliance: Calibration, homes: list[Days], classes: Array, prior: Array) -> float:
    """The one that gives the homes' true classes (N, H) the most probability."""
    logs = np.array(
        [np.log(melding.likelihoods(appliance, days) @ appliance.usage.T).sum(axis=0) for days in homes]
    )

    def fit(redundancy: float) -> float:
        weight = melding.day_weights(homes[0].coverage, np.array(redundancy))[0]
        return float((classes * log_softmax(weight * logs + np.log(prior), axis=1)).sum())

    return max(REDUNDANCIES, key=fit)


def _correlation(appliance: Calibration, homes: list[Days], truth: Array, prior: Array) -> float:
    """The mean product of two different days' errors in one home, over the mean squared error."""
    means = [
        melding.day_posterior(appliance, days, melding.class_posterior(appliance, days, prior))[0]
        for days in homes
    ]
    errors = means - truth
    squares = (errors**2).sum()
    return float(np.clip(((errors.sum(axis=1) ** 2).sum() - squares) / (truth.shape[1] - 1) / squares, 0, 1))
