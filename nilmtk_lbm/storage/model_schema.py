"""Between records and the JSON documents that docs/model-file.md describes."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ModelFileError
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Accuracy, Appliance, Household, Noise
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.storage import fields
from nilmtk_lbm.storage.coarse_schema import coarse_from, coarse_to
from nilmtk_lbm.storage.home_schema import home_from, home_to
from nilmtk_lbm.storage.network_schema import network_from, network_to
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import flag, name_list, number, whole_number
from nilmtk_lbm.support.names import Name, is_text

MODEL_FORMAT, PRIOR_FORMAT = "nilmtk-lbm model", "nilmtk-lbm prior"
VERSIONS = {MODEL_FORMAT: 2, PRIOR_FORMAT: 1}

_PERIODS = limits.MIN_SAMPLE_PERIOD, limits.MAX_SAMPLE_PERIOD
_MOST_KWH = 24 * limits.MAX_WATTS / 1000
_GIVEN_COUNT = {"kwh": _MOST_KWH, "kwh_sd": _MOST_KWH, "minutes": 1500, "minutes_sd": 1e5}


def model_to(household: Household, settings: Settings, keep: Callable[[Any], str]) -> dict[str, Any]:
    """`keep` stores a document of learned weights in a file of its own, and gives that file's name."""
    saved = {key: getattr(settings, key) for key in Settings.saved_names()}
    if not isinstance(settings.solver, str):
        del saved["solver"]
    return {
        "format": MODEL_FORMAT,
        "version": VERSIONS[MODEL_FORMAT],
        "credit": household.credit,
        "sample_period_seconds": household.sample_period,
        "ac_type": household.ac_type,
        "catalogue": household.catalogue,
        "settings": saved,
        "noise": asdict(household.noise),
        "networks": [keep(network_to(network)) for network in household.networks],
        "coarse": household.coarse and keep(coarse_to(household.coarse)),
        "home": household.home and keep(home_to(household.home)),
        "appliances": [_appliance_to(appliance) for appliance in household.appliances],
    }


def model_from(document: Any, fetch: Callable[[Any], Any]) -> tuple[Household, Settings]:
    """`fetch` gives the document in a named file. Version 2 only added fields, so version 1 reads alike."""
    _check_header(document, MODEL_FORMAT)
    required = ["format", "version", "sample_period_seconds", "appliances"]
    optional = ["credit", "ac_type", "catalogue", "settings", "noise", "networks", "coarse", "home"]
    fields.record(document, "the model", required, optional)
    period = whole_number("sample_period_seconds", document["sample_period_seconds"], *_PERIODS)
    files = fields.items(document.get("networks", []), "networks", 0, limits.MAX_NETWORKS)
    entries = _entries(
        document,
        ["name", "chain", "population"],
        ["output", "accuracy"],
        least=0 if document.get("home") else 1,
    )
    noise = fields.record(document.get("noise", {}), "noise", [], list(asdict(Noise())))
    if document.get("ac_type") not in (None, "active", "apparent"):
        raise ModelFileError('ac_type must be "active", "apparent" or null.')
    if not is_text(document.get("credit", "")):
        raise ModelFileError("credit must be text.")
    household = Household(
        sample_period=period,
        appliances=tuple(_appliance_from(name, entry) for name, entry in entries.items()),
        noise=Noise(**{key: number(f"noise.{key}", value, 0.1, 1e5) for key, value in noise.items()}),
        ac_type=document.get("ac_type"),
        catalogue=flag("catalogue", document.get("catalogue", False)),
        credit=document.get("credit", ""),
        networks=tuple(network_from(fetch(file), period) for file in files),
        coarse=None if document.get("coarse") is None else coarse_from(fetch(document["coarse"])),
        home=None if document.get("home") is None else home_from(fetch(document["home"])),
    )
    _check_outputs(household)
    name_list(household.loads)
    settings = Settings(**fields.record(document.get("settings", {}), "settings", [], Settings.saved_names()))
    if not is_text(settings.solver) or len(settings.solver) > limits.MAX_NAME_LENGTH:
        raise ModelFileError('settings.solver must be a name, such as "structured".')
    return household, settings


def prior_to(populations: Mapping[Name, Population]) -> dict[str, Any]:
    entries = [{"name": name, "population": _population_to(people)} for name, people in populations.items()]
    return {"format": PRIOR_FORMAT, "version": VERSIONS[PRIOR_FORMAT], "appliances": entries}


def prior_from(document: Any) -> dict[Name, Population]:
    _check_header(document, PRIOR_FORMAT)
    fields.record(document, "the prior", ["format", "version", "appliances"])
    entries = _entries(document, ["name", "population"], [])
    return {name: _population_from(entry["population"], f"{name!r}") for name, entry in entries.items()}


def _check_header(document: Any, wanted: str) -> None:
    if not isinstance(document, dict) or document.get("format") != wanted:
        raise ModelFileError(f'it does not say "format": "{wanted}". Is it the right file?')
    if whole_number("version", document.get("version"), 1, 10**9) > VERSIONS[wanted]:
        raise ModelFileError(
            f"it has format version {document['version']}, and this release reads up to {VERSIONS[wanted]}. "
            "Upgrade to a newer nilmtk-lbm."
        )


def _check_outputs(household: Household) -> None:
    columns = {network.outputs for network in household.networks}
    for appliance in household.appliances:
        if appliance.output is not None and (len(columns) != 1 or 2 * appliance.output >= min(columns)):
            raise ModelFileError(
                f"{appliance.name!r}: its output is not one that the networks give. Restore 'networks' and "
                "'output' as they were saved, or remove 'output'."
            )


def _entries(
    document: dict[str, Any], required: list[str], optional: list[str], least: int = 1
) -> dict[Name, Any]:
    entries = fields.items(document["appliances"], "appliances", least, limits.MAX_APPLIANCES)
    for position, entry in enumerate(entries, start=1):
        fields.record(entry, f"appliance {position}", required, optional)
    return dict(zip(name_list([entry["name"] for entry in entries]), entries, strict=True)) if entries else {}


def _appliance_to(appliance: Appliance) -> dict[str, Any]:
    given = asdict(appliance.chain).items()
    chain = {key: np.asarray(value).tolist() for key, value in given if value is not None}
    people = _population_to(appliance.population)
    entry: dict[str, Any] = {"name": appliance.name, "chain": chain, "population": people}
    if appliance.output is not None:
        entry["output"] = appliance.output
    if appliance.accuracy:
        entry["accuracy"] = asdict(appliance.accuracy)
    return entry


def _appliance_from(name: Name, entry: dict[str, Any]) -> Appliance:
    chain = _chain_from(entry["chain"], f"{name!r}: chain")
    if (output := entry.get("output")) is not None:
        output = whole_number(f"{name!r}: output", output, 0, limits.MAX_APPLIANCES - 1)
    accuracy = _accuracy_from(entry.get("accuracy"), f"{name!r}: accuracy")
    return Appliance(name, chain, _population_from(entry["population"], f"{name!r}"), output, accuracy)


def _accuracy_from(given: Any, where: str) -> Accuracy | None:
    if given is None:
        return None
    fields.record(given, where, ["energy_error", "f1", "homes", "days"])
    return Accuracy(
        number(f"{where}.energy_error", given["energy_error"], 0, 1e6),
        number(f"{where}.f1", given["f1"], 0, 1),
        *(whole_number(f"{where}.{key}", given[key], 1, 10**12) for key in ("homes", "days")),
    )


def _chain_from(given: Any, where: str) -> Chain:
    optional = ["watts_sd", "watts_jitter", "on_watts", "phases"]
    fields.record(given, where, ["watts", "start", "transitions"], optional)
    size = len(fields.items(given["watts"], f"{where}.watts", 1, limits.MAX_STATES))
    watts = fields.numbers(given["watts"], f"{where}.watts", size, 0, 2 * limits.MAX_WATTS)
    if (watts[1:] <= watts[0]).any():
        raise ModelFileError(f"{where}.watts must begin with the off state, which draws the least.")
    typed = Chain.from_levels(
        watts,
        fields.probabilities(given["start"], f"{where}.start", size),
        _transitions_from(given["transitions"], f"{where}.transitions", size),
    )
    spread, jitter = (
        fields.numbers(
            given.get(key, getattr(typed, key).tolist()), f"{where}.{key}", size, 0, limits.MAX_WATTS
        )
        for key in ("watts_sd", "watts_jitter")
    )
    return Chain(
        watts,
        spread,
        jitter,
        typed.start,
        typed.transitions,
        number(f"{where}.on_watts", given.get("on_watts", typed.on_watts), 0, limits.MAX_WATTS),
        _phases_from(given.get("phases"), f"{where}.phases", size),
    )


def _transitions_from(rows: Any, where: str, size: int) -> Array:
    rows = fields.items(rows, where, size, size)
    return np.array([fields.probabilities(row, f"{where}, each row,", size) for row in rows])


def _phases_from(rows: Any, where: str, size: int) -> Array | None:
    if rows is None:
        return None
    count = len(fields.items(rows, where, 2, limits.MAX_STATES))
    if size == 1 or count <= size or (count - 1) % (size - 1):
        raise ModelFileError(
            f"{where} does not fit the chain's {size} states. If you edited those, remove it."
        )
    return _transitions_from(rows, where, count)


def _population_to(people: Population) -> dict[str, Any]:
    table = {key: getattr(people, key).tolist() for key in ("probability", *_GIVEN_COUNT)}
    return {"homes": people.homes, "days": people.days, "cycles": people.cycles.astype(int).tolist(), **table}


def _population_from(given: Any, owner: str) -> Population:
    where = f"{owner}: population"
    fields.record(given, where, ["cycles", "probability", *_GIVEN_COUNT], ["homes", "days"])
    cycles = fields.counts(given["cycles"], f"{where}.cycles", limits.MAX_CYCLES)
    table = {
        key: fields.numbers(given[key], f"{where}.{key}", len(cycles), 0, most)
        for key, most in _GIVEN_COUNT.items()
    }
    return Population(
        cycles=cycles,
        probability=fields.probabilities(given["probability"], f"{where}.probability", len(cycles)),
        homes=whole_number(f"{where}.homes", given.get("homes", 0), 0, 10**12),
        days=whole_number(f"{where}.days", given.get("days", 0), 0, 10**12),
        **table,
    )
