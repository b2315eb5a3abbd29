"""Which column or sensor a user means."""

from collections.abc import Sequence

from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.flows.mains import named_mains
from nilmtk_lbm.meters.messages import quoted


def find_name(wanted: str, names: Sequence[str], flag: str = "--column") -> str:
    """The name that a user means: letter case, a unit and Home Assistant's ``sensor.`` may be left out."""
    if wanted in names:
        return wanted
    for shorten in (str, units.without_unit, lambda name: name.split(".", 1)[-1]):
        found = [name for name in names if plain(shorten(name)) == plain(wanted)]
        if len(found) == 1:
            return found[0]
    if f"column {wanted.strip()}" in names:
        return f"column {wanted.strip()}"
    raise DataError(
        f"{flag} {quoted(wanted)} matches nothing that can be used. {suggest(wanted, names[:50])}"
    )


def find_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """As `find_name`, for several, each with its sign. A text may be "mains", "a+b", "a,b" or "a - b"."""
    found: dict[str, int] = {}
    for text in wanted:
        try:
            found[find_name(text, names)] = 1
        except DataError:
            joint = next((joint for joint in (" + ", " - ", "+", ",") if joint in text), None)
            if text == "mains" and (mains := named_mains(names)):
                found |= dict.fromkeys(mains, 1)
            elif joint:
                first, *rest = (part.strip() for part in text.split(joint))
                found |= find_names([first], names)
                found |= {
                    name: -1 if joint == " - " else sign for name, sign in find_names(rest, names).items()
                }
            else:
                raise
    return found
