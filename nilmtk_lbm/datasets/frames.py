"""A frame of watts for each building, with a column for each appliance that it meters."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from nilmtk_lbm.datasets.files import building_numbers, opened
from nilmtk_lbm.datasets.installation import import_nilmtk
from nilmtk_lbm.datasets.plugs import USUAL_APPLIANCES, Plug, choose_plugs, members, plugs_in
from nilmtk_lbm.datasets.power import called, load_mains, load_power, side_by_side
from nilmtk_lbm.errors import DataError, suggest, warn
from nilmtk_lbm.model.settings import TrainingSettings
from nilmtk_lbm.support import names
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name

_log = logging.getLogger("nilmtk_lbm")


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

    def hint(self, otherwise: str) -> str:
        strange = [name for name in self.lacking if names.best_match(name, self.types) is None]
        if strange and self.types:
            return suggest(strange[0], sorted(self.types))
        return otherwise


def dataset_frames(
    dataset: Any,
    appliances: Sequence[Name] | None,
    period: int,
    buildings: Sequence[int] | None = None,
    mains: bool = False,
    large: Sequence[Name] = (),
) -> Iterator[pd.DataFrame]:
    """A frame for each building that has any of the appliances, as `group_frames` makes them.

    `dataset` is a `nilmtk.DataSet`, whose window is honoured, or the path of one.
    """
    with opened(dataset) as data:
        groups = [data.buildings[number].elec for number in building_numbers(data, buildings)]
        yield from group_frames(groups, appliances, period, mains, large)


def group_frames(
    groups: Any,
    appliances: Sequence[Name] | None,
    period: int,
    mains: bool = False,
    large: Sequence[Name] = (),
) -> Iterator[pd.DataFrame]:
    """Mean watts at steps of `period` seconds, one building in memory at a time.

    The columns are "mains", if asked for and measured, and those of `appliances` (by default the usual
    five) that the building has. `attrs` holds "building", "ac_type" (of mains) and "meters", the choices.

    The `large` loads are added. They need only hours, so they and mains keep a coarser step of their own.
    """
    small = USUAL_APPLIANCES if appliances is None else name_list(appliances)
    taken = names.pair_up(large, small).values()
    wanted = [*(name for name in small if name not in taken), *large]
    period, notes, found = TrainingSettings(period).sample_period, _Notes(), False
    for meters in _buildings(groups):
        if (frame := _building_frame(meters, wanted, large, period, mains, notes)) is not None:
            found = True
            yield frame
    if appliances is None and (found or large):
        notes.lacking = {name: places for name, places in notes.lacking.items() if name in large}
    if not found:
        hint = notes.hint("Choose other buildings, appliances or dates.")
        raise DataError(
            f"There is nothing to learn from. {' '.join([*notes.remarks, notes.of_lacking(), hint])}"
        )
    if choices := notes.of_choices():
        warn(choices)
    if notes.lacking:
        warn(f"{notes.of_lacking()} Each building is skipped for what it lacks. {notes.hint('')}".strip())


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
                    raise DataError(f"There is no data behind {called(meter)}. Take it from a DataSet.")
                homes.setdefault((meter.dataset(), meter.building()), []).append(meter)
            found += homes.values()
    return found


def _building_frame(
    meters: list[Any], wanted: list[Name], large: Sequence[Name], period: int, mains: bool, notes: _Notes
) -> pd.DataFrame | None:
    group, building = import_nilmtk().MeterGroup, meters[0].building()
    window = meters[0].store.window
    if window.start is not None or window.end is not None:
        notes.window = f" The window is {window.start or 'the start'} to {window.end or 'the end'}."
    plugs, columns, used = plugs_in(group(meters)), {}, {}
    notes.types.update(plug.name[0] for plug in plugs)
    for name, plug in choose_plugs(wanted, plugs).items():
        own = group([meter for meter in meters if meter.instance() in plug.meters])
        if (
            watts := _load_or_remark(load_mains if name in large else load_power, own, period, notes)
        ) is not None:
            columns[name], used[name] = watts, str(plug)
            notes.chose(building, name, plug, plugs)
    for name in wanted:
        if name not in columns:
            notes.lacking.setdefault(name, []).append(str(building))
    if not columns:
        return None
    site = [meter for meter in meters if meter.is_site_meter()]
    load = load_mains if large else partial(load_power, net=True)
    if mains and site and (watts := _load_or_remark(load, group(site), period, notes)) is not None:
        columns = {"mains": watts, **columns}
    parts = list(columns.values())
    frame = pd.DataFrame(dict(enumerate(parts))) if large else side_by_side(parts, period)
    frame.columns = pd.Index(list(columns), tupleize_cols=False)
    ac_type = columns["mains"].name[1] if "mains" in columns else None
    frame.attrs.update(building=building, ac_type=ac_type, meters=used)
    return frame


def _load_or_remark(
    load: Callable[[Any, int], pd.Series], meter: Any, period: int, notes: _Notes
) -> pd.Series | None:
    """One unusable meter does not stop a survey."""
    try:
        watts = load(meter, period)
    except DataError as error:
        notes.remarks.append(str(error))
        return None
    return watts if watts.notna().any() else None
