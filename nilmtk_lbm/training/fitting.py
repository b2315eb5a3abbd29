"""Training, from homes' arrays to a `Household`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.errors import warn
from nilmtk_lbm.evidence.training import train_networks
from nilmtk_lbm.lbm.noise import Noise
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Appliance, Household
from nilmtk_lbm.model.settings import TrainingSettings
from nilmtk_lbm.submeters import Home, Usage, usage_of
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.threads import Mapper
from nilmtk_lbm.training.chains import fit_chain
from nilmtk_lbm.training.survey import Summary, merge, summarise

# The likeliest v^2 is far too small, since the unknown load's steps have much heavier tails than the
# model's. Estimates are scaled to the tuned centre, and move it only part of the way.
TYPICAL_MEAN_STEP_WATTS = 50.0
TYPICAL_MISFIT_WATTS = 50.0
TRUST = 0.25


def usages(home: Home, step_hours: float) -> dict[Name, Usage]:
    found = {name: usage_of(name, days, step_hours) for name, days in home.appliances.items()}
    return {name: usage for name, usage in found.items() if usage is not None and usage.steps}


def summaries(used: Mapping[Name, Usage], step_hours: float) -> dict[Name, Summary]:
    found = {name: summarise(usage, step_hours) for name, usage in used.items()}
    return {name: summary for name, summary in found.items() if summary is not None}


def population_of(name: Name, homes: Sequence[Summary], step_hours: float) -> Population:
    if not any(home.whole for home in homes):
        warn(f"{name!r} has no whole day of readings, so its daily use is scaled up from part of a day.")
    return merge(homes, step_hours)


def fit_household(
    homes: Sequence[Home],
    appliances: list[Name],
    settings: TrainingSettings,
    prior: Mapping[Name, Population],
    learning: Mapper | None,
) -> Household:
    """Every appliance must have been measured in at least one home. `learning` asks for evidence."""
    step_hours = settings.sample_period / 3600
    states = settings.states(appliances)
    used = [usages(home, step_hours) for home in homes]
    fitted = []
    for name in appliances:
        having = [home[name] for home in used if name in home]
        chain = fit_chain(having, states[name], step_hours)
        if chain.size == 1:
            warn(
                f"{name!r} never switches on in the training data, so it is taken to draw a constant "
                f"{chain.watts[0]:.0f} W. Check its meter, or train on days when it was used."
            )
        if (match := names.best_match(name, prior)) is not None:
            population = prior[match]
        else:
            days = [summary for usage in having if (summary := summarise(usage, step_hours))]
            population = population_of(name, days, step_hours)
        fitted.append(Appliance(name, chain, population))
    noise = _fit_noise(homes, used, fitted)
    if not learning:
        return Household(settings.sample_period, tuple(fitted), noise)
    chains = {appliance.name: appliance.chain for appliance in fitted}
    networks, outputs = train_networks(chains, settings.sample_period, homes, used, settings.seed, learning)
    guided = tuple(replace(appliance, output=outputs.get(appliance.name)) for appliance in fitted)
    return Household(settings.sample_period, guided, noise, networks=networks)


def _fit_noise(homes: Sequence[Home], used: list[dict[Name, Usage]], fitted: list[Appliance]) -> Noise:
    """Sigma follows how far readings stray from their states; v^2, the steps of what no submeter saw."""
    default = Noise()
    misfit = np.sqrt(sum(appliance.chain.occupancy @ appliance.chain.watts_sd**2 for appliance in fitted))
    mean_steps = []
    for home, usage in zip(homes, used, strict=True):
        rest = [
            np.diff(mains - sum(np.nan_to_num(appliance.days[d]) for appliance in usage.values()))
            for d, mains in enumerate(home.mains)
        ]
        steps = np.abs(np.concatenate(rest)) if rest else np.empty(0)
        if np.isfinite(steps).any():
            mean_steps.append(np.nanmean(steps))
    step = float(np.median(mean_steps)) if mean_steps else TYPICAL_MEAN_STEP_WATTS

    def moved(centre: float, ratio: float) -> float:
        return float(centre * np.clip(ratio, 1 / 16, 16) ** TRUST)

    return Noise(
        moved(default.sigma_watts, float(misfit) / TYPICAL_MISFIT_WATTS),
        moved(default.step_watts, step / TYPICAL_MEAN_STEP_WATTS),
    )
