import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import Model, write_report
from nilmtk_lbm.cli import main
from nilmtk_lbm.pipeline.result import range_over

pytestmark = pytest.mark.slow

NAMES = {"kettle": "<b>x</b>", "fridge": "</script><img src=y>", "dish washer": "%{y} $a$ &amp; {{ 1 }}"}
BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser(require):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    require(program, "needs Chromium on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        require(False, "needs Playwright: pip install '.[test]'")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=BROWSER_FLAGS)


@contextmanager
def opened(browser, path, **device):
    """The page once it has drawn itself. It must never complain, nor ask for anything but itself."""
    context = browser.new_context(timezone_id="Asia/Tokyo", offline=True, **device)
    page, complaints, requests = context.new_page(), [], []
    page.on(
        "console", lambda message: message.type in ("error", "warning") and complaints.append(message.text)
    )
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body.finished")
    yield page
    context.close()
    assert complaints == []
    assert requests == [path.as_uri()]


def cells(page, rows):
    return page.eval_on_selector_all(
        rows, "rows => rows.map(row => [...row.cells].map(c => c.textContent.trim()))"
    )


def drawn(page, chart, key="y"):
    return page.evaluate("([id, key]) => document.getElementById(id).data.map(t => t[key])", [chart, key])


def stacked(page, result):
    """The result's watts, in the order of the page's legend."""
    names = page.locator("#by-day .legend button").all_text_contents()
    return result.power.assign(**{"Everything else": result.unknown})[names]


def shown_span(page):
    return [
        pd.Timestamp(end)
        for end in page.evaluate("document.getElementById('power-chart').layout.xaxis.range")
    ]


def test_the_command_s_page_has_the_totals_of_its_csv_and_names_stay_text(browser, home, tmp_path):
    Model.fit([home.rename(columns=NAMES)], max_rounds=1).save(tmp_path / "model")
    meter = tmp_path / "<i>meter.csv"
    home["mains"].to_csv(meter)
    with pytest.raises(SystemExit, match="0"):
        main(["disaggregate", str(meter), f"--out={tmp_path}", f"--model={tmp_path / 'model'}", "--price=2"])
    totals = pd.read_csv(tmp_path / "daily.csv").groupby("appliance", sort=False)["kwh"].sum()
    totals["Everything else"] = home["mains"].sum() / 30_000 - totals.sum()
    assert totals["<b>x</b>"] > 0
    with opened(browser, tmp_path / "report.html") as page:
        names = page.locator("#totals tbody .name").all_text_contents()
        found = dict(zip(names, cells(page, "#totals tbody tr"), strict=True))
        assert found.keys() == set(totals.index)
        for name, kwh in totals.items():
            for cell, figure in ((found[name][2], kwh), (found[name][4], 2 * kwh)):
                shown, low, high = map(float, cell.replace(" to ", " ").split())
                assert low <= figure <= high
                assert shown == pytest.approx(figure, abs=(high - low) / 8 + figure / 100 + 0.005)
            assert found[name][3] in (f"{kwh / totals.sum():.0%}", "<1%")
        assert page.locator("#timeline .legend button").all_text_contents() == names
        assert "<i>meter.csv" in page.inner_text("header")
        page.select_option("#run-filter", label="<b>x</b>")
        assert {row[0] for row in cells(page, "#run-rows tr")} == {"<b>x</b>"}
        for chart in ("#power-chart", "#day-chart", "#hour-chart"):
            page.locator(chart).hover()
            page.wait_for_selector(f"{chart} .hoverlayer .legendtext")
            labels = page.locator(f"{chart} .hoverlayer .legendtext").all_text_contents()
            assert {label.rpartition(" : ")[0] for label in labels} >= set(NAMES.values())
        assert page.locator("img, b:text-is('x')").count() == 0


def test_the_charts_draw_the_result_and_answer_the_controls(browser, result, model, tmp_path):
    write_report(result, model, tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        watts = stacked(page, result)
        np.testing.assert_allclose(drawn(page, "day-chart"), watts.resample("D").sum().T / 30_000, atol=1e-3)
        np.testing.assert_allclose(
            drawn(page, "hour-chart"), watts.groupby(watts.index.hour).mean().T, atol=0.06
        )
        for day in ("2024-10-26", "2024-10-27", "2024-10-28"):  # a gap, the clock change, and after it
            page.fill("#date", day)
            by_clock = watts.loc[day].groupby(lambda time: f"{time:%Y-%m-%dT%H:%M:%S}").mean()
            lines = np.array(drawn(page, "power-chart"), dtype=float)[:, :720]
            assert drawn(page, "power-chart", "x")[0][:720] == list(by_clock.index)
            np.testing.assert_allclose(lines[:-1], by_clock.fillna(0).T, atol=1)
            np.testing.assert_allclose(lines[-1], by_clock.sum(axis=1, skipna=False), atol=0.51)

        page.locator("#power-chart").scroll_into_view_if_needed()
        box = page.locator("#power-chart .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50, steps=3)
        page.mouse.up()
        page.wait_for_function("document.getElementById('power-chart').data[0].x.length < 200")
        assert [end.round("h").hour for end in shown_span(page)] == [6, 12]

        page.click("#spans >> text=All")
        assert shown_span(page) == [pd.Timestamp("2024-10-25"), pd.Timestamp("2024-10-30")]
        assert np.nanmean(np.array(drawn(page, "power-chart")[-1], dtype=float)) == pytest.approx(
            result.mains.mean(), rel=0.02
        )
        page.click("#by-hour .legend >> text=Everything else")
        assert drawn(page, "day-chart", "visible") == [False] * 5 + [True]

        largest = result.runs.loc[result.runs["kwh"].round(4).idxmax()]
        name, start, _, kwh, chance = cells(page, "#run-rows tr")[0]
        assert (name, start) == (largest["appliance"], f"{largest['start']:%a %d %b %Y, %H:%M}")
        assert float(kwh) == pytest.approx(largest["kwh"], abs=0.0051)
        assert float(chance.strip(">%")) == pytest.approx(100 * largest["probability"], abs=1.01)
        assert page.inner_text("#run-count") == f"1 to 10 of {len(result.runs)}"
        page.click("#run-rows button >> nth=0")
        begin, end = shown_span(page)
        assert begin < largest["start"].tz_localize(None) < end < begin + pd.Timedelta(days=2)


def test_a_solar_home_s_months_seasons_and_export_are_drawn(browser, whole_bill, pretrained, tmp_path):
    write_report(whole_bill, pretrained, tmp_path / "report.html", price=0.3, currency="$")
    with opened(browser, tmp_path / "report.html", viewport={"width": 360, "height": 740}) as page:
        watts = stacked(page, whole_bill).assign(solar=whole_bill.solar)
        np.testing.assert_allclose(drawn(page, "day-chart"), watts.resample("MS").sum().T / 2000, atol=0.02)
        page.click("#seasons >> text=Jun")
        summer = watts.loc["2023-06":]
        np.testing.assert_allclose(
            drawn(page, "hour-chart"), summer.groupby(summer.index.hour).mean().T, atol=0.06
        )
        page.fill("#date", "2023-06-20")
        assert whole_bill.mains["2023-06-20"].min() < 0
        np.testing.assert_allclose(
            drawn(page, "power-chart")[-1][:48], whole_bill.mains["2023-06-20"], atol=1.5
        )

        page.click("#by-day .legend >> text=electric vehicle")
        column = whole_bill.power.columns.get_loc("electric vehicle")
        low, high = (end[column] for end in range_over(whole_bill, np.arange(100) < 21))  # April
        at = watts.columns.get_loc("electric vehicle")
        kwh, whisker = drawn(page, "day-chart")[at][0], drawn(page, "day-chart", "error_y")[at]
        assert [kwh - whisker["arrayminus"][0], kwh + whisker["array"][0]] == pytest.approx(
            [low, high], abs=0.01
        )
        page.click("#months summary")
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_idle_hour_fits_a_phone(browser, home, tmp_path):
    model = Model.fit([home.rename(columns={"kettle": "long" * 20})], max_rounds=1)
    idle = pd.Series(0.0, pd.date_range("2024-01-01 09:00", periods=30, freq="2min"))
    write_report(model.explain(idle), model, tmp_path / "report.html", price=1234.5, currency="EUR")
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    with opened(browser, tmp_path / "report.html", **phone) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#runs").count() == 0
        assert "nan" not in page.inner_text("body").lower()
        assert "Drag across" not in page.inner_text("#timeline")
        before = shown_span(page)
        page.tap("#closer")
        assert np.diff(shown_span(page))[0] == np.diff(before)[0] / 2
