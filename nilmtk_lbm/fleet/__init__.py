"""Thousands of homes on Dask; docs/fleet.md says how to run them and what is written.

Workers read and solve, and send back what they made. Only the process that was started writes, so a worker
that dies, or outlives its run, cannot damage the output.

- `run` and `survey` are the two jobs, `work` is their share for one home, and `report` is what they return;
- `homes` finds the input and `reading` reads it, through `folder`, with `retrying`, and as `options` say;
- `cluster` starts or joins a cluster, and `dispatch` feeds it, guided by a `census`;
- `worker` runs on it, and has `runners` make an `attempt` at each home;
- `tables` is the Parquet schema, and `upgrade` brings older files up to it;
- `output`, `partitions`, `manifest` and `lock` keep the output folder.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from nilmtk_lbm.errors import LBMError

if TYPE_CHECKING:
    from nilmtk_lbm.fleet.report import FleetReport, SurveyReport
    from nilmtk_lbm.fleet.run import run_fleet
    from nilmtk_lbm.fleet.survey import run_survey

__all__ = ["FleetReport", "SurveyReport", "run_fleet", "run_survey"]

_HOMES = {"FleetReport": "report", "SurveyReport": "report", "run_fleet": "run", "run_survey": "survey"}


class _MissingExtra(LBMError, ImportError):
    pass


def __getattr__(name: str) -> Any:
    """Names load on first use, so that a worker can join a cluster before it has imported the solver."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not (find_spec("distributed") and find_spec("threadpoolctl")):
        raise _MissingExtra(
            "Running many homes needs Dask, which the fleet extra brings. In your clone of nilmtk-lbm, "
            "run: pip install '.[fleet]'"
        )
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
