"""The large loads and the generation in each hour of a record, however long."""

from dataclasses import fields

import numpy as np

from nilmtk_lbm.home.evidence import Evidence, evidence_from
from nilmtk_lbm.home.inputs import prepared
from nilmtk_lbm.home.melding import Melded, class_posterior, meld
from nilmtk_lbm.home.model import SOLAR, HomeModel
from nilmtk_lbm.home.solar import exports_sunshine
from nilmtk_lbm.support.arrays import Array, Float32, Indices
from nilmtk_lbm.support.ownership import SURE
from nilmtk_lbm.support.record import spans_of

_DAYS_AT_ONCE = 128
KEPT = 0.85  # the chance that a home had a load the year before it surely did, or has it the year after


def hourly_loads(
    model: HomeModel, net: Array, detail: Float32, observed: Array, prior: Array, independent: bool
) -> Melded:
    """Meld the evidence of `net` (D, 24) watts and their `detail` with `prior`. An empty day gets zeros.

    With `independent`, each day is a record of its own. Panels generate only in a span that exports, unless
    the household says that it has them. Regular export at midday settles that it has, however new they are.
    """
    shape, seen = (len(net), len(model.names)), observed.sum(axis=1) > 0
    whole = Melded(np.zeros(shape), np.zeros((shape[0], 24, shape[1])), np.zeros(shape), np.zeros(shape))
    unstated = np.array([name == SOLAR for name in model.names]) & (prior[:, 0] > 0)

    def read(spans: list[Indices]) -> Evidence:
        return evidence_from(model, [prepared(net[s], detail[s], np.arange(len(s))) for s in spans])

    def keep(days: Indices, part: Melded, lowest: Array) -> None:
        part.watts[..., unstated] *= (lowest < 0)[..., None, None]
        for field in fields(Melded):
            getattr(whole, field.name)[days] = getattr(part, field.name)

    if independent:
        for first in range(0, seen.sum(), _DAYS_AT_ONCE):
            days = np.flatnonzero(seen)[first : first + _DAYS_AT_ONCE]
            part = meld(model, read(list(days[:, None])), prior, observed[days])
            keep(days, part, np.fmin.reduce(net[days], axis=1))
    elif seen.any():
        spans = [np.flatnonzero(span & seen) for span in spans_of(seen)]
        found = [read([span]) for span in spans]
        for days, evidence, told in zip(spans, found, _beside_other_years(model, found, prior), strict=True):
            if exports_sunshine(net[days]):
                told[unstated & prior[:, 1:].any(axis=1), 0] = 0
            keep(days, meld(model, evidence, told, observed[days]), np.fmin.reduce(net[days], axis=None))
    return whole


def _beside_other_years(model: HomeModel, spans: list[Evidence], prior: Array) -> Array:
    """Each span's prior (N, L, CLASSES), raised for a load that the span before or after surely has.

    A car that is bought in a span's last weeks hardly shows there. Doubtful spans do not add up, since what
    misleads the networks in a home does so every year.
    """
    lacking = class_posterior(model, np.array([span.summaries[0] for span in spans]), prior)[..., 0]
    sure = np.pad(1 - lacking >= SURE, [(1, 1), (0, 0)])
    priors = np.tile(prior, (len(spans), 1, 1))
    raised = np.minimum(prior[:, 0], prior[:, 1:].sum(axis=1) * (1 - KEPT) / KEPT)
    priors[..., 0] = np.where(sure[:-2] | sure[2:], raised, prior[:, 0])
    return priors
