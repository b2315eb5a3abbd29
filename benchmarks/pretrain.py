"""Train the model that ships in the package, on REFIT alone, and record its errors on UK-DALE.

python benchmarks/pretrain.py --data DIR [--out nilmtk_lbm/pretrained]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd
from homes import APPLIANCES, ON_WATTS, STEPS, UKDALE_TESTS, Span, markdown, scored_homes, two_minute_homes

from nilmtk_lbm import Model, metrics
from nilmtk_lbm.model.household import Accuracy
from nilmtk_lbm.pipeline.model import PRETRAINED

CREDIT = (
    "Trained on REFIT: Murray, Stankovic and Stankovic, Scientific Data 4:160122 (2017), CC BY 4.0. "
    "Errors measured on UK-DALE: Kelly and Knottenbelt, Scientific Data 2:150007 (2015), CC BY 4.0."
)


def refit_homes(data: Path) -> list[pd.DataFrame]:
    """One frame per home, joined from all of its files."""
    homes: dict[str, pd.DataFrame] = {}
    for path in sorted((data / "refit").glob("house*.csv*")):
        stem = path.name.partition(".")[0]
        (part,) = two_minute_homes(data, [Span(f"refit/{stem}")])
        name = stem.partition("_")[0]
        homes[name] = homes[name].combine_first(part) if name in homes else part
    return list(homes.values())


def measured(model: Model, tests: list[pd.DataFrame]) -> pd.DataFrame:
    """Each appliance's errors, as means over the homes that meter it."""
    tables = []
    for home in tests:
        truth = home.drop(columns="mains")
        on_watts = {name: ON_WATTS[name] for name in truth}
        table = metrics.by_appliance(truth, model.explain(home["mains"]).power, on_watts=on_watts)
        tables.append(table.assign(days=len(home) // STEPS))
    rows = pd.concat(tables).groupby(level=0, sort=False)
    return rows.mean().assign(days=rows["days"].sum(), homes=rows.size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=PRETRAINED)
    args = parser.parse_args()
    model = Model.fit(refit_homes(args.data), "guided", appliances=APPLIANCES)
    errors = measured(model, scored_homes(args.data, UKDALE_TESTS))
    accuracy = {
        row.Index: Accuracy(round(row.sae, 3), round(row.f1, 3), int(row.homes), int(row.days))
        for row in errors.itertuples()
    }
    appliances = tuple(replace(a, accuracy=accuracy[a.name]) for a in model._household.appliances)
    Model(replace(model._household, appliances=appliances, credit=CREDIT), model._settings).save(args.out)
    print(model, markdown(errors.round(2)), sep="\n\n")
    print(f"{sum(path.stat().st_size for path in args.out.iterdir()) / 1e6:.1f} MB in {args.out}")


if __name__ == "__main__":
    main()
