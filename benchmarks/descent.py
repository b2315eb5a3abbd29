"""The search that the tuning scripts share: a change must help whichever home is left out."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import TypeVar

import pandas as pd

Tuned = TypeVar("Tuned")
LEAST_GAIN = 0.001


def search(
    losses: Callable[[Tuned], pd.Series],
    weights: pd.Series,
    best: Tuned,
    steps: Mapping[str, float],
    shares: Collection[str],
    sweeps: int,
) -> Tuned:
    """Coordinate descent. Each constant moves by its factor in `steps`, which shrinks with each sweep.

    `losses` and `weights` have a value for each fold, named by its home up to any comma. `shares` stop at 1.
    """
    homes = weights.index.str.partition(",").get_level_values(0).to_numpy()
    without, least = weights.to_numpy() * (homes[:, None] != homes), losses(best)[weights.index]
    for sweep, name in ((sweep, name) for sweep in range(sweeps) for name in steps):
        step = steps[name] ** 0.5**sweep
        for factor in (step, 1 / step):
            start = best
            while (value := float(f"{factor * getattr(best, name):.3g}")) <= 1 or name not in shares:
                found = losses(moved := replace(best, **{name: value}))[weights.index]
                if (without @ (least - found).to_numpy() / without.sum(axis=1)).min() < LEAST_GAIN:
                    break
                best, least = moved, found
                print(f"{name} = {value}: loss {least @ weights / weights.sum():.4f}", flush=True)
            if best is not start:
                break
    return best
