import io
import os
import signal

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError
from nilmtk_lbm.storage import results

WRITERS = {name: lambda file: file.write(b"new") for name in "abc"}


@pytest.mark.parametrize(
    "text", ["=1+1", "+x", "-x", "@x", " =x", "\t=x", "＝x", "007", "1-2", "1e5", "TRUE", "-1"]
)
def test_text_that_a_spreadsheet_would_convert_is_marked(text):
    assert results.as_text(text).startswith("'")


@pytest.mark.parametrize("text", ["kettle", "fridge 2", "a-b", "<b>x</b>", "2nd freezer", "a, b; c"])
def test_ordinary_text_is_left_alone(text):
    assert results.as_text(text) == text


def test_no_formula_starts_after_another_separator():
    assert results.as_text("a;=1\t@b") == "a;'=1\t'@b"


def written(power):
    file = io.BytesIO()
    results.write_power(file, power, pd.Series(1.0, power.index), pd.Series(0.0, power.index))
    return file.getvalue()


@pytest.mark.parametrize("zone", ["Europe/London", "America/St_Johns", "UTC", None])
def test_times_are_local_with_their_offsets(zone, monkeypatch):
    monkeypatch.setattr(results, "_ROWS_AT_ONCE", 100)
    index = pd.date_range("2024-10-26", "2024-11-05", freq="30min", tz=zone)
    power = pd.DataFrame({"kettle": np.arange(len(index)) / 4}, index)
    read = pd.read_csv(io.BytesIO(written(power)))
    assert list(read["timestamp"]) == [time.isoformat() for time in index]
    assert list(read["kettle"]) == list(power["kettle"])


def test_awkward_names_keep_their_own_columns():
    names = pd.Index(["unknown", 'a,"b"', "Kühlschrank", ("fridge", 2)], tupleize_cols=False)
    text = written(pd.DataFrame([[1.0, 2, 3, 4]], pd.DatetimeIndex(["2024-01-01"]), names))
    assert text.startswith(b"\xef\xbb\xbf")
    columns = ["timestamp", "unknown", 'a,"b"', "Kühlschrank", "fridge 2", "unknown (of mains)"]
    assert list(pd.read_csv(io.BytesIO(text)).columns) == columns


@pytest.mark.parametrize("failing", range(5))
def test_a_failure_at_any_move_is_undone(tmp_path, monkeypatch, failing):
    for name in "ab":
        (tmp_path / name).write_text("old")
    replace, moves = os.replace, iter(range(100))

    def locked_once(source, target):
        if next(moves) == failing:
            raise PermissionError(13, "The file is open in another program")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked_once)
    with pytest.raises(LBMError, match="open in another program"):
        results.write_together(tmp_path, WRITERS)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_ctrl_c_waits_for_the_moves(tmp_path, monkeypatch):
    replace = os.replace

    def interrupted(source, target):
        replace(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        results.write_together(tmp_path, WRITERS)
    signal.signal(signal.SIGINT, before)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("abc", "new")


def test_a_folder_in_the_way_is_kept(tmp_path):
    (tmp_path / "b" / "mine").mkdir(parents=True)
    with pytest.raises(LBMError, match="is a folder"):
        results.write_together(tmp_path, WRITERS)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["b", "mine"]
