"""Train the shipped model's part for coarse readings, or print its errors in homes that it never saw.

python benchmarks/shipped_coarse.py --data DIR [--out FILE]

With --out it trains, and writes the document. The networks learn from REFIT, Plegma and tracebase's
appliances, on backgrounds from Low Carbon London, RBSA and the Swiss heat pumps. A share of each is kept
from them, and the calibration is made from that share.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import shipped_appliances
from homes import APPLIANCES, five_appliances, markdown, read_homes
from scipy.special import expit

from nilmtk_lbm import Model
from nilmtk_lbm.evidence.coarse import CoarseModel, estimate
from nilmtk_lbm.evidence.coarse.calibration import calibrated, estimated_kwh
from nilmtk_lbm.evidence.coarse.households import PERIOD, STEPS, Homes, Neighbourhood, Parts
from nilmtk_lbm.evidence.coarse.reading import DAY_SECONDS, KWH_A_DAY, averaged
from nilmtk_lbm.evidence.coarse.training import train_reader
from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.evidence.prediction import read_days
from nilmtk_lbm.evidence.synthetic.days import Synthesiser
from nilmtk_lbm.pipeline.homes import to_homes
from nilmtk_lbm.storage.coarse_schema import coarse_from, coarse_to
from nilmtk_lbm.submeters import Home
from nilmtk_lbm.support.record import Record, total_range
from nilmtk_lbm.training.fitting import usages

READERS = [  # spacings in seconds, as often as each is shown; widths; and steps of descent
    ((240, 240, 300, 400), (24, 32, 48, 48), 20700),
    ((600, 600, 900), (32, 40, 48, 48), 14000),
    ((1200, 1800, 1800, 1800, 3600), (32, 48, 56), 16000),
]
TRAINING_HOMES, CALIBRATION_HOMES = (14000, 4), (2000, 14)  # how many, and their days
TWO_MINUTE_HOMES = 800  # of the calibration homes, since those networks are the slowest
LEFT_OUT = 4  # one home in this many
LEFT_OUT_REFIT = [f"refit/house{number}" for number in (5, 9, 13, 20)]
LARGE = ["water heater", "heat pump", "electric space heater", "air conditioner"]
MINUTES = (4, 10, 15, 30, 60)

Weighted = tuple[np.ndarray, int]  # a recording's days, and how many times it is listed


def whole_days(watts: pd.DataFrame, zone: str) -> np.ndarray:
    """(D, T, columns), at the readings' own step: the days of 24 hours with no gap."""
    step = max(watts.index.to_series().diff().median(), pd.Timedelta(seconds=PERIOD))
    local = watts.resample(step).mean().ffill(limit=2).tz_convert(zone).dropna()
    steps = pd.Timedelta("1D") // step
    local = local[local.groupby(local.index.date).transform("size") == steps]
    return local.to_numpy().clip(0).reshape(-1, steps, watts.shape[1])


def real_backgrounds(data: Path) -> tuple[list[Weighted], list[Weighted]]:
    """Homes' days (D, T) without their large loads, and those loads' days."""
    backgrounds = [(whole_days(home, "Europe/London")[..., 0], 3) for home in read_homes(data, "lcl/*")]
    large = []
    for home in read_homes(data, "rbsa/*"):
        loads = home.filter(LARGE)
        rest = home["mains"] - home.filter([*LARGE, "cooker", "wet appliance", "cold appliance"]).sum(axis=1)
        *own, rest = np.moveaxis(whole_days(loads.assign(rest=rest), "America/Los_Angeles"), 2, 0)
        backgrounds.append((rest, 1))
        large += [(days, 1) for days in own]
    for home in read_homes(data, "swiss_hp/*"):
        large += [(days, 2) for days in np.moveaxis(whole_days(home, "Europe/Zurich"), 2, 0)]
    return [each for each in backgrounds if each[0].any()], [each for each in large if each[0].any()]


def parts(data: Path) -> tuple[Parts, Parts]:
    """What the training homes are made of, and what the calibration homes are: no recording is in both."""
    frames = shipped_appliances.homes(data)
    plugs = [frame.attrs["name"] for frame in frames if "mains" not in frame]
    left_out = [*LEFT_OUT_REFIT, *plugs[::LEFT_OUT]]
    real = real_backgrounds(data)

    def share(held: bool) -> Parts:
        machines = synthesiser([frame for frame in frames if (frame.attrs["name"] in left_out) == held])
        backgrounds, large = (
            [
                days
                for n, (days, weight) in enumerate(each)
                if (n % LEFT_OUT == 0) == held
                for _ in range(weight)
            ]
            for each in real
        )
        return Parts(machines.machine, whole_rests(machines), backgrounds, large)

    return share(held=False), share(held=True)


def synthesiser(frames: list[pd.DataFrame]) -> Synthesiser:
    """Tracebase has more plugs than REFIT has homes, so the homes' appliances are listed three times."""
    homes, _ = to_homes(frames, APPLIANCES, PERIOD)
    whole = [home for home, frame in zip(homes, frames, strict=True) if "mains" in frame]
    homes += [Home([day * np.nan for day in home.mains], home.appliances) for home in whole] * 2
    return Synthesiser(homes, [usages(home, PERIOD / 3600) for home in homes], PERIOD, seed=0)


def whole_rests(machines: Synthesiser) -> list[tuple[np.ndarray, tuple]]:
    """Each home's whole days of unexplained load, grouped by the appliances that were taken out."""
    rests = defaultdict(list)
    for home, days in enumerate(machines.unexplained):
        for rest, known in days:
            if len(rest) == STEPS:
                rests[home, tuple(known)].append(rest)
    return [(np.array(days), known) for (_, known), days in rests.items()]


def two_minute_kwh(networks: Sequence[Network], outputs: Sequence[int], homes: Homes) -> np.ndarray:
    """What the two-minute networks find in each day, and its sure part: (N, D, L, 2)."""
    found = []
    for days in homes.mains[:TWO_MINUTE_HOMES]:
        odds, watts = read_days(networks, PERIOD, days.astype(float))
        on = expit(odds)
        found.append(np.stack([on * watts, on**2 * watts], axis=-1).mean(axis=1)[:, outputs] * KWH_A_DAY)
    return np.array(found)


def train(data: Path, two_minute: Model | None = None) -> CoarseModel:
    """Ownership at two minutes is calibrated on `two_minute`, by default the shipped model."""
    seen, unseen = parts(data)
    homes = Neighbourhood(seen, seed=0).homes(*TRAINING_HOMES)
    readers = [train_reader(homes, *reader, seed=0) for reader in READERS]
    homes = Neighbourhood(unseen, seed=1).homes(*CALIBRATION_HOMES)
    household = (two_minute or Model.pretrained())._household
    outputs = [household.appliances[household.names.index(name)].output for name in APPLIANCES]
    estimates = {
        PERIOD: two_minute_kwh(household.networks[:1], outputs, homes),
        **estimated_kwh(readers, homes),
    }
    return calibrated(readers, homes, estimates)


def unseen_homes(data: Path) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """A name, the metered appliances, and days (D, T, 1 + appliances) that start with the mains."""
    for name, zone, end in [
        ("refit/house20_30s", "Europe/London", ""),
        ("ukdale/house2", "Europe/London", "2013-07-01"),
        ("ukdale/house3", "Europe/London", ""),
        ("ukdale/house5", "Europe/London", "2014-07-12"),
        ("plegma/house12", "Europe/Athens", ""),
        *((f"opsd/house{number}", "Europe/Berlin", "") for number in (2, 3, 5)),
    ]:
        home = five_appliances(read_homes(data, name, "", end)[0].drop(columns="freezer", errors="ignore"))
        if name == "ukdale/house5":  # its meter is stuck
            home = home.drop(columns="microwave")
        yield name, list(home.columns[1:]), whole_days(home, zone)[:365]


def record_of(days: np.ndarray) -> Record:
    count, steps = days.shape
    hours, period = np.tile(np.arange(steps) * 24 / steps, count), DAY_SECONDS // steps
    return Record(
        days.ravel(), period, np.arange(count + 1) * steps, np.arange(count), hours, np.full(count, period)
    )


def errors(model: CoarseModel | None, homes: list, populations: dict, **options: object) -> pd.DataFrame:
    """Each appliance's mean day, and its mean errors, in each home and at each step that the home allows."""
    rows = []
    for minutes in MINUTES:
        for home, metered, days in homes:
            if days.shape[1] < 1440 // minutes:
                continue
            record = record_of(averaged(days[..., 0], 1440 // minutes))
            answer = estimate(model, populations, record, **options)
            found, kwh = answer.estimate, record.daily_kwh(answer.estimate.watts)
            totals = total_range(kwh, found.low, found.high, found.correlation)
            hours = averaged(found.watts.reshape(len(days), -1, len(populations)), 24)
            for column, name in enumerate(metered, 1):
                at, true_hours = list(populations).index(name), averaged(days[..., column], 24)
                true, low, high = true_hours.sum(axis=1) / 1000, found.low[:, at], found.high[:, at]
                miss = np.maximum(low - true, 0) + np.maximum(true - high, 0)
                rows.append({
                    "minutes": minutes, "home": home, "appliance": name, "owned": answer.ownership[at],
                    "true": true.mean(), "said": kwh[:, at].mean(), "day": np.abs(kwh[:, at] - true).mean(),
                    "record": abs(kwh[:, at].mean() - true.mean()), "squares": (true_hours**2).mean(),
                    "hour": ((hours[..., at] - true_hours) ** 2).mean(), "covered": (miss <= 0.01).mean(),
                    "total covered": totals[0][at] <= true.sum() <= totals[1][at],
                })  # fmt: skip
    return pd.DataFrame(rows)


def phantoms(model: CoarseModel, homes: list, populations: dict) -> pd.DataFrame:
    """What is said of a dish washer, on average, in the same homes once theirs is taken out of the mains."""
    rows, at = [], list(populations).index("dish washer")
    for minutes in MINUTES:
        for _, metered, days in homes:
            if "dish washer" in metered and days.shape[1] >= 1440 // minutes:
                without = (days[..., 0] - days[..., 1 + metered.index("dish washer")]).clip(0)
                answer = estimate(model, populations, record_of(averaged(without, 1440 // minutes)))
                kwh = answer.estimate.watts[:, at].mean() * KWH_A_DAY
                rows.append({"minutes": minutes, "owned": answer.ownership[at], "kWh a day": kwh})
    return pd.DataFrame(rows).groupby("minutes").mean().round(2)


def figures(rows: pd.DataFrame, by: str | list[str] = "minutes") -> pd.DataFrame:
    """Errors over the truth, with every home counting alike however many days it has."""
    means = rows.groupby(by).mean(numeric_only=True)
    table = means[["day", "record"]].div(means["true"], axis=0).assign(hour=means["hour"] / means["squares"])
    return table.join(means[["covered", "total covered", "owned"]]).round(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    if args.out:
        args.out.write_text(json.dumps(coarse_to(train(args.data)), separators=(",", ":")))
    model = (
        coarse_from(json.loads(args.out.read_text())) if args.out else Model.pretrained()._household.coarse
    )
    populations = {
        appliance.name: appliance.population for appliance in Model.pretrained()._household.appliances
    }
    homes = list(unseen_homes(args.data))
    for title, used, options in (
        ("Melded", model, {}),
        ("Told that the home has all five", model, {"has": APPLIANCES}),
        ("Told so, and with each day alone", model, {"independent": True}),
        ("The population alone", None, {}),
    ):
        rows = errors(used, homes, populations, **options)
        rows["homes"] = np.where(rows["home"].str.match("refit|ukdale"), "British", "others")
        print(f"{title}\n\n{markdown(figures(rows, ['homes', 'minutes']).reset_index(level=1))}\n")
    print(f"With the dish washer taken out\n\n{markdown(phantoms(model, homes, populations))}")


if __name__ == "__main__":
    main()
