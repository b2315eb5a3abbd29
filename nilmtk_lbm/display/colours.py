"""The colours that the figures and the report share."""

from colorsys import hls_to_rgb

REST = "#abb2bd"
MAINS = "#2b3340"

# The first five differ in lightness as well as hue, for colour-blind readers.
_FIRST = ("#e4572e", "#3aa6dd", "#5b4bb7", "#12957a", "#f2b134", "#d46fb0", "#8c5a3c", "#9bbf3b", "#1f5f8b")


def colour(position: int) -> str:
    """The colour of a model's first, second, ... appliance."""
    if position < len(_FIRST):
        return _FIRST[position]
    parts = hls_to_rgb(position * 0.382 % 1, 0.38 + 0.12 * (position % 3), 0.55)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)
