"""Melding for a home: the survey's prior on each load's class replaces that of the synthetic homes.

A regression on what the networks make of a record gives p*(z | readings) for the class z, under the
prior p*(z) that the synthetic homes induce. So

    p(z | readings) ∝ q(z) p*(z | readings) / p*(z),

and a load's power and range are those of the mixture over z.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from nilmtk_lbm import constants
from nilmtk_lbm.home.evidence import Evidence
from nilmtk_lbm.home.model import CAR, SOLAR, HomeModel
from nilmtk_lbm.home.survey import CAR_WITH_PANELS
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.ownership import UNLIKELY, leaning
from nilmtk_lbm.support.record import COVERAGE

TAIL = (1 - COVERAGE) / 2


@dataclass(frozen=True, eq=False)
class Melded:
    """L loads over D days."""

    ownership: Array  # (D, L) the probability that the home has each, given the record that holds the day
    watts: Array  # (D, 24, L)
    low: Array  # (D, L) kWh
    high: Array


def stated_prior(model: HomeModel, has: Collection[str], lacks: Collection[str]) -> Array:
    """q (L, CLASSES), but for a constant, without the classes that the household rules out."""
    prior = model.prior.copy()
    prior[[name in has for name in model.names], 0] = 0
    prior[[name in lacks for name in model.names], 1:] = 0
    return prior


def class_posterior(model: HomeModel, summaries: Array, prior: Array) -> Array:
    """p(z | readings), (..., L, CLASSES). In q, though not in p*, cars and panels go together."""
    logits = np.einsum("...ls,lsz->...lz", summaries, model.verdict)
    with np.errstate(divide="ignore"):
        logits = logits + np.log(prior / model.induced)
    if CAR in model.names and SOLAR in model.names:
        panels = 1 - softmax(logits[..., model.names.index(SOLAR), :], axis=-1)[..., :1]
        logits[..., model.names.index(CAR), 1:] += np.log1p((CAR_WITH_PANELS - 1) * panels)
    return softmax(logits, axis=-1)


def meld(model: HomeModel, evidence: Evidence, prior: Array, observed: Array) -> Melded:
    """`observed` (D, 24) is the time, in hours, for which each hour has readings."""
    classes = class_posterior(model, evidence.summaries, prior)
    ownership = 1 - classes[..., 0]
    uses = classes[..., 1:] / np.maximum(classes[..., 1:].sum(axis=-1, keepdims=True), 1e-300)
    weight = leaning(ownership, constants.RECORD.large_lean)
    watts = np.einsum("dhlu,dlu->dhl", evidence.watts[..., 0], uses * (model.gain * weight)[..., None])
    kwh = np.einsum("dhluc,dh->cdlu", evidence.watts, observed.astype(evidence.watts.dtype)) / 1000
    kwh = kwh * model.gain[:, None]
    low, high = (_quantile(classes, kwh, model.stretch, share) for share in (TAIL, 1 - TAIL))
    estimate, present = np.einsum("dhl,dh->dl", watts, observed) / 1000, ownership >= UNLIKELY
    return Melded(ownership, watts, np.minimum(low, estimate), np.maximum(high, estimate) * present)


def _quantile(classes: Array, kwh: Array, stretch: Array, share: float) -> Array:
    """The mixture's quantile (D, L), by bisection. `kwh` (CURVES, D, L, USES) is each use's middle and range.

    In each use the root of a day's energy is normal, with a spread of its own on either side of the middle.
    """
    middle, low, high = np.sqrt(kwh.astype(float))
    below, above = (
        np.maximum(side, 1e-4) * stretch[:, None] / ndtri(1 - TAIL) for side in (middle - low, high - middle)
    )

    def reached(root: Array) -> Array:
        distance = root[..., None] - middle
        within = ndtr(distance / np.where(distance < 0, below, above))
        return classes[..., 0] + (classes[..., 1:] * within).sum(axis=-1) >= share

    least, step = np.zeros(middle.shape[:2]), (middle + 4 * above).max(axis=-1)
    for _ in range(14):
        step = step / 2
        least = np.where(reached(least + step), least, least + step)
    return least**2
