"""The large loads and the generation in each hour of a record, however long."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from nilmtk_lbm.home.evidence import evidence_from
from nilmtk_lbm.home.inputs import prepared
from nilmtk_lbm.home.melding import Melded, meld
from nilmtk_lbm.home.model import SOLAR, HomeModel
from nilmtk_lbm.home.solar import exports_sunshine
from nilmtk_lbm.support.arrays import Array, Float32, Indices

SPAN_DAYS = 365  # homes change, so a longer record is judged in parts of about this length
_DAYS_AT_ONCE = 128


def hourly_loads(
    model: HomeModel, net: Array, detail: Float32, observed: Array, prior: Array, independent: bool
) -> Melded:
    """Meld the evidence of `net` (D, 24) watts and their `detail` with `prior`. An empty day gets zeros.

    With `independent`, each day is a record of its own. Panels generate only in a span that exports, unless
    the household says that it has them. Regular export at midday settles that it has, however new they are.
    """
    shape = (len(net), len(model.names))
    whole = Melded(np.zeros(shape), np.zeros((shape[0], 24, shape[1])), np.zeros(shape), np.zeros(shape))
    unstated = np.array([name == SOLAR for name in model.names]) & (prior[:, 0] > 0)
    for spans in _batches(np.flatnonzero(observed.any(axis=1)), independent):
        days = np.concatenate(spans)
        evidence = evidence_from(
            model, [prepared(net[span], detail[span], np.arange(len(span))) for span in spans]
        )
        told = prior.copy()
        if not independent and exports_sunshine(net[days]):
            told[unstated & prior[:, 1:].any(axis=1), 0] = 0
        part = meld(model, evidence, told, observed[days])
        exports = np.concatenate([np.full(len(span), (net[span] < 0).any()) for span in spans])
        part.watts[..., unstated] *= exports[:, None, None]
        for field in fields(Melded):
            getattr(whole, field.name)[days] = getattr(part, field.name)
    return whole


def _batches(days: Indices, independent: bool) -> Iterator[list[Indices]]:
    if independent:
        for first in range(0, len(days), _DAYS_AT_ONCE):
            yield list(days[first : first + _DAYS_AT_ONCE, None])
    elif len(days):
        yield from ([span] for span in np.array_split(days, max(round(len(days) / SPAN_DAYS), 1)))
