"""Cells that differ only in their digits have one shape, and are parsed together. This makes text fast."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TOLERATED_SHARE = 0.01  # of cells that cannot be read; more means that the form was misunderstood
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": " ", "\u200e": " ", "\u200b": " "}
_LOOKALIKES |= {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\t": " "}
PADDING = "\0"


def is_text(cells: pa.Array | pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(cells.type))


def by_shape(cells: pa.Array) -> Iterator[tuple[str, np.ndarray, Callable[[Sequence[int]], np.ndarray]]]:
    """Group text cells that differ in their digits only, so that a pattern is matched once for each group.

    Yields the shape (the text with every digit a 0), the group's rows, and a function that gives the
    group's bytes at some positions as a (rows, positions) array. The shape has one character for each byte.
    """
    cells = pc.fill_null(cells, "") if cells.null_count else cells
    _, ends, content = cells.buffers()
    if len(cells) == 0:
        return
    starts = np.frombuffer(ends, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
    starts = starts - starts[0]
    masked = data.tobytes().translate(_DIGITS_TO_ZERO)
    shapes = pa.Array.from_buffers(
        pa.binary(), len(cells), [None, pa.py_buffer(starts), pa.py_buffer(masked)]
    )
    encoded = shapes.dictionary_encode()
    codes = encoded.indices.to_numpy()
    order = np.argsort(codes.astype(np.uint16) if len(encoded.dictionary) < 2**16 else codes, kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(codes))])
    for index, shape in enumerate(encoded.dictionary.to_pylist()):
        rows = order[edges[index] : edges[index + 1]]

        def take(positions: Sequence[int], rows: np.ndarray = rows) -> np.ndarray:
            first = starts[rows].astype(np.intp)
            return np.stack([data[position:].take(first) for position in positions], axis=1)

        yield _one_character_a_byte(shape), rows, take


def _one_character_a_byte(shape: bytes) -> str:
    text = shape[:200].decode(errors="replace")
    if text.isascii():
        return text.replace("\t", " ")
    return "".join(_LOOKALIKES.get(c, c) + PADDING * (len(c.encode()) - 1) for c in text)


def unpadded(shape: str) -> tuple[str, list[int]]:
    """A shape as it reads, and the byte position of each of its characters."""
    positions = [index for index, character in enumerate(shape) if character != PADDING]
    return shape.replace(PADDING, ""), positions
