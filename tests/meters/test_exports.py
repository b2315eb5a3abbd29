"""Downloads in the layouts of real meters and suppliers, each with its right values."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, read_meter

EXPORTS = [1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27]
BARE_REGISTERS = [21, 22, 23]
DOUBTFUL = [26, 27]


def export(shared, number):
    (folder,) = (shared / "exports").glob(f"{number:02}-*")
    return next(folder.glob("input.*")), json.loads((folder / "expect.json").read_text())


@pytest.mark.parametrize("number", EXPORTS)
def test_net_energy_and_first_time(shared, sample, number):
    path, right = export(shared, number)
    options = {"timezone": right["timezone"]}
    if number in BARE_REGISTERS:
        with pytest.raises(LBMError) as refusal:
            read_meter(path, **options)
        (advice,) = sample.advice(refusal.value)
        options |= advice
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LBMWarning)
        meter = read_meter(path, **options)
    assert sample.kwh(meter) == pytest.approx(right["import_kwh"] - right.get("export_kwh", 0), rel=0.01)
    assert meter.watts.index[0] == pd.Timestamp(right["first_utc"])
    assert meter.step.total_seconds() == (3600 if number == 27 else right["step_s"])
    assert bool(meter.warnings) == (number in DOUBTFUL)
    assert bool(len(meter.gaps)) == (number in (1, 21, 22, 23, 26))


def test_london_homes_need_only_a_time_zone(shared):
    paths = sorted((shared / "data" / "lcl").glob("*.csv.gz"))
    assert paths
    for path in paths:
        meter = read_meter(path, timezone="Europe/London")
        expected = pd.read_csv(path, index_col=0, parse_dates=True)["mains"].dropna()
        assert meter.watts.dropna().index.tz_convert("UTC").equals(expected.index.as_unit("ns"))
        np.testing.assert_array_equal(meter.watts.dropna(), expected)
        assert (meter.step, meter.warnings) == (pd.Timedelta("30min"), ())
