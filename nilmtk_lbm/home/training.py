"""Learning a home's large loads from submeters, by way of synthetic homes."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.special import softmax

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.evidence.descent import Descent
from nilmtk_lbm.evidence.network import Pass, Weights, initial_weights, rounded
from nilmtk_lbm.home.calibration import calibrated
from nilmtk_lbm.home.evidence import VOTE_GAIN, Batch, class_logits, heads, shares
from nilmtk_lbm.home.inputs import Days
from nilmtk_lbm.home.melding import TAIL
from nilmtk_lbm.home.model import (
    ALWAYS_ON,
    CAR,
    CLASSES,
    COOKER,
    SOLAR,
    SUMMARIES,
    TUMBLE_DRYER,
    WATER_HEATER,
    HomeModel,
    plan_for,
)
from nilmtk_lbm.home.simulated import SIMULATORS
from nilmtk_lbm.home.survey import SURVEY, survey_prior
from nilmtk_lbm.home.synthetic import LEAST_WATTS, UNKNOWN, MeteredHome, Synthesiser
from nilmtk_lbm.support.arrays import Array, Float32, Indices
from nilmtk_lbm.support.blas import one_blas_thread
from nilmtk_lbm.support.progress import Tell

WIDTHS = (48, 64, 80)
FOLDS = 5  # each network leaves out one home in this many, on which it is then calibrated
BATCH_RECORDS, RECORD_DAYS = 20, 8
_SAMPLES, _REPEATS, _WAITING = 3, 2, 3000
_TRIALS = 700  # the most synthetic records that a network is calibrated on
_EMPHASIS = {WATER_HEATER: 1.5, CAR: 2.5, TUMBLE_DRYER: 2.0, COOKER: 2.0, SOLAR: 2.5}  # any other load: 1
_HOUR_WEIGHT, _DAY_WEIGHT, _TOTAL_WEIGHT, _RANGE_WEIGHT, _CLASS_WEIGHT = 2.0, 0.6, 0.6, 0.7, 0.3


def train(
    homes: Sequence[MeteredHome],
    seed: int = 0,
    *,
    steps: int = 1000,
    networks: int = 1,
    simulate: Collection[str] = (),
    each: Callable[..., Iterable[Weights]] = map,
    tell: Tell | None = None,
) -> HomeModel:
    """A model of the loads that any home meters, and of those to `simulate`, which none need meter.

    Each network takes `steps` of descent. With fewer than `FOLDS` homes, none is left out to calibrate on.
    `each` maps training over the networks; a pool of processes gives the same weights sooner.
    `tell` hears how many of a network's steps are done.
    """
    model, edges = untrained(homes, seed, simulate)
    folds = [left_out(homes, fold) for fold in range(networks)]
    seen = [[home for home in homes if home not in out] for out in folds]
    learn = partial(trained_network, model, edges, steps, tell=tell)
    weights = each(learn, seen, [(seed, n) for n in range(networks)])
    unseen = [out or homes for out in folds]
    return calibrated(replace(model, networks=tuple(weights)), edges, unseen, min(steps, _TRIALS), seed)


def left_out(homes: Sequence[MeteredHome], fold: int) -> Sequence[MeteredHome]:
    """Every fifth home, but for any that would take with it the last meter on a load."""
    out = homes[fold % FOLDS :: FOLDS] if len(homes) >= FOLDS else []
    kept = {name for home in homes if home not in out for name in home.loads}
    return [home for home in out if kept.issuperset(home.loads)]


def untrained(homes: Sequence[MeteredHome], seed: int, simulate: Collection[str]) -> tuple[HomeModel, Array]:
    """The model's priors without its networks, and the mean watts that part each load's uses."""
    names = _names(homes, simulate)
    synthesiser = Synthesiser(homes, names, np.random.default_rng(seed))
    classes = np.array([synthesiser.draw().classes for _ in range(2000)])
    counts = (classes[..., None] == np.arange(CLASSES)).sum(axis=0) + 1
    induced, ones = counts / counts.sum(axis=1, keepdims=True), np.ones(len(names))
    prior = survey_prior(names, synthesiser.edges, induced)
    verdict = np.tile(np.eye(SUMMARIES, CLASSES), (len(names), 1, 1))
    return HomeModel(names, WIDTHS, (), induced, prior, verdict, ones, ones, ones / 2), synthesiser.edges


def _names(homes: Sequence[MeteredHome], simulate: Collection[str]) -> tuple[str, ...]:
    metered = {name for home in homes for name in home.loads}
    if ALWAYS_ON in metered:
        raise DataError(f"{ALWAYS_ON!r} is worked out from the mains. Rename or leave out that submeter.")
    for name in sorted(metered):
        meters = [home.loads[name] for home in homes if name in home.loads]
        if not any(np.nansum(watts) > LEAST_WATTS * np.isfinite(watts).sum() for watts in meters):
            raise DataError(f"{name!r} has no readings that show it in use. Leave out that submeter.")
    for name in set(simulate) - metered:
        if name not in SIMULATORS:
            raise DataError(f"{name!r} cannot be simulated. Choose from: {', '.join(SIMULATORS)}.")
        if name != SOLAR and not any(name in home.lacks for home in homes):
            raise DataError(f"A simulated {name} needs a home without one. Say which homes lack it.")
    if not (names := metered | set(simulate)):
        raise DataError(f"No home meters a large load. Give a submeter for one of: {', '.join(SURVEY)}.")
    return (*(name for name in SURVEY if name in names), *sorted(names - set(SURVEY)))


@one_blas_thread()
def trained_network(
    model: HomeModel,
    edges: Array,
    steps: int,
    homes: Sequence[MeteredHome],
    seed: Sequence[int],
    tell: Tell | None = None,
) -> Weights:
    rng, plan = np.random.default_rng(seed), plan_for(len(model.names), model.widths)
    synthesiser, weights = Synthesiser(homes, model.names, rng, edges), initial_weights(plan, rng)
    descent = Descent(weights, steps)
    emphasis = np.array([_EMPHASIS.get(name, 1) for name in model.names], np.float32)
    for done, (batch, truth, classes) in enumerate(islice(_batches(synthesiser, model.names, rng), steps), 1):
        run = Pass(plan, weights, batch.inputs, batch.means)
        descent.step(run.gradients(_slope(run.output, batch, truth, classes, emphasis)))
        if tell:
            tell(done, steps)
    return rounded(weights)


def _batches(
    synthesiser: Synthesiser, names: Sequence[str], rng: np.random.Generator
) -> Iterator[tuple[Batch, Float32, Indices]]:
    """Some days of each of several synthetic homes, their loads' kilowatts (B, 24, L), and classes (R, L).

    A home costs more to make than to learn from, so each gives several samples, which are mixed with others.
    """
    waiting: list[tuple[Days, Float32, Indices]] = []
    while True:
        while len(waiting) < _WAITING:
            example = synthesiser.draw()
            chosen = rng.permutation(len(example.net))[: _SAMPLES * RECORD_DAYS]
            days = synthesiser.read(example, chosen)
            truth = example.loads[:, chosen].transpose(1, 2, 0) / 1000
            for part in np.array_split(np.arange(len(chosen)), -(-len(chosen) // RECORD_DAYS)):
                sample = Days(days.inputs[part], days.load_scale[part], days.solar_scale[part], days.length)
                waiting += [(sample, truth[part].astype(np.float32), example.classes)] * _REPEATS
        drawn = [waiting.pop(rng.integers(len(waiting))) for _ in range(BATCH_RECORDS)]
        records, truths, classes = zip(*drawn, strict=True)
        yield Batch.of(records, names), np.concatenate(truths), np.array(classes)


def _slope(output: Float32, batch: Batch, truth: Float32, classes: Indices, emphasis: Float32) -> Float32:
    """The loss's slope in the network's output. Of the curves of uses, only the true use's are judged.

    The loss adds the cross entropy of the classes, each hour's deviance, whose slope is its error, the
    absolute errors of each day and of each record's total, and the pinball loss of the ends of each range.
    """
    slope = np.zeros_like(output)
    (votes, curves), (vote_slope, curve_slope) = heads(output), heads(slope)
    surprise = softmax(class_logits(batch, votes), axis=-1) - (classes[..., None] == np.arange(CLASSES))
    surprise *= (classes != UNKNOWN)[..., None] * VOTE_GAIN * _CLASS_WEIGHT / len(classes)
    vote_slope[:] = np.tensordot(batch.means.T, surprise, 1)[:, None] / 24

    of_day = classes[batch.records, :, None]
    day, load, use = np.nonzero(
        (of_day != UNKNOWN) & (of_day * (np.arange(CLASSES) > 0) == np.arange(CLASSES))
    )
    multiples, scale = shares(curves[day, :, load, use]), batch.scales[day, :, load, None]
    errors = multiples * scale - truth[day, :, load, None]  # (pairs, 24, CURVES)
    daily, size = errors.mean(axis=1, keepdims=True), scale.mean(axis=1, keepdims=True)
    pull = np.empty_like(errors)
    pull[..., 1:] = _RANGE_WEIGHT * ((daily[..., 1:] > 0) - np.array([TAIL, 1 - TAIL]))
    pull[..., :1] = _DAY_WEIGHT * np.tanh(daily[..., :1] / (0.05 * size)) / 2
    _, curve = np.unique((batch.records[day] * len(emphasis) + load) * CLASSES + use, return_inverse=True)
    total, whole = (np.bincount(curve, values[:, 0, 0])[curve, None, None] for values in (daily, size))
    pull[..., :1] += _TOTAL_WEIGHT * np.tanh(total / (0.03 * whole)) / 2
    pull *= -np.expm1(-multiples)
    pull[..., :1] += _HOUR_WEIGHT * np.clip(errors[..., :1] / np.sqrt(scale * size), -3, 3)
    pull *= scale * emphasis[load, None, None] / np.sqrt(size)
    curve_slope[day, :, load, use] = pull / (24 * len(slope))
    return slope
