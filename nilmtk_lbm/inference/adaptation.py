"""Adapting a model's powers to one home, from the runs that it finds in a sample of that home's days."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.network import Network, rounded
from nilmtk_lbm.inference.day import DayAnswer, DayExplainer
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.posterior import powers
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.threads import Mapper

MOST_DAYS = 28
# The networks read large powers from the mains for themselves. That leaves the fridge, which needs few days.
GUIDED_SHARE, FEWEST_GUIDED_DAYS, MOST_GUIDED_DAYS = 0.1, 3, 12


def adapted(
    household: Household, settings: Settings, backend: Backend, days: Sequence[Array], *, quiet: bool = False
) -> Household:
    """The household with this home's powers. Unless `quiet`, it warns if the days are too few to tell."""
    days = [day for day in days if np.isfinite(day).sum() > len(day) / 2]
    if not days:
        if not quiet:
            warn("No day has readings for half of its length, so the model is left as it is, not adapted.")
        return household
    explainer = DayExplainer(household, replace(settings, decode="mean", max_rounds=1), backend)
    days = _sample(days, guided=any(explainer.melder.read))
    answers = Mapper(settings.n_jobs, settings.progress is True, "Adapting", "day")(explainer, days)
    mains, running, watts = _joined(days, answers)
    appliances, networks = list(household.appliances), household.networks
    for i, (appliance, habits) in enumerate(zip(appliances, explainer.melder.habits, strict=True)):
        chain, read = appliance.chain, explainer.melder.read[i]
        if chain.size == 1 or habits.blurred:
            continue
        if habits.cycling:
            factor = powers.cycling_factor(mains, running[:, i] > 0, watts[:, i] - chain.watts[0])
            if factor != 1:
                appliances[i] = replace(appliance, chain=powers.scaled(chain, factor))
                if appliance.output is not None:
                    networks = tuple(_scaled(network, appliance.output, factor) for network in networks)
        elif not read:
            appliances[i] = replace(appliance, chain=powers.moved(chain, mains, running[:, i] > 0))
    return replace(household, appliances=tuple(appliances), networks=networks)


def _sample(days: Sequence[Array], guided: bool) -> list[Array]:
    """Days spread evenly over the record."""
    wanted = (
        np.clip(round(GUIDED_SHARE * len(days)), FEWEST_GUIDED_DAYS, MOST_GUIDED_DAYS)
        if guided
        else MOST_DAYS
    )
    count = min(len(days), wanted)
    return [days[int((d + 0.5) * len(days) / count)] for d in range(count)]


def _joined(days: Sequence[Array], answers: Sequence[DayAnswer]) -> tuple[Array, Array, Array]:
    """Mains, runs and watts if on, with a missing step after each day, since the days are not neighbours."""

    def joined(parts: Sequence[Array]) -> Array:
        return np.concatenate([rows for part in parts for rows in (part, np.nan * part[:1])])

    watts = [answer.watts / np.maximum(answer.on, 1e-9) for answer in answers]
    return joined(days), joined([answer.running.astype(float) for answer in answers]), joined(watts)


def _scaled(network: Network, output: int, factor: float) -> Network:
    """The network, with one appliance's power multiplied by `factor`."""
    last = network.weights[-1].astype(float)
    last[:, 2 * output + 1] *= factor
    return replace(network, weights=(*network.weights[:-1], *rounded([last])))
