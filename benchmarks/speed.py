"""Time a day of the shipped model and of AFHMM_LBM, beside NILMTK's FHMMExact, in one run.

python benchmarks/speed.py --data DIR [--repeats 5]

Each explains the same four weeks of UK-DALE house 2, five appliances in two-minute steps, on one thread.
The methods take turns, and each one's least CPU time counts. The shipped model runs with its defaults.
"""

import argparse
import contextlib
import io
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import as_nilmtk
from homes import APPLIANCES, STEPS, Span, machine, markdown, scored_homes, two_minute_homes, verdict
from nilmtk.disaggregate import FHMMExact

from nilmtk_lbm import AFHMM_LBM, Model

DAYS = 28
MOST = {"Shipped model": 0.5, "AFHMM_LBM": 1.0}  # of FHMMExact's time


def methods(data: Path) -> dict[str, Callable[[], object]]:
    span = Span("ukdale/house2", "", "2013-07-01")
    (home,), mains = two_minute_homes(data, [span]), scored_homes(data, [span])[0]["mains"][: DAYS * STEPS]
    peer, ours, shipped = FHMMExact({"num_of_states": 3}), AFHMM_LBM({"n_jobs": 1}), Model.pretrained()
    np.random.seed(0)  # FHMMExact draws from the global generator
    for method in (peer, ours):
        method.partial_fit(
            [as_nilmtk(home["mains"])], [(name, [as_nilmtk(home[name])]) for name in APPLIANCES]
        )
    return {
        "FHMMExact": lambda: peer.disaggregate_chunk([as_nilmtk(mains)]),
        "Shipped model": lambda: shipped.explain(mains).daily,
        "AFHMM_LBM": lambda: ours.disaggregate_chunk([as_nilmtk(mains)]),
    }


def seconds_a_day(method: Callable[[], object]) -> float:
    began = time.process_time()
    method()
    return (time.process_time() - began) / DAYS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    with contextlib.redirect_stdout(io.StringIO()):
        timed = methods(args.data)
        turns = [{name: seconds_a_day(method) for name, method in timed.items()} for _ in range(args.repeats)]
    seconds = pd.DataFrame(turns).min().rename_axis("Method")
    ratios = seconds / seconds["FHMMExact"]
    print(
        machine(), markdown(pd.DataFrame({"s/day": seconds.round(4), "ratio": ratios.round(2)})), sep="\n\n"
    )
    met = [
        verdict(f"{name} takes at most {most:g} of FHMMExact's time", ratios[name] <= most)
        for name, most in MOST.items()
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
