"""Feed edited and damaged model files to the loader for a while, and keep each one that it mishandles.

    python fuzz/model_files.py --seconds 120 --seed 0 --out FOLDER

A file may be refused with an LBMError. If it loads, it must print, save, load again and explain some mains
with sound estimates. Anything else is a fault, as is a warning from NumPy. Each kind of fault is printed
once, and its files are kept. The exit status is 1 if there was any.
"""

import argparse
import json
import random
import shutil
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from nilmtk_lbm import LBMError, LBMWarning, Model, PopulationPrior, simulate_home

SAMPLES = Path(__file__).parents[1] / "tests" / "storage" / "format-1"
NUMBERS = [0, 1, 2, 1e-300, 1e-9, 0.1, 0.5, 7, 300, 1440, 1500, 3600, 24_000, 1e5, 1e6, 2e6]
VALUES = [
    *[-1, 10**400, float("nan"), float("inf"), None, True, [], {}, [[0]], ["fridge", 2], ["fridge", 0]],
    *["", " ", "1", "\ud800", "\0", "=1+1", "unknown", "x" * 5000, "pr", "bm", "afhmm", "guided", "relaxed"],
]
AUTHORS = {
    "kettle": {
        "means": [[0], [650]],
        "startprob": [[0.99], [0.01]],
        "transprob": [[0.99, 0.6], [0.01, 0.4]],
        "numberOfCyclesStats": {
            "numberOfCycles": [0, 3],
            "numberOfCyclesProb": [0.2, 0.8],
            "numberOfCyclesEnergy": [0, 3000],
            "numberOfCyclesDuration": [0, 15],
        },
    }
}


def places(part):
    """Every container and key in a document."""
    if isinstance(part, dict | list):
        for key in part if isinstance(part, dict) else range(len(part)):
            yield part, key
            yield from places(part[key])


def edit(document, chance):
    # Long lists would otherwise take nearly every edit.
    everywhere = list(places(document))
    ((part, key),) = chance.choices(
        everywhere, [min(1, 3 / len(part)) ** isinstance(part, list) for part, _ in everywhere]
    )
    old, kind = part[key], chance.random()
    if kind < 0.1:
        del part[key]
    elif kind < 0.3:
        part[key] = json.loads(json.dumps(chance.choice(VALUES)))
    elif isinstance(old, list) and kind < 0.5:
        hot = chance.randrange(len(old) or 1)
        part[key] = chance.choice([old[::-1], old * 2, [int(n == hot) for n in range(len(old))]])
    elif isinstance(old, list):
        part[key] = [chance.choice(NUMBERS)] * len(old)
    else:
        part[key] = chance.choice(NUMBERS)


def mutated(content, chance):
    if chance.random() < 0.1:
        start = chance.randrange(len(content))
        return (
            content[:start] + chance.randbytes(chance.randrange(3)) + content[start + chance.randrange(40) :]
        )
    document = json.loads(content)
    for _ in range(chance.choice([1, 1, 2, 3])):
        if document:
            edit(document, chance)
    return json.dumps(document).encode()


def exercise(path, loader, mains):
    try:
        loaded = loader.load(path)
    except LBMError:
        return "refused"
    repr(loaded).encode()
    again = path.parent / f"saved {loader.__name__}"
    loaded.save(again)
    loader.load(again)
    if loader is Model:
        try:
            result = loaded.explain(mains)
        except LBMError as error:
            return f"loaded, then {type(error).__name__}"
        power = result.power[result.mains.notna()]
        assert np.isfinite(power).all(axis=None) and (power >= 0).all(axis=None), "an unsound estimate"
        assert (power.sum(axis=1) <= result.mains.dropna()).all(), "estimates above mains"
        repr(result).encode()
    return "loaded"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    out, chance = options.out or Path(tempfile.mkdtemp()), random.Random(options.seed)
    path = shutil.copytree(SAMPLES / "guided", out / "input", dirs_exist_ok=True) / "model.json"
    seeds = [(Model, (SAMPLES / name / "model.json").read_bytes()) for name in ("plain", "plain", "guided")]
    seeds += [(Model, json.dumps(AUTHORS).encode()), (PopulationPrior, (SAMPLES / "prior.json").read_bytes())]
    mains = simulate_home(1)["mains"].iloc[200:290].copy()
    mains.iloc[40:50] = np.nan
    Model.load(path).explain(mains)  # compiles, outside the time allowed
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", LBMWarning)
    outcomes, faults, deadline = Counter(), Counter(), time.monotonic() + options.seconds
    while time.monotonic() < deadline:
        loader, content = chance.choice(seeds)
        path.write_bytes(mutated(content, chance))
        try:
            outcomes[exercise(path, loader, mains)] += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
            faults[kind] += 1
            if faults[kind] == 1:
                kept = shutil.copytree(path.parent, out / f"fault-{len(faults)}", dirs_exist_ok=True)
                print(f"{kept}: {kind}: {error!s:.200}", flush=True)
    print(f"{dict(outcomes)}; faults: {dict(faults)}")
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
