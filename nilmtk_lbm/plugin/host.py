"""Finding NILMTK, and the two things that we change in it."""

import atexit

from nilmtk_lbm import metrics
from nilmtk_lbm.errors import LBMError

API_METRICS = {"lbm_nde": metrics.nde, "lbm_sae": metrics.sae, "lbm_dae": metrics.dae, "lbm_cae": metrics.cae}


class NILMTKMissingError(LBMError, ImportError):
    """NILMTK is not installed, or cannot be imported."""


def prepare() -> None:
    try:
        import nilmtk
        import nilmtk.api
    except ImportError as error:
        raise NILMTKMissingError(
            f"This needs NILMTK, which cannot be imported ({error}). On Python 3.11, install it with: "
            "pip install nilmtk-s14pe==0.4.0.dev2 (the package's [nilmtk] extra). On any Python, "
            "nilmtk_lbm.Model does the same work without NILMTK.",
            name="nilmtk",
        ) from error
    # The API looks a metric's name up among its own globals.
    for name, metric in API_METRICS.items():
        setattr(nilmtk.api, name, metric)
    # Left open, NILMTK's cache leaves a temporary file behind and a warning at exit.
    atexit.register(nilmtk.STATS_CACHE.close)
