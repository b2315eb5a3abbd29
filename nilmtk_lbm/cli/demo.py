"""`nilmtk-lbm demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from nilmtk_lbm.cli import output, terminal
from nilmtk_lbm.cli.options import Preset, option

if TYPE_CHECKING:
    import pandas as pd

    from nilmtk_lbm.pipeline.model import Model

TRAINING_DAYS = 10
PRICE, CURRENCY = 0.25, "£"
_TITLES = {"kwh": "kWh", "minutes": "min", "cycles": "cycles"}


def demo(
    out: Annotated[Path, option("The report's folder; by default demo-report.", metavar="DIR")] = Path(
        "demo-report"
    ),
    days: Annotated[int, option("Days to disaggregate; by default 7.", metavar="N", min=1, max=366)] = 7,
    seed: Annotated[int, option("Another seed gives another home.", metavar="N", min=0)] = 0,
    method: Annotated[
        str | None, option("guided (the default), lbm, bm, pr or afhmm.", metavar="NAME")
    ] = None,
    preset: Preset = None,
) -> None:
    """Try it on a simulated home; no data is needed."""
    from nilmtk_lbm.pipeline.model import Model
    from nilmtk_lbm.simulate import simulate_home

    output.check(out)
    home = simulate_home(TRAINING_DAYS + days, seed=seed)
    later = home.index >= home.index.normalize().unique()[TRAINING_DAYS]
    story = (
        f"This home is simulated (seed {seed}). The model learns from its first "
        f"{TRAINING_DAYS} days of submeters, and then sees only the mains."
    )
    terminal.say(f"{story}\n")
    with terminal.progress("Training"):
        model = Model.fit([home[~later]], method or ("lbm" if preset == "paper" else "guided"), preset=preset)
    with terminal.progress("Disaggregating", "days") as advance:
        result = model.explain(home["mains"][later], n_jobs=-1, progress=advance)
    output.save(out, result, model, price=PRICE, currency=CURRENCY, source="a simulated home", notes=[story])
    table = _beside_truth(result.daily, home[later], model)
    whole = dict.fromkeys(["min", "true min", "cycles", "true cycles"], ".0f")
    terminal.table(table, {"date": "%Y-%m-%d", **whole})
    terminal.say("\nIn all", "bold")
    terminal.appliance_table(table.drop(columns="date").groupby("appliance", sort=False).sum(), whole)
    output.print_paths(out)


def _beside_truth(daily: "pd.DataFrame", truth: "pd.DataFrame", model: "Model") -> "pd.DataFrame":
    from nilmtk_lbm.support.arrays import count_starts

    period = model.sample_period
    on_above = {a.name: a.chain.watts[0] + a.chain.on_watts for a in model._shown().appliances}

    def true_figures(date: "pd.Timestamp", appliance: str) -> tuple[float, float, int]:
        watts = truth.loc[f"{date:%Y-%m-%d}", appliance].to_numpy()
        on = watts > on_above[appliance]
        return watts.sum() * period / 3.6e6, on.sum() * period / 60, count_starts(on)

    table = daily[["date", "appliance"]].copy()
    true = zip(*map(true_figures, daily["date"], daily["appliance"]), strict=True)
    for (column, title), figures in zip(_TITLES.items(), true, strict=True):
        table[title], table[f"true {title}"] = daily[column], figures
    return table
