import pandas as pd
import pytest

from nilmtk_lbm import Model
from nilmtk_lbm.solvers import get_backend


class Recorder:
    def __init__(self):
        self.problems = []

    def solve(self, problem):
        self.problems.append(problem)
        return get_backend("structured").solve(problem)


@pytest.fixture(scope="session")
def real_programs(shared):
    """The programs that a model of UK-DALE house 2 sets for a day of a given house."""

    def read(house):
        return pd.read_csv(shared / "data" / "ukdale" / f"{house}.csv.gz", index_col=0, parse_dates=True)

    model = Model.fit([read("house2").loc[:"2013-06-10"].drop(columns=["toaster", "cooker"])])

    def programs(house, day, method):
        recorder = Recorder()
        model.explain(read(house).loc[day, "mains"], method=method, decode="relaxed", solver=recorder)
        return recorder.problems

    return programs
