"""Long tables, in which labels give each row's sensor, meter, register or direction."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.flows.meaning import Meaning, meaning
from nilmtk_lbm.meters.flows.names import find_names
from nilmtk_lbm.meters.messages import printable, quoted
from nilmtk_lbm.meters.times.columns import Roles
from nilmtk_lbm.meters.times.rows import Rows

_MOST_SENSORS = 5000
_ROWS_COMPARED = 200_000
_SCRAMBLE = 0x2545F4914F6CDD1D  # an odd multiplier, which hashes times


@dataclass(frozen=True)
class Sensor:
    labels: tuple[str, ...]  # one from each column that tells the sensors apart
    rows: np.ndarray


def find_sensors(rows: Rows, roles: Roles, known: tuple[str, ...]) -> dict[str, Sensor]:
    """Each sensor by its name; none if the table is wide. `known` are a maker's columns of labels."""
    labelling = [*roles.labels, *([] if roles.unit is None else [roles.unit])]
    columns = {index: _coded(rows.cells[index], rows.timed) for index in labelling}
    used = [index for index in columns if roles.names[index] in known] or _telling(columns, rows, roles)
    if not used:
        return {}
    codes = _joined([columns[index][1] for index in used])
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    if len(starts) > _MOST_SENSORS:
        raise DataError(
            f"Column {quoted(roles.names[used[0]])} names {len(starts):,} meters. Export one home."
        )
    sensors = {}
    for members in np.split(order, starts[1:]):
        labels = tuple(printable(columns[index][0][columns[index][1][members[0]]]) for index in used)
        first, *rest = [label for label in labels if label] or ["unnamed"]
        sensors[f"{first} ({', '.join(rest)})" if rest else first] = Sensor(labels, rows.timed[members])
    return sensors


def asked_sensors(
    sensors: dict[str, Sensor], wanted: list[str], *, narrow: bool
) -> tuple[dict[str, Sensor], list[str]]:
    """The sensors to choose from, and those that were named. A shared label narrows the choice."""
    asked: list[str] = []
    for text in wanted:
        labelled = {name: one for name, one in sensors.items() if plain(text) in map(plain, one.labels)}
        if narrow and len(labelled) > 1 == len(wanted) and text not in sensors:
            return labelled, []
        asked += list(labelled) if len(labelled) == 1 else find_names([text], list(sensors))
    return sensors, list(dict.fromkeys(asked))


def unit_labels(rows: Rows, roles: Roles, sensor: Sensor) -> list[str]:
    """What a column of units, if there is one, says on a sensor's rows."""
    if roles.unit is None:
        return []
    labels, codes = _coded(rows.cells[roles.unit], sensor.rows)
    return [labels[code] for code in np.unique(codes) if labels[code]]


def _coded(cells: pa.ChunkedArray, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
    """A column's labels, and the position among them of each row's. Spellings of one label are one."""
    whole = cells.unify_dictionaries().combine_chunks()
    labels = whole.dictionary.to_pylist()
    first: dict[str, int] = {}
    codes = [first.setdefault(plain(label).strip(" .*"), code) for code, label in enumerate(labels)]
    return labels, np.array(codes, np.int32)[whole.indices.to_numpy()[rows]]


def _joined(columns: list[np.ndarray]) -> np.ndarray:
    """One code for each combination of the columns' values."""
    codes = columns[0]
    for column in columns[1:]:
        codes = np.unique(codes, return_inverse=True)[1] * (int(column.max(initial=0)) + 1) + column
    return codes


def _telling(columns: dict[int, tuple[list[str], np.ndarray]], rows: Rows, roles: Roles) -> list[int]:
    """The columns that name sensors, or that set import apart from export, or that part rows of one time."""
    if not columns:
        return []
    times = rows.wall[rows.timed]
    some = (times * _SCRAMBLE >> 40) % (len(times) // _ROWS_COMPARED + 1) == 0  # all rows of some times

    def distinct(used: list[int]) -> int:
        return len(np.unique(_joined([times[some], *(columns[index][1][some] for index in used)])))

    present = {i: [labels[code] for code in np.unique(codes)] for i, (labels, codes) in columns.items()}
    varying = {
        i: [meaning(label) for label in labels[:50]] for i, labels in present.items() if len(labels) > 1
    }
    named = [index for index in columns if roles.names_sensors(index) and any(present[index])]
    used = [index for index in named if index in varying][:1]
    for index in sorted(varying, key=lambda index: _gain_needed(varying[index])):
        needed = _gain_needed(varying[index])
        if distinct([*used, index]) > needed * distinct(used) or (
            not used and _are_directions(varying[index])
        ):
            used.append(index)
    return used or [index for index in columns if _give_units(present[index])][:1] or named[:1]


def _gain_needed(labels: list[Meaning]) -> float:
    """By what factor labels must add to the rows that can be told apart. A few rows may just be repeats."""
    if len({said.is_export or said.is_generation for said in labels}) > 1:
        return 1.0
    return 1.1 if len({said.tariff for said in labels} - {""}) > 1 else 1.4


def _are_directions(labels: list[Meaning]) -> bool:
    """Whether each label is of import or of export. Rows of the two may then take turns."""
    exports = [said.is_export or said.is_generation for said in labels]
    imports = [said.says("import", "use", "tariff") and not said.is_export for said in labels]
    return any(exports) and any(imports) and all(map(max, exports, imports))


def _give_units(labels: list[str]) -> bool:
    """Whether labels are like "Active import (kW)", and so may be all that tells the unit."""
    return all(units.unit_within(label) and not units.unit_named(label) for label in labels[:50])
