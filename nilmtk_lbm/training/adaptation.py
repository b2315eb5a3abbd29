"""Adapting a household to one home, from what the model itself finds in that home's mains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.model.arrays import Array, stretches
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.household import Appliance, Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.model.work import Mapper
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.training.chains import states_of
from nilmtk_lbm.training.survey import merge, summarise
from nilmtk_lbm.training.usage import Usage

MOST_DAYS = 28
A = dict(runs=10.0, sd=1.0, lev=1.0, pop=0.0, tr=0.0, band=0.6, it=1)


def adapted(household: Household, settings: Settings, backend: Backend, days: Sequence[Array]) -> Household:
    days = [day for day in days if np.isfinite(day).mean() > 0.5] if len(days) else []
    if not days:
        return household
    days = [days[d] for d in np.linspace(0, len(days) - 1, min(len(days), MOST_DAYS)).round().astype(int)]
    explainer = DayExplainer(household, replace(settings, decode="runs", max_rounds=1), backend)
    answers = Mapper(settings.n_jobs, settings.progress is True, "Adapting", "day")(explainer, days)
    return refit(household, days, [answer.watts for answer in answers])


def refit(household: Household, days: Sequence[Array], found: Sequence[Array]) -> Household:
    appliances = []
    for i, appliance in enumerate(household.appliances):
        chain = appliance.chain
        own = [watts[:, i] - chain.watts[0] + 0 * day for day, watts in zip(days, found, strict=True)]
        own = [np.where(watts <= chain.on_watts, 0, watts) for watts in own]
        if chain.size > 1:
            appliance = _appliance(appliance, days, own, household.step_hours)
        appliances.append(appliance)
    return replace(household, appliances=tuple(appliances))


def _appliance(appliance: Appliance, days: Sequence[Array], own: list[Array], step_hours: float) -> Appliance:
    chain, people = appliance.chain, appliance.population
    heights = [
        mains[start:end] - (mains[start - 1] + mains[end]) / 2
        for mains, watts in zip(days, own, strict=True)
        for start, end in zip(*stretches(watts > 0), strict=True)
        if 0 < start and end < len(mains)
    ]
    if not heights:
        return appliance
    trust = len(heights) / (len(heights) + A["runs"])
    chain = _levels(chain, np.concatenate(heights), trust)
    usage = Usage(own, 0, chain.on_watts)
    if A["tr"]:
        moves = np.zeros((chain.size, chain.size))
        for mains, watts in zip(days, own, strict=True):
            path = np.maximum(states_of(watts, chain.above_standby), 0)
            np.add.at(moves, (path[:-1], path[1:]), 1)
        moves += chain.transitions * (moves.sum(1, keepdims=True) * (1 / (trust * A["tr"]) - 1) + 1)
        chain = replace(chain, transitions=moves / moves.sum(1, keepdims=True))
    if A["pop"]:
        home = merge([summarise(usage, step_hours)], step_hours)
        share = A["pop"] * len(days) / (len(days) + 5)
        at = lambda v: np.interp(people.cycles, home.cycles, v)
        p = np.interp(people.cycles, home.cycles, home.probability, right=0)
        mixed = (1 - share) * people.probability + share * p
        w = share * p / mixed
        people = replace(
            people,
            probability=mixed / mixed.sum(),
            minutes=people.minutes + w * (at(home.minutes) - people.minutes),
            kwh=people.kwh + w * (at(home.kwh) - people.kwh),
        )
    return replace(appliance, chain=chain, population=people)


def _levels(chain: Chain, heights: Array, trust: float) -> Chain:
    levels, spreads = chain.above_standby.copy(), chain.watts_sd.copy()
    heights = heights[heights > chain.on_watts]
    states = states_of(heights, levels)
    for k in range(1, chain.size):
        near = heights[
            (states == k) & (np.abs(heights - levels[k]) < A["band"] * levels[k] + chain.watts_sd[k])
        ]
        if len(near) >= 3:
            low, middle, high = np.quantile(near, [0.25, 0.5, 0.75])
            levels[k] += A["lev"] * trust * (middle - levels[k])
            spreads[k] += A["sd"] * trust * ((high - low) / 1.35 - spreads[k])
    return replace(chain, watts=chain.watts[0] + levels, watts_sd=spreads)
