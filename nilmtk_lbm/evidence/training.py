"""Training the networks on synthetic days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.descent import Descent
from nilmtk_lbm.evidence.inputs import encoded, features, stride_of
from nilmtk_lbm.evidence.loss import Loss
from nilmtk_lbm.evidence.network import (
    Network,
    Pass,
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

STEPS_PER_REAL_DAY, FEWEST_STEPS, MOST_STEPS = 200, 600, 5100
EPOCHS = 3  # how often a network reads each series
MOST_SERIES_PER_DAY = 4  # of the interleaved ones that fine readings give
MOST_TRUTHS = 250_000_000  # steps times appliances, which bounds the memory taken
FEWEST_ON = 20  # steps on, and steps off, from which an appliance can be learned
ROUNDS = 60  # between which progress is shown, and Ctrl-C is heard


@dataclass(frozen=True)
class Plan:
    """How much to train. The defaults are those of `Model.fit`."""

    steps: int  # of descent, for each network
    networks: int = 2  # whose answers are averaged
    widths: tuple[int, ...] = (16, 32, 32, 48, 48)  # widened if there are more outputs than channels
    batch: int = 4  # series in each step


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
    """`train_on` days made from these homes, for as long as their number of real days warrants."""
    on_watts = {name: chains[name].on_watts for name in sorted(chains, key=repr) if chains[name].size > 1}
    if not on_watts:
        return (), {}
    days = sum(len(home.mains) for home in homes)
    plan = Plan(min(max(STEPS_PER_REAL_DAY * days, FEWEST_STEPS), MOST_STEPS))
    return train_on(Synthesiser(homes, used, period, seed), on_watts, plan, seed, mapper)


def train_on(
    synthesiser: Synthesiser, on_watts: Mapping[Name, float], plan: Plan, seed: int, mapper: Mapper
) -> tuple[tuple[Network, ...], dict[Name, int]]:
    """The networks, and the pair of their columns for each appliance that switches often enough.

    `on_watts` gives the appliances in the order of their pairs, with the power above which each is on.
    """
    examples = _examples(synthesiser, on_watts, plan, mapper)
    outputs: dict[Name, int] = {}
    for i, name in enumerate(on_watts):
        kilowatts = examples.kilowatts[..., i]
        if min((kilowatts > 0).sum(), (kilowatts == 0).sum()) >= FEWEST_ON:
            outputs[name] = i
        else:
            warn(f"{name!r} switches too seldom to learn evidence; its chain alone will find it.")
    if not outputs:
        return (), {}
    loss = Loss.of(examples.kilowatts)
    trainers = [_Trainer(examples, loss, plan, [seed, n]) for n in range(plan.networks)]
    side_by_side = replace(mapper, progress=False)
    with one_blas_thread():
        replace(mapper, n_jobs=1)(lambda _: side_by_side(_Trainer.run_round, trainers), range(ROUNDS))
    return tuple(trainer.network() for trainer in trainers), outputs


def _examples(
    synthesiser: Synthesiser, on_watts: Mapping[Name, float], plan: Plan, mapper: Mapper
) -> _Examples:
    period, stride = synthesiser.period, stride_of(synthesiser.period)
    length = padded_length(-(-86400 // period // stride), len(plan.widths))
    count = min(plan.steps * plan.batch // EPOCHS, MOST_TRUTHS // length // len(on_watts))
    inputs = np.zeros((count, length, features(np.zeros(1), period).shape[1]), np.float32)
    kilowatts = np.full((count, length, len(on_watts)), np.nan, np.float16)
    offsets = range(0, stride, -(-stride // MOST_SERIES_PER_DAY))

    def add_day(begin: int) -> None:
        day = synthesiser.day()
        table = features(day.mains, period)
        truth = np.column_stack([day.truth.get(name, np.nan * day.mains) for name in on_watts])
        truth = np.where(truth <= list(on_watts.values()), 0, np.minimum(truth / 1000, 6e4))
        truth[np.isnan(day.mains)] = np.nan
        for series, offset in zip(range(begin, count), offsets, strict=False):
            kept = slice(offset, offset + stride * length, stride)
            steps = len(table[kept])
            inputs[series, :steps], kilowatts[series, :steps] = table[kept], truth[kept]

    # A caller's own progress function is told of the rounds alone, so that its count never starts again.
    making = replace(mapper, n_jobs=1, progress=mapper.progress is True, title="Making days", unit="day")
    making(add_day, range(0, count, len(offsets)))
    return _Examples(inputs, kilowatts)


class _Trainer:
    """One network in training. It shares nothing that changes, so threads do not affect the result."""

    def __init__(self, examples: _Examples, loss: Loss, plan: Plan, seed: list[int]) -> None:
        self._examples, self._loss, self._plan = examples, loss, plan
        self._random = np.random.default_rng(seed)
        outputs = 2 * len(loss.unit)
        self._widths = tuple(max(width, min(outputs, plan.widths[-1])) for width in plan.widths)
        self._layers = layout(encoded(examples.features[0]).shape[1], self._widths, outputs)
        self._weights = initial_weights(self._layers, self._random)
        self._weights[-1][-1, 0::2], self._weights[-1][-1, 1::2] = logit(loss.share), 0.7
        self._descent = Descent(self._weights, plan.steps // ROUNDS * ROUNDS)

    def run_round(self) -> None:
        """One round's share of the steps of descent, each on a random batch."""
        examples = self._examples
        for _ in range(self._plan.steps // ROUNDS):
            batch = self._random.integers(len(examples.features), size=self._plan.batch)
            run = Pass(self._layers, self._weights, encoded(examples.features[batch]))
            gradient = self._loss.gradient(run.output, examples.kilowatts[batch].astype(np.float32))
            self._descent.step(run.gradients(gradient))

    def network(self) -> Network:
        """The network as trained so far, with its powers in kilowatts."""
        weights = [matrix.copy() for matrix in self._weights]
        weights[-1][:, 1::2] *= self._loss.unit
        return Network(self._widths, rounded(weights))
