"""What holds for any mains and any edit to a model. The examples are the same on every run."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nilmtk_lbm import LBMError, Model
from nilmtk_lbm.model.settings import METHODS
from nilmtk_lbm.pipeline.result import on_own_index

pytestmark = [
    pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

WATTS = st.floats(0, 12_000) | st.sampled_from([0, 2e-313, 1e-9, 90, 2800, 1e6, 1e300, -1, np.nan, np.inf])
EVENINGS = [
    ("2024-01-01 22:00", None),
    ("2024-03-30 23:00", "Europe/London"),
    ("2017-10-14 22:31", "America/Sao_Paulo"),
    ("2023-11-04 23:30", "America/Havana"),
]


def examples(count):
    return settings(
        max_examples=count, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
    )


@st.composite
def any_mains(draw):
    """Plateaus, noise and gaps, at any rate that is accepted, from just before a midnight."""
    plateaus = draw(st.lists(st.tuples(WATTS, st.integers(1, 25)), min_size=1, max_size=20))
    watts = np.repeat(*map(list, zip(*plateaus, strict=True))).astype(float)
    random, spacing = np.random.default_rng(len(watts)), draw(st.sampled_from([120, 60, 45, 290]))
    watts *= 1 + draw(st.sampled_from([0, 0.1])) * random.uniform(-1, 1, len(watts))
    seconds = spacing * (np.arange(len(watts)) + draw(st.sampled_from([0, 0.9])) * random.random(len(watts)))
    start, zone = draw(st.sampled_from(EVENINGS))
    return pd.Series(watts, pd.Timestamp(start, tz=zone) + pd.to_timedelta(seconds, unit="s"))


def assert_physical(result, mains):
    seen = result.mains.notna()
    power = result.power[seen].to_numpy()
    assert np.isfinite(power).all()
    assert (power >= 0).all()
    assert (power.sum(axis=1) <= (result.mains + result.solar)[seen]).all()
    own = on_own_index(result, mains)
    assert np.isfinite(own.to_numpy()).all()
    assert (own >= 0).all(axis=None)
    assert (own.sum(axis=1) <= mains)[mains >= 0].all() or result.solar.any()


def unless_too_coarse(explain, mains):
    """Readings that are mostly missing may be too far apart; that is the one refusal allowed."""
    try:
        return explain(mains)
    except LBMError as error:
        assert "has a reading every" in str(error)


@pytest.mark.parametrize("method", METHODS)
@examples(25)
@given(
    mains=any_mains(),
    decode=st.sampled_from(["runs", "mean", "relaxed"]),
    population=st.sampled_from(["regression", "mixture"]),
)
def test_estimates_are_finite_not_negative_and_within_mains(
    model, pretrained, method, mains, decode, population
):
    chosen = (pretrained if method == "guided" else model).replace(
        method=method, decode=decode, population=population
    )
    if result := unless_too_coarse(chosen.explain, mains):
        assert_physical(result, mains)


@pytest.mark.parametrize("guided", [False, True])
@examples(15)
@given(mains=any_mains())
def test_splitting_at_midnights_changes_nothing(model, pretrained, guided, mains):
    explain = (pretrained if guided else model).replace(adapt=False).explain
    whole = unless_too_coarse(explain, mains)
    parts = [unless_too_coarse(explain, day) for _, day in mains.groupby(mains.index.date)]
    if whole and all(part and part.sample_period == whole.sample_period for part in parts):
        for table in ("power", "daily"):
            # The large loads' networks read days in batches, which rounds differently.
            joined, expected = (
                frame.select_dtypes("number").dropna(subset="kwh" if table == "daily" else "kettle")
                for frame in (pd.concat([getattr(part, table) for part in parts]), getattr(whole, table))
            )
            np.testing.assert_allclose(joined, expected, rtol=1e-4 * guided, atol=1e-4 * guided)


@examples(6)
@given(data=st.data())
def test_the_order_of_training_columns_changes_nothing(home, model, unseen, data):
    order, mains = data.draw(st.permutations(home.columns.tolist())), unseen["mains"].iloc[200:700]
    power = Model.fit([home[order]]).explain(mains).power
    assert power.columns.tolist() == [name for name in order if name != "mains"]
    np.testing.assert_allclose(power[model.appliances], model.explain(mains).power, atol=0.1)


@examples(6)
@given(data=st.data())
def test_the_order_of_appliances_in_a_file_changes_nothing(pretrained, unseen, tmp_path_factory, data):
    folder, mains = tmp_path_factory.mktemp("model"), unseen["mains"].iloc[200:700]
    pretrained.save(folder)
    document = json.loads((folder / "model.json").read_bytes())
    document["appliances"] = data.draw(st.permutations(document["appliances"]))
    (folder / "model.json").write_text(json.dumps(document))
    power = Model.load(folder).explain(mains).power
    np.testing.assert_array_equal(power[pretrained.appliances], pretrained.explain(mains).power)


@pytest.mark.parametrize("guided", [False, True])
@examples(8)
@given(mains=any_mains(), n_jobs=st.sampled_from([2, -1]))
def test_the_number_of_jobs_changes_nothing(model, pretrained, guided, mains, n_jobs):
    chosen = pretrained if guided else model
    if alone := unless_too_coarse(chosen.explain, mains):
        np.testing.assert_array_equal(chosen.explain(mains, n_jobs=n_jobs).power, alone.power)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)
PLAUSIBLE = st.sampled_from([0, 1, 1e-300, 0.1, 2, 300, 1500, 3600, 1e5, 1e6, "pr", "guided", "relaxed"])


@pytest.fixture(scope="module", params=["plain", "guided"])
def saved(request, tmp_path_factory):
    """A folder to write edits into, and the text to start from."""
    folder = tmp_path_factory.mktemp("edited")
    shutil.copytree(
        Path(__file__).parents[1] / "storage" / "format-1" / request.param, folder, dirs_exist_ok=True
    )
    return folder, (folder / "model.json").read_bytes()


def loads_and_explains_or_is_refused(folder, content, mains):
    (folder / "model.json").write_bytes(content)
    with suppress(LBMError):
        model = Model.load(folder)
        assert_physical(model.explain(mains), mains)
        repr(model).encode()


def places(part):
    if isinstance(part, dict | list):
        for key in part if isinstance(part, dict) else range(min(len(part), 2)):
            yield part, key
            yield from places(part[key])


@examples(120)
@given(data=st.data())
def test_any_edit_to_a_model_s_values_loads_or_is_refused(saved, unseen, data):
    folder, document = saved[0], json.loads(saved[1])
    everywhere = list(places(document))
    part, key = everywhere[data.draw(st.integers(0, len(everywhere) - 1))]
    if data.draw(st.integers(0, 5)):
        part[key] = data.draw(PLAUSIBLE | JSON)
    else:
        del part[key]
    loads_and_explains_or_is_refused(folder, json.dumps(document).encode(), unseen["mains"].iloc[220:260])


@examples(50)
@given(at=st.floats(0, 1), cut=st.integers(0, 30), typed=st.binary(max_size=4))
def test_any_edit_to_a_model_s_bytes_loads_or_is_refused(saved, unseen, at, cut, typed):
    folder, content = saved
    start = int(at * len(content))
    edited = content[:start] + typed + content[start + cut :]
    loads_and_explains_or_is_refused(folder, edited, unseen["mains"].iloc[220:260])
