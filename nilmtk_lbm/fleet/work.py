"""The work for one home, in a fleet and in a survey. It goes to every worker, and knows nothing of Dask."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from nilmtk_lbm import __version__, limits
from nilmtk_lbm.errors import TransientReadError
from nilmtk_lbm.fleet.attempt import Outcome, cause_of
from nilmtk_lbm.fleet.homes import Home
from nilmtk_lbm.fleet.manifest import fingerprint
from nilmtk_lbm.fleet.options import STATEMENTS, blaming_options_of, for_solving
from nilmtk_lbm.fleet.reading import Input
from nilmtk_lbm.fleet.tables import parquet_files
from nilmtk_lbm.meters import read_home, read_meter
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.prior import summarise_home
from nilmtk_lbm.support.names import Name


@dataclass(frozen=True)
class Disaggregation:
    """Its outcome is the home's files, or has no value where the home's output is up to date."""

    source: Input
    model: Model
    recipe: str

    def fingerprint(self, home: Home) -> str:
        return fingerprint(self.recipe, self.source.checksum(home), home.options)

    def warm_up(self) -> None:
        """Load or compile the kernels, of fine readings and of coarse."""
        for period in (self.model.sample_period, limits.MAX_SAMPLE_PERIOD):
            self.model.explain(_steady(period), solver="structured", max_rounds=1)

    def __call__(self, home: Home, done: str | None) -> Outcome:
        # Taken before reading, so that a file that changes meanwhile is done again by the next run.
        if (found := self.fingerprint(home)) == done:
            return Outcome(fingerprint=found)
        try:
            meter = self.source.read(home, read_meter)
            about = {"version": __version__, "source": home.source, "read": meter.describe()}
            files = parquet_files(
                home.name, meter.timezone, _for_home(self.model, home).explain(meter.watts), about
            )
        except TransientReadError:
            raise
        except Exception as error:  # the fault is this input's, so what an earlier one gave is stale
            return Outcome(cause=cause_of(error), fingerprint=found)
        return Outcome(files, fingerprint=found, notes=meter.notes)


@dataclass(frozen=True)
class Summarising:
    """Its outcome is a few numbers a day for each appliance."""

    source: Input
    appliances: tuple[Name, ...] | None
    period: int

    def warm_up(self) -> None:
        summarise_home(_steady(self.period).to_frame("fridge"), None, self.period)

    def __call__(self, home: Home) -> Outcome:
        frame = self.source.read(home, read_home)
        return Outcome(summarise_home(frame, self.appliances, self.period), notes=frame.attrs["notes"])


def check_statements(model: Model, homes: Iterable[Home]) -> None:
    """Refuse a name in a home's `has` or `lacks` that the model does not know, before any work is done."""
    for home in {repr([home.options.get(key) for key in STATEMENTS]): home for home in homes}.values():
        with blaming_options_of(home.name):
            _for_home(model, home)


def _for_home(model: Model, home: Home) -> Model:
    return model.replace(**for_solving(home.options, model))


def _steady(period: int) -> pd.Series:
    """A day at 300 W."""
    return pd.Series(300.0, pd.date_range("2020-01-01", periods=86_400 // period, freq=f"{period}s"))
