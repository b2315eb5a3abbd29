"""Memory, and refusals past each limit. Each case runs in a process of its own."""

import json
import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import Model, limits, simulate_home
from nilmtk_lbm.pipeline.sizes import day_bytes
from nilmtk_lbm.storage.model_file import _network_name

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's measures of memory")
PLAIN = Path(__file__).parents[1] / "storage" / "format-1" / "plain"

UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import numpy as np, pandas as pd
from nilmtk_lbm import LBMError, Model, PopulationPrior, simulate_home

home = simulate_home(1, timezone=None)

def stray(year, frame=home):
    row = frame.iloc[:1].set_axis(pd.DatetimeIndex(np.array([f"{year}-01-01"], "M8[s]")))
    return pd.concat([frame.set_axis(frame.index.as_unit("s")), row])

fine = home.set_axis(pd.date_range(home.index[0], periods=len(home), freq="s"))

def wide(columns):
    return pd.DataFrame({f"plug {n}": home["kettle"] for n in range(columns)})

for call in sys.argv[1:]:
    try:
        eval(call)
        print("accepted")
    except LBMError as error:
        print(error)
"""
REFUSALS = {
    "Model.load('plain').explain(stray(1970))": "from 1970-01-01 .* limit is 5490 days",
    "Model.load('plain').explain(stray(2999))": "to 2999-01-01; the limit is 5490 days",
    "Model.fit([stray(1970)])": "limit is 5490 days",
    "PopulationPrior.from_frames([stray(2999)])": "limit is 5490 days",
    "Model.load('every second').explain(stray(2020, fine))": "limit of 40,000,000 steps",
    "Model.fit([stray(2020)], sample_period=1)": "limit of 40,000,000 steps",
    "simulate_home(5000, sample_period=1)": "limit of 40,000,000 steps",
    "Model.fit([wide(101)])": "1 to 100 appliances, not 101",
    "Model.load('101 appliances')": "1 to 100 entries",
    "Model.fit([home], num_of_states=21)": "from 2 to 20",
    "Model.load('21 states')": "1 to 20 entries",
    "Model.fit([wide(100)], num_of_states=20, sample_period=1)": "limit is 4 GiB",
    "Model.fit([wide(100)], num_of_states=20)": "limit is 4 GiB",
    "Model.load('largest').explain(fine)": "100 appliances with 2000 states.*limit is 4 GiB",
    "Model.load('100 appliances').explain(stray(2012))": "values; the limit is 200,000,000",
    "PopulationPrior.from_frames([stray(2012, wide(100))])": "values; the limit is 200,000,000",
    "Model.load('huge.json')": "limit of 33,554,432 bytes",
    "Model.load('many networks')": "limit of 33,554,432 bytes",
    "Model.load('deep.json')": "nests deeper than the limit of 16",
    "Model.load('crowded.json')": "limit of 1,000,000 values",
    "PopulationPrior.load('huge.json')": "limit of 33,554,432 bytes",
}


def write_oversized(folder):
    base = json.loads((PLAIN / "model.json").read_bytes())

    def write(name, count, states=3, period=120, networks=()):
        even = [1 / states] * states
        chain = {"watts": list(range(0, 100 * states, 100)), "start": even, "transitions": [even] * states}
        entry = {**base["appliances"][0], "chain": chain}
        appliances = [{**entry, "name": f"plug {n}"} for n in range(count)]
        (folder / name).mkdir(exist_ok=True)
        document = {**base, "sample_period_seconds": period, "appliances": appliances, "networks": networks}
        (folder / name / "model.json").write_text(json.dumps(document))

    def padded_network():
        text = next((PLAIN.parent / "guided").glob("network-*")).read_text() + " " * (
            limits.MAX_MODEL_BYTES // 3
        )
        (folder / "many networks").mkdir()
        (folder / "many networks" / _network_name(text)).write_text(text)
        return _network_name(text)

    shutil.copytree(PLAIN, folder / "plain")
    write("every second", 2, period=1)
    write("100 appliances", 100)
    write("101 appliances", 101)
    write("21 states", 1, 21)
    write("largest", 100, 20, period=1)
    write("many networks", 3, networks=[padded_network()] * 3)
    (folder / "deep.json").write_text("[" * 100_000)
    (folder / "crowded.json").write_text("[" + "{}," * 10_000_000 + "0]")
    with open(folder / "huge.json", "wb") as file:
        file.truncate(3 * 2**30)


def run(script, *arguments, cwd):
    # Every thread of BLAS reserves address space, so with many cores a cap would measure those.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    write_oversized(folder)
    found = dict(zip(REFUSALS, run(UNDER_A_CAP, *REFUSALS, cwd=folder), strict=True))
    shutil.rmtree(folder)
    return found


@linux
@pytest.mark.parametrize("call", REFUSALS)
def test_refused_under_a_memory_cap(refusals, call):
    assert re.search(REFUSALS[call], refusals[call]), refusals[call]


TEN_FOR_A_MONTH = """
from nilmtk_lbm import Model, simulate_home

home = simulate_home(31, seed=1).join(simulate_home(31, seed=2), rsuffix=" 2")
home["mains"] += home.pop("mains 2")
result = Model.fit([home]).explain(home["mains"], n_jobs=2, max_rounds=2)
print(*result.power.shape, len(result.daily), len(result.solves))
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


@linux
@pytest.mark.slow
def test_ten_appliances_for_a_month_stay_under_a_gigabyte(tmp_path):
    shape, peak_kilobytes = run(TEN_FOR_A_MONTH, cwd=tmp_path)
    assert shape == "22320 10 310 31"
    assert int(peak_kilobytes) * 1024 < 10**9


def test_a_day_s_memory_is_as_estimated_and_ignores_the_joint_state_space(model, morning):
    model.explain(morning)  # loads the kernels
    day, peaks = simulate_home(1)["mains"], {}
    for count in (5, 15):  # 243 and 14 million joint states
        home = pd.DataFrame({f"plug {n}": np.roll(day, 40 * n) for n in range(count)})
        home = home.set_axis(day.index)
        larger = Model.fit([home], max_rounds=1)
        tracemalloc.start()
        larger.explain(home.sum(axis=1))
        peaks[count] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 0.5 < peaks[count] / day_bytes([3] * count, 120) < 1.25
    assert peaks[15] < 9 * peaks[5]
