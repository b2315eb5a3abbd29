"""Which column or sensor a user means."""

import re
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


def find_names(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """As `find_name`, for several. One text may join them with ``+`` or commas, or be just "mains"."""
    found = []
    for text in wanted:
        try:
            found.append(find_name(text, names))
        except DataError:
            if text == "mains" and (mains := named_mains(names)):
                found += mains
            elif joint := re.search(r" \+ ", text) or re.search(r"\+", text) or re.search(",", text):
                found += [find_name(part.strip(), names) for part in text.split(joint[0])]
            else:
                raise
    return list(dict.fromkeys(found))
