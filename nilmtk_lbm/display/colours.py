"""The colours that the figures and the report share."""

from collections.abc import Sequence
from colorsys import hls_to_rgb
from itertools import chain, count

from nilmtk_lbm.support.names import Name, pair_up

REST = "#a9a8ab"
MAINS = "#2b3340"
SOLAR = "#8a5a00"

# Every two of these, and REST, stay apart for each kind of colour blindness; a test measures that.
# Loads of other names take those that are left, in this order.
KNOWN = {
    "heating": "#e75a19",
    "water heater": "#365cea",
    "electric vehicle": "#189e6a",
    "kettle": "#ee9e0d",
    "fridge": "#48aef4",
    "washing machine": "#7137a7",
    "dish washer": "#c2e652",
    "microwave": "#ba52ac",
    "cooker": "#914c20",
    "tumble dryer": "#ffbfb7",
    "cooling": "#8be2ff",
    "always on": "#3c616d",
}


def of_loads(names: Sequence[Name]) -> list[str]:
    """A different colour for each load. One of a known type has the same colour in every model."""
    fixed = {name: KNOWN[str(kind)] for kind, name in pair_up(KNOWN, names).items()}
    spare = chain((fill for fill in KNOWN.values() if fill not in fixed.values()), map(_further, count()))
    return [fixed.get(name) or next(spare) for name in names]


def _further(position: int) -> str:
    parts = hls_to_rgb(position * 0.382 % 1, 0.38 + 0.12 * (position % 3), 0.55)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)
