"""The output folder: which homes it holds, and adding and removing one whole.

A home has one file in each dataset, named by the fingerprint of what it was made from, so a listing says all
that a later run needs to know. Its `daily` file comes last and goes first: where that is, the home is whole.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from nilmtk_lbm.errors import OutputError
from nilmtk_lbm.fleet.folder import DRAFTS, Folder
from nilmtk_lbm.fleet.lock import locked
from nilmtk_lbm.fleet.manifest import VERSION, Recipe, read_manifest, write_manifest
from nilmtk_lbm.fleet.partitions import home_of, partitions_of
from nilmtk_lbm.fleet.report import FAILURE_COLUMNS
from nilmtk_lbm.fleet.tables import DATASETS
from nilmtk_lbm.fleet.upgrade import upgrade_files

FAILURES = "failures.csv"

_OUR_FILE = re.compile(r"(?:power|daily)/(home=[^/]+)/lbm-([0-9a-f]{32})\.parquet")


class Output:
    """An output folder that this run holds. Different homes may be changed on different threads."""

    def __init__(self, folder: Folder, check: Callable[[], None]) -> None:
        self.folder, self._check = folder, check
        self.fingerprint = ""  # of the model and settings
        self.done: dict[str, str] = {}  # the fingerprint of each whole home
        self.partitions: dict[str, str] = {}  # the folder of each home

    @classmethod
    @contextmanager
    def held(
        cls, folder: Folder, recipe: Recipe, homes: Iterable[str], start_over: bool
    ) -> Iterator["Output"]:
        with locked(folder) as check:
            output = cls(folder, check)
            with folder.writing():
                output._prepare(recipe, start_over)
            output.partitions = partitions_of(homes, output.partitions.values())
            yield output

    def add(self, home: str, fingerprint: str, files: Mapping[str, bytes]) -> None:
        """Put a home's files in place of any that it had. On a disk, those stay until the new are stored."""
        with self.folder.writing(), ExitStack() as stack:
            drafts = [stack.enter_context(self.folder.drafted(files[dataset])) for dataset in DATASETS]
            names = _names(self.partitions[home], fingerprint)
            self.remove(home)
            try:
                if self.folder.is_local:
                    for name in names:
                        os.makedirs(os.path.dirname(self.folder.path(name)), exist_ok=True)
                for name, dataset, draft in zip(names, DATASETS, drafts, strict=True):
                    if draft is None:
                        self.folder.put(name, files[dataset])
                    else:
                        os.replace(draft, self.folder.path(name))
            except BaseException:
                with suppress(Exception):  # the next run tidies what is left
                    self._delete(names)
                raise
            self.done[home] = fingerprint

    def remove(self, home: str) -> None:
        with self.folder.writing():
            self._check()
            if (fingerprint := self.done.pop(home, None)) is not None:
                self._delete(_names(self.partitions[home], fingerprint))

    def write_failures(self, content: bytes) -> None:
        with self.folder.writing():
            self._check()
            self.folder.write(FAILURES, content)

    def _prepare(self, recipe: Recipe, start_over: bool) -> None:
        manifest, (ours, others) = read_manifest(self.folder), self._listing()
        if manifest is None and not ours:
            self._refuse_others(others)
        differences = (
            recipe.differences(manifest, self.folder) if manifest else ["a manifest that is now lost"]
        )
        if ours and differences and not start_over:
            raise OutputError(
                f"The results in {self.folder} were made with {'; '.join(differences)}. Use the same again, "
                "choose another folder, or replace them all with --start-over (in Python, start_over=True)."
            )
        for (partition, fingerprint), names in ours.items():
            home = home_of(partition)
            if not start_over and len(names) == len(DATASETS) and home not in self.done:
                self.done[home], self.partitions[home] = fingerprint, partition
            else:
                self._delete(_names(partition, fingerprint))
        for name, _ in list(self.folder.files(DRAFTS)):
            self.folder.remove(name)
        if manifest and not differences and not start_over:
            self.fingerprint = manifest["fingerprint"]
            if manifest["version"] < VERSION:
                self._upgrade(manifest)
        else:
            self.folder.remove(FAILURES)
            self.fingerprint = recipe.record(self.folder)["fingerprint"]

    def _upgrade(self, manifest: Mapping[str, Any]) -> None:
        """The manifest changes last, so that a run which is cut short leaves the rest to the next."""
        names = [name for home, mark in self.done.items() for name in _names(self.partitions[home], mark)]
        upgrade_files(self.folder, names, manifest["model"]["sample_period_seconds"])
        write_manifest(self.folder, {**manifest, "version": VERSION})

    def _listing(self) -> tuple[dict[tuple[str, str], list[str]], list[str]]:
        """Our files by partition and fingerprint, and other people's."""
        ours, others = defaultdict(list), []
        for dataset in DATASETS:
            for name, _ in self.folder.files(dataset):
                if match := _OUR_FILE.fullmatch(name):
                    ours[match[1], match[2]].append(name)
                elif not name.rpartition("/")[2].startswith("."):
                    others.append(name)
        return ours, others

    def _refuse_others(self, others: list[str]) -> None:
        failures = self.folder.read(FAILURES)
        if failures is not None and ",".join(FAILURE_COLUMNS).encode() not in failures[:50]:
            others.append(FAILURES)
        if others:
            raise OutputError(
                f"{self.folder} has {others[0]}, which nilmtk-lbm did not write. Choose another folder."
            )

    def _delete(self, names: list[str]) -> None:
        for name in reversed(names):
            self.folder.remove(name)
        for name in names:
            self.folder.remove_if_empty(name.rpartition("/")[0])


def _names(partition: str, fingerprint: str) -> list[str]:
    return [f"{dataset}/{partition}/lbm-{fingerprint}.parquet" for dataset in DATASETS]
