"""Adapting the chains' powers to one home, from the runs that the model finds in that home's mains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.errors import warn
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.inference.runs import heights
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array, count_starts
from nilmtk_lbm.support.threads import Mapper

MOST_DAYS = 28
PRIOR_RUNS = 6.0  # the trained powers weigh as much as this many of the home's runs
REACH = 0.45  # a reading further than this share, plus a standard deviation, from a state is another load


def adapted(household: Household, settings: Settings, backend: Backend, days: Sequence[Array]) -> Household:
    days = [day for day in days if np.isfinite(day).sum() > len(day) / 2]
    if not days:
        warn("No day has readings for half of its length, so the model is left as it is, not adapted.")
        return household
    days = [days[d] for d in np.linspace(0, len(days) - 1, min(len(days), MOST_DAYS)).round().astype(int)]
    explainer = DayExplainer(household, replace(settings, decode="runs", max_rounds=1), backend)
    answers = Mapper(settings.n_jobs, settings.progress is True, "Adapting", "day")(explainer, days)
    appliances = []
    for i, appliance in enumerate(household.appliances):
        chain = appliance.chain
        on = [answer.watts[:, i] > chain.watts[0] + chain.on_watts for answer in answers]
        seen = np.concatenate([heights(*day) for day in zip(days, on, strict=True)])
        runs = sum(map(count_starts, on))
        chain = _moved(chain, seen[seen > chain.on_watts], runs / (runs + PRIOR_RUNS))
        appliances.append(replace(appliance, chain=chain))
    return replace(household, appliances=tuple(appliances))


def _moved(chain: Chain, seen: Array, trust: float) -> Chain:
    """Each running state's power and spread, moved towards the median and spread of readings near it."""
    levels, spreads = chain.above_standby.copy(), chain.watts_sd.copy()
    for k in range(1, chain.size):
        distance = np.abs(seen[:, None] - chain.above_standby[1:])
        near = seen[
            (distance.argmin(axis=1) == k - 1) & (distance[:, k - 1] < REACH * levels[k] + spreads[k])
        ]
        if len(near) >= 3:
            low, middle, high = np.quantile(near, [0.25, 0.5, 0.75])
            levels[k] += trust * (middle - levels[k])
            spreads[k] += trust * ((high - low) / 1.35 - spreads[k])
    return replace(chain, watts=chain.watts[0] + levels, watts_sd=spreads)
