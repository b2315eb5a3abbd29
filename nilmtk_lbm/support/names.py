"""Appliance names, and which of them can stand for which."""

import re
from collections.abc import Iterable
from numbers import Integral

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ParameterError

Name = str | tuple[str, int]
"""A NILM Metadata type such as "fridge", or a type and an instance: ("fridge", 2)."""

# NILM Metadata's synonyms, nearest first. They are listed here so that a result does not depend on
# whether NILM Metadata is installed; a test holds the two together.
_SYNONYMS = (
    ("fridge freezer", "fridge", "freezer"),
    ("washing machine", "washer dryer"),
    ("stove", "hob"),
    ("food processor", "food mixer"),
    ("shower pump", "power shower"),
    ("vacuum cleaner", "vaccum cleaner"),
    ("light", "luminaire", "light fitting"),
    ("linear fluorescent lamp", "strip light"),
    ("compact fluorescent lamp", "CFL"),
    ("HTPC", "Home Theatre PC"),
    ("network attached storage", "NAS"),
    ("UPS", "uninterruptible power supply"),
    ("air conditioner", "air conditioning", "AC"),
    ("boiler", "furnace"),
    ("electric furnace", "electric boiler"),
    ("DAC", "Digital to Analogue Converter"),
)


def checked(name: object) -> Name:
    """The name in its usual form; a list such as JSON holds becomes a tuple."""
    if _is_name(name):
        return str(name)
    if isinstance(name, tuple | list) and len(name) == 2:
        kind, instance = name
        if _is_name(kind) and isinstance(instance, Integral) and int(instance) > 0:
            return str(kind), int(instance)
    raise ParameterError(
        f"{name!r:.80} is not an appliance name. Use text of up to {limits.MAX_NAME_LENGTH} characters, "
        "like 'fridge', or ('fridge', 2)."
    )


def is_text(value: object) -> bool:
    """A string that can be written as UTF-8, which half a surrogate pair cannot."""
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _is_name(value: object) -> bool:
    return isinstance(value, str) and len(value) <= limits.MAX_NAME_LENGTH and is_text(value.strip() or None)


def label(name: Name) -> str:
    """The name as a person writes it: "fridge 2" for ("fridge", 2)."""
    return name if isinstance(name, str) else f"{name[0]} {name[1]}"


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def type_and_instance(name: Name) -> tuple[str, int]:
    if isinstance(name, tuple):
        return _squeezed(name[0]), name[1]
    numbered = re.fullmatch(r"(.*\S)[ _]([0-9]{1,3})", name)
    return (_squeezed(numbered[1]), int(numbered[2])) if numbered else (_squeezed(name), 1)


_FAMILY = {_squeezed(kind): [_squeezed(other) for other in group] for group in _SYNONYMS for kind in group}


def is_a(name: Name, *kinds: str) -> bool:
    """Whether the appliance is of one of these types, or of a synonym."""
    kind = type_and_instance(name)[0]
    return any(_squeezed(other) in _FAMILY.get(kind, [kind]) for other in kinds)


def best_match(wanted: Name, available: Iterable[Name]) -> Name | None:
    """The name itself; else the same type before a synonym, and the same instance before another."""
    kind, instance = type_and_instance(wanted)
    kinds = [kind, *_FAMILY.get(kind, [])]

    def distance(name: Name) -> tuple[bool, int, bool, int]:
        other, number = type_and_instance(name)
        return name != wanted, kinds.index(other), number != instance, number

    return min(
        (name for name in available if type_and_instance(name)[0] in kinds), key=distance, default=None
    )


def pair_up(wanted: Iterable[Name], available: Iterable[Name]) -> dict[Name, Name]:
    """Match each wanted name to an available one that no other takes; those with no match are left out."""
    wanted, free, pairs = list(wanted), list(available), {}
    for fits in (
        lambda a, b: a == b,
        lambda a, b: type_and_instance(a) == type_and_instance(b),
        lambda a, b: True,
    ):
        for name in wanted:
            if name not in pairs and (found := best_match(name, free)) is not None and fits(name, found):
                pairs[name] = found
                free.remove(found)
    return {name: pairs[name] for name in wanted if name in pairs}
