"""The work and the memory of rankings and of curves follow the number of systems and of points."""

import itertools
import math

import numpy as np
import pytest

import regencli
from regencli.api.commands import options_for
from regencli.engine.run import Analysis, Caller
from regencli.errors import UsageError
from regencli.estimators.options import IntervalOptions
from regencli.experiments import rank, ranking
from regencli.experiments.contrasts import Comparison
from regencli.experiments.excesses import IndependentSystems, taken_at_its_value
from regencli.quantities.means.driver import Means
from regencli.results import Measure
from tests.support import table


def tied(systems, runs=12):
    x = np.random.default_rng(0).normal(size=systems * runs)
    return table(k=np.repeat(np.arange(systems), runs), run=np.tile(np.arange(runs), systems), x=x)


@pytest.mark.parametrize("sign", [1, -1])
def test_all_rivals_at_once_get_the_limits_of_each_pair_alone(sign):
    objectives = [
        Measure("x", 1.0, (0.5, 3.0), 0.95, "calibrated"),
        Measure("x", 2.0, (-1.0, 2.25), 0.95, "calibrated"),
        Measure("x", 2.5, (2.0, math.inf), 0.95, "calibrated"),
        Measure("x", 0.1, (0.02, 0.3), 0.95, "binomial", extras={"runs": 20}),
        Measure("x", 4.0, None, 0.95, "calibrated"),
        Measure("x", 5.0, None, 0.95, "calibrated"),
        Measure("x", None, None, 0.95, "calibrated"),
    ]
    systems = IndependentSystems(objectives, sign, 0.99)
    for index, rival in itertools.permutations(range(len(objectives)), 2):
        pair = objectives[rival], objectives[index]
        if any(each.ci for each in pair):
            pair = map(taken_at_its_value, pair)
        difference = Comparison(*pair, 0.99, IntervalOptions(), None).difference()
        low, high = sorted(sign * limit for limit in difference.ci or (-math.inf, math.inf))
        excesses = np.ravel(systems.excesses(index, np.array([rival])))
        assert excesses == pytest.approx([low, sign * (difference.estimate or 0), high], rel=1e-14)


def test_independent_systems_need_one_full_comparison_each(monkeypatch):
    made = []
    monkeypatch.setattr(ranking, "Comparison", lambda *arguments: made.append(1) or Comparison(*arguments))
    assert len(regencli.rank(tied(12), by="k", minimize="x").results) == len(made) == 12


def test_too_many_paired_systems_are_refused_unless_a_parameter_ranks_them(monkeypatch):
    monkeypatch.setattr(rank, "MOST_PAIRED_SYSTEMS", 3)
    with pytest.raises(UsageError, match="more than 3 systems, and there are 4"):
        regencli.rank(tied(4), by="k", minimize="x", paired=True)
    assert len(regencli.rank(tied(3), by="k", minimize="x", paired=True).results) == 3
    assert len(regencli.rank(tied(4), by="k", minimize="k", paired=True).results) == 4


def test_the_slopes_of_a_point_take_no_room_for_the_other_points():
    trace = {"x": np.random.default_rng(0).normal(size=5000)}
    options = options_for("compare", {"discrete": True, "curve": 1, "period": 500, "derive": "twice=2*x"})
    (found,) = Analysis(Means, options, Caller(), matched=True).results([trace])
    assert found.block_totals.measures["twice@7"][1] == pytest.approx({7: 2})
