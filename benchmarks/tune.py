"""Choose a day's constants in nilmtk_lbm/constants.py, by cross-validation over homes.

python benchmarks/tune.py --data DIR --cache DIR guided|unaided [--sweeps 2]

The shipped model, which has seen no UK-DALE, explains UK-DALE; models trained on UK-DALE explain REFIT,
Plegma, each other's houses and their own later days. No test day is used. The search starts from
today's constants and moves one at a time. It keeps a move only if the loss falls whichever home is left
out. The ranges are then fitted, and scored on each home by a fit that left it out. It prints the constants.
"""

import argparse
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
from descent import search
from homes import APPLIANCES, ON_WATTS, STEPS, Span, five_appliances, read_homes, two_minute_homes, whole_days
from scipy.optimize import minimize

from nilmtk_lbm import Model
from nilmtk_lbm.constants import GUIDED, UNAIDED, Constants
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.posterior.day import Belief, Melder
from nilmtk_lbm.posterior.ranges import Energies, kwh_range
from nilmtk_lbm.solvers import get_backend
from nilmtk_lbm.support.arrays import within
from nilmtk_lbm.support.record import COVERAGE, total_range

NAMES = sorted(APPLIANCES)
TRAINING = {  # each model also learns from house 1's submeters of 2013
    "ukdale": [Span("ukdale/house2", "", "2013-06-16"), Span("ukdale/house5", "", "2014-07-06")],
    "not-2": [Span("ukdale/house5", "", "2014-07-08")],
}
NO_MICROWAVE = [name for name in APPLIANCES if name != "microwave"]
FOLDS = {  # the model, the days that it explains, the most of them from one home, and their weight
    "UK-DALE 2": ("shipped", Span("ukdale/house2", "", "2013-07-01"), 24, 1.0),
    "UK-DALE 2, from its neighbours": ("not-2", Span("ukdale/house2", "", "2013-07-01"), 20, 1.0),
    "UK-DALE 3": ("shipped", Span("ukdale/house3"), 6, 0.2),
    "UK-DALE 5": ("shipped", Span("ukdale/house5", "", "2014-07-12", NO_MICROWAVE), 12, 1.0),
    "REFIT, a day each": ("ukdale", Span("refit/house*_1day"), 1, 1.5),
    "REFIT 2": ("ukdale", Span("refit/house2_8s"), 10, 0.6),
    "REFIT 20": ("ukdale", Span("refit/house20_30s"), 12, 0.6),
    "Plegma 6": ("ukdale", Span("plegma/house6"), 7, 0.4),
    "UK-DALE 2, later": ("ukdale", Span("ukdale/house2", "2013-06-16", "2013-07-01"), 10, 0.6),
    "UK-DALE 5, later": ("ukdale", Span("ukdale/house5", "2014-07-06", "2014-07-12", NO_MICROWAVE), 6, 0.6),
}
WEIGHTS = np.array([fold[-1] for fold in FOLDS.values()])
HOMES = np.array([name.partition(",")[0] for name in FOLDS])
LOSS = {
    "NDE": 1.0,
    "F1": -1.5,
    "day": 0.6,
    "record": 0.4,
    "hour": 0.5,
}  # the first two of runs, the rest of means
RANGES = ["home_error", "cycling_error", "doubt_below", "doubt_above", "unseen", "overlapping", "standby"]
SHARES = [
    "outliers",
    "part_step",
    "peak",
    "extent",
    "sure",
    "measured",
    "faintest",
    "rarity",
    "read_share",
]  # at most 1
UNSEARCHED = [*RANGES, "correlation", "cycling_correlation", "passes", "draws"]
DELICATE = ["edge_weight", "part_step", "peak", "extent"]  # these move in small steps


@dataclass
class Day:
    melder: Melder
    mains: np.ndarray  # (T,)
    truth: np.ndarray  # (T, I), NaN for an appliance with no meter
    readings: list
    moves: list


def models(data: Path, method: str, cache: Path) -> dict[str, Model]:
    """Those that take long to train are kept in `cache`."""
    found, plugs = {"shipped": Model.pretrained(method=method)}, read_homes(data, "ukdale/house1_nomains")
    for name, spans in TRAINING.items():
        if not (folder := cache / method / name).exists():
            homes = [*two_minute_homes(data, spans), five_appliances(plugs[0])]
            Model.fit(homes, method, appliances=APPLIANCES).save(folder)
        found[name] = Model.load(folder)
    return found


def prepared(data: Path, model: Model, span: Span, most: int) -> list[Day]:
    """The days, with all that the constants cannot change worked out once."""
    by_name = {appliance.name: appliance for appliance in model._household.appliances}
    household = replace(model._household, appliances=tuple(by_name[name] for name in NAMES))
    explainer, days = DayExplainer(household, model._settings, get_backend("structured")), []
    for home in two_minute_homes(data, [span]):
        metered = whole_days(home, [name for name in span.scored if home[name].notna().any()])
        table = metered.reindex(columns=["mains", *NAMES]).to_numpy().reshape(-1, STEPS, 1 + len(NAMES))
        for day in table[np.unique(np.linspace(0, len(table) - 1, most).astype(int))]:
            mains = day[:, 0].copy()
            moves = [] if model.method == "guided" else explainer.seed(mains)
            days.append(Day(explainer.melder, mains, day[:, 1:], explainer.read(mains), moves))
    return days


def believed(days: list[Day], constants: Constants) -> list[list[Belief]]:
    melder = replace(days[0].melder, guided=constants, unaided=constants)
    return [melder(day.mains, day.readings, day.moves) for day in days]


def watts(days: list[Day], beliefs: list[list[Belief]], decode: str) -> np.ndarray:
    """(D, T, I), with 0 for an appliance that has no meter."""
    found = (np.column_stack([getattr(belief, decode) for belief in day]) for day in beliefs)
    return np.array([within(x, day.mains) * ~np.isnan(day.truth) for x, day in zip(found, days, strict=True)])


def figures(days: list[Day], constants: Constants) -> dict[str, float]:
    beliefs, truth = believed(days, constants), np.nan_to_num([day.truth for day in days])
    runs, mean = watts(days, beliefs, "runs"), watts(days, beliefs, "mean")
    said, was = (x > [ON_WATTS[name] for name in NAMES] for x in (runs, truth))
    used = was.any(axis=(0, 1))
    miss, hours = (x.reshape(len(days), 24, -1, len(NAMES)).mean(axis=2) for x in (mean - truth, truth))
    return {
        "NDE": np.square(runs - truth).sum() / np.square(truth).sum(),
        "F1": np.mean(2 * (said & was).sum(axis=(0, 1))[used] / (1 * said + was).sum(axis=(0, 1))[used]),
        "day": np.abs(miss.sum(axis=1)).sum() / hours.sum(),
        "record": np.abs(miss.sum(axis=(0, 1))).sum() / hours.sum(),
        "hour": np.square(miss).sum() / np.square(hours).sum(),
    }


def scores(folds: list[list[Day]], constants: Constants) -> pd.DataFrame:
    return pd.DataFrame([figures(days, constants) for days in folds], list(FOLDS))


def energies(folds: list[list[Day]], constants: Constants) -> pd.DataFrame:
    """A row for each day of each metered appliance."""
    rows = []
    for fold, days in enumerate(folds):
        for day, beliefs in zip(days, believed(days, constants), strict=True):
            known = {"fold": fold, "name": NAMES, "true": day.truth.mean(axis=0) * 24 / 1000}
            rows.append(pd.DataFrame(known | day.melder.energies(day.mains, beliefs)._asdict()))
    table = pd.concat(rows, ignore_index=True).dropna()
    return table.assign(weight=WEIGHTS[table["fold"]] / table.groupby("fold")["true"].transform("size"))


def with_ranges(table: pd.DataFrame, constants: Constants) -> pd.DataFrame:
    low, high = kwh_range(Energies(*(table[key].to_numpy() for key in Energies._fields)), constants)
    return table.assign(low=low, high=high)


def range_figures(table: pd.DataFrame) -> tuple[float, float]:
    """The share of days that are covered, to 0.01 kWh, and Winkler's interval score over the true energy."""
    true, low, high, weight = table[["true", "low", "high", "weight"]].to_numpy().T
    miss = np.maximum(low - true, 0) + np.maximum(true - high, 0)
    return np.average(miss <= 0.01, weights=weight), weight @ (high - low + 2 / (1 - COVERAGE) * miss) / (
        weight @ true
    )


def fitted_ranges(table: pd.DataFrame, constants: Constants) -> Constants:
    """The least interval score, among ranges that cover about as often as they claim."""

    def at(values: np.ndarray) -> Constants:
        return replace(constants, **dict(zip(RANGES, np.abs(values).round(3).tolist(), strict=True)))

    def loss(values: np.ndarray) -> float:
        covered, interval = range_figures(with_ranges(table, at(values)))
        return interval + 100 * (covered - COVERAGE) ** 2

    corners = np.array([0.1, 0.3, 1, 2, 0.1, 0.5, 0.02]) * (1 + np.eye(len(RANGES) + 1, len(RANGES)))
    return at(
        minimize(
            loss, corners[-1], method="Nelder-Mead", options={"initial_simplex": corners, "maxfev": 600}
        ).x
    )


def totals(table: pd.DataFrame, correlation: float) -> pd.DataFrame:
    """A row for each appliance's whole record in each fold."""
    rows = [
        (
            days["true"].sum(),
            *total_range(*days[["mean", "low", "high"]].to_numpy().T, correlation),
            1 / len(days),
        )
        for _, days in table.groupby(["fold", "name"])
    ]
    return pd.DataFrame(rows, columns=["true", "low", "high", "weight"])


def best_correlation(table: pd.DataFrame) -> float:
    """The one whose ranges of whole records have the least interval score."""
    return min(
        np.linspace(0, 1, 21).round(2).tolist(), key=lambda value: range_figures(totals(table, value))[1]
    )


def tune_ranges(table: pd.DataFrame, constants: Constants) -> Constants:
    home = HOMES[table["fold"]]
    left_out = pd.concat(
        with_ranges(table[home == name], fitted_ranges(table[home != name], constants)) for name in set(home)
    )
    records = left_out[np.array([fold[2] > 1 for fold in FOLDS.values()])[left_out["fold"]]]
    print("In homes left out: covered {:.2f}, interval score {:.2f}".format(*range_figures(left_out)))
    constants = fitted_ranges(table, constants)
    for cycling, days in records.groupby("cycling"):
        name, value = "cycling_correlation" if cycling else "correlation", best_correlation(days)
        print(f"With {name} = {value}, whole records are covered {range_figures(totals(days, value))[0]:.2f}")
        constants = replace(constants, **{name: value})
    return constants


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["guided", "unaided"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the models that it trains")
    parser.add_argument("--sweeps", type=int, default=2, help="with 0, only the ranges are fitted")
    args = parser.parse_args()
    method, start = ("guided", GUIDED) if args.kind == "guided" else ("lbm", UNAIDED)
    trained = models(args.data, method, args.cache)
    folds = [prepared(args.data, trained[key], span, most) for key, span, most, _ in FOLDS.values()]
    steps = {f.name: 1.15 if f.name in DELICATE else 1.5 for f in fields(start) if f.name not in UNSEARCHED}
    weights, loss = pd.Series(WEIGHTS, list(FOLDS)), pd.Series(LOSS)
    best = search(lambda tried: scores(folds, tried) @ loss, weights, start, steps, SHARES, args.sweeps)
    table = scores(folds, best)
    table.loc["weighted mean"] = np.average(table, axis=0, weights=WEIGHTS)
    print(table.round(3).to_string(), flush=True)
    print(tune_ranges(energies(folds, best), best))


if __name__ == "__main__":
    main()
