"""Reading the model file that the paper's authors published, trained on the Household Electricity Survey."""

from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ModelFileError
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Appliance, Household
from nilmtk_lbm.storage import fields
from nilmtk_lbm.support.arrays import Array, normalised
from nilmtk_lbm.support.checks import name_list

SAMPLE_PERIOD = 120
WATTS_PER_UNIT = 3.0  # their unit is a deciwatt-hour per sample
KWH_PER_UNIT = 1e-4
SPREAD = 0.3  # the file has no population variances: a day's use is taken to vary by this share

_NILM_METADATA_NAMES = {
    "fridgefreezer": "fridge freezer",
    "uprightfreezer": "freezer",
    "chestfreezer": "chest freezer",
    "dishwasher": "dish washer",
    "washingmachine": "washing machine",
    "washingdryingmachine": "washer dryer",
    "tumbledryer": "tumble dryer",
    "tv": "television",
}


def recognises(document: Any) -> bool:
    if not isinstance(document, dict) or "format" in document:
        return False
    return any(isinstance(entry, dict) and "transprob" in entry for entry in document.values())


def household_from(document: dict[str, Any]) -> Household:
    found = name_list([_NILM_METADATA_NAMES.get(key, key) for key in document])
    appliances = [
        Appliance(name, _chain(entry, key), _population(_get(entry, "numberOfCyclesStats", key), key))
        for name, (key, entry) in zip(found, document.items(), strict=True)
    ]
    credit = "Zhong, Goddard and Sutton's models, from the UK Household Electricity Survey"
    return Household(SAMPLE_PERIOD, tuple(appliances), catalogue=True, credit=credit)


def _get(entry: Any, key: str, owner: str) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise ModelFileError(f"{owner!r} lacks {key!r}, which the authors' format has for every appliance.")
    return entry[key]


def _column(entry: Any, key: str, owner: str, size: int, most: float) -> Array:
    """A list of numbers, each perhaps in a list of its own."""
    rows = fields.items(_get(entry, key, owner), f"{owner}.{key}", size, size)
    flat = [row[0] if isinstance(row, list) and len(row) == 1 else row for row in rows]
    return fields.numbers(flat, f"{owner}.{key}", size, 0, most)


def _chain(entry: Any, owner: str) -> Chain:
    size = len(fields.items(_get(entry, "means", owner), f"{owner}.means", 1, limits.MAX_STATES))
    where = f"{owner}.transprob"
    rows = fields.items(_get(entry, "transprob", owner), where, size, size)
    into = np.array([fields.numbers(row, where, size, 0, 1e9) for row in rows])
    watts = WATTS_PER_UNIT * _column(entry, "means", owner, size, limits.MAX_WATTS / WATTS_PER_UNIT)
    watts[1:] = np.maximum(watts[1:], watts[0] + 1)
    start, rising = _column(entry, "startprob", owner, size, 1), np.argsort(watts, kind="stable")
    return Chain.from_levels(watts[rising], normalised(start[rising]), normalised(into.T[rising][:, rising]))


def _population(table: Any, owner: str) -> Population:
    cycles = fields.counts(_get(table, "numberOfCycles", owner), f"{owner}.numberOfCycles", limits.MAX_CYCLES)
    probability = normalised(_column(table, "numberOfCyclesProb", owner, len(cycles), 1))
    kwh = KWH_PER_UNIT * _column(table, "numberOfCyclesEnergy", owner, len(cycles), 1e8)
    minutes = _column(table, "numberOfCyclesDuration", owner, len(cycles), 1500)
    kwh_sd, minutes_sd = (SPREAD * np.maximum(mean, 0.1 * probability @ mean) for mean in (kwh, minutes))
    return Population(cycles, probability, kwh, minutes, kwh_sd, minutes_sd)
