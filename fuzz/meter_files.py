"""Feed damaged meter files to the reader for a while, and keep each one that it mishandles.

    python fuzz/meter_files.py --seconds 120 --seed 0 --out FOLDER

A fault is any error but an LBMError, any warning but an LBMWarning, a slow answer, or a result that breaks
the promises of `Meter`. Each kind of fault is printed once, and its file and options are kept. The exit
status is 1 if there was any. The last input is always on disk, as FOLDER/input, in case a library ends
the process.
"""

import argparse
import bz2
import gzip
import io
import json
import lzma
import random
import re
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from nilmtk_lbm import LBMError, LBMWarning, limits, read_home, read_meter

SLOW_SECONDS = 5
TOKENS = [
    *",;\t|\"'.:-+/#()[] \n\r\0\u202f\u2212é٣²年\ufeff",
    *["", "0", "-1", "1e308", "1e-320", "9" * 25, "1,234", "1.234", "nan", "inf", "unavailable", "Total"],
    *["kWh", "5 kW", "(W)", "UTC", "mains", "entity_id", "state", "unit", "time", "end", "L1", "PM", "Z"],
    *["24:00", "+14:00", "-99:99", "1970-01-01", "2999-12-31 23:59", "0000-00-00", "31/02/24", "45000.5"],
    *["export", "Import T2", "A-", "solar", "25:00", "hour", "<", "&a;", "<entry>", "200", "400", "N", "19"],
    *["2024-10-27 01:30", "2024-03-31 01:30", "2038-01-19", "1700000000"],
]
OPTIONS = {
    "column": ["mains", "2", "L1+L2", "state", "sensor.a_power", "time", "", "L1 - L2", "import"],
    "unit": ["W", "kW", "Wh", "kWh"],
    "timezone": ["Europe/London", "America/Sao_Paulo", "Australia/Lord_Howe", "Pacific/Apia", "+05:30"],
    "file_timezone": ["UTC", "Europe/Dublin"],
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "encoding": ["utf-16", "cp1251", "utf-7", "idna"],
    "time_column": ["time", "1", "mains"],
    "cumulative": [True, False],
    "on_change": [True, False],
    "stamps": ["start", "end"],
    "building": [1],
}


def text_seeds(home):
    naive, unix = home.index.tz_localize(None), home.index.as_unit("s").asi8
    watts, utc = home.to_numpy(), home.index.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S.000Z")
    entities = np.repeat(["sensor.a_power", "sensor.b_energy"], len(home) // 2)
    counts = (watts.cumsum() / 12e3).round(1)
    tables = [
        ({"time": naive, "mains": watts, "kettle": watts // 2}, {}),
        ({"time": home.index, "L1": watts, "L2": watts}, {"sep": "\t"}),
        (
            {"Datum": naive.strftime("%d.%m.%Y"), "Zeit": naive.time, "kW": watts / 1e3},
            {"sep": ";", "decimal": ","},
        ),
        ({"time": naive.strftime("%m/%d/%y %I:%M %p"), "kWh": watts.cumsum() / 12e3}, {"quoting": 1}),
        ({"time": unix, "mains": watts}, {"sep": " ", "header": False}),
        ({"time": unix * 1000, "value": watts / 12, "unit": "Wh"}, {}),
        ({"entity_id": entities, "state": watts, "last_changed": utc}, {}),
        ({"Date/time UTC": naive, "Active energy Wh": watts // 300, "Returned energy Wh": watts % 2}, {}),
    ]
    tables += [
        ({"time": naive, "Import T1 kWh": counts, "Import T2 kWh": 7, "Export kWh": counts // 3}, {}),
        (
            {
                "end": naive.repeat(2),
                "type": ["Import", "Export"] * len(home),
                "W": np.outer(watts, [1, 0.5]).ravel(),
            },
            {},
        ),
        ({"date": np.repeat(["26/10/2024", "27/10/2024"], 24), "hour": [*range(1, 25)] * 2, "Wh": watts}, {}),
    ]
    texts = [pd.DataFrame(table).to_csv(index=False, **how) for table, how in tables]
    return [text.encode() for text in (*texts, *unfolded_seeds(watts, unix, utc))]


def unfolded_seeds(watts, unix, utc):
    """NEM12, Green Button XML, times across the top, and a row for each day."""
    values = ",".join(map(str, watts))
    days = f"300,20241026,{values},V,,,,\n400,1,3,N,,\n300,20241027,{values},A,,,,\n"
    streams = (f"200,61,E1B1,1,{suffix},N1,7,Wh,30,\n{days}" for suffix in ("E1", "E2", "B1"))
    yield f"100,NEM12,202410280900,A,B\n{''.join(streams)}900\n"
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>300</duration><start>{start}</start></timePeriod>"
        f"<value>{value:.0f}</value></IntervalReading>\n"
        for start, value in zip(unix[:12], watts, strict=False)
    )
    yield (
        '<?xml version="1.0"?>\n<feed>\n<entry><link rel="self" href="/T/1"/><ReadingType><uom>72</uom>\n'
        "<flowDirection>1</flowDirection><powerOfTenMultiplier>-1</powerOfTenMultiplier>"
        "</ReadingType></entry>\n"
        '<entry><link rel="self" href="/M/1"/><link rel="related" href="/T/1"/></entry>\n'
        f'<entry><link rel="up" href="/M/1/IntervalBlock"/>'
        f"<IntervalBlock>\n{readings}</IntervalBlock></entry></feed>"
    )
    sensors = f"a,grid_consumption,W,{values}\nb,solar_production,W,{values}\n"
    yield f"entity_id,type,unit,{','.join(utc)}\n{sensors}"
    slots = ",".join(f"{slot // 2:02}:{slot % 2 * 30:02}" for slot in range(1, 49))
    yield f"date,{slots}\n2024-10-26,{values}\n2024-10-27,{values}\n"


def binary_seeds(home, folder):
    frame, book = home.to_frame("mains"), io.BytesIO()
    frame.tz_localize(None).to_excel(book)
    with pd.HDFStore(folder / "seed.h5", "w") as store:
        store.put(
            "/building1/elec/meter1",
            pd.DataFrame({("power", "active"): home}),
            format="table",
            index=False,
            track_times=False,
        )
        store.root._v_attrs.metadata = {"timezone": "Europe/London"}
        store.get_node("/building1")._v_attrs.metadata = {"elec_meters": {1: {"site_meter": True}}}
    packed = [pack(frame.to_csv().encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)]
    return [frame.to_parquet(compression=None), book.getvalue(), (folder / "seed.h5").read_bytes(), *packed]


def damage_text(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        lines, token = content.split(b"\n"), rng.choice(TOKENS).encode()
        start = rng.choice([0, 1, rng.randrange(len(lines))]) % len(lines)
        pieces = re.split(rng.choice([rb"([,;\t])", rb"(\W)"]), lines[start])
        piece = rng.randrange(len(pieces))
        how = rng.randrange(7)
        if how == 0:
            lines = lines[: rng.choice([2, 3, 4, start + 1])]
        elif how == 1:
            lines[start:start] = rng.choices(lines, k=rng.choice([1, 50]))
        elif how == 2:
            del lines[start : start + rng.choice([1, 12])]
        elif how == 3 and pieces[piece]:
            lines = [line.replace(pieces[piece], token) for line in lines]
        else:
            pieces[piece] = token + pieces[piece] * (how == 4)
            lines[start] = b"".join(pieces)
        content = b"\n".join(lines or [b""])[:200_000]
    return content


def damage_bytes(content, rng):
    data = bytearray(content)
    for _ in range(rng.choice([1, 2, 8])):
        data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


def damage_workbook(content, rng):
    """Inside the archive, since damage outside it only fails the checksum."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(out, "w") as after:
        target = rng.choice([*before.namelist(), *["xl/worksheets/sheet1.xml"] * 10])
        for name in before.namelist():
            data = before.read(name)
            if name == target:
                data = damage_text(data.replace(b"<v>", b"<v>\n"), rng).replace(b"<v>\n", b"<v>")
            after.writestr(name, data)
    return out.getvalue()


def check(reader, path, options):
    result = reader(path, **options)
    if reader is read_meter:
        assert all(
            isinstance(line, str) and line.isprintable() for line in (*result.describe(), *result.warnings)
        )
        assert result.step > pd.Timedelta(0) and result.watts.count() >= 2
        result = result.watts
    assert result.index.is_monotonic_increasing and result.index.is_unique and result.index.tz is not None
    assert not (np.abs(result.to_numpy(float)) > limits.MAX_WATTS).any()


def attempt(reader, path, options):
    """How it went: "read", "refused", or the kind of fault."""
    started = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ResourceWarning)
            warnings.simplefilter("ignore", LBMWarning)
            check(reader, path, options)
        outcome = "read"
    except LBMError:
        outcome = "refused"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if "nilmtk_lbm" in frame.filename] or frames
        return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
    return "slow" if time.process_time() - started > SLOW_SECONDS else outcome


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="where to keep faults (default: a new temporary folder)")
    arguments = parser.parse_args()
    folder = arguments.out or Path(tempfile.mkdtemp(prefix="meter-fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    rng, outcomes = random.Random(arguments.seed), Counter()
    index = pd.date_range("2024-10-26 23:30", periods=48, freq="5min", tz="Europe/London")
    home = pd.Series([rng.choice([150.5, 231.25, 2400.0]) + step for step in range(len(index))], index)
    seeds = [(seed, damage_text) for seed in text_seeds(home)] * 12
    seeds += [
        (seed, damage_workbook if seed[:2] == b"PK" else damage_bytes) for seed in binary_seeds(home, folder)
    ]
    seeds += [
        pair for pair in seeds[-6:] if not pair[0].startswith(b"\x89HDF")
    ] * 5  # HDF5 takes a second a file
    deadline = time.monotonic() + arguments.seconds
    while time.monotonic() < deadline:
        seed, damage = rng.choice(seeds)
        (folder / "input").write_bytes(content := damage(seed, rng))
        options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.07}
        reader = rng.choice([read_meter, read_meter, read_home])
        outcome = attempt(reader, folder / "input", options)
        if outcome not in ("read", "refused", *outcomes):
            kept = folder / f"fault-{arguments.seed}-{outcomes.total()}"
            kept.write_bytes(content)
            kept.with_suffix(".json").write_text(json.dumps({"reader": reader.__name__, "options": options}))
            print(f"{outcome}: {kept}", flush=True)
        outcomes[outcome] += 1
    print(f"{outcomes.total():,} inputs: {dict(outcomes.most_common())}")
    return int(bool(outcomes.keys() - {"read", "refused"}))


if __name__ == "__main__":
    raise SystemExit(main())
