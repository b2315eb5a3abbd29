"""Green Button XML (the standard ESPI), as rows of time, channel, value and unit.

A feed is a list of entries. An IntervalBlock holds readings, a ReadingType gives their unit and direction,
and a MeterReading links the two. Expat parses the stream, and stops at any document type: with none, no
entity can be declared, and so none is expanded or fetched.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.messages import quoted
from nilmtk_lbm.meters.source import decoding

_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"1": "import", "19": "export", "4": "net"}
_ELECTRICITY = ("0", "1", "2")  # commodities: not stated, and metered at low or at high voltage
_TYPE_FIELDS = ("uom", "powerOfTenMultiplier", "flowDirection", "commodity")
_DEEPEST, _LONGEST_TEXT, _MOST_LINKS = 64, 200, 20
_REMEDY = "Download your electricity's interval data as Green Button XML or as CSV."


@dataclass
class _Entry:
    links: list[tuple[str, str]] = field(default_factory=list)  # each one's relation and address
    reading_type: dict[str, str] = field(default_factory=dict)
    readings: array = field(default_factory=lambda: array("d"))  # start, duration and value, in turn

    def linked(self, *relations: str) -> list[str]:
        return [address for relation, address in self.links if relation in relations]


class _Feed:
    """Gathers the entries as the parser meets their elements."""

    def __init__(self) -> None:
        self.entries = [_Entry()]
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(name := tag.rpartition(":")[2])
        self._text = ""
        if len(self._path) > _DEEPEST or len(self.entries) > limits.MAX_XML_ENTRIES:
            raise DataError(
                f"It is XML nested over {_DEEPEST} deep, or of over {limits.MAX_XML_ENTRIES:,} entries. "
                f"{_REMEDY}"
            )
        if name == "entry":
            self.entries.append(_Entry())
        elif name == "link" and len(links := self.entries[-1].links) < _MOST_LINKS:
            links.append((attributes.get("rel", ""), attributes.get("href", "").rstrip("/")))

    def text(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_LONGEST_TEXT]

    def close(self, _: str) -> None:
        name, entry = self._path.pop(), self.entries[-1]
        if name == "IntervalReading":
            reading, self._reading = self._reading, {}
            entry.readings.extend(float(reading.get(key) or "nan") for key in ("start", "duration", "value"))
        elif name in ("start", "duration", "value") and "IntervalReading" in self._path[-2:]:
            self._reading[name] = self._text
        elif name in _TYPE_FIELDS and self._path[-1:] == ["ReadingType"]:
            entry.reading_type[name] = self._text.strip()


def green_button_rows(chunks: Iterable[bytes]) -> Iterator[list[str]]:
    channels = _channels(_entries(chunks))
    if not channels:
        raise DataError(f"It is XML, but holds no Green Button readings of electricity. {_REMEDY}")
    yield ["start", "channel", "value", "unit"]
    for (name, unit), blocks in channels.items():
        start, duration, value = np.concatenate(blocks).T
        totals = duration > 2 * 3600  # a feed may give each day's or each bill's total too
        kept = ~totals | totals.all()
        for time, amount in zip(start[kept].tolist(), value[kept].tolist(), strict=True):
            yield [f"{time:.0f}", name, f"{amount:.12e}", unit]


def _entries(chunks: Iterable[bytes]) -> list[_Entry]:
    def refuse(*_: object) -> None:
        raise DataError(f"It is a web page, or XML with a document type, which is not read. {_REMEDY}")

    feed, parser, size = _Feed(), expat.ParserCreate(), 0
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = feed.open, feed.close
    parser.CharacterDataHandler = feed.text
    with decoding():
        for chunk in chunks:
            first, size = size == 0, size + len(chunk)
            if size > limits.MAX_XML_BYTES:
                raise DataError(
                    f"It is over {limits.MAX_XML_BYTES / 2**20:,.0f} MiB, the limit for XML. "
                    "Download a shorter span."
                )
            parser.Parse(chunk.lstrip() if first else chunk)
        parser.Parse(b"", True)
    return feed.entries


def _channels(entries: list[_Entry]) -> dict[tuple[str, str], list[np.ndarray]]:
    """The blocks of electricity, each (readings, 3), by their channel's name and unit."""
    channels: dict[tuple[str, str], list[np.ndarray]] = {}
    for block, about in _typed_blocks(entries):
        unit, direction = _UNITS.get(about.get("uom", "")), _DIRECTIONS.get(about.get("flowDirection") or "1")
        if unit and direction and (about.get("commodity") or "0") in _ELECTRICITY:
            if not re.fullmatch(r"[-+]?\d\d?", exponent := about.get("powerOfTenMultiplier") or "0"):
                raise DataError(f"Its powerOfTenMultiplier is {quoted(exponent)}. Download it again.")
            point = re.search(r"UsagePoint/([^/]+)", " ".join(block.linked("self", "up")))
            name = f"{point[1]} {direction}" if point else direction
            readings = np.reshape(block.readings, (-1, 3)) * [1, 1, 10.0 ** int(exponent)]
            channels.setdefault((name, unit), []).append(readings)
    return channels


def _typed_blocks(entries: list[_Entry]) -> Iterator[tuple[_Entry, dict[str, str]]]:
    """Each block with its ReadingType: the one that is linked to it, or else its neighbour in the feed."""
    types = {address: e.reading_type for e in entries if e.reading_type for address in e.linked("self")}
    linked: dict[str, dict[str, str]] = {}
    for entry in entries:
        if found := [types[address] for address in entry.linked("related") if address in types]:
            linked |= dict.fromkeys(entry.linked("self", "related"), found[0])
    parts = [entry for entry in entries if entry.readings or entry.reading_type]
    types_lead = bool(parts and parts[0].reading_type)
    neighbour: dict[str, str] = {}
    for entry in parts if types_lead else reversed(parts):
        neighbour = entry.reading_type or neighbour
        if entry.readings:
            owners = [address.partition("/IntervalBlock")[0] for address in entry.linked("self", "up")]
            found = [linked[address] for address in (*entry.linked("up"), *owners) if address in linked]
            yield entry, found[0] if found else neighbour
