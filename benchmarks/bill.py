"""The shipped model's errors in kWh, against the meter's step and beside a survey, as in docs/accuracy.md.

    python benchmarks/bill.py --data DIR [--only "UK appliances"] [--ablate]

The model gets each test home's whole record of net watts, and nothing else. A group's homes and loads are
pooled, so a kWh counts the same wherever it falls.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from homes import APPLIANCES, UKDALE_TESTS, five_appliances, markdown, read_homes, scored_homes

from nilmtk_lbm import Model

CLIMATE, WET, CAR = "heating and cooling", "wet appliance", "electric vehicle"
PARTS = {  # a scored load is the sum of these columns, of the files or of the model's answer
    CLIMATE: ["heating", "cooling", "heat pump", "electric space heater", "air conditioner"],
    WET: [WET, "washing machine", "tumble dryer", "dish washer"],
}
US_LOADS = [CLIMATE, "water heater", WET]


class Group(NamedTuple):
    minutes: list[int]
    files: dict[str, str]  # patterns, and their time zones; none for UK-DALE's test days
    loads: list[str]
    lacks: list[str]
    end: str = ""


GROUPS = {
    "UK appliances": Group([2, 4, 10, 30, 60], {}, APPLIANCES, [CAR, "solar"]),
    "US large loads": Group(
        [60], {"test/rbsa*": "America/Los_Angeles"}, US_LOADS, [CAR, "solar"], "2013-04-01"
    ),
    "Swiss heat pumps": Group([15, 60], {"test/swiss_hp*": "Europe/Zurich"}, [CLIMATE], ["solar"]),
    "Solar": Group(
        [60], {"test/fontana*": "America/Los_Angeles", "test/opsd1": "Europe/Berlin"}, ["solar"], []
    ),
    "One car": Group([60], {"test/opsd4": "Europe/Berlin"}, [CAR], []),
}


class Answer(NamedTuple):
    """Frames with a column for each load."""

    watts: pd.DataFrame
    low: pd.DataFrame | None = None  # kWh, by day
    high: pd.DataFrame | None = None


Method = Callable[[pd.Series, pd.DataFrame, Group], Answer]  # of the mains, the truth, and their group


def summed(frame: pd.DataFrame, loads: list[str]) -> pd.DataFrame:
    """A load with no column is zero."""
    parts = {name: frame.filter(PARTS.get(name, [name])) for name in loads}
    return pd.DataFrame({name: part.sum(axis=1, skipna=False) for name, part in parts.items()})


def daily_kwh(watts: pd.DataFrame) -> pd.DataFrame:
    return watts.groupby(watts.index.tz_localize(None).normalize()).mean() * 0.024


def homes_of(data: Path, group: Group) -> Iterator[pd.DataFrame]:
    """Net mains and the group's loads, on days with no gap."""
    if not group.files:
        yield from scored_homes(data, UKDALE_TESTS)
    for pattern, zone in group.files.items():
        for raw in read_homes(data, pattern, end=group.end, zone=zone):
            home = summed(raw, group.loads).assign(mains=raw["mains"] - raw.get("solar", 0)).dropna()
            steps = pd.Timedelta(days=1) / raw.index.diff().median()
            if len(home := home[home.groupby(home.index.date)["mains"].transform("size") == steps]):
                yield home


def explained(model: Model, *, told: bool = False) -> Method:
    """If `told`, the model is given what is known of the loads that the home has and lacks."""

    def method(mains: pd.Series, truth: pd.DataFrame, group: Group) -> Answer:
        stated = {}
        if told:
            used, single = truth.any(), [name for name in truth if name not in PARTS]
            lacks = [name for name in single if not used[name]] + group.lacks
            lacks += [] if used.get(CLIMATE, True) else ["heating", "cooling"]
            stated = {"has": [name for name in single if used[name]], "lacks": lacks}
        result = model.explain(mains, **stated)
        ends = (
            result.daily.pivot(index="date", columns="appliance", values=end)
            for end in ("kwh_low", "kwh_high")
        )
        return Answer(result.power.assign(solar=result.solar), *ends)

    return method


def surveyed(data: Path) -> Method:
    """REFIT's mean day, RBSA's share of the month's use, and for solar the export."""
    small = pd.DataFrame([five_appliances(home).mean() for home in read_homes(data, "refit/*")])
    small = small[small > 0].mean()[APPLIANCES]
    large = pd.concat(homes_of(data, Group([], {"rbsa/*": "America/Los_Angeles"}, US_LOADS, [])))
    months = large.groupby(large.index.month).sum()
    shares = months[US_LOADS].div(months["mains"], axis=0).rename(columns={CLIMATE: "heating"})

    def method(mains: pd.Series, truth: pd.DataFrame, group: Group) -> Answer:
        if not group.files:
            return Answer(pd.DataFrame(dict(small), mains.index).where(mains.notna(), axis=0))
        watts = shares.loc[mains.index.month].set_axis(mains.index).mul(mains.clip(lower=0), axis=0)
        return Answer(watts.assign(solar=(-mains).clip(lower=0)))

    return method


def sums(method: Method, home: pd.DataFrame, group: Group, minutes: int) -> dict[str, float]:
    """What one home adds to the top and the bottom of each figure."""
    truth = home.drop(columns="mains")
    answer, loads = method(home["mains"].resample(f"{minutes}min").mean(), truth, group), list(truth)
    true, hours = daily_kwh(truth), truth.resample("1h").mean()
    miss = (daily_kwh(summed(answer.watts, loads)) - true).dropna()
    found = {
        "kwh": true.sum().sum(),
        "day": miss.abs().sum().sum(),
        "record": miss.sum().abs().sum(),
        "hour": (summed(answer.watts, loads).resample("1h").mean() - hours).pow(2).sum().sum(),
        "squares": hours.pow(2).sum().sum(),
        "phantom": daily_kwh(summed(answer.watts, group.lacks)).sum().sum() if group.lacks else 0,
        "days": len(true),
    }
    if answer.low is not None and answer.high is not None and loads != ["solar"]:
        low, high = (summed(end, loads).loc[true.index] for end in (answer.low, answer.high))
        outside = (low - true).clip(lower=0) + (true - high).clip(lower=0)
        owned = outside.loc[:, true.any()]
        found |= {"covered": (owned <= 0.01).sum().sum(), "ranges": owned.size}
        found["interval"] = (high - low + 20 * outside).sum().sum()
    return found


def figures(homes: pd.DataFrame) -> pd.Series:
    """From a row of `sums` for each home."""
    total = homes.sum()
    over = {
        "day": "kwh",
        "record": "kwh",
        "hour": "squares",
        "covered": "ranges",
        "interval": "kwh",
        "phantom": "days",
    }
    return pd.Series({key: total.get(key, np.nan) / total.get(under, np.nan) for key, under in over.items()})


def without_home_prior(model: Model) -> Model:
    """The large loads' networks as they were trained, with the synthetic homes' prior for the survey's."""
    home = model._household.home
    return Model(replace(model._household, home=replace(home, prior=home.induced)), model._settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--ablate", action="store_true", help="also what each part adds, at hourly steps")
    args, model = parser.parse_args(), Model.pretrained()
    warnings.simplefilter("ignore")
    survey, rows, ablations = surveyed(args.data), {}, {}
    variants = {
        "Each day alone": explained(model.replace(adapt=False)),
        "No survey of homes": explained(without_home_prior(model)),
        "Told has and lacks": explained(model, told=True),
    }
    for title in args.only:
        group, homes = GROUPS[title], list(homes_of(args.data, GROUPS[title]))

        def scored(method: Method, minutes: int, group: Group = group, homes: list = homes) -> pd.Series:
            return figures(pd.DataFrame([sums(method, home, group, minutes) for home in homes]))

        baseline = scored(survey, 60)[["day", "record", "hour"]].add_prefix("survey's ")
        for minutes in group.minutes:
            rows[f"{title}, {minutes}"] = pd.concat([shipped := scored(explained(model), minutes), baseline])
        if args.ablate:
            found = {"As shipped": shipped} | {name: scored(way, 60) for name, way in variants.items()}
            ablations[title] = {
                k: "{day:.2f} / {record:.2f} / {phantom:.2f}".format(**v) for k, v in found.items()
            }
    table = pd.DataFrame(rows).T.map("{:.2f}".format).replace("nan", "")
    print(markdown(table.rename_axis("Homes, minutes")))
    if args.ablate:
        print("\n" + markdown(pd.DataFrame(ablations).T.rename_axis("day / record / phantom")))


if __name__ == "__main__":
    main()
