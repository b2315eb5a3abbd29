"""Train the shipped model of large loads and solar, and score each network on the real homes it left out.

python benchmarks/shipped_home.py --data DIR [--train]

It scores the shipped model, or with --train a new one. pretrain.py saves what `train` gives.
DIR holds rbsa/, swiss_hp/, fontana/, opsd/, lcl/ and refit/, laid out as homes.py says.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nilmtk_lbm import Model
from nilmtk_lbm.evidence.coarse.reading import averaged
from nilmtk_lbm.home import training
from nilmtk_lbm.home.bill import itemise
from nilmtk_lbm.home.model import CAR, COOKER, COOLING, HEATING, SOLAR, TUMBLE_DRYER, WATER_HEATER, HomeModel
from nilmtk_lbm.home.simulated import car
from nilmtk_lbm.home.synthetic import MeteredHome
from nilmtk_lbm.support.record import Estimate, Record

STEPS, NETWORKS = 11000, 5
UNMETERED_HEAT = 500  # watts more in winter than in summer, which is too much for lights and cooking
CREDIT = (
    "Large loads and solar were trained on RBSA Metering (Northwest Energy Efficiency Alliance and Ecotope; "
    "a public download for which no licence was found); Swiss heat pumps (Brudermueller, Breer and Staake, "
    "BuildSys 2023, MIT); homes in Fontana (EPRI, through CityLearn, MIT); Open Power System Data's "
    "households (CC BY 4.0); Low Carbon London (UK Power Networks, CC BY); and REFIT (CC BY 4.0)."
)
SETS = {  # the files, their clock, and how often each home is drawn
    "rbsa": ("rbsa/*", "America/Los_Angeles", 1.0),
    "swiss": ("swiss_hp/*", "Europe/Zurich", 2.0),
    "fontana": ("fontana/*", "America/Los_Angeles", 2.0),
    "opsd": ("opsd/*", "Europe/Berlin", 2.5),
    "lcl": ("lcl/*", "Europe/London", 1.3),
    "refit": ("refit/*_30s*", "Europe/London", 1.3),
}


def local_frame(path: Path, zone: str, step: str) -> pd.DataFrame:
    """Whole days of 24 hours by the local clock."""
    frame = pd.read_csv(path, index_col=0)
    frame.index = pd.to_datetime(frame.index, utc=True).tz_convert(zone).tz_localize(None)
    frame = frame.resample(step).mean()
    end = frame.index[-1].floor("D") + pd.Timedelta("1D")
    return frame.reindex(pd.date_range(frame.index[0].floor("D"), end, freq=step, inclusive="left"))


def record_of(watts: pd.Series) -> Record:
    period = (watts.index[1] - watts.index[0]).seconds
    bounds = np.arange(0, len(watts) + 1, 86400 // period)
    dates = watts.index[bounds[:-1]].to_numpy().astype("datetime64[D]").astype(np.int64)
    hours = (watts.index.hour + watts.index.minute / 60).to_numpy()
    return Record(watts.to_numpy(), period, bounds, dates, hours, np.full(len(dates), period))


def american(frame: pd.DataFrame) -> tuple[dict[str, pd.Series], set[str]]:
    """RBSA's circuits as our loads. A home with no circuit for heat, cooling or hot water burns gas.

    But where the rest of the home uses far more in winter, some heater has no meter, and heating is unknown.
    """
    month = frame.index.month
    afternoon = frame.index.hour.isin(range(13, 21))
    loads = {name: frame[name] for name in (WATER_HEATER, COOKER) if name in frame}
    if "electric space heater" in frame:
        loads[HEATING] = frame["electric space heater"]
    for name in {"heat pump", "air conditioner"} & set(frame):
        by_day = frame[name].groupby(frame.index.date).transform("sum")
        late = (frame[name] * afternoon).groupby(frame.index.date).transform("sum") > 0.45 * by_day
        cools = month.isin([7, 8]) | (month.isin([5, 6, 9]) & (late | (name == "air conditioner")))
        loads[COOLING] = loads.get(COOLING, 0) + frame[name] * cools
        loads[HEATING] = loads.get(HEATING, 0) + frame[name] * ~cools
    if "wet appliance" in frame:  # with the washers, which alone seldom pass 1.1 kWh in two hours
        wet = frame["wet appliance"]
        pair = wet + np.fmax(wet.shift(1), wet.shift(-1)).fillna(0)
        loads[TUMBLE_DRYER] = (wet - 60).clip(lower=0) * ((pair - 800) / 700).clip(0, 0.92)
    for name, least in ((HEATING, 35), (COOLING, 12)):  # watts; a gas furnace's fan, or a pump's standby
        if name in loads and not loads[name].mean() > least:
            del loads[name]
    lacks, rest = {CAR, HEATING, COOLING, WATER_HEATER} - set(loads), frame["mains"] - sum(loads.values())
    if rest[month.isin([12, 1, 2])].mean() - rest[month.isin([6, 7, 8, 9])].mean() > UNMETERED_HEAT:
        loads.pop(HEATING, None)
        lacks.discard(HEATING)
    return loads, lacks


def european(frame: pd.DataFrame) -> set[str]:
    """What an unmetered home of about 2013 lacks. Busy winters or nights leave heat or hot water unknown."""
    mains, lacks = frame["mains"], {CAR, COOLING}
    winter, summer = (mains[frame.index.month.isin(m)].mean() for m in ([12, 1, 2, 3], [6, 7, 8, 9]))
    if not winter - summer > 170:
        lacks.add(HEATING)
    if mains.groupby(frame.index.hour).median().max() < 1000 and mains.at_time("01:00").mean() < 700:
        lacks.add(WATER_HEATER)
    return lacks


def labelled(group: str, frame: pd.DataFrame) -> tuple[dict[str, pd.Series], set[str]]:
    solar = {SOLAR: frame[SOLAR]} if SOLAR in frame else {}
    if group == "rbsa":
        return american(frame)
    if group == "swiss":
        return {HEATING: frame["heat pump"]}, {COOLING}
    return solar, set() if group == "fontana" else european(frame)


def metered_homes(data: Path, groups: Iterable[str] = SETS, step: str = "1h") -> dict[MeteredHome, str]:
    """Each home, and the set that it is from."""
    homes = {}
    for group in groups:
        pattern, zone, weight = SETS[group]
        for path in sorted(data.glob(pattern)):
            frame = local_frame(path, zone, step)
            loads, lacks = labelled(group, frame)
            arrays = {name: watts.to_numpy() for name, watts in loads.items()}
            homes[MeteredHome(record_of(frame["mains"]), arrays, lacks, weight)] = group
    return homes


def train(data: Path, each: Callable = map) -> HomeModel:
    homes = list(metered_homes(data))
    return training.train(homes, steps=STEPS, networks=NETWORKS, simulate=[CAR], each=each)


def no_small_appliances(record: Record) -> Estimate:
    days = np.zeros((len(record.dates), 0))
    return Estimate(np.zeros((len(record.watts), 0)), days, days, np.zeros(0))


def trials(home: MeteredHome, group: str, rng: np.random.Generator) -> Iterator[tuple[str, MeteredHome]]:
    """The home as it is, and one that is known to have no car with a simulated one."""
    yield group, home
    if CAR in home.lacks:
        day_of_year = (home.record.dates % 365.2425).astype(int) % 365
        watts = car(rng).reshape(-1, 24)[day_of_year].ravel()
        record = replace(home.record, watts=home.record.watts + watts)
        yield "any, with a simulated car", MeteredHome(record, {**home.loads, CAR: watts})


def errors(model: HomeModel, home: MeteredHome, **options: object) -> Iterator[dict[str, object]]:
    """Sums of errors for each metered load, and the energy given to each that the home lacks."""
    net = home.record.watts - sum(watts * (name == SOLAR) for name, watts in home.loads.items())
    record = replace(home.record, watts=net)
    bill = itemise(model, record, no_small_appliances, **options)
    said = {**dict(zip(bill.names, bill.estimate.watts.T, strict=True)), SOLAR: bill.solar}

    def hourly(watts: np.ndarray) -> np.ndarray:
        return averaged(watts.reshape(len(record.dates), -1), 24)

    whole = ~np.isnan(hourly(net)).any(axis=1)
    for parts in ([HEATING, COOLING], [WATER_HEATER], [CAR], [TUMBLE_DRYER], [COOKER], [SOLAR]):
        if not any(name in (*home.loads, *home.lacks, SOLAR) for name in parts[:1]):
            continue
        truth = hourly(sum((home.loads.get(name, 0) for name in parts), 0 * net))[whole]
        guess = hourly(sum(said[name] for name in parts))[whole]
        true, kwh = truth.sum(axis=1) / 1000, guess.sum(axis=1) / 1000
        columns = [bill.names.index(name) for name in parts if name != SOLAR]
        low, high = (ends[whole][:, columns].sum(axis=1) for ends in (bill.estimate.low, bill.estimate.high))
        if parts == [SOLAR] and true.any():  # only its total has a range
            ends, total = bill.solar_range, record.daily_kwh(home.loads[SOLAR]).sum()
            yield {"load": "solar, in all", "covered": float(ends[0] <= total <= ends[1]), "ranges": 1}
        miss, owned = np.maximum(low - true, 0) + np.maximum(true - high, 0), true.any()
        yield {
            "load": " and ".join(parts),
            "true": true.sum(),
            "said": kwh.sum(),
            "day": np.abs(kwh - true).sum(),
            "record": abs((kwh - true).sum()),
            "hour": ((guess - truth) ** 2).sum(),
            "squares": (truth**2).sum(),
            "covered": (miss <= 0.01).sum() * owned,
            "ranges": len(true) * owned * bool(columns),
            "interval": (high - low + 20 * miss).sum() if columns else np.nan,
            "phantom": kwh.sum() * (not owned),
            "without": len(true) * (not owned),
        }


def figures(sums: pd.DataFrame) -> pd.DataFrame:
    """Errors over the true total, the share of days in range, and kWh a day given to an absent load."""
    total = sums.groupby(["homes", "load"]).sum(numeric_only=True, min_count=1)
    over = dict.fromkeys(["said", "day", "record", "interval"], "true")
    over |= {"hour": "squares", "covered": "ranges", "phantom": "without"}
    return pd.DataFrame({name: total[name] / total[under].replace(0, np.nan) for name, under in over.items()})


def held_out(
    model: HomeModel, homes: dict[MeteredHome, str], folds: Sequence[Sequence[MeteredHome]], **options: object
) -> pd.DataFrame:
    rows, rng = [], np.random.default_rng(0)
    for fold, (weights, unseen) in enumerate(zip(model.networks, folds, strict=True)):
        for home in filter(lambda home: all(np.isfinite(w).any() for w in home.loads.values()), unseen):
            for group, trial in trials(home, homes[home], rng):
                found = errors(replace(model, networks=(weights,)), trial, **options)
                rows += [
                    {"fold": f"fold {fold}", "homes": group, **row}
                    for row in found
                    if trial is home or row["load"] == CAR
                ]
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--train", action="store_true")
    args = parser.parse_args()
    model = train(args.data) if args.train else Model.pretrained()._household.home
    homes = metered_homes(args.data)
    folds = [training.left_out(list(homes), fold) for fold in range(len(model.networks))]
    print(figures(held_out(model, homes, folds)).round(2).to_string())
    swiss = [home for home, group in homes.items() if group == "swiss"]
    for step in ("1h", "30min", "15min"):
        finer = dict(zip(swiss, metered_homes(args.data, ["swiss"], step), strict=True))
        labels = {home: f"swiss {number}" for number, home in enumerate(finer.values())}
        sums = held_out(model, labels, [[finer[home] for home in fold if home in finer] for fold in folds])
        errors_by_home = figures(sums)["day"].dropna().round(2).tolist()
        print(f"Each Swiss heat pump's day error, read every {step}: {errors_by_home}")


if __name__ == "__main__":
    main()
