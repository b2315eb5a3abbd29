"""Training each appliance's trees on synthetic days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.features import BASE_SECONDS, features
from nilmtk_lbm.evidence.forest import MOST_LEAVES, Features, parse
from nilmtk_lbm.model.arrays import Array, Indices
from nilmtk_lbm.model.household import Appliance, Evidence, Household
from nilmtk_lbm.model.names import Name
from nilmtk_lbm.model.work import Mapper
from nilmtk_lbm.training.synthesis import Synthesiser
from nilmtk_lbm.training.usage import Home, Usage

SYNTHETIC_PER_REAL_DAY = 60
FEWEST_DAYS, MOST_DAYS = 100, 2000
ROWS_PER_DAY = 80  # that each on/off model is fitted to, per synthetic day
FEWEST_ON_STEPS = 20
ON_ROUNDS, POWER_ROUNDS = 250, 100

_TREES = {
    "num_leaves": MOST_LEAVES - 1,
    "learning_rate": 0.1,
    "feature_fraction": 0.3,
    "min_data_in_leaf": 40,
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
_SCOUT = {**_ON, "learning_rate": 0.4, "num_leaves": 15, "max_delta_step": 2}
_POWER = {**_TREES, "objective": "l2", "max_bin": 127, "feature_fraction": 0.4, "min_data_in_leaf": 20}


def with_evidence(
    household: Household,
    homes: Sequence[Home],
    used: Sequence[Mapping[Name, Usage]],
    seed: int,
    mapper: Mapper,
) -> Household:
    """The household with trees for each appliance that ran often enough to learn from."""
    period = household.sample_period
    real_days = sum(len(home.mains) for home in homes)
    days = int(np.clip(SYNTHETIC_PER_REAL_DAY * real_days, FEWEST_DAYS, MOST_DAYS))
    days = max(int(days * min(period / BASE_SECONDS, 1) ** 0.5), FEWEST_DAYS // 2)
    table, truth = _examples(Synthesiser(homes, used, period, seed), household.names, days, period)

    def fit(appliance: Appliance) -> Appliance:
        watts, random = truth[appliance.name], np.random.default_rng(seed)
        on_steps = int((watts > appliance.chain.on_watts).sum())
        if (
            appliance.chain.size == 1
            or not FEWEST_ON_STEPS <= on_steps <= np.isfinite(watts).sum() - FEWEST_ON_STEPS
        ):
            return appliance
        return replace(
            appliance, evidence=_evidence(table, watts, appliance.chain.on_watts, days * ROWS_PER_DAY, random)
        )

    fitted = mapper(fit, household.appliances)
    for appliance in fitted:
        if appliance.evidence is None and appliance.chain.size > 1:
            warn(
                f"{appliance.name!r} switches too seldom in training to learn evidence; its chain alone will find it."
            )
    return replace(household, appliances=tuple(fitted))


def _examples(
    synthesiser: Synthesiser, names: Sequence[Name], days: int, period: int
) -> tuple[Features, dict[Name, Array]]:
    """Features and true watts of synthetic days, thinned to a step every two minutes or so."""
    stride = max(BASE_SECONDS // period, 1)
    most = days * (25 * 3600 // period // stride + 2)
    table = np.empty((len(features(np.zeros(1), period)), most), dtype=np.float32)
    truth = {name: np.full(most, np.nan) for name in names}
    filled = 0
    for day in range(days):
        scene = synthesiser.scene()
        kept = np.flatnonzero(np.isfinite(scene.mains))[day % stride :: stride]
        rows = slice(filled, filled + len(kept))
        table[:, rows] = features(scene.mains, period)[:, kept]
        for name, watts in scene.truth.items():
            truth[name][rows] = watts[kept]
        filled = rows.stop
    table[:, filled:] = 0
    return table, truth


def _evidence(
    table: Features, watts: Array, on_watts: float, rows: int, random: np.random.Generator
) -> Evidence:
    """Most steps are plainly off. A small model finds the hard ones, which the real one sees more of."""
    known, on = np.isfinite(watts), watts > on_watts
    share = on.sum() / known.sum()
    chosen, weight = _sample(known * np.where(on, 0.3 / share, 0.7 / (1 - share)), rows // 3, random)
    scout = _boost(_SCOUT, 12, table[:, chosen], on[chosen], weight / weight.mean(), random)
    surprise = np.sqrt(np.abs(on - expit(parse(scout)(table))))
    chosen, weight = _sample(known * (surprise + 0.01 + 0.3 * on), rows, random)
    on_trees = _boost(_ON, ON_ROUNDS, table[:, chosen], on[chosen], weight, random)
    chosen, _ = _sample(on.astype(float), rows // 2, random)
    return Evidence(on_trees, _boost(_POWER, POWER_ROUNDS, table[:, chosen], watts[chosen], None, random))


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
