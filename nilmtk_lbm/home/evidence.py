"""What the readings say of each load: which class the home is in, and the load's power in each class."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilmtk_lbm.evidence.network import Pass
from nilmtk_lbm.home.inputs import OWN_HOURS, Days
from nilmtk_lbm.home.model import CLASSES, CURVES, OUTPUTS, SOLAR, HomeModel
from nilmtk_lbm.support.arrays import Array, Float32, Indices
from nilmtk_lbm.support.blas import one_blas_thread

VOTE_GAIN = 3
_OFFSETS = np.array([-1.5, -2.5, -0.7], np.float32)  # where each curve starts before training


@dataclass(frozen=True, eq=False)
class Batch:
    """B days from R records."""

    inputs: Float32
    scales: Float32  # (B, 24, L) kilowatts
    records: Indices  # (B,)

    @classmethod
    def of(cls, records: Sequence[Days], names: Sequence[str]) -> "Batch":
        loads = np.concatenate([days.load_scale for days in records])
        solar = np.concatenate([days.solar_scale for days in records])
        return cls(
            np.concatenate([days.inputs for days in records]),
            np.dstack([solar if name == SOLAR else loads for name in names]),
            np.repeat(np.arange(len(records)), [len(days.inputs) for days in records]),
        )

    @cached_property
    def means(self) -> Float32:
        """(R, B): each row averages one record's days."""
        members = (np.arange(self.records[-1] + 1)[:, None] == self.records).astype(np.float32)
        return members / members.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Evidence:
    summaries: Array  # (B, L, SUMMARIES) of the day's record, from which its class is judged
    watts: Array  # (B, 24, L, USES, CURVES)


def heads(output: Float32) -> tuple[Float32, Float32]:
    """Views of a network's output: votes (B, 24, L, CLASSES), and curves (B, 24, L, 1 + USES, CURVES).

    The first curves hold whatever the class, and the others each suppose one use.
    """
    by_load = output.reshape(*output.shape[:2], -1, OUTPUTS)[:, OWN_HOURS]
    return by_load[..., :CLASSES], by_load[..., CLASSES:].reshape(*by_load.shape[:3], -1, CURVES)


def class_logits(batch: Batch, votes: Float32) -> Float32:
    """(R, L, CLASSES), from the mean of the votes of each record's hours."""
    return VOTE_GAIN * np.tensordot(batch.means, votes.mean(axis=1), 1)


def shares(curves: Float32) -> Float32:
    """Each curve as a multiple of its scale: log(1 + exp(curve + offset))."""
    raised = curves + _OFFSETS
    return np.maximum(raised, 0) + np.log1p(np.exp(-np.abs(raised)))


@one_blas_thread()
def evidence_from(model: HomeModel, records: Sequence[Days]) -> Evidence:
    batch, logits, multiples = Batch.of(records, model.names), [], []
    plan, inputs = model.plan, batch.inputs[..., : model.inputs]
    for weights in model.networks:
        votes, curves = heads(Pass(plan, weights, inputs, batch.means).output)
        logits.append(class_logits(batch, votes))
        multiples.append(shares(curves))
    watts = np.mean(multiples, axis=0) * (1000 * batch.scales[..., None, None])
    mean_logits, lengths = np.mean(logits, axis=0, dtype=float), np.array([days.length for days in records])
    return Evidence(_summaries(mean_logits, watts, batch.means, lengths)[batch.records], watts[:, :, :, 1:])


def _summaries(logits: Array, watts: Array, means: Float32, lengths: Indices) -> Array:
    """(R, L, SUMMARIES) from the votes and the curves, whose days `means` (R, B) averages by record.

    Each summary comes twice, the second time weighted by the record's length, since a year says more.
    """
    mean = np.tensordot(means, watts.mean(axis=1, dtype=float), 1)
    estimate, if_owned = mean[..., 0, 0], mean[..., 1:, 0].mean(axis=-1)
    peakiness = np.sqrt(means @ (watts[..., 0, 0] ** 2).mean(axis=1, dtype=float))
    others = estimate.sum(axis=1, keepdims=True) - estimate
    plain = np.dstack(
        [
            logits - logits.mean(axis=-1, keepdims=True),
            np.log(0.1 + mean[..., 0, :] / 50),
            3 * np.minimum(estimate / (if_owned + 0.1), 2),
            *np.arcsinh([estimate / 100, peakiness / 200, others / 1000]),
            np.ones_like(estimate),
        ]
    )
    return np.dstack([plain, plain * (np.log(np.minimum(lengths, 365)) / np.log(365))[:, None, None]])
