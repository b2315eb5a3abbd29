"""The paper's Tables 1 to 3, with REFIT in place of HES, as the tables of docs/paper.md.

    python benchmarks/paper.py --data DIR --authors appliance_model_induced_density.json

Each method is run twice: for the relaxed answer, as in the paper, and decoded into runs.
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

METHODS = {"AFHMM": "afhmm", "AFHMM+PR": "pr", "AFHMM+LBM": "lbm"}
FIGURES = ["NDE", "SAE", "DAE", "CAE"]
PUBLISHED = {  # mean and standard deviation of each figure, for each method in turn
    1: [
        "1.45 .88 1.42 .39 1.56 .23 1.41 .31",
        ".87 .21 .86 .39 .83 .53 1.57 .66",
        ".89 .49 .87 .37 .76 .32 .79 .35",
    ],
    2: [
        "1.9 1.16 2.26 .86 1.91 .67 1.12 .17",
        ".91 .11 .67 .07 .68 .18 1.65 .49",
        ".77 .23 .68 .19 .61 .22 .98 .32",
    ],
    3: [
        "1.57 1.16 1.99 .52 2.81 .79 1.37 .28",
        ".83 .27 .82 .38 1.68 1.21 1.9 .52",
        ".84 .25 .89 .38 .49 .33 .59 .21",
    ],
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


def errors(model: Model, homes: list[pd.DataFrame], method: str, decode: str) -> list[float]:
    """NDE, then each statistic's summed daily error over the appliance's own total, averaged."""
    squares, missed, totals = np.zeros(2), [], []
    for home in homes:
        truth = home.drop(columns="mains")
        result = model.explain(home["mains"], method=method, decode=decode)
        estimate = result.power.loc[truth.index, list(truth)]
        squares += [np.square(table.to_numpy()).sum() for table in (estimate - truth, truth)]
        found = daily(estimate)
        if decode == "relaxed":  # a threshold means little on smeared power, so the program's own are used
            own = result.statistics.dropna(subset="kwh").set_index(["date", "appliance"])
            found = np.stack(
                [own[key].unstack()[list(truth)] for key in ("kwh", "minutes", "cycles")], axis=-1
            )
        missed.append(pd.DataFrame(np.abs(found - daily(truth)).sum(0), list(truth)))
        totals.append(pd.DataFrame(daily(truth).sum(0), list(truth)))
    miss, total = (pd.concat(parts).groupby(level=0).sum() for parts in (missed, totals))
    return [squares[0] / squares[1], *(miss / total)[total[2] > 0].mean()]


def table(number: int, groups: list[Group]) -> str:
    rows = {}
    for (name, method), published in zip(METHODS.items(), PUBLISHED[number], strict=True):
        rows[f"{name}, paper"] = np.array(published.split(), dtype=float).reshape(-1, 2)
        for decode in ("relaxed", "runs"):
            found = np.array([errors(model, homes, method, decode) for model, homes in groups])
            rows[f"{name}, {decode}"] = np.column_stack([found.mean(0), found.std(0, ddof=1)])
    cells = {name: [f"{mean:.2f} ± {sd:.2f}" for mean, sd in row] for name, row in rows.items()}
    return markdown(pd.DataFrame(cells, FIGURES).T.rename_axis("Method"))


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
    args = parser.parse_args()
    synthetic, real = refit_folds(args.data)
    print("### Table 1: synthetic mains\n", table(1, synthetic), "", sep="\n", flush=True)
    print("### Table 2: real mains\n", table(2, real), "", sep="\n", flush=True)
    # The seven appliances of the authors' demonstration; five of them are metered in all three homes.
    seven = ["fridge freezer", "kettle", "washing machine", "microwave", "dish washer", "toaster", "cooker"]
    authors = Model.load(args.authors, appliances=seven)
    homes = [
        home.rename(columns={"fridge": "fridge freezer"}) for home in scored_homes(args.data, UKDALE_TESTS)
    ]
    print(
        "### Table 3: trained on HES, tested on UK-DALE\n",
        table(3, [(authors, [home]) for home in homes]),
        sep="\n",
    )


if __name__ == "__main__":
    main()
