import re
import warnings

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMWarning, read_meter


class Sample:
    """Readings whose right values are known, and ways to write and check them."""

    def __init__(self, folder):
        self.folder = folder

    def home(self, start="2024-01-13 22:00", periods=240, freq="1min", tz="UTC"):
        index = pd.date_range(start, periods=periods, freq=freq, tz=tz)
        noise = np.random.default_rng(0).integers(0, 400, periods) / 4
        return pd.Series(180 + noise + 2400 * (np.arange(periods) % 45 < 4), index)

    def solar_home(self, start="2024-06-13", days=2, freq="15min", tz="UTC"):
        """Net watts over whole local days, with export around noon. Each is a whole number."""
        index = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz)[:-1]
        use = self.home(periods=len(index)).to_numpy()
        return pd.Series(use - 1500 * ((index.hour >= 9) & (index.hour < 16)), index).round()

    def text(self, watts, header="timestamp,mains", time="%Y-%m-%d %H:%M:%S", number=str, separator=","):
        stamp = time if callable(time) else lambda moment: moment.strftime(time)
        lines = [f"{stamp(moment)}{separator}{number(value)}" for moment, value in watts.items()]
        return "\n".join([header] * bool(header) + lines) + "\n"

    def write(self, content, name="meter.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content, **options):
        """Every warning that is raised must be on the meter too."""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", LBMWarning)
            meter = read_meter(self.write(content), **options)
        assert tuple(str(w.message) for w in raised if w.category is LBMWarning) == meter.warnings
        return meter

    def check(self, meter, expected, tolerance=1e-6):
        found, expected = getattr(meter, "watts", meter).dropna(), expected.dropna()
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)

    def advice(self, message):
        """Each flag that a message suggests with a value, or that needs none, as keywords of the reader."""
        if choices := re.search(r"could be the mains: (.*)\. Choose", str(message)):
            return [{"column": name} for name in re.findall(r"'([^']+)'", choices[1])]
        flags = re.findall(
            r"--(on-change)|--([a-z-]+)[ =]('[^']+'|[-+][\d:]+|k?Wh?\b|UTC|[dmy]{3}|point|comma)",
            str(message),
        )
        return [
            {(switch or name).replace("-", "_"): value.strip("'") or True} for switch, name, value in flags
        ]

    def warned(self, meter, words):
        return any(words in warning for warning in meter.warnings)

    def kwh(self, meter):
        """The energy of readings that each hold until the next, or until a gap."""
        ends = pd.Series(np.nan, meter.gaps.left.append(pd.DatetimeIndex([meter.span[1]])))
        watts = pd.concat([meter.watts.dropna(), ends]).sort_index()
        return np.nansum(watts.to_numpy()[:-1] * np.diff(watts.index.as_unit("ns").asi8)) / 3.6e15

    def noted(self, meter, words):
        return any(words in note for note in meter.notes)


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)
