import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import read_meter


class Sample:
    """Readings whose right values are known, and ways to write and check them."""

    def __init__(self, folder):
        self.folder = folder

    def home(self, start="2024-01-13 22:00", periods=240, freq="1min", tz="UTC"):
        index = pd.date_range(start, periods=periods, freq=freq, tz=tz)
        noise = np.random.default_rng(0).integers(0, 400, periods) / 4
        return pd.Series(180 + noise + 2400 * (np.arange(periods) % 45 < 4), index)

    def text(self, watts, header="timestamp,mains", time="%Y-%m-%d %H:%M:%S", number=str, separator=","):
        stamp = time if callable(time) else lambda moment: moment.strftime(time)
        lines = [f"{stamp(moment)}{separator}{number(value)}" for moment, value in watts.items()]
        return "\n".join([header] * bool(header) + lines) + "\n"

    def write(self, content, name="meter.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content, **options):
        return read_meter(self.write(content), **options)

    def check(self, meter, expected, tolerance=1e-6):
        found, expected = getattr(meter, "watts", meter).dropna(), expected.dropna()
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)

    def noted(self, meter, words):
        return any(words in note for note in meter.notes)


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)
