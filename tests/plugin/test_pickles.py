"""No code runs from a data set's pickled metadata."""

import datetime
import os
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import tables
from dateutil.tz import tzutc
from typer.testing import CliRunner

from nilmtk_lbm import PopulationPrior, read_meter
from nilmtk_lbm.cli.app import app
from nilmtk_lbm.datasets import dataset_frames
from nilmtk_lbm.support.pickles import plain_pickles

pytestmark = pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning")


class Marker:
    """Unpickling it makes an empty folder."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.fixture
def marks(tmp_path):
    (folder := tmp_path / "marks").mkdir()
    return folder


@pytest.fixture
def marked(write_dataset, metered, marks):
    """A sound data set, with a marker on every node and within the metadata."""
    path = write_dataset({1: metered, 2: metered})
    with tables.open_file(path, "a") as file:
        for number, node in enumerate(file.walk_nodes()):
            node._v_attrs.note = Marker(marks / str(number))
        file.root._v_attrs.metadata |= {"note": Marker(marks / "metadata")}
    for mark in marks.iterdir():  # PyTables ran some while they were planted
        mark.rmdir()
    return path


def command(*arguments):
    ended = CliRunner().invoke(
        app, [*map(str, arguments), "--sample-period", "600", "--appliances", "kettle"]
    )
    assert ended.exit_code == 0, ended.output


def test_nilmtk_alone_would_run_the_markers(open_dataset, marked, marks):
    open_dataset(marked)
    assert "metadata" in os.listdir(marks)


@pytest.mark.parametrize(
    "use",
    [
        lambda path: command("train", path, "--out", path.parent / "model"),
        lambda path: command("compare", path, "--train", 1, "--test", 2, "--methods", "mean"),
        lambda path: PopulationPrior.from_dataset(path, ["kettle"], 600),
        lambda path: read_meter(path, building=1),
    ],
    ids=["train", "compare", "prior", "read_meter"],
)
def test_a_data_set_is_used_and_its_markers_are_not_run(marked, marks, use):
    use(marked)
    assert os.listdir(marks) == []
    assert tables.attributeset.pickle is pickle


def test_nor_are_those_of_an_output_that_is_added_to(trained, write_dataset, open_dataset, metered, marks):
    output = write_dataset({1: metered})
    with tables.open_file(output, "a") as file:
        file.root._v_attrs.note = Marker(marks / "root")
    trained.disaggregate(open_dataset(write_dataset({2: metered})).buildings[2].elec.mains(), output)
    assert os.listdir(marks) == []


@pytest.mark.parametrize(
    "zone", ["Europe/London", "UTC", ZoneInfo("Asia/Tokyo"), "dateutil/Europe/Paris", "+02:00", tzutc()]
)
def test_every_kind_of_time_zone_is_still_read(write_dataset, open_dataset, day, zone):
    path = write_dataset({1: {2: ("kettle", day.tz_convert(zone))}})
    (guarded,) = dataset_frames(path, None, 600)
    pd.testing.assert_frame_equal(guarded, next(dataset_frames(open_dataset(path), None, 600)))


def test_plain_metadata_is_read_as_it_was_written(tmp_path):
    plain = {
        "bought": datetime.date(2012, 5, 1),
        "meters": {np.int64(3)},
        "limit": np.float32(2.5),
        "raw": b"\xff",
    }
    with tables.open_file(tmp_path / "plain.h5", "w") as file:
        file.root._v_attrs.metadata = plain
    with plain_pickles(), tables.open_file(tmp_path / "plain.h5") as file:
        assert file.root._v_attrs.metadata == plain
