"""The table of units."""

import numpy as np

from regencli.sums.table import TableRows, UnitTable


def filled(units_per_run, max_rows, order=slice(None)):
    """Build a table one unit at a time, in the given order. Unit u of run r, both from 0, has Y = 10^r·(u + 1)."""
    table = UnitTable(max_rows)
    for run, unit in [(run, unit) for run, count in enumerate(units_per_run) for unit in range(count)][order]:
        runs, units = np.array([run]), np.array([unit])
        table.reserve(runs, units)
        table.add(TableRows(runs, units, 0, {"y": np.array([10.0**run * (unit + 1)])}))
    return table


def test_neighbours_are_added_within_runs_in_whatever_order_they_come():
    for order in (slice(None), slice(None, None, -1)):
        table = filled([5, 3], 4, order)
        assert (table.rows()["y"].tolist(), table.rows_per_run().tolist()) == ([3, 7, 5, 30, 30], [3, 2])


def test_merged_tables_take_the_coarser_level():
    table = filled([2], 4)
    table.merge(filled([6], 4), 1)
    assert (table.rows()["y"].tolist(), table.settled().runs.tolist()) == ([3, 3, 7, 11], [0, 1, 1, 1])
