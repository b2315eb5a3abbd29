"""Appliances compete for the mains' edges: one jump is seldom two appliances switching at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.melded import Likelihood, switch_probabilities
from nilmtk_lbm.support.arrays import Mask

MOST_ODDS = 1e9


def shared_out(
    chains: Sequence[Chain], likelihoods: Sequence[Likelihood], contested: Mask, passes: int
) -> list[Likelihood]:
    """Each likelihood, with its `contested` edges (I, T) counting only as far as the others leave them.

    This is belief propagation, damped, on the rule that an edge has one owner. An appliance's claim is its
    odds of switching there if it had the edge to itself. All move at once, so their order does not matter.
    """
    claims = np.zeros(contested.shape)
    shares, left = np.ones_like(claims), list(likelihoods)
    for _ in range(passes if contested.sum(axis=0).max() > 1 else 0):
        switches = np.array([switch_probabilities(*pair) for pair in zip(chains, left, strict=True)])
        odds = contested * switches / np.maximum(1 - switches, 1 / MOST_ODDS) / shares
        claims = np.minimum(np.sqrt((1 + odds) * (1 + claims)) - 1, MOST_ODDS)
        shares = 1 / (1 + contested * np.maximum(claims.sum(axis=0) - claims, 0))
        left = [replace(own, shares=share) for own, share in zip(likelihoods, shares, strict=True)]
    return left
