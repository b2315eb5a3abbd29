import itertools

import pandas as pd
import pytest

import nilmtk_lbm

PERIOD = 600  # coarse, so that a day solves at once
_DEVICE_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def AFHMM_LBM(nilmtk):
    return nilmtk_lbm.AFHMM_LBM


@pytest.fixture(scope="session")
def _home():
    return nilmtk_lbm.simulate_home(6, sample_period=PERIOD)[["mains", "kettle", "fridge"]]


@pytest.fixture
def home(_home):
    return _home.copy()


@pytest.fixture
def day(home):
    return home["mains"].iloc[:144]


@pytest.fixture(scope="session")
def framed():
    """A Series as the API hands it over."""

    def frame(series, ac_type="active"):
        columns = pd.MultiIndex.from_tuples([("power", ac_type)], names=["physical_quantity", "type"])
        return pd.DataFrame(series.to_numpy("float32"), series.index, columns)

    return frame


@pytest.fixture(scope="session")
def handed(framed):
    """The arguments of partial_fit for these homes."""

    def arguments(*homes):
        appliances = [(name, [framed(home[name]) for home in homes]) for name in homes[0] if name != "mains"]
        return [framed(home["mains"]) for home in homes], appliances

    return arguments


@pytest.fixture(scope="session")
def fit(AFHMM_LBM, handed):
    def trained(*homes, **parameters):
        method = AFHMM_LBM(parameters)
        method.partial_fit(*handed(*homes))
        return method

    return trained


@pytest.fixture
def trained(fit, home):
    return fit(home)


@pytest.fixture
def saved_text(tmp_path):
    """All that a disaggregator or a model has learned, as its saved file."""

    def text(method):
        getattr(method, "model", method).save(tmp_path / "compared")
        return (tmp_path / "compared" / "model.json").read_text()

    return text


@pytest.fixture
def open_dataset(nilmtk):
    opened = []

    def open_(path):
        opened.append(nilmtk.DataSet(str(path)))
        return opened[-1]

    yield open_
    for dataset in opened:
        dataset.store.close()


@pytest.fixture
def write_dataset(nilmtk, framed, tmp_path):
    """Write {building: {meter: (what, readings)}}, where `what` is "mains", a name or a list of names.

    A name that is on several meters is one appliance. The first of a list is its meter's dominant one.
    """

    def write(buildings, period=PERIOD, max_period=None):
        path, devices = tmp_path / f"data{next(_DEVICE_NUMBERS)}.h5", {}
        with pd.HDFStore(path, "w") as store:
            for number, content in buildings.items():
                meters, appliances = {}, {}
                for meter, (what, readings) in content.items():
                    table = readings if isinstance(readings, pd.DataFrame) else framed(readings)
                    key, device = f"/building{number}/elec/meter{meter}", f"test{next(_DEVICE_NUMBERS)}"
                    store.put(key, table, format="table")
                    devices[device] = {
                        "sample_period": period,
                        "max_sample_period": max_period or period,
                        "measurements": [{"physical_quantity": q, "type": kind} for q, kind in table],
                    }
                    place = {"site_meter": True} if what == "mains" else {"submeter_of": 0}
                    meters[meter] = {"device_model": device, "data_location": key, **place}
                    for at, name in enumerate(
                        [] if what == "mains" else what if type(what) is list else [what]
                    ):
                        kind, instance = (name, 1) if isinstance(name, str) else name
                        about = {
                            "type": kind,
                            "instance": instance,
                            "dominant_appliance": at == 0,
                            "meters": [],
                        }
                        appliances.setdefault(name, about)["meters"].append(meter)
                about = {"instance": number, "elec_meters": meters, "appliances": list(appliances.values())}
                store.get_node(f"/building{number}")._v_attrs.metadata = about
            store.root._v_attrs.metadata = {
                "name": path.stem,
                "timezone": "Europe/London",
                "meter_devices": devices,
            }
        return path

    return write


@pytest.fixture
def dataset(write_dataset, open_dataset):
    return lambda *buildings, **options: open_dataset(write_dataset(dict(enumerate(buildings, 1)), **options))


@pytest.fixture
def metered(home):
    return {1: ("mains", home["mains"]), 2: ("kettle", home["kettle"]), 3: ("fridge", home["fridge"])}
