"""The small appliances from readings 3 to 60 minutes apart, and whether a home owns each."""

from nilmtk_lbm.evidence.coarse.estimation import CoarseAnswer, FineDays, estimate, level_factor, ownership
from nilmtk_lbm.evidence.coarse.model import CoarseModel

__all__ = ["CoarseAnswer", "CoarseModel", "FineDays", "estimate", "level_factor", "ownership"]
