"""Finding the homes in a folder of meter files, or in a Parquet dataset partitioned by home."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import unquote

from nilmtk_lbm.errors import DataError, warn
from nilmtk_lbm.fleet.folder import OURS, Details, Folder, reason
from nilmtk_lbm.meters import meter_stem
from nilmtk_lbm.meters.messages import listed

_UNSEEN = re.compile(r"(^|/)(\.|~\$|__MACOSX/|_temporary/|_[^./]*$|thumbs\.db$|desktop\.ini$)", re.I)
_NOT_READINGS = re.compile(r"^(readme|licen[cs]e)(\.\w+)?$|\.(md|json|ya?ml|html?|pdf|png|py|ipynb)$", re.I)
_HOME_KEY = re.compile(r"home|house|building|dwelling|meter|site|customer|^id$", re.I)
_CHECKSUMS = ("ETag", "md5Hash", "crc32c", "etag")  # as S3, Google and Azure list them


@dataclass(frozen=True, slots=True)
class Home:
    """One home's input. It is all that a task needs, and small."""

    name: str
    files: tuple[str, ...]  # within the input folder
    key: str | None = None  # the partition column, in a dataset
    checksum: str | None = None  # of the files, where the store lists one
    options: Mapping[str, Any] = field(default_factory=dict)  # this home's own
    fault: str | None = None  # why it cannot be run, where the listing shows that

    @property
    def source(self) -> str:
        """The file or partition, for people."""
        if self.key is None:
            return ", ".join(self.files)
        return re.sub(rf"((^|/){re.escape(self.key)}=[^/]*)/.*", r"\1", self.files[0], flags=re.S)


def find_homes(folder: Folder, leave_out: Iterable[str] = ()) -> list[Home]:
    """The homes in order of name. `leave_out` has paths of files that are no home's."""
    try:
        files = {name: _checksum(details) for name, details in folder.files()}
        is_folder = "" not in files and (bool(files) or folder.fs.isdir(folder.path()))
    except Exception as error:  # each file system has errors of its own
        raise DataError(
            f"Cannot list {folder}: {reason(error)}. Check the path and its permissions."
        ) from error
    if not is_folder:
        raise DataError(f"{folder} is not a folder. Give a folder with a meter file for each home.")
    unwanted = set(leave_out)
    outputs = tuple({name.partition(f"/{OURS}/")[0] + "/" for name in files if f"/{OURS}/" in name})
    names = sorted(
        name
        for name in files
        if not (_UNSEEN.search(name) or name.startswith(outputs) or folder.path(name) in unwanted)
    )
    homes = _grouped(names, files, _partition_key(names))
    if not homes:
        raise DataError(
            f"{folder} has no meter files. Give a folder with a file for each home, or a Parquet dataset "
            "with a folder home=NAME for each."
        )
    if others := sorted(set(names).difference(*(home.files for home in homes))):
        warn(f"Left out, as they are in subfolders or are not meter files: {listed(others, 5)}.")
    return homes


def _checksum(details: Details) -> str | None:
    return next((str(details[key]) for key in _CHECKSUMS if details.get(key)), None)


def _partitions(name: str) -> dict[str, str]:
    return dict(part.split("=", 1) for part in name.split("/")[:-1] if "=" in part)


def _partition_key(names: list[str]) -> str | None:
    keys = dict.fromkeys(key for name in names for key in _partitions(name))
    return "home" if "home" in keys else next(filter(_HOME_KEY.search, keys), None)


def _grouped(names: list[str], checksums: Mapping[str, str | None], key: str | None) -> list[Home]:
    groups: dict[str, list[str]] = defaultdict(list)
    for name in names:
        if key is not None and (value := _partitions(name).get(key)) is not None:
            groups[unquote(value)].append(name)
        elif "/" not in name and not _NOT_READINGS.search(name):
            groups[meter_stem(name)].append(name)
    return [_home(name, files, checksums, key) for name, files in sorted(groups.items())]


def _home(name: str, files: list[str], checksums: Mapping[str, str | None], key: str | None) -> Home:
    known = [checksum for file in files if (checksum := checksums[file])]
    key = key if all("/" in file for file in files) else None
    home = Home(name, tuple(files), key, " ".join(known) if len(known) == len(files) else None)
    if key is None and len(files) > 1:
        return replace(
            home, fault="Several files would have this one home's name. Rename or remove all but one."
        )
    if not name or re.search("[\ud800-\udfff]", "".join(files)):
        return replace(home, fault="Its name is empty or is not UTF-8 text. Rename it.")
    return home


def with_own_options(homes: list[Home], options: Mapping[str, Mapping[str, Any]]) -> list[Home]:
    if strangers := sorted(options.keys() - {home.name for home in homes}):
        warn(f"There are options for homes that have no input: {listed(strangers, 5)}.")
    return [replace(home, options=options[home.name]) if home.name in options else home for home in homes]
