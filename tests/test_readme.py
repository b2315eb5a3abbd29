"""The README's examples run as they are printed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from nilmtk_lbm import simulate_home

README = Path(__file__).parents[1] / "README.md"


def test_the_python_blocks_run_in_order(hdf5_folder, tmp_path):
    blocks = re.findall(
        r"^```python\n(.*?)^```", README.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )
    assert blocks
    for name in ("ukdale.h5", "refit.h5"):
        shutil.copyfile(hdf5_folder / name, tmp_path / name)
    simulate_home(7).to_csv(tmp_path / "meter.csv")
    (tmp_path / "readme.py").write_text("\n".join(blocks), encoding="utf-8")
    environment = {**os.environ, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "readme.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
