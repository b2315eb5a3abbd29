import re
from dataclasses import replace
from html import unescape
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, Model, write_report
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Accuracy
from nilmtk_lbm.report import chart_data, figures
from nilmtk_lbm.report.page import render


def words(result, model, **options):
    """What the page says without its scripts."""
    body = render(result, model, **options).decode().partition("<body>")[2].partition("<script")[0]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def with_kettle(model, **changes):
    kettle, *others = model._household.appliances
    household = replace(
        model._household, appliances=(replace(kettle, **changes), *others), credit="From a survey."
    )
    return Model(household, model._settings)


def test_it_says_that_these_are_estimates_and_what_is_missing(result, model):
    text = words(result, model)
    assert "These are estimates" in text
    assert "errors were not measured" in text
    assert "readings for 95% of this period" in text  # 6 hours of 121 are missing
    assert "Europe/London" in text
    assert "Cost" not in text


@pytest.mark.parametrize(
    ("error", "rating"),
    [(0.2, "Good guide"), (0.45, "Rough guide"), (0.9, "Weak guide"), (1.5, "Unreliable")],
)
def test_trust_follows_the_measured_error(result, model, error, rating):
    text = words(result, with_kettle(model, accuracy=Accuracy(error, 0.75, 12, 1340)))
    assert f"kettle {rating} {error:.0%} 0.75 12 homes 1,340 days" in text
    assert "fridge Not measured Its errors were not measured." in text
    assert "From a survey." in text


def test_costs_carry_their_currency(result, model):
    cost = 0.245 * result.mains.sum() / 30_000
    assert f"at £0.245 a kWh £{cost:.2f}" in words(result, model, price=0.245, currency="£")
    assert f"at 0.245 EUR a kWh {cost:.2f} EUR" in words(result, model, price=0.245, currency="EUR")


@pytest.mark.parametrize(
    ("times", "error", "verdict"),
    [(1.1, 0.1, "No clear"), (1.5, 0.1, "More than"), (1.5, 0.7, "No clear"), (0.5, 0.7, "Less than")],
)
def test_a_difference_from_the_population_must_exceed_the_error(result, model, times, error, verdict):
    days = 115 / 24
    mine = result.runs.query("appliance == 'kettle'")["kwh"].sum() / days
    people = Population([3], [1], [mine / times], [10], [0.01], [1])
    changed = with_kettle(model, population=people, accuracy=Accuracy(error, 0.5, 5, 50))
    found = figures.entries(result, changed, figures.Overview.of(result).days)[0].comparison
    assert found.verdict.startswith(verdict)
    assert found.home == pytest.approx(mine)
    assert [found.low, found.high] == pytest.approx(mine / times + np.array([-0.0128, 0.0128]), abs=1e-4)


def test_a_few_hours_are_not_compared(home, model):
    text = words(model.explain(home["mains"].iloc[:90], appliances=["kettle"]), model)
    assert "only 3.0 hours" in text
    assert "fridge" not in text


@pytest.mark.parametrize("period", [120, 30])
def test_a_year_of_noise_stays_under_ten_megabytes(result, model, period):
    """Noise packs worse than any real year."""
    random = np.random.default_rng(0)
    index = pd.date_range("2023-01-01", "2024-01-01", freq=f"{period}s", tz="Europe/London", inclusive="left")
    power = pd.DataFrame(random.uniform(0, 3000, (len(index), 5)), index)
    count = 50_000
    runs = {
        "appliance": random.integers(5, size=count),
        "start": index[np.sort(random.choice(len(index), count))],
    }
    runs = pd.DataFrame(runs).assign(minutes=random.integers(200, size=count), kwh=random.random(count))
    year = SimpleNamespace(power=power, unknown=power[0], mains=power[0], runs=runs, sample_period=period)
    data = chart_data.chart_data(year, figures.entries(result, model, 1))
    assert len(data["days"]["hours"]) == 365
    assert len(render(result, model)) + len(repr(data)) < 10_000_000


def test_a_refused_report_leaves_the_earlier_one(result, model, home, tmp_path):
    path = tmp_path / "new" / "report.html"
    write_report(result, model, path)
    before = path.read_bytes()
    other = Model.fit([home[["kettle"]]])
    empty = model.explain(home["mains"].iloc[:10] * np.nan)
    for arguments, price in (
        ((result, model), -1),
        ((model, result), 1),
        ((result, other), 1),
        ((empty, model), 1),
    ):
        with pytest.raises(LBMError):
            write_report(*arguments, path, price=price)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
