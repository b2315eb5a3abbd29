"""Importing NILMTK, and saying what to install when that fails.

NILMTK comes from its own repository ("upstream"), or as `nilmtk-s14pe`, a third party's packaging. Both own
the same folders, so installing one silently overwrites the other.
"""

import atexit
import sys
from functools import cache
from importlib import import_module, metadata
from typing import Any

from nilmtk_lbm.errors import LBMError, warn

UPSTREAM, FORK = "nilmtk", "nilmtk-s14pe"
_NUMPY_1 = '"numpy<2" "pyarrow<26"'  # later releases of pyarrow need NumPy 2, but do not declare it
UPSTREAM_RECIPE = f"pip install git+https://github.com/nilmtk/nilmtk six {_NUMPY_1}"
FORK_RECIPE = "pip install nilmtk-s14pe==0.4.0.dev2"

_PACKAGES = {"sklearn": "scikit-learn", "yaml": "pyyaml", "IPython": "ipython"}  # where the names differ
_START_AFRESH = "pip uninstall nilmtk nilm_metadata nilmtk-s14pe nilm-metadata-s14pe"


class NILMTKMissingError(LBMError, ImportError):
    """NILMTK is not installed, or cannot be imported."""


def import_nilmtk(module: str = "nilmtk") -> Any:
    try:
        _on_first_use(import_module("nilmtk").STATS_CACHE)
        return import_module(module)
    except ImportError as error:
        raise NILMTKMissingError(
            f"{_diagnosis(error)} nilmtk_lbm.Model trains on frames and disaggregates without NILMTK.",
            name=error.name or "nilmtk",
        ) from error


def version_advice(error: BaseException) -> str | None:
    """The remedy, if the error is one that upstream NILMTK has with a newer NumPy or pandas."""
    if isinstance(error, AttributeError) and "removed in the NumPy 2" in str(error):
        return f"This NILMTK needs NumPy 1. Run: pip install {_NUMPY_1} scipy cvxpy"
    if isinstance(error, ValueError) and "Invalid frequency" in str(error):
        return 'This NILMTK needs pandas 2. Run: pip install "pandas<3"'
    return None


@cache
def _on_first_use(store: Any) -> None:
    atexit.register(store.close)  # left open, NILMTK's cache leaves a temporary file behind, and a warning
    if _is_installed(UPSTREAM) and _is_installed(FORK):
        warn(
            f"Both {UPSTREAM} and {FORK} are installed, and the later has overwritten the other's files. "
            f"Run `{_START_AFRESH}`, and then install one."
        )


def _diagnosis(error: ImportError) -> str:
    missing = (error.name or "").partition(".")[0] if isinstance(error, ModuleNotFoundError) else ""
    present = [name for name in (UPSTREAM, FORK) if _is_installed(name)]
    if missing and error.name == "nilmtk" and not present:
        upstream = f"Install it from its repository: `{UPSTREAM_RECIPE}`."
        fork = f" Or install a third party's packaging of it: `{FORK_RECIPE}`."
        return f"This needs NILMTK, which is not installed. {upstream}{fork * (sys.version_info < (3, 12))}"
    if missing in ("nilmtk", "nilm_metadata"):
        recipe = FORK_RECIPE if present == [FORK] else UPSTREAM_RECIPE
        return f"NILMTK's module {error.name} is missing. Run `{_START_AFRESH}`, and then `{recipe}`."
    if missing and missing == error.name:
        package = _PACKAGES.get(missing, missing)
        return f"NILMTK is installed, but it needs {missing}, which is not. Run `pip install {package}`."
    return f"NILMTK is installed, but cannot be imported ({error}). Check the versions of what it needs."


def _is_installed(distribution: str) -> bool:
    return any(metadata.distributions(name=distribution))
