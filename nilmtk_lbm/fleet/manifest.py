"""`manifest.json`: the format, model and settings that every result in a folder was made with."""

import hashlib
import json
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nilmtk_lbm import __version__
from nilmtk_lbm.errors import ModelFileError, OutputError
from nilmtk_lbm.fleet.folder import OURS, Folder
from nilmtk_lbm.fleet.options import STATEMENTS
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline.model import Model, model_files, model_fingerprint, saved_settings
from nilmtk_lbm.storage import model_file
from nilmtk_lbm.support.names import label

MANIFEST = "manifest.json"
MODEL_COPY = f"{OURS}/model"
FORMAT = "nilmtk-lbm fleet"
VERSION = 2

_PARTS = {"fingerprint": str, "model": dict, "settings": dict, "reading": dict}


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Recipe:
    """Everything but its input that decides a home's result."""

    model: Model
    reading: Mapping[str, Any]

    def manifest(self) -> dict[str, Any]:
        recipe = {
            "model": {
                "fingerprint": model_fingerprint(self.model),
                "copy": MODEL_COPY,
                "sample_period_seconds": self.model.sample_period,
            },
            "settings": self._settings(),
            "reading": dict(self.reading),
        }
        header = {"format": FORMAT, "version": VERSION, "started_with": f"nilmtk-lbm {__version__}"}
        return {**header, "fingerprint": fingerprint(recipe), **recipe}

    def record(self, folder: Folder) -> dict[str, Any]:
        """Write a copy of the model, and then the manifest."""
        files = model_files(self.model)
        for name, text in files.items():
            folder.write(f"{MODEL_COPY}/{name}", text.encode())
        for name, _ in list(folder.files(MODEL_COPY)):
            if name.rpartition("/")[2] not in files:
                folder.remove(name)
        write_manifest(folder, manifest := self.manifest())
        return manifest

    def differences(self, manifest: Mapping[str, Any], folder: Folder) -> list[str]:
        """How the folder's results were made otherwise. A setting that is newer than them had its default."""
        copy = f"{str(folder).rstrip('/')}/{MODEL_COPY}"
        found = [] if self._has_model_of(manifest, folder) else [f"another model (--model {copy} is a copy)"]
        defaults = _plain({key: getattr(Settings(), key) for key in Settings.saved_names()})
        before = {**defaults, **manifest["settings"], **manifest["reading"]}
        now = {**self._settings(), **self.reading}
        return found + [
            f"{key} {_shown(before.get(key))} (now {_shown(now.get(key))})"
            for key in sorted(before.keys() | now.keys())
            if before.get(key) != now.get(key)
        ]

    def _settings(self) -> dict[str, Any]:
        return {
            **_plain(saved_settings(self.model)),
            "appliances": list(map(label, self.model.appliances)),
        }

    def _has_model_of(self, manifest: Mapping[str, Any], folder: Folder) -> bool:
        """Another release may write the same model differently, so the copy has the last word."""
        ours = model_fingerprint(self.model)
        if manifest["model"].get("fingerprint") == ours:
            return True
        try:
            return model_fingerprint(fetch_model(folder, MODEL_COPY)) == ours
        except ModelFileError:
            return False


def write_manifest(folder: Folder, manifest: Mapping[str, Any]) -> None:
    folder.write(MANIFEST, json.dumps(manifest, indent=2).encode() + b"\n")


def read_manifest(folder: Folder) -> dict[str, Any] | None:
    """The folder's manifest; None if it has none, and {} if it is damaged."""
    if (content := folder.read(MANIFEST)) is None:
        return None
    try:
        manifest = json.loads(content)
    except (ValueError, RecursionError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        if manifest is None and any(folder.files(MODEL_COPY)):
            return {}
        raise OutputError(f"{folder} has a {MANIFEST} from some other program. Choose another folder.")
    if isinstance(version := manifest.get("version"), int) and version > VERSION:
        raise OutputError(
            f"{folder} is in format version {version}, and this release knows versions up to {VERSION}. "
            "Upgrade nilmtk-lbm, or choose another folder."
        )
    whole = version in range(1, VERSION + 1) and all(
        isinstance(manifest.get(key), kind) for key, kind in _PARTS.items()
    )
    return manifest if whole and isinstance(manifest["model"].get("sample_period_seconds"), int) else {}


def fetch_model(folder: Folder, under: str = "") -> Model:
    """Load a saved model, wherever it is kept."""
    if folder.is_local:
        return Model.load(folder.path(under))
    with tempfile.TemporaryDirectory() as scratch:
        for name, _ in folder.files(under):
            base = name.removeprefix(under).lstrip("/") or model_file.MODEL_FILE
            if base == model_file.MODEL_FILE or model_file.NETWORK_FILE.fullmatch(base):
                folder.fs.get_file(folder.path(name), str(Path(scratch, base)))
        try:
            return Model.load(scratch)
        except ModelFileError as error:
            raise ModelFileError(str(error).replace(scratch, str(folder))) from None


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON holds them."""
    solver = settings["solver"]
    name = solver.strip().lower() if isinstance(solver, str) else f"a {type(solver).__qualname__} object"
    stated = {key: sorted(map(label, settings[key] or ())) or None for key in STATEMENTS}
    return {**settings, **stated, "solver": name}


def _shown(value: Any) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)
