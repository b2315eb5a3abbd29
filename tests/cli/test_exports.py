"""Real layouts go from the command to a report, with only their time zone."""

import json
from pathlib import Path

import pandas as pd


def test_each_export_reaches_a_report(run, shared):
    folders = sorted(path for path in (shared / "exports").iterdir() if path.is_dir())
    assert folders
    for folder in folders:
        right = json.loads((folder / "expect.json").read_text())
        flags = ["--timezone", right["timezone"], *["--unit", "kWh"] * ("needs --unit" in right["note"])]
        done = run("disaggregate", *folder.glob("input.*"), "--out", folder.name, "--quiet", "-j", 1, *flags)
        assert done.status == 0, done.err
        page = Path(folder.name, "report.html").read_text(encoding="utf-8")
        daily = pd.read_csv(Path(folder.name, "daily.csv"))
        assert daily["date"].nunique() == 2, folder.name
        if "register-in-tenths" in folder.name:
            assert daily.loc[daily["appliance"] == "kettle", "kwh"].sum() < 2
            assert "counts 100 Wh at a time" in done.err
            assert "counts 100 Wh at a time" in page
