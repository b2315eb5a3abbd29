"""How far to trust the networks, judged on synthetic homes made from real ones that they did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from nilmtk_lbm.home.evidence import Evidence, evidence_from
from nilmtk_lbm.home.melding import meld
from nilmtk_lbm.home.model import CLASSES, HomeModel
from nilmtk_lbm.home.synthetic import UNKNOWN, MeteredHome, Synthesiser
from nilmtk_lbm.support.arrays import Array, Indices, Mask
from nilmtk_lbm.support.record import COVERAGE

RECORD_DAYS = 64
_STRETCHES = np.geomspace(0.6, 2.5, 13)
_RIDGE = 2.0
_MOST_GAIN = 1.5
_ENOUGH_RECORDS = 30


@dataclass(frozen=True, eq=False)
class _Trials:
    """B days of synthetic records. Each day's evidence is summed into one hour."""

    evidence: Evidence
    kwh: Array  # (B, L) the truth
    classes: Indices  # (B, L)
    records: Indices  # (B,)
    real: Mask  # (B,) from a home with its own loads and no others


def calibrated(
    model: HomeModel, edges: Array, unseen: Sequence[Sequence[MeteredHome]], count: int, seed: int
) -> HomeModel:
    """The model with `verdict`, `gain`, `stretch` and `correlation` fitted on `count` records a network.

    They are made from its `unseen` homes. Sizes and ranges are judged on those that keep their own loads,
    where enough do, since mixed homes are more crowded than real ones and would make the ranges too wide.
    """
    trials = _trials(model, edges, unseen, count, np.random.default_rng(seed))
    first = np.unique(trials.records, return_index=True)[1]
    by_load = zip(
        trials.evidence.summaries[first].swapaxes(0, 1), trials.classes[first].T, model.induced, strict=True
    )
    model = replace(model, verdict=np.array([_verdict(*load) for load in by_load]))
    owned, hour = trials.classes > 0, np.ones((len(trials.kwh), 1))
    in_real = owned & trials.real[:, None]
    judged = np.where(in_real[first].sum(axis=0) >= _ENOUGH_RECORDS, in_real, owned)
    if_owned = meld(model, trials.evidence, model.induced * (np.arange(CLASSES) > 0), hour).watts[:, 0] / 1000
    totals = (np.add.reduceat(kwh * judged, first).T for kwh in (if_owned, trials.kwh))
    model, covered = replace(model, gain=np.array(list(map(_gain, *totals)))), []
    for stretch in _STRETCHES:
        stretched = replace(model, stretch=np.full(len(model.names), stretch))
        melded = meld(stretched, trials.evidence, model.induced, hour)
        slack = 0.01 * trials.kwh.mean(axis=0)  # a range that ends just above an idle day's zero is no miss
        inside = (melded.low - slack <= trials.kwh) & (trials.kwh <= melded.high + slack)
        covered.append((inside & judged).sum(axis=0) / np.maximum(judged.sum(axis=0), 1))
    stretch = _STRETCHES[np.abs(np.array(covered) - COVERAGE).argmin(axis=0)]
    stretch[~owned.any(axis=0)] = 1
    errors = (melded.watts[:, 0] / 1000 - trials.kwh) / (melded.high - melded.low + slack + 1e-9)
    correlation = [
        _correlation(e[has], trials.records[has]) for e, has in zip(errors.T, owned.T, strict=True)
    ]
    return replace(model, stretch=stretch, correlation=np.array(correlation))


def _trials(
    model: HomeModel,
    edges: Array,
    unseen: Sequence[Sequence[MeteredHome]],
    count: int,
    rng: np.random.Generator,
) -> _Trials:
    summaries, watts, kwh, classes, real = [], [], [], [], []
    for weights, homes in zip(model.networks, unseen, strict=True):
        synthesiser, alone = Synthesiser(homes, model.names, rng, edges), replace(model, networks=(weights,))
        for _ in range(count):
            example = synthesiser.draw()
            chosen = rng.permutation(len(example.net))[:RECORD_DAYS]
            evidence = evidence_from(alone, [synthesiser.read(example, chosen)])
            summaries.append(evidence.summaries)
            watts.append(evidence.watts.sum(axis=1, keepdims=True))
            kwh.append(example.loads[:, chosen].sum(axis=2).T / 1000)
            real.append(example.real)
            classes.append(np.tile(example.classes, (len(chosen), 1)))
    evidence = Evidence(np.concatenate(summaries), np.concatenate(watts))
    records = np.repeat(np.arange(len(kwh)), list(map(len, kwh)))
    return _Trials(evidence, np.concatenate(kwh), np.concatenate(classes), records, np.array(real)[records])


def _verdict(summaries: Array, classes: Indices, induced: Array) -> Array:
    """The weights (SUMMARIES, CLASSES) that best tell the `classes` (R,), held near the networks' votes.

    These few homes have shares of the classes of their own, which are exchanged for the `induced` ones.
    """
    summaries, truth = summaries[classes != UNKNOWN], np.eye(CLASSES)[classes[classes != UNKNOWN]]
    votes = np.eye(summaries.shape[1], CLASSES)
    shift = np.log((truth.sum(axis=0) + 1) / (len(truth) + CLASSES) / induced)

    def loss(change: Array) -> tuple[float, Array]:
        logs = log_softmax(summaries @ (votes + change.reshape(votes.shape)) + shift, axis=1)
        slope = summaries.T @ (np.exp(logs) - truth)
        return _RIDGE * change @ change / 2 - (logs * truth).sum(), _RIDGE * change + slope.ravel()

    return votes + minimize(loss, np.zeros(votes.size), jac=True, method="L-BFGS-B").x.reshape(votes.shape)


def _gain(said: Array, true: Array) -> float:
    """The factor on the records' totals (R,) that leaves the least absolute error: a weighted median."""
    said, true = said[said > 0], true[said > 0]
    if len(said) < _ENOUGH_RECORDS:
        return 1.0
    order = np.argsort(true / said)
    middle = order[np.searchsorted(said[order].cumsum(), said.sum() / 2)]
    return float(np.clip(true[middle] / said[middle], 1 / _MOST_GAIN, _MOST_GAIN))


def _correlation(errors: Array, records: Indices) -> float:
    """The mean product of two days' errors in one record, over the mean square."""
    errors = np.clip(errors, -1, 1)
    counts, squares = np.bincount(records), (errors**2).sum()
    pairs = (counts * (counts - 1)).sum()
    if not pairs or not squares:
        return 0.5
    product = ((np.bincount(records, errors) ** 2).sum() - squares) / pairs
    return float(np.clip(product * len(errors) / squares, 0.05, 1))
