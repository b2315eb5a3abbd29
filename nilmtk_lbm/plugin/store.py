"""Writing estimates as a NILMTK data set, numbered so that `nilmtk.metrics` pairs them with the truth."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from typing import Any

import pandas as pd
from nilm_metadata import get_appliance_types
from nilmtk import DataStore, ElecMeter, HDFDataStore, MeterGroup

from nilmtk_lbm import datasets, limits
from nilmtk_lbm.errors import DataError, OutputError, warn
from nilmtk_lbm.home.model import COOLING, HEATING, WATER_HEATER
from nilmtk_lbm.pipeline import everyday
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.pickles import plain_pickles

Metadata = dict[str, Any]

_TYPES = {
    HEATING: "heating appliance",
    COOLING: "air conditioner",
    WATER_HEATER: "electric water heating appliance",
}


def site_meters(mains: Any) -> MeterGroup:
    """The meters whose sum is to be explained: of a whole building's group, its site meters."""
    meters = datasets.members(mains) if isinstance(mains, ElecMeter | MeterGroup) else []
    if not meters:
        raise DataError(
            f"mains must be a meter, as elec.mains() gives it, not {type(mains).__name__}; that is None in "
            "a building with no site meter. For a frame or a Series, use disaggregate_chunk or explain."
        )
    if len({(meter.dataset(), meter.building()) for meter in meters}) > 1:
        raise DataError("These meters belong to several buildings. Pass one building's mains at a time.")
    return MeterGroup([meter for meter in meters if meter.is_site_meter()] or meters)


@contextmanager
def writer(output: Any, site: MeterGroup, method: str) -> Iterator[Callable[[Result, str | None], None]]:
    """Check the output before any long work, and give a function that takes a result and its AC type."""
    with _opened(output) as store:
        with _writing():
            if f"building{site.building()}" in store.elements_below_key("/"):
                raise OutputError(
                    f"The output already holds building {site.building()}, which is left as it is. Write "
                    "to a new file, or open this one with HDFDataStore(path, 'w') to replace it."
                )
        yield lambda result, ac_type: _write(store, site, method, result, ac_type or "active")


@contextmanager
def _opened(output: Any) -> Iterator[DataStore]:
    if isinstance(output, DataStore):
        yield output
        return
    if not isinstance(output, str | os.PathLike):
        raise OutputError(f"The output must be a nilmtk.HDFDataStore or a path, not {type(output).__name__}.")
    path = os.fsdecode(output)
    new = not os.path.exists(path)
    with plain_pickles():
        with _writing():
            store = HDFDataStore(path, "w" if new else "a")
        try:
            yield store
        except BaseException:
            store.close()
            if new:
                os.remove(path)
            raise
        store.close()


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except Exception as error:  # PyTables' errors share no base
        raise OutputError(
            f"Cannot write the estimates ({str(error).strip():.200}). Give a path in a folder that exists, "
            "or a store that is open for writing: HDFDataStore(path, 'w')."
        ) from error


def _write(store: DataStore, site: MeterGroup, method: str, result: Result, ac_type: str) -> None:
    building, period = site.building(), result.sample_period
    mains = min(meter.instance() for meter in site.meters)
    appliances = _appliances(site, list(result.power), mains)
    # NILMTK keeps all data sets' devices in one table, so a name must say all that describes a device.
    devices = {kind: f"nilmtk-lbm, {kind} power, {period} s" for kind in (ac_type, "active")}
    meters: dict[int, Metadata] = {mains: {"site_meter": True}}
    readings = {mains: (result.mains, ac_type)}
    for (_, watts), appliance in zip(result.power.items(), appliances, strict=True):
        for number in appliance["meters"]:
            meters[number] = {"submeter_of": 0, "name": appliance["original_name"]}
            readings[number] = watts / len(appliance["meters"]), "active"
    with _writing():
        earlier = store.load_metadata("/") if store.elements_below_key("/") else {}
        for number, (watts, kind) in readings.items():
            key = f"/building{building}/elec/meter{number}"
            meters[number] |= {"device_model": devices[kind], "data_location": key}
            store.put(key, _table(watts, kind))
        zone = str(result.mains.index.tz or "UTC")
        about = {"instance": building, "timezone": zone, "elec_meters": meters, "appliances": appliances}
        store.save_metadata(f"/building{building}", about)
        root = {"name": method, "date": datetime.now().isoformat(timespec="seconds"), "timezone": zone}
        described = {name: _device(name, kind, period) for kind, name in devices.items()}
        store.save_metadata(
            "/", root | earlier | {"meter_devices": earlier.get("meter_devices", {}) | described}
        )


def _table(watts: pd.Series, ac_type: str) -> pd.DataFrame:
    watts = watts.dropna()
    columns = pd.MultiIndex.from_tuples([("power", ac_type)], names=["physical_quantity", "type"])
    index = watts.index if watts.index.tz else watts.index.tz_localize("UTC")
    return pd.DataFrame(watts.to_numpy("float32"), index, columns)


def _device(name: str, ac_type: str, period: int) -> Metadata:
    bounds = {"lower_limit": -limits.MAX_WATTS, "upper_limit": limits.MAX_WATTS}  # mains may export
    measurement = {"physical_quantity": "power", "type": ac_type, **bounds}
    return {
        "model": name,
        "sample_period": period,
        "max_sample_period": period,
        "measurements": [measurement],
    }


def _appliances(site: MeterGroup, estimated: list[Name], mains: int) -> list[Metadata]:
    """Each estimate's metadata, on the building's own meters for that appliance, or else on a new one."""
    building = site.meters[0].store.load_metadata(f"/building{site.building()}")
    meters = building.get("elec_meters", {})
    usable = {n for n, about in meters.items() if not about.get("site_meter") and not about.get("disabled")}
    plugs = [
        datasets.plug_of(appliance, appliance["meters"])
        for appliance in building.get("appliances", [])
        if set(appliance["meters"]) <= usable - {mains}
    ]
    chosen = _paired(estimated, plugs)
    if plugs and (lacking := [name for name in estimated if name not in chosen]):
        warn(
            f"Building {site.building()} has no meter for {', '.join(map(repr, lacking))}, so nilmtk.metrics "
            "will find no truth to pair with that estimate."
            + (" To score the others, put them in a MeterGroup." if chosen else "")
        )
    spare, described = count(max([mains, *meters]) + 1), []
    for name, (kind, instance) in zip(estimated, _identities(estimated, chosen), strict=True):
        plug = chosen.get(name)
        about = {"type": kind, "instance": instance, "original_name": names.label(name)}
        if plug and "on_power_threshold" in plug.metadata:
            about["on_power_threshold"] = plug.metadata["on_power_threshold"]
        described.append(about | {"meters": list(plug.meters) if plug else [next(spare)]})
    return described


def _paired(estimated: list[Name], plugs: list[datasets.Plug]) -> dict[Name, datasets.Plug]:
    """A large load with no meter of its own name takes that of one kind of it, as NILMTK pairs no sums."""
    chosen = datasets.choose_plugs(estimated, plugs)
    for name in [name for name in estimated if name not in chosen]:
        taken = {number for plug in chosen.values() for number in plug.meters}
        free: dict[Name, datasets.Plug] = {plug.name: plug for plug in plugs if taken.isdisjoint(plug.meters)}
        if kinds := [free[kind] for kind in everyday.covered(name, sorted(free, key=names.label))]:
            chosen[name] = kinds[0]
            if others := [str(plug) for plug in kinds if plug.meters != kinds[0].meters]:
                warn(f"{name!r} is paired with {kinds[0]} alone, but also covers {', '.join(others)}.")
    return chosen


def _identities(estimated: list[Name], chosen: dict[Name, datasets.Plug]) -> list[tuple[str, int]]:
    """A distinct type and instance for each. A type that NILM Metadata lacks would break every look-up."""
    types, found = list(get_appliance_types()), []
    for name in estimated:
        usual = everyday.usual_name(name)
        offers = [name, *([chosen[name].name] if name in chosen else []), _TYPES.get(usual, usual), "unknown"]
        kind = str(next(filter(None, (names.best_match(offer, types) for offer in offers))))
        first = names.type_and_instance(name)[1]
        found.append(next((kind, instance) for instance in count(first) if (kind, instance) not in found))
    return found
