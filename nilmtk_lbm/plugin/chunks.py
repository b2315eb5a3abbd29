"""Gathering what `partial_fit` is given, call after call, into one frame per home."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.pipeline.everyday import is_solar
from nilmtk_lbm.pipeline.homes import MAINS, is_mains
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name

JOINING_GAP = pd.Timedelta(hours=1)  # the API drops missing rows, so chunks need not quite touch
ROWS_TO_TELL_A_RATE = 10


@dataclass(frozen=True, eq=False)
class Chunk:
    """One home's part of one call: sorted watts of each meter that has rows."""

    meters: Mapping[Name, pd.Series]
    ac_type: str | None

    def follows(self, earlier: "Chunk") -> bool:
        """Whether it carries on where `earlier` ended. Their boundary timestamp may be repeated."""
        pairs = [
            (own.index, earlier.meters[n].index) for n, own in self.meters.items() if n in earlier.meters
        ]
        if not pairs or str(pairs[0][0].tz) != str(pairs[0][1].tz):
            return False
        return pd.Timedelta(0) <= min(new[0] - old[-1] for new, old in pairs) <= JOINING_GAP

    def fingerprint(self) -> bytes:
        digest = hashlib.sha256()
        for name, watts in self.meters.items():
            for part in (repr(name).encode(), watts.index.asi8.tobytes(), watts.to_numpy().tobytes()):
                digest.update(part)
        return digest.digest()


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Everything given so far. Adding makes a new set, so a call that fails changes nothing."""

    names: tuple[Name, ...] = ()
    homes: tuple[tuple[Chunk, ...], ...] = ()
    last_call: Mapping[int, int] = field(default_factory=dict)  # the home of each position in that call
    seen: frozenset[bytes] = frozenset()

    def extended(self, names: list[Name], chunks: list[Chunk]) -> "TrainingSet":
        """Chunks that an earlier call gave, as in a replayed epoch, are not counted again."""
        known = replace(self, names=tuple(dict.fromkeys([*self.names, *names])))
        prints = {at: chunk.fingerprint() for at, chunk in enumerate(chunks) if chunk.meters}
        fresh = [at for at, mark in prints.items() if mark not in self.seen]
        if not fresh:
            return known
        homes, waiting, placed = list(self.homes), dict(self.last_call), {}
        for at in fresh:
            ends = [other for other, home in waiting.items() if chunks[at].follows(homes[home][-1])]
            if ends:
                placed[at] = waiting.pop(at if at in ends else ends[0])
                homes[placed[at]] += (chunks[at],)
            else:
                placed[at] = len(homes)
                homes.append((chunks[at],))
        paused = {at: home for at, home in waiting.items() if at < len(chunks) and at not in placed}
        seen = self.seen.union(prints.values())
        return replace(known, homes=tuple(homes), last_call=paused | placed, seen=seen)

    def measured(self) -> list[Name]:
        """The appliances that have a reading."""
        having = {name for name, watts in self._series() if watts.notna().any()}
        return [name for name in self.names if name in having]

    def window(self) -> str:
        ends = [watts.index[i] for _, watts in self._series() for i in (0, -1)]
        ends.sort(key=lambda stamp: stamp.value)
        return f"{ends[0]} to {ends[-1]}" if ends else "which is empty"

    def sample_period(self) -> int | None:
        """The coarsest rate among the meters, in whole seconds."""
        indexes = [watts.index for _, watts in self._series() if len(watts) > 1 and watts.notna().any()]
        telling = [index for index in indexes if len(index) >= ROWS_TO_TELL_A_RATE] or indexes
        if not telling:
            return None
        seconds = round(max(timeline.usual_spacing(index.asi8) or 0 for index in telling))
        return min(max(seconds, limits.MIN_SAMPLE_PERIOD), limits.MAX_SAMPLE_PERIOD)

    def frames(self) -> list[pd.DataFrame]:
        """A frame per home, as `Model.fit` takes them."""
        labels = [MAINS, *self.measured()]
        return [frame for home in self.homes if len(frame := _joined(home, labels))]

    def _series(self) -> list[tuple[Name, pd.Series]]:
        return [item for home in self.homes for chunk in home for item in chunk.meters.items()]


def _joined(home: tuple[Chunk, ...], labels: list[Name]) -> pd.DataFrame:
    pieces = [[chunk.meters[label] for chunk in home if label in chunk.meters] for label in labels]
    columns = {i: _tidied(pd.concat(parts)) for i, parts in enumerate(pieces) if parts}
    frame = pd.DataFrame(columns).reindex(columns=range(len(labels)))
    frame.columns = pd.Index(labels, tupleize_cols=False)
    frame.attrs["ac_type"] = next((chunk.ac_type for chunk in home if chunk.ac_type), None)
    return frame


def _tidied(watts: pd.Series) -> pd.Series:
    return watts.sort_index() if watts.index.is_unique else watts.groupby(level=0).mean()


def names_in(appliances: Any) -> list[Name]:
    return [name for name, _ in _pairs(appliances)]


def chunks_in(mains: Any, appliances: Any) -> list[Chunk]:
    """A chunk per home, from the arguments of `partial_fit`."""
    lists = {name: _listed(frames, repr(name)) for name, frames in _pairs(appliances)}
    if given := _listed(mains, MAINS):
        lists = {MAINS: given, **lists}
    counts = {len(frames) for frames in lists.values()}
    if len(counts) > 1:
        sizes = ", ".join(f"{len(frames)} for {name!r}" for name, frames in lists.items())
        raise DataError(
            f"Each list needs one frame per home, but there are {sizes}. Where a home lacks a meter, "
            "put None or a frame of NaN in its place."
        )
    return [chunk_of(dict(zip(lists, frames, strict=True))) for frames in zip(*lists.values(), strict=True)]


def _pairs(appliances: Any) -> list[tuple[Name, Any]]:
    pairs = list(appliances.items()) if isinstance(appliances, Mapping | pd.DataFrame) else appliances
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise DataError(
            "partial_fit takes its appliances as a list of (name, frames): [('kettle', [frame])]."
        )
    names = name_list([name for name, _ in pairs])
    if any(map(is_mains, names)):
        raise DataError("'mains' is not an appliance. Pass it as the first argument of partial_fit.")
    return [(name, frames) for name, (_, frames) in zip(names, pairs, strict=True)]


def _listed(frames: Any, what: str) -> list[Any]:
    if isinstance(frames, pd.DataFrame | pd.Series):
        return [frames]
    if frames is not None and not hasattr(frames, "__iter__"):
        raise DataError(f"{what} must be a list of frames, one per home, not {type(frames).__name__}.")
    return [] if frames is None else list(frames)


def chunk_of(frames: Mapping[Name, Any]) -> Chunk:
    meters: dict[Name, pd.Series] = {}
    ac_type = None
    for name, frame in frames.items():
        if frame is None or getattr(frame, "empty", False):
            continue
        what = f"The training data for {name!r}"
        readings, kind = timeline.power_column(frame, what)
        timeline.stamps_of(readings.index, what)
        signed = name == MAINS or is_solar(name)
        index, watts = readings.index.as_unit("ns"), timeline.watts_of(readings, what, net=signed)
        zone = next(iter(meters.values())).index.tz if meters else index.tz
        if (zone is None) != (index.tz is None):
            raise DataError(
                f"{what} and the home's other frames must all have a time zone, or all have none."
            )
        meters[name] = _tidied(pd.Series(watts, index if zone is None else index.tz_convert(zone)))
        if name == MAINS and np.isfinite(watts).any():
            ac_type = kind or frame.attrs.get("ac_type")
    return Chunk(meters, ac_type)
