"""The shipped model on real records, as a householder would bring them."""

import pandas as pd
import pytest

from nilmtk_lbm.cli import main


def read(shared, name):
    home = pd.read_csv(shared / "data" / f"{name}.csv.gz", index_col=0, parse_dates=True)
    return home["mains"].tz_convert("Europe/London")


@pytest.mark.parametrize("house", [2, 3, 17])
def test_a_year_of_half_hours_goes_to_a_report(shared, tmp_path, house):
    meter = shared / "data" / "lcl" / f"house{house}.csv.gz"
    with pytest.raises(SystemExit) as ended:
        main(["disaggregate", str(meter), "--out", str(tmp_path), "--timezone", "Europe/London", "--quiet"])
    assert not ended.value.code
    power = pd.read_csv(tmp_path / "power.csv", index_col="timestamp")
    assert power.sum().sum() == pytest.approx(read(shared, f"lcl/house{house}").sum(), rel=1e-3)
    assert "always on" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["lcl/house2", "ukdale/house2"])
def test_a_steady_100_watts_is_always_on(shared, pretrained, name):
    mains = read(shared, name).loc["2013-06-01":"2013-06-30"]
    before, after = (pretrained.explain(mains + watts).power["always on"].mean() for watts in (0, 100))
    assert 85 < after - before < 115


def test_most_of_a_home_s_use_is_itemised(shared, pretrained):
    totals = pretrained.explain(read(shared, "ukdale/house2").loc["2013-07"]).summary()
    assert totals.loc["unknown", "share"] < 0.35
