"""The NILMTK plugin. Importing it imports NILMTK, and adds our metrics to the experiment API."""

from nilmtk_lbm.plugin import host

host.prepare()

from nilmtk_lbm.plugin.disaggregators import AFHMM, AFHMM_LBM, AFHMM_PR, GuidedLBM  # noqa: E402

__all__ = ["AFHMM", "AFHMM_LBM", "AFHMM_PR", "GuidedLBM"]
