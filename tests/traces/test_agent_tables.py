"""A table with a row for each agent repeats the model's own variables."""

import numpy as np
import pandas as pd
import pytest

from tests.support import result, saved


@pytest.mark.parametrize(("name", "per"), [("Cost", "Jobs"), ("Wealth", "Jobs"), ("Cost", "Wealth")])
def test_a_models_own_count_is_taken_once_for_all_its_agents(tmp_path, name, per):
    rng, (runs, steps, agents) = np.random.default_rng(0), np.indices((3, 100, 4)).reshape(3, -1)
    columns = {"RunId": runs, "iteration": runs, "Step": steps, "Cost": rng.random(300).repeat(4)}
    columns |= {"Jobs": rng.integers(1, 5, 300).repeat(4), "AgentID": agents, "Wealth": rng.random(1200)}
    rows = pd.DataFrame(columns)
    totals = rows.sum() / pd.Series({"Cost": 4, "Jobs": 4, "Wealth": 1})
    found = result(saved(tmp_path, rows.to_csv(index=False)), observation=name, per=per, method="approximate", warmup=0)
    assert found[name].estimate == pytest.approx(totals[name] / totals[per])
