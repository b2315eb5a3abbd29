import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nilmtk_lbm import LBMError, Model, simulate_home
from nilmtk_lbm.display import colours, densities, plots
from nilmtk_lbm.display.plots import plot_priors
from nilmtk_lbm.lbm.melding import DayPrior
from nilmtk_lbm.lbm.statistics import DURATION, ENERGY

NAMES = {"kettle": "_kettle", "fridge": r"$\oops$", "dish washer": "<b>x</b>"}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def home():
    return simulate_home(10, seed=1)[["mains", *NAMES]].rename(columns=NAMES)


@pytest.fixture(scope="module")
def model(home):
    return Model.fit([home], max_rounds=1)


@pytest.fixture(scope="module")
def result(home, model):
    return model.explain(home.loc[f"{home['<b>x</b>'].idxmax():%Y-%m-%d}", "mains"])


def drawn_text(figure):
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return {text.strip() for text in ElementTree.fromstring(file.getvalue()).itertext()}


def test_names_stay_text_in_figures(model, result):
    assert drawn_text(result.plot()) >= {*NAMES.values(), "mains", "unknown"}
    assert drawn_text(model.plot_priors()) >= set(NAMES.values())


def test_names_stay_text_in_notebook_tables(model, result):
    for shown in (model, result):
        page = ElementTree.fromstring(shown._repr_html_())
        assert {"".join(cell.itertext()) for cell in page.iter("th")} >= set(NAMES.values())
        assert page.find(".//b") is None


def area(collection):
    """kWh, by the shoelace formula; x is in days."""
    sides = [(path.vertices - [path.vertices[0, 0], 0]).T for path in collection.get_paths()]
    return sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) for x, y in sides) / 2 * 24 / 1000


@pytest.mark.parametrize("days", [1, 10])
def test_each_area_is_its_energy(home, days):
    span = home.iloc[: 720 * days].copy()
    axes = plots.plot_power(span.drop(columns="mains"), span["mains"]).axes[0]
    kwh = span.sum() / 30_000
    expected = [*kwh[kwh > 0].iloc[1:], kwh.iloc[0] - kwh.iloc[1:].sum()]
    assert [area(fill) for fill in axes.collections] == pytest.approx(expected, rel=1e-6)
    assert len(axes.lines[0].get_xdata()) <= plots.MOST_POINTS + 1


def test_solar_adds_to_what_is_stacked_and_export_goes_below_zero():
    home = simulate_home(2, sample_period=1800, whole_home=True).assign(cooling=0.0)
    power = home[["fridge", "cooling", "always on"]]
    figure = plots.plot_power(power, home["mains"], home["solar"])
    kwh, axes = home.sum() / 2000, figure.axes[0]
    named = kwh[["always on", "fridge"]]
    expected = [*named, kwh["mains"] + kwh["solar"] - named.sum()]
    assert [area(fill) for fill in axes.collections] == pytest.approx(expected, rel=1e-6)
    assert axes.get_ylim()[0] < home["mains"].min() < 0
    assert drawn_text(figure) & {"solar", "cooling"} == {"solar"}


def test_large_loads_alone_have_no_priors_to_plot(pretrained):
    with pytest.raises(LBMError, match="only large loads"):
        pretrained.replace(appliances=["heating"]).plot_priors()


def test_a_known_load_keeps_its_colour_and_no_two_loads_share_one(pretrained):
    assert set(pretrained.appliances) == set(colours.KNOWN)
    fills = colours.of_loads(["pump", "Fridge freezer", ("fridge", 2), "heating", *map(str, range(20))])
    assert len(set(fills)) == 24
    assert fills[3] == colours.KNOWN["heating"]
    assert colours.of_loads(["pump", "Fridge freezer"])[1] == colours.KNOWN["fridge"]


# Linear RGB as it is seen without each kind of cone (Machado, Oliveira and Fernandes 2009).
VISIONS = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", VISIONS)
def test_the_colours_stay_apart_for_the_colour_blind(vision):
    """In Oklab, a difference of about 0.02 can just be seen."""
    rgb = matplotlib.colors.to_rgba_array([*colours.KNOWN.values(), colours.REST])[:, :3]
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_cones = [[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]]
    to_oklab = [[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]]
    oklab = to_oklab @ np.cbrt(to_cones @ np.clip(VISIONS[vision] @ linear.T, 0, 1))
    assert pdist(oklab.T).min() > 4 * 0.02


def test_a_span_with_one_reading_or_none_still_draws(result):
    assert "No readings in this span" in drawn_text(result.plot("2030", "2031"))
    first = result.mains.index[0]
    assert "mains" in drawn_text(result.plot(first, first))


@pytest.mark.parametrize("pooling", [0.5, 2])
def test_the_melded_prior_is_the_induced_one_reweighted_by_the_program_s_cost(model, pooling):
    appliance = model._household.appliances[0]
    prior = DayPrior.build(appliance.chain, appliance.population, np.ones(720, dtype=bool), 1 / 30)
    pull = prior.latent()
    draws = np.random.default_rng(0).normal(prior.induced_mean, np.sqrt(prior.induced_variance), (400_000, 3))
    cost = np.einsum("m,nmc->nc", pull.precision, (draws[:, :, None] - pull.target) ** 2) / 2
    weights = (pull.probability**pooling * np.exp(-pooling * cost)).sum(axis=1)
    melded = densities.day_priors(appliance, 1 / 30, pooling)["melded"]
    shares = np.array([0.2, 0.5, 0.8])
    for statistic in (ENERGY, DURATION):
        below = draws[:, [statistic]] < melded.quantiles(statistic, shares)
        assert np.average(below, axis=0, weights=weights) == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize(("times", "notes"), [(0.5, []), (2, ["survey's spread\ncut to 49%"])])
def test_the_priors_plot_says_where_a_survey_is_too_wide_for_its_chain(model, times, notes):
    appliance = model._household.appliances[0]
    prior = DayPrior.build(appliance.chain, appliance.population, np.ones(720, dtype=bool), 1 / 30)
    even, (kwh, hours, _) = np.ones(len(appliance.population.cycles)), np.sqrt(prior.induced_variance)
    people = replace(appliance.population, kwh_sd=times * kwh * even, minutes_sd=30 * hours * even)
    household = replace(model._household, appliances=(replace(appliance, population=people),))
    texts = [text.get_text() for axes in plot_priors(household).axes for text in axes.texts]
    assert [text for text in texts if "spread" in text] == notes


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(require):
    try:
        import nbclient
        import nbformat
    except ImportError:
        require(False, "needs nbclient: pip install '.[test]'")
    setup = (
        "import pandas as pd, matplotlib.pyplot as plt\n"
        "from nilmtk_lbm.display.plots import plot_power\n"
        "mains = pd.Series(1.0, pd.date_range('2024', periods=3, freq='min'))\n"
        "plot = lambda: plot_power(mains.to_frame('kettle'), mains)\n"
    )
    sources = [setup + "plot()", "plot()", "figure = plot()", "figure", "plot(); plt.show()"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.execute(notebook, kernel_name="python3")
    pictures = [
        sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells
    ]
    assert pictures == [1] * len(sources)
