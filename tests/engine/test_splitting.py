"""One trace reduced in pieces gives what it gives whole."""

import pickle

import numpy as np
import pyarrow.parquet as pq
import pytest

import regencli
from regencli.engine import cluster as cluster_module
from tests import models
from tests.support import refusal, result, saved

TRACE = models.mm1(np.random.default_rng(0), 6000)


class Here:
    """A cluster in this process, through which tasks and results still go as bytes."""

    threads = 4

    def __init__(self, _):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def each_result(self, tasks):
        return (pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))())) for task in tasks)


@pytest.fixture
def split(monkeypatch):
    monkeypatch.setattr(cluster_module, "connected", Here)
    monkeypatch.setattr("regencli.engine.splitting.SMALLEST_PIECE", 100)
    return {"scheduler": "here"}


def written(folder, kind, trace=TRACE):
    if kind == "parquet":
        pq.write_table(trace, folder / "a.parquet", row_group_size=500)
    elif kind == "csv":
        trace.to_pandas().to_csv(folder / "a.csv", index=False)
    else:
        for at, (first, last) in enumerate(
            [(0, 2500), (2500, 2502), (2502, 2502), (2502, 4000), (4000, len(trace) - 1), (len(trace) - 1, None)]
        ):
            trace[first:last].to_pandas().to_csv(folder / f"{at}.csv", index=False)
    return {"concat": kind == "parts"}


@pytest.mark.parametrize("kind", ["csv", "parquet", "parts"])
@pytest.mark.parametrize(
    ("command", "options"),
    [
        (
            regencli.analyze,
            {"reward": ["state", "far=next(state, 3) * prev(state, 2)"], "impulse": "state > prev(state)"},
        ),
        (regencli.analyze, {"method": "approximate", "end_time": 7000, "warmup": 10}),
        (regencli.analyze, {"method": "approximate", "discrete": True, "warmup": 10}),
        (regencli.analyze, {"return_state": 7, "hold": "before"}),
        (regencli.hitting, {"target": "state > 4", "from_state": 2}),
        (regencli.value, {"discount": 0.1, "at": 3}),
        (regencli.spectrum, {"frequency": 0.5}),
    ],
)
def test_pieces_join_at_their_seams(tmp_path, split, kind, command, options):
    options |= written(tmp_path, kind)
    whole, pieces = (result(tmp_path, command, **options, **more) for more in ({}, split))
    assert "pieces on the cluster" in " ".join(pieces.notes)
    assert (pieces.rows, pieces.cycles, pieces.span) == (whole.rows, whole.cycles, pytest.approx(whole.span))
    for one, other in zip(pieces.measures, whole.measures, strict=True):
        assert (one.estimate, one.tavc or 0, *one.ci) == pytest.approx(
            (other.estimate, other.tavc or 0, *other.ci), 1e-5
        )


def test_grouped_cycles_keep_the_estimate_and_the_tavc(tmp_path, split, monkeypatch):
    written(tmp_path, "csv", models.mm1(np.random.default_rng(0), 60_000))
    monkeypatch.setattr("regencli.sums.table.MAX_ROWS", 1000)
    whole, pieces = (result(tmp_path, **more).measures[0] for more in ({}, split))
    assert (pieces.estimate, pieces.tavc) == pytest.approx((whole.estimate, whole.tavc), rel=1e-10)


@pytest.mark.parametrize("fault", ["9999,many", "1,0"])
def test_an_error_in_a_later_piece_names_its_line(tmp_path, split, fault):
    lines = ["time,state", *(f"{k},{k % 3}" if k % 1000 else "# a comment" for k in range(1, 90_000))]
    lines[77_776] = fault
    assert "line 77777" in refusal(regencli.InputError, saved(tmp_path, "\n".join(lines) + "\n"), **split)


def test_what_cannot_be_split_says_so(tmp_path, split):
    written(tmp_path, "csv")
    assert "one task: --quantile needs it whole" in " ".join(result(tmp_path, quantile=0.5, **split).notes)


def test_on_a_real_cluster(tmp_path, cluster):
    written(tmp_path, "csv", models.mm1(np.random.default_rng(0), 80_000))
    whole, pieces = result(tmp_path), result(tmp_path, scheduler=cluster.scheduler.address)
    assert "pieces on the cluster" in " ".join(pieces.notes)
    assert pieces.measures[0].tavc == pytest.approx(whole.measures[0].tavc, rel=1e-10)
    pooled = [
        result([tmp_path / "a.csv"], pool=True, quantile=0.9, **more)
        for more in ({}, {"scheduler": cluster.scheduler.address})
    ]
    assert pooled[0].measures[0].quantiles == pooled[1].measures[0].quantiles
