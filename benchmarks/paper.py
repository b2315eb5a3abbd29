"""The paper's Tables 1 to 3, with REFIT in place of HES, as the tables of docs/paper.md.

    python benchmarks/paper.py --data DIR --authors appliance_model_induced_density.json

Each method is run with preset="paper", and then with our defaults.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from homes import (
    APPLIANCES,
    ON_WATTS,
    REFIT_TRAINING,
    STEPS,
    UKDALE_TESTS,
    Span,
    markdown,
    scored_homes,
    two_minute_homes,
    whole_days,
)

from nilmtk_lbm import Model

METHODS = {"AFHMM": "afhmm", "PR": "pr", "LBM": "lbm"}
TITLES = {"paper": "The paper's setting", "default": "Our defaults"}
FIGURES = ["NDE", "SAE", "DAE", "CAE"]
PUBLISHED = {  # by table: the mean of each figure, for each method in turn
    1: [(1.45, 1.42, 1.56, 1.41), (0.87, 0.86, 0.83, 1.57), (0.89, 0.87, 0.76, 0.79)],
    2: [(1.90, 2.26, 1.91, 1.12), (0.91, 0.67, 0.68, 1.65), (0.77, 0.68, 0.61, 0.98)],
    3: [(1.57, 1.99, 2.81, 1.37), (0.83, 0.82, 1.68, 1.90), (0.84, 0.89, 0.49, 0.59)],
}
REFIT_HOMES = [number for number in range(1, 22) if number != 14]
SOLAR = (3, 11, 21)
FOLDS = 4

Group = tuple[Model, list[pd.DataFrame]]  # a model, and the homes whose errors are pooled


def daily(watts: pd.DataFrame) -> np.ndarray:
    """kWh, minutes and cycles: (days, appliances, 3)."""
    values = watts.to_numpy().reshape(-1, STEPS, watts.shape[1])
    on = values > [ON_WATTS[name.removesuffix(" freezer")] for name in watts]
    return np.stack([values.sum(1) / 30_000, 2 * on.sum(1), (on[:, 1:] & ~on[:, :-1]).sum(1)], axis=-1)


def errors(model: Model, homes: list[pd.DataFrame], method: str, preset: str) -> list[float]:
    """NDE, then each statistic's summed daily error over the appliance's own total, averaged."""
    squares, missed, totals = np.zeros(2), [], []
    for home in homes:
        truth = home.drop(columns="mains")
        result = model.explain(home["mains"], method=method, preset=preset)
        estimate = result.power.loc[truth.index, list(truth)]
        squares += [np.square(table.to_numpy()).sum() for table in (estimate - truth, truth)]
        found = daily(estimate)
        if preset == "paper":  # a threshold means little on smeared power, so the program's own are used
            own = result.statistics.dropna(subset="kwh").set_index(["date", "appliance"])
            found = np.stack(
                [own[key].unstack()[list(truth)] for key in ("kwh", "minutes", "cycles")], axis=-1
            )
        missed.append(pd.DataFrame(np.abs(found - daily(truth)).sum(0), list(truth)))
        totals.append(pd.DataFrame(daily(truth).sum(0), list(truth)))
    miss, total = (pd.concat(parts).groupby(level=0).sum() for parts in (missed, totals))
    return [squares[0] / squares[1], *(miss / total)[total[2] > 0].mean()]


def tables(groups: dict[int, list[Group]], preset: str) -> str:
    """A row for each of the paper's tables and methods. With its preset, its figures follow in brackets."""
    rows = []
    for number, published in PUBLISHED.items():
        for (name, method), theirs in zip(METHODS.items(), published, strict=True):
            found = np.array([errors(model, homes, method, preset) for model, homes in groups[number]])
            cells = [
                f"{mean:.2f}±{sd:.2f}" for mean, sd in zip(found.mean(0), found.std(0, ddof=1), strict=True)
            ]
            if preset == "paper":
                cells = [f"{cell} ({mean:.2f})" for cell, mean in zip(cells, theirs, strict=True)]
            rows.append([number, name, *cells])
    return markdown(pd.DataFrame(rows, columns=["Table", "Method", *FIGURES]).set_index("Table"))


def refit_folds(data: Path) -> tuple[list[Group], list[Group]]:
    """Groups with synthetic mains and with real mains. No home is in both training and test."""
    days = {n: two_minute_homes(data, [Span(f"refit/house{n}_1day")])[0] for n in REFIT_HOMES}
    longer = [
        (span.pattern, two_minute_homes(data, [span])[0])
        for span in REFIT_TRAINING
        if "*" not in span.pattern
    ]
    synthetic, real = [], []
    for fold in range(FOLDS):
        tested = REFIT_HOMES[fold::FOLDS]
        training = [home for n, home in days.items() if n not in tested]
        training += [home for name, home in longer if not any(f"house{n}_" in name for n in tested)]
        model = Model.fit(training)
        homes = {n: whole_days(days[n], [a for a in APPLIANCES if days[n][a].notna().all()]) for n in tested}
        synthetic.append(
            (model, [h.assign(mains=h.drop(columns="mains").sum(axis=1)) for h in homes.values()])
        )
        real.append((model, [home for n, home in homes.items() if n not in SOLAR]))
    return synthetic, real


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--authors", type=Path, required=True, help="the authors' HES-trained model file")
    parser.add_argument("--only", choices=list(TITLES), help="run one of the two presets")
    args = parser.parse_args()
    synthetic, real = refit_folds(args.data)
    # The seven appliances of the authors' demonstration; five of them are metered in all three homes.
    seven = ["fridge freezer", "kettle", "washing machine", "microwave", "dish washer", "toaster", "cooker"]
    authors = Model.load(args.authors, appliances=seven)
    homes = [
        home.rename(columns={"fridge": "fridge freezer"}) for home in scored_homes(args.data, UKDALE_TESTS)
    ]
    groups = {1: synthetic, 2: real, 3: [(authors, [home]) for home in homes]}
    for preset in [args.only] if args.only else TITLES:
        print(f"## {TITLES[preset]}\n", tables(groups, preset), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
