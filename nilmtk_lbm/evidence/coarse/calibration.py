"""Learning how far estimated days can be believed, from synthetic homes that the networks never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax

from nilmtk_lbm.evidence.coarse.households import HABITS, Homes
from nilmtk_lbm.evidence.coarse.melding import (
    STRAY_HOMES,
    Days,
    class_posterior,
    day_posterior,
    on_levels,
    summaries,
)
from nilmtk_lbm.evidence.coarse.model import SUMMARIES, Calibration, CoarseModel, Reader, energy_levels
from nilmtk_lbm.evidence.coarse.reading import DAY_SECONDS, KWH_A_DAY, averaged, read_days, with_sure
from nilmtk_lbm.evidence.coarse.training import clock_hours
from nilmtk_lbm.support.arrays import Array, Mask

LEVELS, OWNER_CLASSES = 24, 11
CLASS_REACH = 2.75  # the standard deviations of log use from the middle class to the last
TABLE_DIGITS = 5
BLUR = 0.6  # in levels, to smooth the counts
STRAY = 0.01  # the share of days on which an estimate may be anything that estimates ever are
LOOKS, LOOK_ROUNDS = 12, 15
CORRELATED_HOMES = 600  # enough to measure a correlation
RIDGE = 1.0


def estimated_kwh(readers: Sequence[Reader], homes: Homes) -> dict[int, Array]:
    """At each of the readers' spacings, what they find in each day, and its sure part: (N, D, L, 2)."""

    def read(reader: Reader, spacing: int, mains: Array, clock: float) -> Array:
        steps = DAY_SECONDS // spacing
        hours = clock_hours(np.full(len(mains), clock), steps)
        watts, names = averaged(mains, steps), list(HABITS)
        return (
            with_sure(read_days(reader, names, watts, hours, spacing), watts, names).mean(axis=1) * KWH_A_DAY
        )

    return {
        spacing: np.array(
            [read(reader, spacing, *home) for home in zip(homes.mains, homes.clock, strict=True)]
        )
        for reader in readers
        for spacing in reader.spacings
    }


def calibrated(readers: Sequence[Reader], homes: Homes, estimates: Mapping[int, Array]) -> CoarseModel:
    """The model, given what `estimated_kwh` gives at each spacing, for the first n of the homes."""
    spacings = tuple(sorted(estimates))
    truth = homes.truth.mean(axis=2, dtype=float) * KWH_A_DAY
    appliances = []
    for column, (name, habit) in enumerate(HABITS.items()):
        known = ~np.isnan(truth[:, 0, column])
        found = [estimates[spacing][known[: len(estimates[spacing])], :, column] for spacing in spacings]
        appliances.append(calibrate(name, habit.owned, truth[known, :, column], found))
    return CoarseModel(tuple(appliances), tuple(readers), spacings)


def calibrate(name: str, owned: float, truth: Array, estimates: Sequence[Array]) -> Calibration:
    """One appliance's tables, from homes' true days (N, D) and each spacing's estimates (n, D, 2), in kWh."""
    most, means = round(float(np.quantile(truth, 0.999)), 3), truth.mean(axis=1)
    levels, typical = energy_levels(most, LEVELS), float(means[means > 0].mean())
    spread = float(np.sqrt(np.log1p(means[means > 0].var() / typical**2)))
    centres = typical * np.exp(spread * np.linspace(-CLASS_REACH, CLASS_REACH, OWNER_CLASSES) - spread**2 / 2)
    classes = np.column_stack([means == 0, on_levels(means, centres) * (means > 0)[:, None]])
    true, estimated = on_levels(truth, levels), [on_levels(found[..., 0], levels) for found in estimates]
    looks, scatter = zip(*(_looks(classes[: len(days)], days) for days in estimated), strict=True)
    appliance = Calibration(
        name,
        owned,
        round(typical, 3),
        round(spread, 3),
        most,
        usage=_shares(classes.T @ true.sum(axis=1) + on_levels(np.append(0, centres), levels)),
        likelihood=np.array([_likelihood(true[: len(days)], days) for days in estimated]),
        looks=np.array(looks),
        scatter=np.array(scatter),
        correlation=np.zeros(len(estimates)),
        verdict=np.zeros((len(estimates), SUMMARIES)),
    )
    prior = classes.mean(axis=0)
    verdict = [_verdict(appliance, *each, means > 0, prior) for each in enumerate(estimates)]
    appliance = replace(appliance, verdict=np.round(verdict, TABLE_DIGITS))
    correlation = [_correlation(appliance, *each, truth, prior) for each in enumerate(estimates)]
    return replace(appliance, correlation=np.round(correlation, 3))


def _shares(counts: Array) -> Array:
    return (counts / counts.sum(axis=-1, keepdims=True)).round(TABLE_DIGITS)


def _likelihood(true: Array, estimated: Array) -> Array:
    """p(estimated level | true level), (K, K), from each day's weights (N, D, K) on both."""
    counts = true.reshape(-1, LEVELS).T @ estimated.reshape(-1, LEVELS)
    counts[1:] = ndimage.gaussian_filter(counts[1:], BLUR, mode="reflect")
    return _with_strays(counts, STRAY)


def _with_strays(counts: Array, share: float) -> Array:
    """Each row as probabilities, none of them zero, with about this share spread as in all rows together."""
    anything = 0.9 * counts.sum(axis=0) / counts.sum() + 0.1 / counts.shape[1]
    mixed = counts + (share * counts.sum(axis=1, keepdims=True) + 0.1) * anything
    return np.maximum(_shares(mixed), 10.0**-TABLE_DIGITS)


def _looks(classes: Array, estimated: Array) -> tuple[Array, Array]:
    """p(look | class) and p(estimated level | look), from homes' classes (N, H) and days (N, D, K).

    A mixture fitted by expectation-maximisation, from homes sorted by their mean estimate and its spread.
    """
    counts = estimated.sum(axis=1)
    sizes = estimated @ np.arange(LEVELS)
    members = np.zeros((len(counts), LOOKS))
    for number, alike in enumerate(np.array_split(np.argsort((sizes**2).mean(axis=1)), LOOKS // 2)):
        for half, homes in enumerate(np.array_split(alike[np.argsort(sizes[alike].std(axis=1))], 2)):
            members[homes, 2 * number + half] = 1
    for _ in range(LOOK_ROUNDS):
        joint = classes.T @ members
        joint[1:] = ndimage.gaussian_filter1d(joint[1:], BLUR, axis=0)
        looks = _with_strays(joint, STRAY_HOMES)
        scatter = _with_strays(ndimage.gaussian_filter1d(members.T @ counts, BLUR, axis=1), STRAY)
        members = softmax(np.log(estimated @ scatter.T).sum(axis=1) + np.log(classes @ looks), axis=1)
    return looks, scatter


def _days(found: Array, spacing: int) -> Days:
    return Days(found[:, 0], found[:, 1], np.ones(len(found)), np.full(len(found), spacing))


def _verdict(appliance: Calibration, spacing: int, found: Array, owns: Mask, prior: Array) -> Array:
    """A logistic regression of who `owns` it, on top of what the looks say, in short and long records."""
    if owns.all():
        return np.zeros(SUMMARIES)
    records = [_days(home[:length], spacing) for length in (1, 3, found.shape[1]) for home in found]
    lacking = np.array([class_posterior(appliance, days, prior)[0] for days in records])
    table = np.array([summaries(days, days.coverage > 0) for days in records])
    truth, offset = np.tile(owns[: len(found)], 3), -logit(lacking.clip(1e-9, 1 - 1e-9))

    def loss(weights: Array) -> tuple[float, Array]:
        odds = offset + table @ weights
        value = (np.logaddexp(0, odds) - truth * odds).sum() + RIDGE * weights @ weights / 2
        return value, table.T @ (expit(odds) - truth) + RIDGE * weights

    return minimize(loss, np.zeros(SUMMARIES), jac=True, method="L-BFGS-B").x


def _correlation(appliance: Calibration, spacing: int, found: Array, truth: Array, prior: Array) -> float:
    """The mean product of two different days' errors in one home, over the mean squared error."""
    found = found[:CORRELATED_HOMES]
    homes = (_days(home, spacing) for home in found)
    means = [day_posterior(appliance, days, class_posterior(appliance, days, prior))[0] for days in homes]
    errors = means - truth[: len(found)]
    squares = (errors**2).sum()
    return float(np.clip(((errors.sum(axis=1) ** 2).sum() - squares) / (truth.shape[1] - 1) / squares, 0, 1))
