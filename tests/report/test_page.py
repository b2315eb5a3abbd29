import re
import shlex
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, simulate_home, write_report
from nilmtk_lbm.cli import main
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Accuracy
from nilmtk_lbm.report import bill, chart_data
from nilmtk_lbm.report.page import render


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def body(result, model, **options):
    return render(result, model, **options).decode().partition("<body>")[2].partition("<script")[0]


def words(result, model, **options):
    """What the page says without its scripts."""
    return text_of(body(result, model, **options))


def sections(result, model, **options):
    found = re.findall(r'<section id="([^"]*)"[^>]*>(.*?)</section>', body(result, model, **options), re.S)
    return {name: text_of(html) for name, html in found}


def figures_after(phrase, text, count):
    found = re.findall(r"[\d,.]*\d", text.split(f"{phrase} ", 1)[1])
    return [float(figure.replace(",", "")) for figure in found[:count]]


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


def test_warnings_come_before_any_figure_and_other_notes_last(result, model):
    text = words(result, model, notes=["Unit: W", "Warning: <b>Odd</b> readings."])
    assert text.count("<b>Odd</b> readings.") == 1
    assert (
        text.index("<b>Odd</b>")
        < text.index("kWh")
        < text.index("About the readings")
        < text.index("Unit: W")
    )
    assert "Warning" not in words(result, model, notes=["Unit: W"])


def test_measured_errors_are_shown_only_for_the_step_that_they_were_measured_at(
    result, model, whole_bill, pretrained
):
    text = words(result, with_kettle(model, accuracy=Accuracy(0.45, 0.75, 12, 1340)))
    assert "kettle 45% 0.75 12 homes 1,340 days" in text
    assert "From a survey." in text
    assert "Timing score" not in words(whole_bill, pretrained)


def test_half_hours_claim_no_runs_and_say_why(result, model, whole_bill, pretrained):
    coarse, fine = sections(whole_bill, pretrained), sections(result, model)
    assert "runs" in fine.keys() - coarse.keys()
    assert "Minute by minute" in fine["timeline"]
    assert "Minute by minute" not in coarse["timeline"]
    assert "one reading every 30 minutes" in coarse["trust"]
    assert "at least every 2 minutes" in fine["trust"]


def test_a_model_trained_on_half_hours_lists_no_runs(home):
    means = home.resample("30min").mean()
    model = Model.fit([means], sample_period=1800, max_rounds=1)
    assert "runs" not in sections(model.explain(means["mains"]), model)


def test_a_step_that_changes_is_told_day_by_day(home, pretrained):
    mains = home["mains"]
    mixed = pd.concat([mains.loc[:"2024-10-27"].resample("h").mean(), mains.loc["2024-10-28":]])
    text = sections(pretrained.explain(mixed), pretrained)["trust"]
    assert "On 2 days there is a reading at least every 2 minutes" in text
    assert "On 3 days the meter gives one reading every hour" in text


def test_two_coarse_steps_are_both_named(home, pretrained):
    mains = home["mains"]
    parts = mains.loc[:"2024-10-27"].resample("h").mean(), mains.loc["2024-10-28":].resample("30min").mean()
    text = sections(pretrained.explain(pd.concat(parts)), pretrained)["trust"]
    assert "one reading every hour or 30 minutes." in text


def test_the_bill_has_each_load_s_range_and_no_row_for_one_that_is_lacking(whole_bill, pretrained):
    text, totals = sections(whole_bill, pretrained)["totals"], whole_bill.summary()
    assert "cooling" not in text
    assert "dish washer" not in text
    for name in ("electric vehicle", "fridge", "always on"):
        kwh, low, high = totals.loc[name, ["kwh", "kwh_low", "kwh_high"]]
        shown = figures_after(name, text, 3)
        assert shown == pytest.approx([kwh, low, high], abs=(high - low) / 4 + kwh / 100)
        assert shown[1] <= low <= high <= shown[2]


def test_a_solar_home_pays_only_for_what_it_bought(whole_bill, half_hours, pretrained):
    bought, exported = half_hours.clip(lower=0).sum() / 2000, -half_hours.clip(upper=0).sum() / 2000
    entries = bill.entries(whole_bill)
    assert sum(entry.kwh.value * entry.bought for entry in entries) == pytest.approx(bought)
    shares = {entry.name: entry.bought for entry in entries}
    assert shares["always on"] < shares["electric vehicle"]  # which charges at night
    page, generated = sections(whole_bill, pretrained, price=2, currency="$"), whole_bill.solar.sum() / 2000
    assert f"100% ${2 * bought:,.2f}" in page["totals"]
    assert "payment for export" in page["totals"]
    for phrase, kwh in {
        "Generated, kWh": generated,
        "Used at home": generated - exported,
        "Exported": exported,
    }.items():
        assert figures_after(phrase, page["solar"], 1) == pytest.approx([kwh], rel=0.05)


def test_a_steady_load_is_always_on_and_costs_a_year_of_itself(pretrained):
    steady = pd.Series(200.0, pd.date_range("2024-03-04", periods=480, freq="30min"))
    steady.iloc[96:192] = np.nan
    result = pretrained.explain(steady, appliances=["always on"])
    page, watts = sections(result, pretrained, price=0.5), result.power["always on"].mean()
    assert 100 < watts <= 200
    assert not page.keys() & {"solar", "comparison", "runs"}
    for phrase, figure in {"Watts": watts, "kWh a year": 8.76 * watts, "Cost a year": 4.38 * watts}.items():
        assert figures_after(phrase, page["always-on"], 1) == pytest.approx([figure], rel=0.06)


def test_always_on_says_when_it_follows_the_seasons_and_needs_a_day(pretrained):
    index = pd.date_range("2024-05-01", "2024-06-30 23:00", freq="h")
    for june, said in ((300.0, False), (90.0, True)):
        result = pretrained.explain(pd.Series(np.where(index.month == 5, 300, june), index))
        assert ("watts in June 2024 to" in sections(result, pretrained)["always-on"]) == said
    assert "always-on" not in sections(pretrained.explain(pd.Series(300.0, index[:5])), pretrained)


def test_a_model_that_has_not_learned_panels_gives_the_least_they_made(home, model, result):
    assert "solar" not in sections(result, model)["assumed"]
    with pytest.warns(LBMWarning, match="export"):
        exporting = model.explain(home["mains"].iloc[:720] - 150)
    assert "only the least" in sections(exporting, model)["solar"]


def test_months_sum_their_days_and_are_surer_than_those_together(whole_bill):
    days = whole_bill.daily.query("appliance == 'electric vehicle'").set_index("date")
    sums = days[["kwh", "kwh_low", "kwh_high"]].resample("MS").sum()
    months = bill.months(whole_bill)
    assert [(m.first.month, m.partial) for m in months] == [(4, True), (5, False), (6, False), (7, True)]
    for month, (kwh, low, high) in zip(months, sums.to_numpy(), strict=True):
        found = month.kwh[whole_bill.power.columns.get_loc("electric vehicle")]
        assert found.value == pytest.approx(kwh)
        assert low <= found.low <= found.value < found.high < high


def test_each_assumption_has_the_flag_that_reverses_it(whole_bill, pretrained):
    text = sections(whole_bill, pretrained)["assumed"]
    for offered in (
        "--lacks 'electric vehicle'",
        "--has cooling",
        "--has 'dish washer'",
        "the meter shows export",
    ):
        assert offered in text
    for futile in ("--has 'electric vehicle'", "--lacks cooling", "--lacks solar", "always on"):
        assert futile not in text


def test_the_flags_work_as_typed_whatever_the_names(home, tmp_path):
    names = {"kettle": "Jo's $kettle", "fridge": "-18 freezer", "microwave": ("microwave", 2)}
    day = home.iloc[:720]
    model = Model.fit(
        [home[list(names)].set_axis(pd.Index(list(names.values()), tupleize_cols=False), axis=1)],
        max_rounds=1,
    )
    flags = re.findall(r"<code>(--.*?)</code>", body(model.explain(day["mains"]), model))
    assert len(flags) == 3
    model.save(tmp_path / "model")
    day["mains"].to_csv(tmp_path / "meter.csv")
    command = [
        "disaggregate",
        str(tmp_path / "meter.csv"),
        f"--out={tmp_path}",
        f"--model={tmp_path / 'model'}",
    ]
    with pytest.raises(SystemExit, match="0"):
        main([*command, *shlex.split(unescape(" ".join(flags)))])
    assert pd.read_csv(tmp_path / "daily.csv")["kwh"].tolist() == [0, 0, 0]


def test_costs_carry_their_currency(result, model):
    cost = 0.245 * result.mains.sum() / 30_000
    assert f"at £0.245 a kWh £{cost:.2f}" in words(result, model, price=0.245, currency="£")
    assert f"at 0.245 EUR a kWh {cost:.2f} EUR" in words(result, model, price=0.245, currency="EUR")


@pytest.mark.parametrize(
    ("end", "times", "verdict"),
    [
        ("kwh_low", 0.97, "More"),
        ("kwh_low", 1.03, "No"),
        ("kwh_high", 0.97, "No"),
        ("kwh_high", 1.03, "Less"),
    ],
)
def test_a_difference_from_other_homes_must_lie_outside_the_range(result, model, end, times, verdict):
    usual = times * result.summary().loc["kettle", end] / (115 / 24)
    changed = with_kettle(model, population=Population([3], [1], [usual], [10], [0.01], [1]))
    assert f"kettle {verdict} " in sections(result, changed)["comparison"]


def test_a_few_hours_are_not_compared(home, model):
    text = words(model.explain(home["mains"].iloc[:90], appliances=["kettle"]), model)
    assert "only 3.0 hours" in text
    assert "fridge" not in text


def test_a_year_of_half_hours_adds_little_to_the_page(whole_bill, pretrained):
    year = simulate_home(365, sample_period=1800, whole_home=True)["mains"]
    assert len(render(pretrained.explain(year), pretrained)) < len(render(whole_bill, pretrained)) + 500_000


def test_readings_that_pack_badly_are_averaged_to_fit(monkeypatch):
    monkeypatch.setattr(chart_data, "MOST_PACKED_BYTES", 20_000)
    noise = np.random.default_rng(0).uniform(0, 3000, (13, 7200))
    power = chart_data._power(np.arange(7200) * 120, noise, 120)
    assert 10_000 < len(power["watts"]) <= 20_000
    assert power["step"] > 120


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


def test_one_faulty_reading_is_warned_of_and_not_called_panels(home, pretrained):
    watts = home["mains"].resample("30min").mean()
    watts.iloc[100] = -9000
    with pytest.warns(LBMWarning, match="do not look like that of solar panels"):
        found = sections(pretrained.explain(watts), pretrained)
    assert "solar" not in found and "--has solar" in found["assumed"]


def test_a_solar_home_s_imports_alone_are_offered_the_flag_that_counts_the_panels(half_hours, pretrained):
    with pytest.warns(LBMWarning, match="--has solar"):
        result = pretrained.explain(half_hours.clip(lower=0))
    assert "--has solar" in sections(result, pretrained)["assumed"]


def test_readings_that_were_too_coarse_for_runs_are_not_said_to_show_them(home, pretrained):
    text = words(pretrained.explain(home["mains"].resample("5min").mean()), pretrained)
    assert "no single runs are listed" in text and "switch on and off" not in text


def test_the_command_prices_only_what_came_from_the_grid(half_hours, tmp_path, capsys):
    watts = half_hours.iloc[: 48 * 20]
    watts.rename("watts").to_csv(tmp_path / "meter.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["disaggregate", str(tmp_path / "meter.csv"), "--out", str(tmp_path / "out"), "--price", "1"])
    table = capsys.readouterr().out.partition("grid cost")[2].partition("Solar panels")[0]
    costs = [float(cost.replace(",", "")) for cost in re.findall(r"([\d,.]+) +[\d.]+%", table)]
    assert sum(costs) == pytest.approx(watts.clip(lower=0).sum() / 2000, abs=0.1)
