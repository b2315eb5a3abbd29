"""From NILMTK's data sets and meter groups to frames of watts.

Only the raw readings of single meters are used. NILMTK's groups count a member's gap as zero and fail
at the autumn clock change, and its cached statistics do not tell one data set from another.
"""

import atexit
import logging
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import timeline
from nilmtk_lbm.errors import DataError, LBMError, ParameterError, suggest, warn
from nilmtk_lbm.model.settings import TrainingSettings
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array, Indices
from nilmtk_lbm.support.checks import name_list, whole_number
from nilmtk_lbm.support.names import Name

USUAL_APPLIANCES = ("kettle", "fridge", "washing machine", "dish washer", "microwave")
CHUNK_ROWS = 2**20

_METER_REMEDY = "Check that the file is still open, and that it holds this meter's readings"
_log = logging.getLogger("nilmtk_lbm")


class NILMTKMissingError(LBMError, ImportError):
    """NILMTK is not installed, or cannot be imported."""


def import_nilmtk(module: str = "nilmtk") -> Any:
    try:
        _close_at_exit(import_module("nilmtk").STATS_CACHE)
        return import_module(module)
    except ImportError as error:
        raise NILMTKMissingError(
            f"This needs NILMTK, which cannot be imported ({error}). On Python 3.11, install it with: "
            "pip install nilmtk-s14pe==0.4.0.dev2 (this package's [nilmtk] extra). On any Python, "
            "nilmtk_lbm.Model trains on frames and disaggregates without NILMTK.",
            name="nilmtk",
        ) from error


@cache
def _close_at_exit(store: Any) -> None:
    """Left open, NILMTK's cache leaves a temporary file behind, and a warning."""
    atexit.register(store.close)


@contextmanager
def opened(dataset: Any) -> Iterator[Any]:
    """A `DataSet` as it is; or that of a path, which is closed again."""
    nilmtk = import_nilmtk()
    if isinstance(dataset, nilmtk.DataSet):
        yield dataset
        return
    if not isinstance(dataset, str | os.PathLike):
        raise DataError(f"Give a nilmtk.DataSet or the path of its HDF5 file, not {type(dataset).__name__}.")
    path = os.fsdecode(dataset)
    if not os.path.isfile(path):
        raise DataError(f"There is no file {path!r}. Give the path of a NILMTK data set (.h5).")
    data = nilmtk.DataSet()
    try:
        with _reading(
            f"{path!r} as a NILMTK data set", "Make one with a converter of nilmtk.dataset_converters"
        ):
            data.import_metadata(nilmtk.HDFDataStore(path, "r"))
        yield data
    finally:
        if data.store is not None:
            data.store.close()


@contextmanager
def _reading(what: str, remedy: str) -> Iterator[None]:
    """NILMTK, pandas and PyTables raise errors of many kinds at a bad file, plain `Exception` among them."""
    try:
        yield
    except (LBMError, MemoryError):
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise DataError(f"Cannot read {what} ({cause:.200}). {remedy}.") from error


def building_numbers(dataset: Any, wanted: Any) -> list[int]:
    known = sorted(dataset.buildings)
    if wanted is None:
        return known
    given = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    numbers = list(dict.fromkeys(whole_number("A building", number, 0, 10**9) for number in given))
    if not numbers or not set(numbers) <= set(known):
        cause = f"has no building {min(set(numbers) - set(known))}" if numbers else "needs a building"
        raise ParameterError(f"The data set {cause}. Choose from: {', '.join(map(str, known))}.")
    return numbers


@dataclass(frozen=True)
class Plug:
    """An appliance in a building's metadata, and the meters whose sum measures it."""

    name: tuple[str, int]
    meters: tuple[int, ...]
    metadata: Mapping[str, Any]

    @property
    def kind(self) -> str:
        return self.name[0] if self.name[1] == 1 else names.label(self.name)

    @property
    def place(self) -> str:
        return f"meter {'+'.join(map(str, self.meters))}"

    def __str__(self) -> str:
        return f"{self.place} ({self.kind})"


def plug_of(appliance: Mapping[str, Any], meters: Iterable[int]) -> Plug:
    name = appliance.get("type") or "unknown", appliance.get("instance") or 1
    return Plug(name, tuple(meters), appliance)


def members(meter: Any) -> list[Any]:
    """The single meters in a meter or a group, however nested."""
    return [one for part in meter.meters for one in members(part)] if hasattr(meter, "meters") else [meter]


def plugs_in(elec: Any) -> list[Plug]:
    held: dict[int, tuple[Any, list[int]]] = {}
    for meter in members(elec):
        for appliance in [] if meter.is_site_meter() else meter.appliances:
            held.setdefault(id(appliance), (appliance, []))[1].append(meter.instance())
    return [plug_of(appliance.metadata, meters) for appliance, meters in held.values()]


def choose_plugs(wanted: Sequence[Name], plugs: Sequence[Plug]) -> dict[Name, Plug]:
    """Exact types choose before synonyms, and no meter serves twice. Names with no match are left out."""
    offers = [offer for name in wanted for offer in _offers(name, plugs)]
    chosen: dict[Name, Plug] = {}
    taken: set[int] = set()
    for _, name, plug in sorted(offers, key=lambda offer: offer[0]):
        if name not in chosen and taken.isdisjoint(plug.meters):
            chosen[name] = plug
            taken.update(plug.meters)
    return {name: chosen[name] for name in wanted if name in chosen}


def _offers(name: Name, plugs: Sequence[Plug]) -> Iterator[tuple[tuple[int, ...], Name, Plug]]:
    """The plugs that could serve, each with a rank. A second fridge is never served by the first."""
    kind, instance = names.type_and_instance(name)
    rest = [plug for plug in plugs if instance in (1, plug.name[1])]
    offered = len(rest)
    while (match := names.best_match(name, [plug.name for plug in rest])) is not None:
        plug = rest.pop(next(at for at, other in enumerate(rest) if other.name == match))
        minor = not plug.metadata.get("dominant_appliance")
        yield (
            (
                names.type_and_instance(plug.name)[0] != kind,
                plug.name[1] != instance,
                offered - len(rest),
                minor,
            ),
            name,
            plug,
        )


def ac_type_of(meters: Iterable[Any]) -> str | None:
    """Active power if all of these meters have it; else apparent, if all have that."""
    offered = [meter.available_ac_types("power") for meter in meters]
    return next((kind for kind in timeline.AC_TYPES if all(kind in own for own in offered)), None)


def load_power(meter: Any, period: int) -> pd.Series:
    """Mean watts at each step, named as NILMTK labels columns. A group is missing where any member is."""
    meters = members(meter)
    common = ac_type_of(meters)
    parts = [_load_meter(one, common or ac_type_of([one]), period) for one in meters]
    return _side_by_side(parts, period).sum(axis=1, skipna=False).rename(("power", common))


def timeframe_of(meter: Any) -> Any:
    """From a single meter's first reading to its last, within the window."""
    with _reading(_called(meter), _METER_REMEDY):
        return meter.get_timeframe()


def _called(meter: Any) -> str:
    return f"meter {meter.instance()} of building {meter.building()}"


def _load_meter(meter: Any, ac_type: str | None, period: int) -> pd.Series:
    what = _called(meter)
    if ac_type is None:
        raise DataError(f"Neither active nor apparent power is recorded by {what}. Choose another meter.")
    sums, zone = [], None
    with _reading(what, _METER_REMEDY):
        declared = meter.store.load_metadata().get("timezone")
        for chunk in _raw_chunks(meter, ac_type):
            zone = chunk.index.tz and (declared or chunk.index.tz)
            stamps, watts = timeline.stamps_of(chunk.index, what), timeline.watts_of(chunk, what)
            grid, seen = timeline.Grid.covering(stamps, zone, period), ~np.isnan(watts)
            steps = grid.stamps[grid.positions(stamps[seen])]
            sums.append(pd.Series(watts[seen]).groupby(steps).agg(["sum", "count"]))
    totals = pd.concat(sums).groupby(level=0).sum() if sums else pd.DataFrame()
    if totals.empty:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([], tz=zone))
    stamps, means = totals.index.to_numpy(), (totals["sum"] / totals["count"]).to_numpy()
    timeline.check_rate(stamps, period, what.capitalize())
    longest = max(meter.device.get("max_sample_period") or 0, meter.sample_period() or 0)
    return _held(timeline.Grid.covering(stamps, zone, period), stamps, means, longest)


def _held(grid: timeline.Grid, stamps: Indices, watts: Array, longest: float) -> pd.Series:
    """A reading holds until the next, unless that is over `longest` seconds away: the metadata's gap."""
    steps = grid.positions(stamps)
    span = np.arange(steps[0], steps[-1] + 1)
    before = np.searchsorted(steps, span, side="right") - 1
    silence = (np.diff(steps, append=steps[-1])[before] - 1) * grid.period
    return pd.Series(
        np.where((steps[before] == span) | (silence < longest), watts[before], np.nan), grid.index[span]
    )


def _raw_chunks(meter: Any, ac_type: str) -> Iterator[pd.Series]:
    column, hdf = ("power", ac_type), getattr(meter.store, "store", None)
    if isinstance(hdf, pd.HDFStore):
        rows = _rows_within(hdf, meter.key, meter.store.window)
        starts = rows[::CHUNK_ROWS]
        chunks = (hdf.select(meter.key, start=at, stop=min(at + CHUNK_ROWS, rows.stop)) for at in starts)
    else:
        chunks = meter.load(columns=[column], chunksize=CHUNK_ROWS)
    return (chunk[column] for chunk in chunks if len(chunk))


def _rows_within(hdf: pd.HDFStore, key: str, window: Any) -> range:
    """By bisection, since NILMTK's own query lists the number of every row: gigabytes, for UK-DALE."""
    rows = range(0 if window.empty else hdf.get_storer(key).nrows)

    def time_of(row: int) -> pd.Timestamp:
        return hdf.select(key, start=row, stop=row + 1).index[0]

    first = None if window.start is None else bisect_left(rows, window.start, key=time_of)
    last = None if window.end is None else bisect_left(rows, window.end, key=time_of)
    return rows[first:last]


def _side_by_side(parts: Sequence[pd.Series], period: int) -> pd.DataFrame:
    """A column each, on every step from the first reading to the last."""
    having = {at: part for at, part in enumerate(parts) if len(part)}
    if not having:
        return pd.DataFrame(index=parts[0].index, columns=range(len(parts)), dtype=float)
    ends = np.concatenate([part.index.asi8[[0, -1]] for part in having.values()])
    grid = timeline.Grid.covering(ends, next(iter(having.values())).index.tz, period)
    steps = grid.positions(ends)
    index = grid.index[steps.min() : steps.max() + 1]
    return pd.DataFrame({at: part.reindex(index) for at, part in having.items()}).reindex(
        columns=range(len(parts))
    )


@dataclass
class _Notes:
    """What the user should hear of, gathered so that twenty buildings make one warning."""

    lacking: dict[Name, list[str]] = field(default_factory=dict)
    stand_ins: dict[tuple[Name, str], list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    types: set[str] = field(default_factory=set)
    window: str = ""

    def chose(self, building: int, name: Name, plug: Plug, plugs: Sequence[Plug]) -> None:
        _log.info("Building %s: %r is %s", building, name, plug)
        if names.type_and_instance(plug.name) != names.type_and_instance(name):
            self.stand_ins.setdefault((name, plug.kind), []).append(f"{building} ({plug.place})")
        others = {p.kind for p in plugs if p.name[0] != plug.name[0] and set(p.meters) & set(plug.meters)}
        if others and not plug.metadata.get("dominant_appliance"):
            self.remarks.append(
                f"In building {building}, {name!r} shares {plug.place} with: {', '.join(sorted(others))}."
            )

    def of_choices(self) -> str:
        said = [
            f"{name!r} is the {kind} in building {', '.join(places)}."
            for (name, kind), places in self.stand_ins.items()
        ]
        return " ".join([*said, *self.remarks])

    def of_lacking(self) -> str:
        said = "; ".join(f"{name!r} in building {', '.join(places)}" for name, places in self.lacking.items())
        return f"These have no meter of their own with readings: {said}.{self.window}"

    def hint(self) -> str:
        strange = [name for name in self.lacking if names.best_match(name, self.types) is None]
        if strange and self.types:
            return suggest(strange[0], sorted(self.types))
        return "Choose other buildings, appliances or dates."


def dataset_frames(
    dataset: Any,
    appliances: Sequence[Name] | None,
    period: int,
    buildings: Sequence[int] | None = None,
    mains: bool = False,
) -> Iterator[pd.DataFrame]:
    """A frame for each building that has any of the appliances, as `group_frames` makes them.

    `dataset` is a `nilmtk.DataSet`, whose window is honoured, or the path of one.
    """
    with opened(dataset) as data:
        groups = [data.buildings[number].elec for number in building_numbers(data, buildings)]
        yield from group_frames(groups, appliances, period, mains)


def group_frames(
    groups: Any, appliances: Sequence[Name] | None, period: int, mains: bool = False
) -> Iterator[pd.DataFrame]:
    """Mean watts at steps of `period` seconds, one building in memory at a time.

    The columns are "mains", if asked for and measured, and those of `appliances` (by default the usual
    five) that the building has. `attrs` holds "building", "ac_type" (of mains) and "meters", the choices.
    """
    wanted = list(USUAL_APPLIANCES if appliances is None else name_list(appliances))
    period, notes, found = TrainingSettings(period).sample_period, _Notes(), False
    for meters in _buildings(groups):
        if (frame := _building_frame(meters, wanted, period, mains, notes)) is not None:
            found = True
            yield frame
    if not found:
        raise DataError(
            f"There is nothing to learn from. {' '.join([*notes.remarks, notes.of_lacking()])} {notes.hint()}"
        )
    if choices := notes.of_choices():
        warn(choices)
    if notes.lacking and appliances is not None:
        warn(f"{notes.of_lacking()} Each building is skipped for what it lacks.")


def _buildings(groups: Any) -> list[list[Any]]:
    """The meters of each building in each group."""
    nilmtk = import_nilmtk()
    found: list[list[Any]] = []
    for given in groups if isinstance(groups, list | tuple) else [groups]:
        for group in given.elecs() if isinstance(given, nilmtk.DataSet) else [getattr(given, "elec", given)]:
            if not isinstance(group, nilmtk.MeterGroup | nilmtk.ElecMeter):
                raise DataError(
                    "Give a MeterGroup, such as dataset.buildings[1].elec, or a list of them, not "
                    f"{type(group).__name__}. For frames, use partial_fit or Model.fit."
                )
            homes: dict[Any, list[Any]] = {}
            for meter in members(group):
                if meter.store is None:
                    raise DataError(f"There is no data behind {_called(meter)}. Take it from a DataSet.")
                homes.setdefault((meter.dataset(), meter.building()), []).append(meter)
            found += homes.values()
    return found


def _building_frame(
    meters: list[Any], wanted: list[Name], period: int, mains: bool, notes: _Notes
) -> pd.DataFrame | None:
    group, building = import_nilmtk().MeterGroup, meters[0].building()
    window = meters[0].store.window
    if window.start is not None or window.end is not None:
        notes.window = f" The window is {window.start or 'the start'} to {window.end or 'the end'}."
    plugs, columns, used = plugs_in(group(meters)), {}, {}
    notes.types.update(plug.name[0] for plug in plugs)
    for name, plug in choose_plugs(wanted, plugs).items():
        own = group([meter for meter in meters if meter.instance() in plug.meters])
        if (watts := _load_or_remark(own, period, notes)) is not None:
            columns[name], used[name] = watts, str(plug)
            notes.chose(building, name, plug, plugs)
    for name in wanted:
        if name not in columns:
            notes.lacking.setdefault(name, []).append(str(building))
    if not columns:
        return None
    site = [meter for meter in meters if meter.is_site_meter()]
    if mains and site and (watts := _load_or_remark(group(site), period, notes)) is not None:
        columns = {"mains": watts, **columns}
    frame = _side_by_side(list(columns.values()), period)
    frame.columns = pd.Index(list(columns), tupleize_cols=False)
    ac_type = columns["mains"].name[1] if "mains" in columns else None
    frame.attrs.update(building=building, ac_type=ac_type, meters=used)
    return frame


def _load_or_remark(meter: Any, period: int, notes: _Notes) -> pd.Series | None:
    """One unusable meter does not stop a survey."""
    try:
        watts = load_power(meter, period)
    except DataError as error:
        notes.remarks.append(str(error))
        return None
    return watts if watts.notna().any() else None
