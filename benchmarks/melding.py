"""What melding adds: the same model with alpha = 0 and alpha = 1, with a bootstrap interval over homes.

    python benchmarks/melding.py --data DIR

The shipped model is tried on UK-DALE's test days. The chains alone are tried on those and on each REFIT
home's one day, trained each time on the other REFIT homes.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bill import GROUPS, explained, sums
from homes import APPLIANCES, UKDALE_TESTS, Span, markdown, scored_homes, two_minute_homes, whole_days

from nilmtk_lbm import Model

DRAWS = 5000
FIGURES = {"day": "kwh", "record": "kwh", "hour": "squares"}


def compared(trials: list[tuple[Model, pd.DataFrame]]) -> dict[str, str]:
    """Each figure without melding and with it, and the 90% interval of the change."""
    plain, melded = (
        pd.DataFrame(
            [sums(explained(m.replace(alpha=a)), home, GROUPS["UK appliances"], 2) for m, home in trials]
        )
        for a in (1, 0)
    )
    drawn = np.random.default_rng(0).integers(len(trials), size=(DRAWS, len(trials)))
    row = {"homes": str(len(trials))}
    for figure, under in FIGURES.items():
        change, whole = (melded[figure] - plain[figure]).to_numpy(), plain[under].to_numpy()
        low, high = np.quantile(change[drawn].sum(axis=1) / whole[drawn].sum(axis=1), [0.05, 0.95])
        before, after = (table[figure].sum() / whole.sum() for table in (plain, melded))
        row[figure] = f"{before:.3f} to {after:.3f} ({low:+.3f}, {high:+.3f})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    ukdale, refit = scored_homes(data, UKDALE_TESTS), two_minute_homes(data, [Span("refit/house*_1day")])
    everywhere = Model.fit(refit, decode="mean")
    trials = [(everywhere, home) for home in ukdale]
    for home in refit:
        if len(day := whole_days(home, [name for name in APPLIANCES if home[name].any()])):
            trials.append((Model.fit([other for other in refit if other is not home], decode="mean"), day))
    rows = {
        "Chains alone": compared(trials),
        "Shipped model": compared([(Model.pretrained(), h) for h in ukdale]),
    }
    print(markdown(pd.DataFrame(rows).T.rename_axis("Model")))


if __name__ == "__main__":
    main()
