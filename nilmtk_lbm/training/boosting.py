"""Training each appliance's trees on synthetic days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.context import PER_FOREST, context, stride_of
from nilmtk_lbm.evidence.features import BASE_SECONDS, features
from nilmtk_lbm.evidence.forest import MOST_LEAVES, Features, parse
from nilmtk_lbm.model.arrays import Array, Indices, Mask
from nilmtk_lbm.model.household import Appliance, Evidence, Household
from nilmtk_lbm.model.names import Name
from nilmtk_lbm.model.work import Mapper
from nilmtk_lbm.training.synthesis import Synthesiser
from nilmtk_lbm.training.usage import Home, Usage

SYNTHETIC_PER_REAL_DAY = 60
FEWEST_DAYS, MOST_DAYS = 100, 2400
ROWS_PER_DAY = 80  # that each on/off model is fitted to, per synthetic day
FEWEST_STEPS = 20
SCOUT_ROUNDS, FIRST_ROUNDS, ON_ROUNDS, POWER_ROUNDS = 12, 100, 300, 180

_TREES = {
    "num_leaves": MOST_LEAVES - 1,
    "learning_rate": 0.075,
    "feature_fraction": 0.25,
    "min_data_in_leaf": 60,
    "lambda_l2": 10.0,
    "max_bin": 63,
    "bin_construct_sample_cnt": 20_000,
    "use_missing": False,
    # One thread each, so that the trees do not depend on the machine; appliances run side by side.
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "verbose": -1,
}
_ON = {**_TREES, "objective": "binary", "max_delta_step": 3}
_SCOUT = {**_ON, "learning_rate": 0.4, "num_leaves": 15, "max_delta_step": 2, "min_data_in_leaf": 40}
_POWER = {**_TREES, "objective": "l2", "max_bin": 127, "feature_fraction": 0.4, "min_data_in_leaf": 20}


def with_evidence(
    household: Household,
    homes: Sequence[Home],
    used: Sequence[Mapping[Name, Usage]],
    seed: int,
    mapper: Mapper,
) -> Household:
    """The household with trees for each appliance that switches often enough to learn from."""
    period = household.sample_period
    days = np.clip(SYNTHETIC_PER_REAL_DAY * sum(len(home.mains) for home in homes), FEWEST_DAYS, MOST_DAYS)
    days = max(int(days * min(period / BASE_SECONDS, 1) ** 0.5), FEWEST_DAYS // 2)
    rows = days * ROWS_PER_DAY
    synthesiser = Synthesiser(homes, used, period, seed)
    switching = sorted((a for a in household.appliances if a.chain.size > 1), key=lambda a: repr(a.name))

    table, truth = _examples(synthesiser, household.names, days // 2, period, 0)

    def first_look(appliance: Appliance) -> str | None:
        watts, random = truth[appliance.name], np.random.default_rng(seed)
        on = watts > appliance.chain.on_watts
        if not FEWEST_STEPS <= on.sum() <= np.isfinite(watts).sum() - FEWEST_STEPS:
            warn(f"{appliance.name!r} switches too seldom to learn evidence; its chain alone will find it.")
            return None
        share = on.sum() / np.isfinite(watts).sum()
        chosen, weight = _sample(
            np.isfinite(watts) * np.where(on, 0.3 / share, 0.7 / (1 - share)), rows // 6, random
        )
        scout = _boost(_SCOUT, SCOUT_ROUNDS, table[:, chosen], on[chosen], weight / weight.mean(), random)
        return _on_trees(table, watts, on, expit(parse(scout)(table)), rows // 2, FIRST_ROUNDS, random)

    looks = replace(mapper, progress=mapper.progress is True, title="Learning context")(first_look, switching)
    first = {a.name: text for a, text in zip(switching, looks, strict=True) if text}
    if not first:
        return household
    # Fresh days, so that the second trees learn how far to trust the first on days that those have not seen.
    table, truth = _examples(synthesiser, household.names, days, period, PER_FOREST * len(first))
    width = len(table) - PER_FOREST * len(first)
    table[width:] = context(
        [parse(text) for text in first.values()], table[:width], period * stride_of(period), 1
    )

    def second_look(appliance: Appliance) -> Appliance:
        watts, random = truth[appliance.name], np.random.default_rng(seed)
        on = watts > appliance.chain.on_watts
        if appliance.name not in first or on.sum() < 2:
            return appliance
        guess = table[width + PER_FOREST * list(first).index(appliance.name)]
        on_trees = _on_trees(table, watts, on, guess, rows, ON_ROUNDS, random)
        chosen, _ = _sample(on.astype(float), rows // 2, random)
        power_trees = _boost(_POWER, POWER_ROUNDS, table[:, chosen], watts[chosen], None, random)
        return replace(appliance, evidence=Evidence(on_trees, power_trees))

    appliances = tuple(mapper(second_look, household.appliances))
    return replace(household, appliances=appliances, context_trees=tuple(first.values()))


def _examples(
    synthesiser: Synthesiser, names: Sequence[Name], days: int, period: int, spare: int
) -> tuple[Features, dict[Name, Array]]:
    """Features, with `spare` empty rows below, and true watts of synthetic days, every two minutes or so."""
    stride, width = stride_of(period), len(features(np.zeros(1), period))
    steps = days * -(-86400 // period // stride)
    table = np.zeros((width + spare, steps), dtype=np.float32)
    truth = {name: np.full(steps, np.nan) for name in names}
    filled = 0
    while filled < steps:
        scene = synthesiser.scene()
        kept = np.flatnonzero(np.isfinite(scene.mains))[::stride][: steps - filled]
        columns = slice(filled, filled + len(kept))
        table[:width, columns] = features(scene.mains, period)[:, kept]
        for name, watts in scene.truth.items():
            truth[name][columns] = watts[kept]
        filled = columns.stop
    return table, truth


def _on_trees(
    table: Features, watts: Array, on: Mask, guess: Array, rows: int, rounds: int, random: np.random.Generator
) -> str:
    """Most steps are plainly off, so the trees see more of those on which an earlier `guess` erred."""
    chosen, weight = _sample(
        np.isfinite(watts) * (np.sqrt(np.abs(on - guess)) + 0.01 + 0.3 * on), rows, random
    )
    return _boost(_ON, rounds, table[:, chosen], on[chosen], weight, random)


def _sample(importance: Array, rows: int, random: np.random.Generator) -> tuple[Indices, Array]:
    """About `rows` steps, drawn by importance, and the weights that undo the drawing."""
    chance = np.minimum(importance * rows / importance.sum(), 1)
    chance = np.minimum(chance * rows / chance.sum(), 1)
    chosen = np.flatnonzero(random.random(len(chance)) < chance)
    return chosen, 1 / chance[chosen]


def _boost(
    settings: dict[str, Any],
    rounds: int,
    table: Features,
    target: Any,
    weight: Array | None,
    random: np.random.Generator,
) -> str:
    import lightgbm

    settings = {**settings, "seed": int(random.integers(2**31))}
    data = lightgbm.Dataset(
        table.T, target.astype(np.float32), weight=weight, params={"feature_pre_filter": False}
    )
    return _compact(lightgbm.train(settings, data, rounds).model_to_string())


def _compact(text: str) -> str:
    """The model without its training statistics or needless digits. LightGBM still loads it."""
    dropped = ("tree_sizes", "split_gain", "leaf_weight", "leaf_count", "internal_", "is_linear", "shrinkage")
    lines = []
    for line in text.partition("end of trees")[0].splitlines():
        key, _, values = line.partition("=")
        if key in ("threshold", "leaf_value"):
            lines.append(f"{key}=" + " ".join(f"{float(value):.5g}" for value in values.split()))
        elif not key.startswith(dropped):
            lines.append(line)
    return "\n".join([*lines, "end of trees", ""])
