"""Choose `RECORD` in nilmtk_lbm/constants.py, by cross-validation over homes, and print it.

python benchmarks/tune_record.py --data DIR [--only coarse fine large] [--sweeps 2]

The shipped model explains whole records of tuning homes, never a test day. The loss adds the errors of days,
records and hours. Coarse and large loads are judged in homes that the networks never saw, and also with a
dish washer taken out or a car put in. Few fridges are metered, so the fine part uses training homes as well.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import shipped_coarse
import shipped_home
from descent import search
from homes import STEPS, two_minute_homes, whole_days
from tune import FOLDS

from nilmtk_lbm import Model, constants
from nilmtk_lbm.home.training import left_out

Sums = Callable[[], pd.DataFrame]  # "true", "day", "record", "hour" and "squares", indexed by fold
MOST_DAYS = 60
# These stop at 1. More `sureness` lowers this loss, which scores energy alone, by overstating the odds.
SHARES = ["sureness", "alpha", "cycling_level", "least_shown"]


def coarse(data: Path) -> Sums:
    household, homes = Model.pretrained()._household, []
    populations = {appliance.name: appliance.population for appliance in household.appliances}
    for name, metered, days in shipped_coarse.unseen_homes(data):
        homes.append((name, metered, days[:MOST_DAYS]))
        if "dish washer" in metered:
            without, column = days[:MOST_DAYS].copy(), 1 + metered.index("dish washer")
            without[..., 0], without[..., column] = (without[..., 0] - without[..., column]).clip(0), 0
            homes.append((f"{name} without", metered, without))

    def sums() -> pd.DataFrame:
        rows = shipped_coarse.errors(household.coarse, homes, populations)
        return rows.set_index(rows["home"].str.removesuffix(" without"))

    return sums


def fine(data: Path) -> Sums:
    records = []
    for fold, (_, span, most, _) in FOLDS.items():
        if fold.endswith(("later", "neighbours")):  # the same homes again, for other models
            continue
        for home in two_minute_homes(data, [span]):
            metered = whole_days(home, [name for name in span.scored if home[name].notna().any()])
            if len(metered):
                records.append((fold, metered[: STEPS * most]))

    def sums() -> pd.DataFrame:
        rows = []
        for method in ("guided", "lbm"):
            model = Model.pretrained(method=method)
            model = Model(replace(model._household, home=None), model._settings)
            for fold, home in records:
                truth = home.drop(columns="mains").resample("1h").mean().dropna()
                miss = (
                    model.explain(home["mains"]).power[list(truth)].resample("1h").mean() - truth
                ).dropna()
                days = miss.groupby(miss.index.date).sum()
                parts = truth, days.abs(), days.sum().abs(), miss**2, truth**2
                rows.append([f"{fold}, {method}", *(np.sum(part.to_numpy()) for part in parts)])
        return pd.DataFrame(rows, columns=["fold", "true", "day", "record", "hour", "squares"]).set_index(
            "fold"
        )

    return sums


def large(data: Path) -> Sums:
    """A fold is the homes that one network left out."""
    model, homes = Model.pretrained()._household.home, shipped_home.metered_homes(data)
    folds = [left_out(list(homes), fold) for fold in range(len(model.networks))]
    return lambda: shipped_home.held_out(model, homes, folds).set_index("fold")


PARTS = {  # what scores each, and the factor by which each of its constants first moves
    "coarse": (
        coarse,
        {"sureness": 1.4, "small_lean": 1.4, "alpha": 1.2, "narrowing": 1.2, "most_days": 1.6},
    ),
    "fine": (
        fine,
        {
            "cycling_level": 1.3,
            "least_shown": 1.25,
            "prior_runs": 2,
            "reach": 1.5,
            "alike": 1.5,
            "seed_noise": 2,
        },
    ),
    "large": (large, {"large_lean": 1.5}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--sweeps", type=int, default=2)
    args, best = parser.parse_args(), constants.RECORD
    warnings.simplefilter("ignore")
    for prepare, steps in map(PARTS.get, args.only):
        sums = prepare(args.data)

        def losses(tried: constants.WholeRecord, sums: Sums = sums) -> pd.Series:
            with mock.patch.object(constants, "RECORD", tried):
                total = sums().groupby(level=0).sum(numeric_only=True)
            return (total["day"] + total["record"]) / total["true"] + total["hour"] / total["squares"]

        start = losses(best)
        print(start.round(3).to_string(), flush=True)
        best = search(losses, pd.Series(1.0, start.index), best, steps, SHARES, args.sweeps)
    print(best)


if __name__ == "__main__":
    main()
