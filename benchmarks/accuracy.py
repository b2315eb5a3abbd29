"""Accuracy of every method on the tasks in homes.py, as the tables of docs/accuracy.md.

    python benchmarks/accuracy.py --data DIR [--only unseen-house] [--no-peers]

The peers (Mean, CO and FHMMExact) need NILMTK.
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
from homes import APPLIANCES, ON_WATTS, STEPS, TASKS, machine, markdown, scored_homes, two_minute_homes

from nilmtk_lbm import Model, metrics
from nilmtk_lbm.inference.day import DayExplainer, within
from nilmtk_lbm.solvers import get_backend

Method = Callable[[pd.Series], pd.DataFrame]


def explained(model: Model, **parameters: object) -> Method:
    return lambda mains: model.explain(mains, **parameters).power.loc[mains.index]


def evidence_alone(model: Model) -> Method:
    """The networks' power wherever they think the appliance more likely on than off."""
    household = model._household
    explainer = DayExplainer(household, model._settings, get_backend("structured"))
    standby = [appliance.chain.watts[0] for appliance in household.appliances]

    def day(watts: np.ndarray) -> np.ndarray:
        found = [(r.log_odds > 0) * r.watts if r else 0 * watts for r in explainer.read(watts)]
        return within(np.column_stack(found) + standby, watts)

    return lambda mains: pd.DataFrame(
        np.vstack([day(watts) for watts in mains.to_numpy().reshape(-1, STEPS)]), mains.index, household.names
    )


def as_nilmtk(series: pd.Series) -> pd.DataFrame:
    return series.astype("float32").to_frame(("power", "active"))


def peer(name: str, parameters: dict[str, int], homes: list[pd.DataFrame]) -> Method:
    import nilmtk.disaggregate

    np.random.seed(0)  # CO and FHMMExact draw from the global generator
    model = getattr(nilmtk.disaggregate, name)(parameters)
    loads = [(appliance, [as_nilmtk(home[appliance]) for home in homes]) for appliance in APPLIANCES]
    if name == "Mean":  # it cannot skip the homes that lack an appliance
        loads = [(appliance, [frame.dropna() for frame in frames]) for appliance, frames in loads]
    model.partial_fit([as_nilmtk(home["mains"]) for home in homes], loads)
    return lambda mains: model.disaggregate_chunk([as_nilmtk(mains)])[0].set_axis(mains.index)


def methods(task: str, homes: list[pd.DataFrame], peers: bool) -> Iterator[tuple[str, Method]]:
    yield "All zeros", lambda mains: pd.DataFrame(0.0, mains.index, APPLIANCES)
    for name, parameters in [("Mean", {}), ("CO", {}), ("FHMMExact", {"num_of_states": 3})] * peers:
        yield name, peer(name, parameters, homes)
    plain = Model.fit(homes)
    plain.explain(homes[0]["mains"].iloc[10:50])  # so that no method is timed loading the kernels
    yield "AFHMM", explained(plain, method="afhmm")
    yield "AFHMM_PR", explained(plain, method="pr")
    yield "Plain melding", explained(plain, method="bm")
    yield "AFHMM_LBM", explained(plain)
    yield "AFHMM_LBM, mixture", explained(plain, population="mixture")
    yield "AFHMM_LBM, adapted", explained(plain, adapt=True)
    yield "AFHMM_LBM, relaxed", explained(plain, decode="relaxed")
    began = time.perf_counter()
    guided = Model.fit(homes, "guided")
    print(f"{task}: guided training took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    yield "Evidence alone", evidence_alone(guided)
    yield "Evidence and chains", explained(guided, alpha=1)
    yield "GuidedLBM", explained(guided)
    yield "GuidedLBM, adapted", explained(guided, adapt=True)
    if task == "unseen-dataset":
        yield "Pretrained", explained(Model.pretrained())


def scored(method: Method, tests: list[pd.DataFrame]) -> tuple[pd.Series, pd.DataFrame]:
    """Overall figures and each appliance's, each a mean over the test homes."""
    overall, tables = [], []
    for home in tests:
        truth = home.drop(columns="mains")
        began = time.perf_counter()
        estimate = method(home["mains"])
        pace = (time.perf_counter() - began) / (len(home) / STEPS)
        table = metrics.by_appliance(truth, estimate, on_watts={name: ON_WATTS[name] for name in truth})
        overall.append({**table.mean(), "nde": metrics.nde(truth, estimate), "s/day": pace})
        tables.append(table)
    return pd.DataFrame(overall).mean(), pd.concat(tables).groupby(level=0, sort=False).mean()


def report(task: str, data: Path, peers: bool) -> str:
    training, testing = TASKS[task]
    tests = scored_homes(data, testing)
    with contextlib.redirect_stdout(io.StringIO()):
        found = {
            name: scored(run, tests) for name, run in methods(task, two_minute_homes(data, training), peers)
        }
    overall = pd.DataFrame({name: figures for name, (figures, _) in found.items()}).T
    digits = {"mae": 1, "s/day": 3}
    shown = {
        (key if "/" in key else key.upper()): overall[key].map(f"{{:.{digits.get(key, 2)}f}}".format)
        for key in overall
    }
    each = {
        name: table.apply(lambda row: f"{row['mae']:.1f} / {row['f1']:.2f}", axis=1)
        for name, (_, table) in found.items()
    }
    tables = (markdown(table.rename_axis("Method")) for table in (pd.DataFrame(shown), pd.DataFrame(each).T))
    return f"### {task}\n\n" + "\n\nMAE in watts / F1, by appliance:\n\n".join(tables) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    print(machine(), end="\n\n")
    for task in args.only:
        print(report(task, args.data, not args.no_peers), flush=True)


if __name__ == "__main__":
    main()
