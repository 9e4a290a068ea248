"""The summary of a result's block totals that is saved with it, so that a later trace can be paired with it.

Its size does not grow with the trace. Neighbouring blocks are added up, and so are the runs of a group. Runs are
grouped in the order of their labels' keys, so two systems with the same runs get the same groups.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.estimators.paired import added_up, as_run_means
from regencli.results.block_totals import BlockTotals

#: Where each run gives one value, there are at most this many groups. More would not narrow an interval by 1%.
MOST_GROUPS_OF_VALUES = 256
#: Otherwise there are at most this many, which leaves each enough blocks to cut a warm-up.
MOST_GROUPS_OF_BLOCKS = 32
#: The most blocks in one group, which place a warm-up to within 2% of a run, and the most in all groups together.
MOST_BLOCKS_PER_GROUP, MOST_BLOCKS = 128, 512


def summarised(totals: BlockTotals, run_keys: Array, *, whole_runs: bool) -> dict[str, Any]:
    """Return the summary, in plain values. `run_keys` has the key of each run's label, by the run's number."""
    totals = as_run_means(totals) if whole_runs else totals
    runs = distinct(totals.runs)
    runs = runs[np.argsort(run_keys[runs], kind="stable")]
    group_size = -(-len(runs) // (MOST_GROUPS_OF_VALUES if whole_runs else MOST_GROUPS_OF_BLOCKS))
    group_of_run = np.zeros(runs.max() + 1, np.int64)
    group_of_run[runs] = np.arange(len(runs)) // group_size

    blocks_per_group = min(MOST_BLOCKS_PER_GROUP, MOST_BLOCKS // (int(group_of_run.max()) + 1))
    doublings = int(totals.places.max() // blocks_per_group).bit_length()
    cells, cell_of_block = np.unique(
        group_of_run[totals.runs] * blocks_per_group + (totals.places >> doublings), return_inverse=True
    )
    sums = added_up(np.concatenate([totals.y, totals.tau]), cell_of_block, len(cells))
    table = np.array([*np.divmod(cells, blocks_per_group), *sums], "<f8")
    return {
        "runs": f"{len(runs)} in groups of {group_size}, {zlib.crc32(run_keys[runs].astype('<u8').tobytes()):08x}",
        "group_size": group_size,
        "length": totals.length * 2**doublings,
        "rewards": len(totals.y),
        "measures": {label: [constant, list(slopes.items())] for label, (constant, slopes) in totals.measures.items()},
        "gaps": dict(totals.gaps),
        "blocks": base64.b64encode(zlib.compress(table.tobytes(), 1)).decode(),
    }


def restored(summary: Mapping[str, Any]) -> BlockTotals:
    """Return the totals in a summary, in which each group stands as one run. A damaged one raises `ValueError`."""
    try:
        rewards = summary["rewards"]
        table = np.frombuffer(zlib.decompress(base64.b64decode(summary["blocks"])), "<f8").reshape(2 + 2 * rewards, -1)
        runs, places = table[:2].astype(np.int64)
        measures = {label: (float(constant), dict(slopes)) for label, (constant, slopes) in summary["measures"].items()}
        y, tau = np.split(table[2:], 2)
        return BlockTotals(
            summary["length"], runs, places, y, tau, measures, gaps=summary["gaps"], group_size=summary["group_size"]
        )
    except (zlib.error, LookupError, TypeError) as error:
        raise ValueError(str(error)) from None
