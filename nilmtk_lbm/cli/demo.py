"""`nilmtk-lbm demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from nilmtk_lbm.cli import output, terminal
from nilmtk_lbm.cli.command import plain_warnings
from nilmtk_lbm.cli.options import Preset, option

if TYPE_CHECKING:
    import pandas as pd

    from nilmtk_lbm.pipeline.model import Model
    from nilmtk_lbm.pipeline.result import Result

TRAINING_DAYS = 10
PRICE, CURRENCY = 0.25, "£"
SOURCE = "a simulated home"


def demo(
    out: Annotated[Path, option("The report's folder; by default demo-report.", metavar="DIR")] = Path(
        "demo-report"
    ),
    days: Annotated[
        int | None,
        option("Days to disaggregate; by default a year, or 7 after training.", metavar="N", min=1, max=366),
    ] = None,
    seed: Annotated[int, option("Another seed gives another home.", metavar="N", min=0)] = 0,
    method: Annotated[
        str | None,
        option("guided (the shipped model), or train lbm, bm, pr or afhmm on the home.", metavar="NAME"),
    ] = None,
    preset: Preset = None,
) -> None:
    """Try it on a simulated home; no data is needed."""
    output.check(out)
    if method in (None, "guided") and preset in (None, "default"):
        model, home, story = whole_home(days or 365, seed)
    else:
        model, home, story = _trained_at_home(days or 7, seed, method, preset)
    terminal.say(f"{story}\n")
    with plain_warnings() as warned, terminal.progress("Disaggregating", "days") as advance:
        result = model.explain(home["mains"], n_jobs=-1, progress=advance)
    notes = [story, *(f"Warning: {text}" for text in warned)]
    output.save(out, result, model, price=PRICE, currency=CURRENCY, source=SOURCE, notes=notes)
    terminal.say("Estimated totals, with 90% ranges, beside the truth", "bold")
    table = _beside_truth(result, home)
    terminal.appliance_table(table, dict.fromkeys(table, ",.0f" if table["kWh"].max() > 500 else ",.2f"))
    output.print_paths(out)


def whole_home(days: int, seed: int) -> tuple["Model", "pd.DataFrame", str]:
    """The shipped model, the half-hours of a home with large loads and panels, and what to say of them."""
    from nilmtk_lbm.pipeline.model import Model
    from nilmtk_lbm.simulate import simulate_home

    home = simulate_home(days, seed=seed, sample_period=1800, start="2023-01-01", whole_home=True)
    story = f"This home is simulated (seed {seed}). The shipped model sees only its meter's half-hours."
    return Model.pretrained(), home, story


def _trained_at_home(
    days: int, seed: int, method: str | None, preset: str | None
) -> tuple["Model", "pd.DataFrame", str]:
    """The paper's methods need readings that show each run, so these are two minutes apart."""
    from nilmtk_lbm.pipeline.model import Model
    from nilmtk_lbm.simulate import simulate_home

    home = simulate_home(TRAINING_DAYS + days, seed=seed)
    later = home.index >= home.index.normalize().unique()[TRAINING_DAYS]
    with terminal.progress("Training"):
        model = Model.fit([home[~later]], method or "lbm", preset=preset)
    story = (
        f"This home is simulated (seed {seed}). The model learns from its first "
        f"{TRAINING_DAYS} days of submeters, and then sees only the mains."
    )
    return model, home[later], story


def _beside_truth(result: "Result", home: "pd.DataFrame") -> "pd.DataFrame":
    to_kwh = result.sample_period / 3.6e6
    true = home.reindex(columns=[*result.power.columns, "mains", "solar"], fill_value=0).sum() * to_kwh
    true["unknown"] = true["mains"] + true["solar"] - true[result.power.columns].sum()
    table = result.summary()[["kwh", "kwh_low", "kwh_high"]].set_axis(["kWh", "from", "to"], axis=1)
    if "solar" in home:
        table.loc["solar", "kWh"] = result.solar.sum() * to_kwh
    return table.assign(**{"true kWh": true})
