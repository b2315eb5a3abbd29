"""The NILMTK plugin. Importing it imports NILMTK, and adds the paper's metrics to the experiment API."""

from nilmtk_lbm import metrics
from nilmtk_lbm.datasets import import_nilmtk

# The API looks a metric's name up among its own globals.
vars(import_nilmtk("nilmtk.api")).update(
    lbm_nde=metrics.nde, lbm_sae=metrics.sae, lbm_dae=metrics.dae, lbm_cae=metrics.cae
)

from nilmtk_lbm.plugin.disaggregators import AFHMM, AFHMM_LBM, AFHMM_PR, GuidedLBM  # noqa: E402

__all__ = ["AFHMM", "AFHMM_LBM", "AFHMM_PR", "GuidedLBM"]
