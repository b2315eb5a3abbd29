"""Saved models and priors on disk: strict reading, and writing that never leaves half a model."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from nilmtk_lbm import limits
from nilmtk_lbm.errors import LBMError, ModelFileError
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.storage import authors, model_schema
from nilmtk_lbm.support.names import Name

Where = str | os.PathLike[str]
Parsed = TypeVar("Parsed")

MODEL_FILE = "model.json"
# Networks are named by their content, so that a new model's never overwrite those of the one it replaces.
NETWORK_FILE = re.compile(r"network-[0-9a-f]{16}\.json")
_TOO_LARGE = f"it is over the limit of {limits.MAX_MODEL_BYTES:,} bytes. Is it a model?"


def read_model(where: Where) -> tuple[Household, Settings]:
    path = _path(where)
    path = path / MODEL_FILE if os.path.isdir(path) else path
    sizes = []

    def fetch(name: Any) -> Any:
        content = _network_bytes(path.parent, name)
        sizes.append(len(content))
        if sum(sizes) > limits.MAX_MODEL_BYTES:
            raise ModelFileError(_TOO_LARGE)
        return _document(content)

    def parse(document: Any) -> tuple[Household, Settings]:
        if authors.recognises(document):
            return authors.household_from(document), Settings()
        return model_schema.model_from(document, fetch)

    return _read(path, parse)


def write_model(where: Where, household: Household, settings: Settings) -> None:
    folder = _path(where)
    *networks, (_, text) = files = list(model_files(household, settings).items())
    if sum(len(content) for _, content in files) > limits.MAX_MODEL_BYTES:
        raise ModelFileError(
            f"The model is over the limit of {limits.MAX_MODEL_BYTES:,} bytes. Train on fewer appliances."
        )
    added = [folder / name for name, _ in networks if not os.path.exists(folder / name)]
    try:
        for name, content in networks:
            _write(folder / name, content)
        _write(folder / MODEL_FILE, text)
    except ModelFileError:
        _remove(added)
        raise
    _remove([p for p in folder.iterdir() if NETWORK_FILE.fullmatch(p.name) and p.name not in dict(networks)])


def model_files(household: Household, settings: Settings) -> dict[str, str]:
    """The text of each file of a saved model, by name; the JSON, which names the others, comes last."""
    files = {}

    def keep(weights: Any) -> str:
        text = _formatted(weights)
        files[name := _network_name(text)] = text
        return name

    document = model_schema.model_to(household, settings, keep)
    return {**files, MODEL_FILE: _formatted(document)}


def read_prior(where: Where) -> dict[Name, Population]:
    return _read(_path(where), model_schema.prior_from)


def write_prior(where: Where, populations: Mapping[Name, Population]) -> None:
    _write(_path(where), _formatted(model_schema.prior_to(populations)))


def _path(where: Where) -> Path:
    if not isinstance(where, str | os.PathLike):
        raise ModelFileError(f"A path is needed, not {where!r:.60}.")
    return Path(os.path.expanduser(where))


def _formatted(value: Any, indent: str = "") -> str:
    """Indented JSON, with each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_formatted(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + ("" if indent else "\n")
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        return "[\n" + ",\n".join(inner + _formatted(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False, ensure_ascii=False)


def _bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_MODEL_BYTES + 1)
    except FileNotFoundError:
        raise ModelFileError("there is no such file. Give the folder that the model was saved to.") from None
    except (OSError, ValueError) as error:
        raise ModelFileError(
            f"{getattr(error, 'strerror', error)}. Check the path and its permissions."
        ) from None
    if len(content) > limits.MAX_MODEL_BYTES:
        raise ModelFileError(_TOO_LARGE)
    return content


def _read(path: Path, parse: Callable[[Any], Parsed]) -> Parsed:
    try:
        return parse(_document(_bytes(path)))
    except LBMError as error:
        raise ModelFileError(f"Cannot read {path}: {error}") from None


def _document(content: bytes) -> Any:
    too_deep = ModelFileError(f"it nests deeper than the limit of {limits.MAX_MODEL_NESTING}. Is it a model?")
    if sum(map(content.count, (b",", b"[", b"{"))) > limits.MAX_MODEL_VALUES:
        raise ModelFileError(f"it is over the limit of {limits.MAX_MODEL_VALUES:,} values. Is it a model?")
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise too_deep from None
    except UnicodeError:
        raise ModelFileError("it is not UTF-8 text. If you edited it, save it as UTF-8.") from None
    except ModelFileError:
        raise
    except ValueError as error:
        raise ModelFileError(
            f"it is not valid JSON ({error}). Mend that place, or save the model again."
        ) from None
    level = [document]
    for _ in range(limits.MAX_MODEL_NESTING):
        inside = (
            item.values() if isinstance(item, dict) else item
            for item in level
            if isinstance(item, dict | list)
        )
        level = [item for items in inside for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ModelFileError(f"{key!r:.60} is given twice in one place. Keep one.")
        found[key] = value
    return found


def _network_name(text: str) -> str:
    return f"network-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"


def _network_bytes(folder: Path, name: Any) -> bytes:
    if not isinstance(name, str) or not NETWORK_FILE.fullmatch(name):
        raise ModelFileError(
            f"{name!r:.60} is not the name of a network file. Restore the name that was saved."
        )
    try:
        text = _bytes(folder / name).decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    except ModelFileError as error:
        raise ModelFileError(f"its network, {name}: {error}") from None
    if _network_name(text) != name:
        raise ModelFileError(
            f"{name} is damaged: it no longer matches its name. Copy or save the model again."
        )
    return text.encode()


def _write(path: Path, text: str) -> None:
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelFileError(
            f"Cannot write {path}: {cause}. Anything saved there before is unchanged. "
            "Free some space, or choose a folder that you can write to."
        ) from None
    finally:
        _remove([draft])


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError, ValueError):
            path.unlink()
