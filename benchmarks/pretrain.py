"""Train the model that ships in the package, and record its errors on UK-DALE, on which it never trains.

    python benchmarks/pretrain.py --data DIR [--only appliances coarse home] [--out nilmtk_lbm/pretrained]

Each part comes from the module `shipped_<part>.py`. A part that `--only` leaves out is kept as it ships,
so `--only` with no part just measures the errors again.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import shipped_appliances
import shipped_coarse
import shipped_home
from homes import ON_WATTS, STEPS, UKDALE_TESTS, markdown, scored_homes

from nilmtk_lbm import Model, metrics
from nilmtk_lbm.model.household import Accuracy, Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline.model import PRETRAINED

PARTS = ["appliances", "coarse", "home"]
SETTINGS = Settings(method="guided", decode="mean", adapt=True)
MEASURED = (
    "Errors were measured on UK-DALE: Kelly and Knottenbelt, Scientific Data 2:150007 (2015), CC BY 4.0."
)


def trained(data: Path, parts: list[str], jobs: int) -> Household:
    shipped = None if set(parts) == set(PARTS) else Model.pretrained()._household
    household = shipped_appliances.train(data)._household if "appliances" in parts else shipped
    coarse = shipped_coarse.train(data, Model(household, SETTINGS)) if "coarse" in parts else shipped.coarse
    with ProcessPoolExecutor(jobs) as pool:
        home = shipped_home.train(data, pool.map) if "home" in parts else shipped.home
    credit = " ".join([shipped_appliances.CREDIT, shipped_home.CREDIT, MEASURED])
    return replace(household, coarse=coarse, home=home, credit=credit)


def measured(model: Model, tests: list[pd.DataFrame]) -> pd.DataFrame:
    """Each appliance's errors at two minutes, as means over the homes that meter it."""
    tables = []
    for home in tests:
        truth = home.drop(columns="mains")
        on_watts = {name: ON_WATTS[name] for name in truth}
        means, runs = (
            metrics.by_appliance(truth, model.explain(home["mains"], decode=decode).power, on_watts=on_watts)
            for decode in ("mean", "runs")
        )
        tables.append(runs.assign(sae=means["sae"], days=len(home) // STEPS))
    rows = pd.concat(tables).groupby(level=0, sort=False)
    return rows.mean().assign(days=rows["days"].sum(), homes=rows.size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--out", type=Path, default=PRETRAINED)
    parser.add_argument("--jobs", type=int, default=1, help="how many of the home's networks train at once")
    args = parser.parse_args()
    household = trained(args.data, args.only, args.jobs)
    errors = measured(Model(household, SETTINGS), scored_homes(args.data, UKDALE_TESTS))
    accuracy = {
        row.Index: Accuracy(round(row.sae, 3), round(row.f1, 3), int(row.homes), int(row.days))
        for row in errors.itertuples()
    }
    appliances = tuple(replace(a, accuracy=accuracy[a.name]) for a in household.appliances)
    Model(replace(household, appliances=appliances), SETTINGS).save(args.out)
    print(markdown(errors[["sae", "dae", "cae", "f1", "homes", "days"]].round(2)))
    print(f"{sum(path.stat().st_size for path in args.out.iterdir()) / 1e6:.1f} MB in {args.out}")


if __name__ == "__main__":
    main()
