"""Energy disaggregation by latent Bayesian melding.

Names load on first use, so that importing the package costs nothing and needs no NILMTK.
"""

from importlib import import_module
from typing import Any

from nilmtk_lbm.errors import LBMError, LBMWarning

__version__ = "0.2.0"

_HOMES = {
    "Model": "pipeline.model",
    "PopulationPrior": "pipeline.prior",
    "Result": "pipeline.result",
    "simulate_home": "simulate",
    "write_report": "report",
    "read_meter": "meters",
    "read_home": "meters",
    "AFHMM": "plugin",
    "AFHMM_PR": "plugin",
    "AFHMM_LBM": "plugin",
    "GuidedLBM": "plugin",
}

# The plugin classes stay out, so that `import *` works without NILMTK.
__all__ = ["LBMError", "LBMWarning", *(name for name, home in _HOMES.items() if home != "plugin")]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
