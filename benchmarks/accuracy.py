"""Accuracy of every method on the tasks in homes.py, as the tables of docs/accuracy.md.

    python benchmarks/accuracy.py --data DIR [--only unseen-house] [--no-peers] [--models DIR]

The peers (CO and FHMMExact) need NILMTK. With --models, guided models are kept there and used again.
"""

import argparse
import contextlib
import io
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from homes import APPLIANCES, ON_WATTS, TASKS, markdown, scored_homes, two_minute_homes

from nilmtk_lbm import Model, metrics

SHOWN = "{nde:.2f}/{mae:.1f}/{f1:.2f}/{cae:.2f}"
Method = Callable[[pd.Series], pd.DataFrame]


def explained(model: Model, **parameters: object) -> Method:
    return lambda mains: model.explain(mains, **parameters).power.loc[mains.index]


def as_nilmtk(series: pd.Series) -> pd.DataFrame:
    return series.astype("float32").to_frame(("power", "active"))


def peer(name: str, parameters: dict[str, int], homes: list[pd.DataFrame]) -> Method:
    import nilmtk.disaggregate

    np.random.seed(0)  # CO and FHMMExact draw from the global generator
    model = getattr(nilmtk.disaggregate, name)(parameters)
    loads = [(appliance, [as_nilmtk(home[appliance]) for home in homes]) for appliance in APPLIANCES]
    model.partial_fit([as_nilmtk(home["mains"]) for home in homes], loads)
    return lambda mains: model.disaggregate_chunk([as_nilmtk(mains)])[0].set_axis(mains.index)


def methods(
    task: str, homes: list[pd.DataFrame], peers: bool, models: Path | None
) -> Iterator[tuple[str, Method]]:
    yield "All zeros", lambda mains: pd.DataFrame(0.0, mains.index, APPLIANCES)
    for name, parameters in [("CO", {}), ("FHMMExact", {"num_of_states": 3})] * peers:
        yield name, peer(name, parameters, homes)
    plain = Model.fit(homes)
    yield "AFHMM", explained(plain, method="afhmm")
    yield "AFHMM_PR", explained(plain, method="pr")
    yield "AFHMM_LBM", explained(plain)
    yield "GuidedLBM", explained(guided(task, homes, models))
    if task == "unseen-dataset":
        yield "Shipped model", explained(Model.pretrained(decode="runs", adapt=False))


def guided(task: str, homes: list[pd.DataFrame], models: Path | None) -> Model:
    if models and (models / task).exists():
        return Model.load(models / task)
    began, model = time.process_time(), Model.fit(homes, "guided")
    print(f"{task}: guided training took {time.process_time() - began:.0f} s of CPU", file=sys.stderr)
    if models:
        model.save(models / task)
    return model


def scored(method: Method, tests: list[pd.DataFrame]) -> pd.Series:
    """Each figure, as a mean over the test homes."""
    rows = []
    for home in tests:
        truth, estimate = home.drop(columns="mains"), method(home["mains"])
        table = metrics.by_appliance(truth, estimate, on_watts={name: ON_WATTS[name] for name in truth})
        rows.append({**table.mean(), "nde": metrics.nde(truth, estimate)})
    return pd.DataFrame(rows).mean()


def column(task: str, data: Path, peers: bool, models: Path | None) -> pd.Series:
    training, testing = TASKS[task]
    tests, homes = scored_homes(data, testing), two_minute_homes(data, training)
    with contextlib.redirect_stdout(io.StringIO()):
        found = {name: scored(run, tests) for name, run in methods(task, homes, peers, models)}
    return pd.Series({name: SHOWN.format(**figures) for name, figures in found.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--models", type=Path)
    args = parser.parse_args()
    table = pd.concat(
        {task: column(task, args.data, not args.no_peers, args.models) for task in args.only}, axis=1
    )
    print(markdown(table.fillna("").rename_axis("NDE/MAE/F1/CAE")))


if __name__ == "__main__":
    main()
