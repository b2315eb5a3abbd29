"""Which column or sensor a user means, and which is the mains where nobody says."""

import re
from collections.abc import Sequence

from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.messages import listed, quoted

_MAINS = re.compile(r"(?:mains?|aggregate|(?:whole )?(?:house|home)|site|total|grid|use)(?: power| load)?")
_PHASE = re.compile(r"\b(?:l|phase ?|ph ?)([123abc])\b")


def find_name(wanted: str, names: Sequence[str], flag: str = "--column") -> str:
    """The name that a user means: letter case, a unit and Home Assistant's ``sensor.`` may be left out."""
    if wanted in names:
        return wanted
    for shorten in (str, units.without_unit, lambda name: name.split(".", 1)[-1]):
        found = [name for name in names if plain(shorten(name)) == plain(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted == "mains" and (found := named_mains(names)):
        return found[0]
    if f"column {wanted.strip()}" in names:
        return f"column {wanted.strip()}"
    raise DataError(
        f"{flag} {quoted(wanted)} matches nothing that can be used. {suggest(wanted, names[:50])}"
    )


def find_names(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """As `find_name`, for several. One text may join them with ``+`` or commas."""
    found = []
    for text in wanted:
        try:
            found.append(find_name(text, names))
        except DataError:
            if not re.search(r"[+,]", text):
                raise
            found += [find_name(part.strip(), names) for part in text.split("+" if "+" in text else ",")]
    return list(dict.fromkeys(found))


def named_mains(names: Sequence[str]) -> list[str]:
    """The column that is named as the whole home's, if there is one."""
    bare = {
        name: plain(units.without_unit(re.sub(r"^sensor\.| \(column \d+\)$", "", name))) for name in names
    }
    found = [name for name in names if bare[name] == "mains"]
    found = found or [name for name in names if _MAINS.fullmatch(bare[name])]
    if len(found) > 1:
        found = [name for name in found if not units.speaks_of_energy(name)]
    return found if len(found) == 1 else []


def choose_mains(names: Sequence[str], blank: Sequence[str], notes: list[str]) -> list[str]:
    """The column of the whole home's use, or its phases, from names alone. `blank` ones start empty."""
    left = [name for name in names if not (units.is_other_quantity(name) or units.is_bookkeeping(name))]
    if not left:
        found = f"It has numbers for {listed(names)}, but none" if names else "Nothing in it"
        raise DataError(f"{found} looks like power or energy. If one is, name it with --column and --unit.")
    mains = named_mains(left)
    just_power = [name for name in left if units.speaks_of_power(name) and not units.subject(name)]
    if mains and not (just_power and plain(mains[0]) == "total"):  # beside "power", a running total
        return mains
    left = _likeliest(left, blank)
    phases = [name for name in left if _PHASE.search(plain(name))]
    rest = [name for name in left if name not in phases]
    if len(phases) > 1 and len(rest) == 1 and re.search(r"total|sum|gesamt", plain(rest[0])):
        left = rest
    elif len(phases) > 1 and not rest and len({_PHASE.sub("", plain(name)) for name in phases}) == 1:
        notes.append("The phases are summed; --column picks one.")
        return phases
    if len(left) > 1:
        raise DataError(
            f"Several readings could be the mains: {listed(left)}. Choose one with --column, "
            "or give --column once for each phase to sum them."
        )
    if len(names) > 1:
        notes.append(
            f"Of {listed(names, 6)}, the mains is taken as {quoted(left[0])}; --column picks another."
        )
    return left


def _likeliest(names: list[str], blank: Sequence[str]) -> list[str]:
    """Use goes before generation, active power before apparent, and power before the same thing's energy."""
    names = [name for name in names if not units.is_not_consumption(name)] or names
    names = [name for name in names if not _is_apparent(name)] or names
    names = [name for name in names if name not in blank or _measures(name)] or names
    powers = {units.subject(name) for name in names if units.speaks_of_power(name)}
    names = [name for name in names if not (units.speaks_of_energy(name) and units.subject(name) in powers)]
    measured = [name for name in names if _measures(name)]
    return measured if measured and not any(map(units.subject, measured)) else names


def _is_apparent(name: str) -> bool:
    return units.unit_within(name) in ("VA", "kVA") or bool(re.search(r"apparent|aprt|schein", plain(name)))


def _measures(name: str) -> bool:
    return units.speaks_of_power(name) or units.speaks_of_energy(name)
