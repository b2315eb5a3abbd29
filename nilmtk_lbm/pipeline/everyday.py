"""What people, and NILM Metadata, call a home's loads."""

from collections.abc import Sequence

from nilmtk_lbm.home.model import CAR, COOKER, COOLING, HEATING, SOLAR, TUMBLE_DRYER, WATER_HEATER
from nilmtk_lbm.home.survey import SURVEY
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name, best_match, label, type_and_instance

_SAME = {
    CAR: ("EV", "car", "vehicle", "car charger", "EV charger"),
    COOLING: ("air conditioner", "air conditioning", "AC"),
    SOLAR: ("solar panels", "panels", "PV"),
    TUMBLE_DRYER: ("dryer", "clothes dryer"),
    WATER_HEATER: ("hot water", "water heating appliance"),
}
# To have one of these is to have the load, but a home that lacks one may have another.
_KINDS = {
    COOKER: ("oven", "hob", "stove"),
    HEATING: (
        "heat pump",
        "electric furnace",
        "electric boiler",
        "storage heater",
        "space heater",
        "air heater",
    ),
    WATER_HEATER: ("immersion heater",),
    "fridge": ("freezer", "fridge freezer"),
    "fridge freezer": ("freezer",),
    "washing machine": ("washer dryer",),
}


def load_meant(name: Name, loads: Sequence[Name]) -> Name | None:
    """The one of `loads` that has this other name, or that this is a kind of."""
    meant = (
        load for table in (_SAME, _KINDS) for load, words in table.items() if _among(name, [load, *words])
    )
    instance = type_and_instance(name)[1]
    return next(filter(None, (best_match((load, instance), loads) for load in meant)), None)


def usual_name(name: Name) -> str:
    """The name by which surveys know the same load, if they do. All of a home's panels are one "solar"."""
    instance = type_and_instance(name)[1]
    for load in SURVEY:
        if _among(name, [load, *_SAME.get(load, ())]):
            return load if instance == 1 or load == SOLAR else label((load, instance))
    return label(name)


def is_solar(name: Name) -> bool:
    return usual_name(name) == SOLAR


def pair_up(wanted: Sequence[Name], columns: Sequence[Name]) -> dict[Name, Name]:
    """As `names.pair_up`, and then by a large load's other names."""
    pairs = names.pair_up(wanted, columns)
    free = {usual_name(column): column for column in columns if column not in pairs.values()}
    for name in wanted:
        if name not in pairs and usual_name(name) in free:
            pairs[name] = free.pop(usual_name(name))
    return pairs


def covered(name: Name, types: Sequence[Name]) -> list[Name]:
    """Those of `types` that are this load or a kind of it, with the nearest first."""
    load = usual_name(name)
    words = [load, *_SAME.get(load, ()), *_KINDS.get(load, ())] if load in SURVEY else []
    return [kind for word in words for kind in types if _among(kind, [word])]


def is_only_part(name: Name, load: Name) -> bool:
    return any(_among(load, [whole]) and _among(name, kinds) for whole, kinds in _KINDS.items())


def _among(name: Name, words: Sequence[str]) -> bool:
    """A name may add "electric" to a word, but not drop it: a plain boiler burns gas."""

    def plain(text: Name) -> str:
        return type_and_instance(text)[0].removesuffix("s")

    return any(plain(name) in (plain(word), f"electric{plain(word)}") for word in words)
