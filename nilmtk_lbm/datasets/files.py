"""Opening a NILMTK data set, without running code from it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from nilmtk_lbm.datasets.installation import import_nilmtk, version_advice
from nilmtk_lbm.errors import DataError, LBMError, ParameterError
from nilmtk_lbm.support.checks import whole_number
from nilmtk_lbm.support.pickles import plain_pickles


@contextmanager
def opened(dataset: Any) -> Iterator[Any]:
    """A `DataSet` as it is; or that of a path, which is closed again."""
    nilmtk = import_nilmtk()
    if isinstance(dataset, nilmtk.DataSet):
        yield dataset
        return
    if not isinstance(dataset, str | os.PathLike):
        raise DataError(f"Give a nilmtk.DataSet or the path of its HDF5 file, not {type(dataset).__name__}.")
    path = os.fsdecode(dataset)
    if not os.path.isfile(path):
        raise DataError(f"There is no file {path!r}. Give the path of a NILMTK data set (.h5).")
    data = nilmtk.DataSet()
    with plain_pickles():  # throughout, since a node's attributes are read when it is first touched
        try:
            with reading(
                f"{path!r} as a NILMTK data set", "Make one with a converter of nilmtk.dataset_converters"
            ):
                data.import_metadata(nilmtk.HDFDataStore(path, "r"))
            yield data
        finally:
            if data.store is not None:
                data.store.close()


@contextmanager
def reading(what: str, remedy: str) -> Iterator[None]:
    """NILMTK, pandas and PyTables raise errors of many kinds at a bad file, plain `Exception` among them."""
    try:
        yield
    except (LBMError, MemoryError):
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise DataError(f"Cannot read {what} ({cause:.200}). {version_advice(error) or remedy}.") from error


def building_numbers(dataset: Any, wanted: Any) -> list[int]:
    known = sorted(dataset.buildings)
    if wanted is None:
        return known
    given = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    numbers = list(dict.fromkeys(whole_number("A building", number, 0, 10**9) for number in given))
    if not numbers or not set(numbers) <= set(known):
        cause = f"has no building {min(set(numbers) - set(known))}" if numbers else "needs a building"
        raise ParameterError(f"The data set {cause}. Choose from: {', '.join(map(str, known))}.")
    return numbers
