"""Remake docs/report.png: the top of a report on the demo's simulated home.

    python benchmarks/screenshot.py [--model MODEL] [--out PICTURE]

Needs Playwright, and Chromium on PATH.
"""

import argparse
import io
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH = 960


@contextmanager
def new_page():
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        yield browser.new_page(viewport={"width": WIDTH, "height": 2000}, locale="en-GB")


def load(page, report):
    page.goto(report.as_uri())
    page.wait_for_selector("body.finished")


def main():
    from nilmtk_lbm import Model, write_report
    from nilmtk_lbm.cli import demo

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="a saved model; by default the pretrained one")
    parser.add_argument("--out", default=Path(__file__).parents[1] / "docs" / "report.png")
    given = parser.parse_args()
    shipped, home, _ = demo.whole_home(days=365, seed=0)
    model = Model.load(given.model) if given.model else shipped
    result = model.explain(home["mains"])
    with tempfile.TemporaryDirectory() as folder, new_page() as page:
        report = Path(folder, "report.html")
        write_report(result, model, report, price=demo.PRICE, currency=demo.CURRENCY, source=demo.SOURCE)
        load(page, report)
        last = page.locator("#by-day").bounding_box()
        top = page.screenshot(
            clip={"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"] + 14}
        )
    picture = Image.open(io.BytesIO(top)).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(given.out, optimize=True)


if __name__ == "__main__":
    main()
