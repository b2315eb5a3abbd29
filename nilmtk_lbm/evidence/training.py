"""Training the networks on synthetic days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.descent import Descent
from nilmtk_lbm.evidence.inputs import encoded, features, input_count, stride_of
from nilmtk_lbm.evidence.network import (
    Network,
    backward,
    forward,
    initial_weights,
    layout,
    padded_length,
    rounded,
)
from nilmtk_lbm.evidence.synthetic.days import Synthesiser
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.submeters import Home, Usage
from nilmtk_lbm.support.arrays import Float32
from nilmtk_lbm.support.blas import one_blas_thread
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.threads import Mapper

NETWORKS = 2  # whose answers are averaged
WIDTHS = (16, 32, 32, 48, 48)  # for up to eight appliances
STEPS_PER_REAL_DAY, FEWEST_STEPS, MOST_STEPS = 200, 600, 5100
BATCH = 4  # series in each step of descent
EPOCHS = 3  # how often a network reads each series
MOST_SERIES_PER_DAY = 4  # of the interleaved ones that fine readings give
MOST_TRUTHS = 250_000_000
FEWEST_ON = 20
RARITY = 0.55  # an appliance's loss is divided by this power of the share of the time that it is on
ROUNDS = 60  # between which progress is shown, and Ctrl-C is heard


@dataclass(frozen=True, eq=False)
class _Examples:
    """Series of a day each, with a step every two minutes or so."""

    features: Float32  # (N, T, M)
    kilowatts: np.ndarray  # (N, T, I) above standby, in half precision; 0 if off, NaN if not known


def train_networks(
    chains: Mapping[Name, Chain],
    period: int,
    homes: Sequence[Home],
    used: Sequence[Mapping[Name, Usage]],
    seed: int,
    mapper: Mapper,
) -> tuple[tuple[Network, ...], dict[Name, int]]:
    """The networks, and the pair of their columns for each appliance that switches often enough."""
    switching = {name: chains[name] for name in sorted(chains, key=repr) if chains[name].size > 1}
    if not switching:
        return (), {}
    days = sum(len(home.mains) for home in homes)
    steps = min(max(STEPS_PER_REAL_DAY * days, FEWEST_STEPS), MOST_STEPS) // ROUNDS * ROUNDS
    synthesiser = Synthesiser(homes, used, period, seed)
    examples = _examples(synthesiser, switching, int(steps * BATCH / EPOCHS), period, mapper)
    outputs: dict[Name, int] = {}
    for i, name in enumerate(switching):
        kilowatts = examples.kilowatts[..., i]
        if min((kilowatts > 0).sum(), (kilowatts == 0).sum()) >= FEWEST_ON:
            outputs[name] = i
        else:
            warn(f"{name!r} switches too seldom to learn evidence; its chain alone will find it.")
    if not outputs:
        return (), {}
    loss = Loss.of(examples.kilowatts)
    trainers = [_Trainer(examples, loss, period, steps, [seed, n]) for n in range(NETWORKS)]
    side_by_side = replace(mapper, progress=False)
    with one_blas_thread():
        replace(mapper, n_jobs=1)(lambda _: side_by_side(_Trainer.run_round, trainers), range(ROUNDS))
    return tuple(trainer.network() for trainer in trainers), outputs


def _examples(
    synthesiser: Synthesiser, appliances: Mapping[Name, Chain], count: int, period: int, mapper: Mapper
) -> _Examples:
    stride = stride_of(period)
    length = padded_length(-(-86400 // period // stride), len(WIDTHS))
    count = min(count, MOST_TRUTHS // length // len(appliances))
    measured = np.zeros((count, length, features(np.zeros(1), period).shape[1]), np.float32)
    kilowatts = np.full((count, length, len(appliances)), np.nan, np.float16)
    firsts = range(0, stride, -(-stride // MOST_SERIES_PER_DAY))

    def add_day(begin: int) -> None:
        day = synthesiser.day()
        table = features(day.mains, period)
        truth = np.column_stack([day.truth.get(name, np.nan * day.mains) for name in appliances])
        truth = np.where(truth <= [c.on_watts for c in appliances.values()], 0, np.minimum(truth / 1000, 6e4))
        truth[np.isnan(day.mains)] = np.nan
        for series, first in zip(range(begin, count), firsts, strict=False):
            kept = np.arange(first, len(table), stride)[:length]
            measured[series, : len(kept)], kilowatts[series, : len(kept)] = table[kept], truth[kept]

    making = replace(mapper, n_jobs=1, progress=mapper.progress is True, title="Making days", unit="day")
    making(add_day, range(0, count, len(firsts)))
    return _Examples(measured, kilowatts)


@dataclass(frozen=True, eq=False)
class Loss:
    """For each appliance and step: cross-entropy of being on, a Huber loss on its power if it is on, and
    the squared error of its expected power. Powers are in units of the appliance's own.
    """

    share: Float32  # (I,) of the time that it is on
    unit: Float32  # (I,) its root mean square kilowatts when on

    @classmethod
    def of(cls, kilowatts: np.ndarray) -> "Loss":
        share, unit = np.empty((2, kilowatts.shape[2]), np.float32)
        for i in range(len(share)):
            column = kilowatts[..., i].astype(np.float32)
            running = column[column > 0]
            share[i] = (len(running) + 1) / (np.isfinite(column).sum() + 2)
            unit[i] = np.sqrt(np.mean(running**2)) if len(running) else 1
        return cls(share, unit)

    def gradient(self, answer: Float32, kilowatts: Float32) -> Float32:
        """Of the mean loss, in the network's answer (N, T, 2 I), which holds log odds and power by turns."""
        known = np.isfinite(kilowatts)
        weight = known * (self.share**-RARITY / kilowatts.size)
        truth = np.where(known, kilowatts / self.unit, 0)
        on, chance, power = truth > 0, expit(answer[..., 0::2]), answer[..., 1::2]
        miss = 2 * (chance * power - truth) * chance
        gradient = np.zeros_like(answer)
        gradient[..., 0::2] = weight * (chance - on + miss * power * (1 - chance))
        gradient[..., 1::2] = weight * (on * np.clip(2 * (power - truth), -1, 1) + miss)
        return gradient


class _Trainer:
    """One network in training. It shares nothing that changes, so threads do not affect the result."""

    def __init__(self, examples: _Examples, loss: Loss, period: int, steps: int, seed: list[int]) -> None:
        self._examples, self._loss, self._steps = examples, loss, steps
        self._random = random = np.random.default_rng(seed)
        outputs = 2 * len(loss.unit)
        self._widths = tuple(max(width, min(outputs, WIDTHS[-1])) for width in WIDTHS)
        self._layers = layout(input_count(period), self._widths, outputs)
        self._weights = initial_weights(self._layers, random)
        self._weights[-1][-1, 0::2], self._weights[-1][-1, 1::2] = logit(loss.share), 0.7
        self._descent = Descent(self._weights, steps)

    def run_round(self) -> None:
        """One round's share of the steps."""
        for _ in range(self._steps // ROUNDS):
            chosen = self._random.integers(len(self._examples.features), size=BATCH)
            rectified, outputs = forward(
                self._layers, self._weights, encoded(self._examples.features[chosen])
            )
            gradient = self._loss.gradient(outputs[-1], self._examples.kilowatts[chosen].astype(np.float32))
            self._descent.step(backward(self._layers, self._weights, rectified, outputs, gradient))

    def network(self) -> Network:
        """The network as trained so far, with its powers in kilowatts."""
        weights = [matrix.copy() for matrix in self._weights]
        weights[-1][:, 1::2] *= self._loss.unit
        return Network(self._widths, rounded(weights))
