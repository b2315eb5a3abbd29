import numpy as np
import pytest

from nilmtk_lbm import Model
from nilmtk_lbm.support.record import Record


@pytest.fixture(scope="session")
def shipped():
    return Model.pretrained()._household.home


@pytest.fixture(scope="session")
def record_of():
    def make(watts, period=3600):
        """Days of 24 hours from 1 January 2021."""
        steps = 86400 // period
        days = np.arange(len(watts) // steps)
        hours = np.arange(len(watts)) % steps * period / 3600
        bounds = steps * np.arange(len(days) + 1)
        return Record(np.array(watts, float), period, bounds, 18628 + days, hours, np.full(len(days), period))

    return make


@pytest.fixture(scope="session")
def household():
    def make(days, seed=0):
        """Hourly watts of a small home: 90 W all day, a fridge, and busy mornings and evenings."""
        rng = np.random.default_rng(seed)
        busy = np.interp(np.arange(24), [0, 5, 7, 10, 16, 19, 23], [10, 5, 250, 130, 170, 450, 80])
        return (90 + rng.uniform(20, 60, (days, 24)) + busy * rng.gamma(2, 0.5, (days, 24))).ravel()

    return make
