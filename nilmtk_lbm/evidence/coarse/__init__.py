"""The small appliances from readings 3 to 60 minutes apart, and whether a home owns each."""

from nilmtk_lbm.evidence.coarse.estimation import UNLIKELY, CoarseAnswer, estimate, level_factors, ownership
from nilmtk_lbm.evidence.coarse.model import CoarseModel

__all__ = ["UNLIKELY", "CoarseAnswer", "CoarseModel", "estimate", "level_factors", "ownership"]
