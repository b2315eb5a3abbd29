"""What is advised when NILMTK is missing or does not fit what else is installed."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning
from nilmtk_lbm.datasets import import_nilmtk, installation


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Makes a site of these distributions, with this as nilmtk/__init__.py, and imports NILMTK from it."""

    def imported(distributions, source=None):
        for name in distributions:
            (folder := tmp_path / f"{name.replace('-', '_')}-1.dist-info").mkdir()
            (folder / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        if source is not None:
            (tmp_path / "nilmtk").mkdir()
            (tmp_path / "nilmtk" / "__init__.py").write_text(source)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "path", [str(tmp_path), str(Path(os.__file__).parent)])
            for name in ("nilmtk", "nilm_metadata", "six", "sklearn"):
                patch.delitem(sys.modules, name, raising=False)
            try:
                return import_nilmtk()
            finally:
                sys.modules.pop("nilmtk", None)

    return imported


@pytest.mark.parametrize(
    ("distributions", "source", "advice"),
    [
        (["nilmtk"], "import six", "needs six.*`pip install six`"),
        ([], "import sklearn", "`pip install scikit-learn`"),  # a clone on the path
        (["nilmtk"], "import nilm_metadata", "nilm_metadata is missing.*github.com/nilmtk/nilmtk"),
        (["nilmtk"], None, "nilmtk is missing.*pip uninstall.*github.com/nilmtk/nilmtk"),
        (["nilmtk"], "from os import nothing", "cannot import name 'nothing'"),
    ],
)
def test_the_packaging_that_overwrites_upstream_is_never_advised_beside_it(
    site, distributions, source, advice
):
    with pytest.raises(LBMError, match=advice) as raised:
        site(distributions, source)
    assert "pip install nilmtk-s14pe" not in str(raised.value) and "[nilmtk]" not in str(raised.value)


@pytest.mark.parametrize("python", [(3, 11), (3, 13)])
def test_with_no_nilmtk_upstream_is_offered_and_the_packaging_where_it_installs(site, monkeypatch, python):
    monkeypatch.setattr(installation, "sys", type("sys", (), {"version_info": python}))
    with pytest.raises(LBMError, match="not installed.*github.com/nilmtk/nilmtk six") as raised:
        site([])
    assert ("nilmtk-s14pe" in str(raised.value)) == (python == (3, 11))


def test_having_both_is_warned_of(site):
    with pytest.warns(LBMWarning, match="overwritten"):
        site(["nilmtk", "nilmtk-s14pe"], "import io; STATS_CACHE = io.StringIO()")


@pytest.mark.parametrize(
    ("upstream", "advice"),
    [(lambda: np.NaN, "numpy<2"), (lambda: pd.date_range("2020", periods=2, freq="120Z"), "pandas<3")],
)
def test_compare_names_the_release_that_upstream_needs(
    nilmtk, write_dataset, metered, monkeypatch, upstream, advice
):
    from nilmtk_lbm.plugin.compare import compare

    monkeypatch.setattr(nilmtk.ElecMeter, "load", lambda *_, **__: upstream())
    with pytest.raises(LBMError, match=advice):
        compare(write_dataset({1: metered, 2: metered}), [1], [2], appliances=["kettle"], methods=["Mean"])
