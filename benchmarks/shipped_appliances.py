"""The shipped model's five appliances: their chains, their population and their two-minute networks.

It learns from the folders `refit/`, `plegma/` and `tracebase/` of the data, and from no UK-DALE.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from homes import APPLIANCES, five_appliances, read_homes

from nilmtk_lbm import Model
from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.evidence.synthetic.days import Synthesiser
from nilmtk_lbm.evidence.training import Plan, train_on
from nilmtk_lbm.model.household import Appliance
from nilmtk_lbm.pipeline.homes import to_home, to_homes
from nilmtk_lbm.submeters import ON_WATTS, Home, Usage
from nilmtk_lbm.support.threads import Mapper
from nilmtk_lbm.training.fitting import usages

CREDIT = (
    "Trained on REFIT: Murray, Stankovic and Stankovic, Scientific Data 4:160122 (2017), CC BY 4.0; "
    "Plegma: Athanasoulias and others, University of Strathclyde, CC BY 4.0; and tracebase: Reinhardt and "
    "others, TU Darmstadt, which is made available under the Open Database License."
)
PERIOD = 120
# A fridge freezer's year in the UK Household Electricity Survey of 2012, read at second hand. Our own homes'
# fridges were nearly all metered for just one day of January.
FRIDGE_KWH = 425
PLAN = Plan(steps=5100, networks=1, widths=(24, 32, 32, 48, 48))
SEEDS = (0, 1, 3)  # a network for each, on synthetic days of its own
# So many other loads resemble these two that, without this, their totals are too low in held-out homes.
BOOSTS = {"kettle": 2.0, "microwave": 3.0}
WASHERS = ["washing machine", "washing machine 2", "washer dryer"]
OTHER_LOADS = [
    *("tumble dryer", "toaster", "stove", "water heater", "electric space heater"),
    *("dehumidifier", "computer", "television"),
]


def train(data: Path) -> Model:
    """Chains and the population come from whole homes. The networks learn from lone plugs as well."""
    model = Model.fit([home for home in homes(data) if "mains" in home], appliances=APPLIANCES)
    appliances = [with_mean_standby(with_national_mean(a), data) for a in model._household.appliances]
    on_watts = {a.name: a.chain.on_watts for a in sorted(appliances, key=lambda a: a.name)}
    household = replace(
        model._household,
        appliances=tuple(replace(a, output=list(on_watts).index(a.name)) for a in appliances),
        networks=tuple(network(data, on_watts, seed) for seed in SEEDS),
        credit=CREDIT,
    )
    return Model(household, replace(model._settings, method="guided"))


def with_national_mean(appliance: Appliance) -> Appliance:
    """A fridge's cycles keep their number and length, and take the national survey's mean energy."""
    if appliance.name != "fridge":
        return appliance
    people = appliance.population
    factor = FRIDGE_KWH / 365 / (people.kwh @ people.probability)
    return replace(
        appliance, population=replace(people, kwh=factor * people.kwh, kwh_sd=factor * people.kwh_sd)
    )


def with_mean_standby(appliance: Appliance, data: Path) -> Appliance:
    """Standby cannot be seen. Training takes the median machine's, but unbiased totals need the mean."""
    chain = appliance.chain
    watts = np.mean([used[appliance.name].standby for used in _usages(data)[1] if appliance.name in used])
    return replace(appliance, chain=replace(chain, watts=chain.above_standby + watts.round(1)))


def network(data: Path, on_watts: dict[str, float], seed: int) -> Network:
    """One network, whose pairs of columns are in the order of `on_watts`."""
    synthesiser = Synthesiser(*_usages(data), PERIOD, seed, other_loads(data), BOOSTS)
    (trained,), _ = train_on(synthesiser, on_watts, PLAN, seed, Mapper(1, False, "Learning", "round"))
    return trained


def homes(data: Path) -> list[pd.DataFrame]:
    """Two-minute means of mains and the five appliances: a frame for each home, or for each lone plug.

    `attrs["name"]` is such as "refit/house2". Tracebase's frames have one appliance each and no mains, and
    hold days chosen for their use, so they show what runs look like but not how often they happen.
    """
    found = []
    for name, frame in _recordings(data).items():
        if washers := [column for column in WASHERS if column in frame]:
            frame = frame.assign(**{"washing machine": frame[washers].sum(axis=1, skipna=False)})
        home = five_appliances(frame)
        if any(appliance in home for appliance in APPLIANCES):
            home.attrs["name"] = name
            found.append(home)
    return found


def other_loads(data: Path) -> list[Usage]:
    """The metered machines that the networks must not take for any of the five."""
    plugs = [frame[[name]] for frame in _recordings(data).values() for name in OTHER_LOADS if name in frame]
    used = [usages(to_home(plug, list(plug), PERIOD), PERIOD / 3600) for plug in plugs]
    return [usage for plug in used for usage in plug.values()]


@cache
def _usages(data: Path) -> tuple[list[Home], list[dict[str, Usage]]]:
    """A fridge that draws a running one's power as its standby was never seen to rest, and is left out."""
    arrays, _ = to_homes(homes(data), APPLIANCES, PERIOD)
    found = [usages(home, PERIOD / 3600) for home in arrays]
    return arrays, [
        {name: usage for name, usage in used.items() if usage.standby <= ON_WATTS} for used in found
    ]


@cache
def _recordings(data: Path) -> dict[str, pd.DataFrame]:
    """Every column of each home or plug, joined from all of its files. Plegma's other home is hourly."""
    recordings: dict[str, pd.DataFrame] = {}
    for pattern in ("refit/house*", "plegma/house6", "tracebase/*"):
        folder = pattern.partition("/")[0]
        stems = [path.name.partition(".")[0] for path in sorted(data.glob(f"{pattern}.csv*"))]
        for stem, readings in zip(stems, read_homes(data, pattern), strict=True):
            name = f"{folder}/{stem.partition('_')[0] if folder == 'refit' else stem}"
            means = readings.resample("2min").mean().ffill(limit=2).dropna(how="all")
            recordings[name] = recordings[name].combine_first(means) if name in recordings else means
    return recordings
