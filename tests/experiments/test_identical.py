"""`run` refuses a simulator that ignores its seed, here and on a cluster, but not runs that agree by chance."""

import pytest

import regencli
from regencli.api.commands import options_for
from regencli.engine.sources import named_source
from regencli.experiments.running.identical import run_digest
from tests.experiments.test_running import python
from tests.support import refusal, result, saved

BANNER = "print('# seed', sys.argv[1])\n"


@pytest.fixture(params=["local", "cluster"])
def place(request):
    """The options that put the runs on this machine, or on a cluster."""
    return {"scheduler": request.getfixturevalue("cluster").scheduler.address} if request.param == "cluster" else {}


def column(values):
    return f"print('x', *{values}, sep='\\n')"


@pytest.mark.parametrize(
    ("code", "options"),
    [
        (column("[0.731]"), {}),
        (BANNER + column("[3, 1, 4, 1, 5]"), {}),
        (BANNER + column("(random.random() for _ in range(2000))"), {}),
        (BANNER + column("(random.random() for _ in range(2000))"), {"outcome": "high=max(x)"}),
        (BANNER + column("(random.random() for _ in range(2000))"), {"curve": 500}),
        (BANNER + column("[0] * 1000 + [1] * 1000"), {"outcome": "hit=any(x > 0)"}),
    ],
)
def test_an_ignored_seed_is_refused(place, code, options):
    command = python(f"random.seed(0)\n{code}")
    assert "came out identical" in refusal(regencli.UsageError, command, regencli.run, **options, **place)


@pytest.mark.parametrize(
    ("code", "options"),
    [
        (BANNER + column("[0]"), {"reward": "x"}),
        (BANNER + column("[0] * 2000"), {"reward": "x", "method": "replications"}),
        (column("[0] * 1000 + [random.random()]"), {"outcome": "hit=any(x > 1)"}),
    ],
)
def test_runs_that_agree_by_chance_are_not_refused(place, code, options):
    assert result(python(code), regencli.run, **options, **place).measures[0].estimate == 0


def digest(folder, content):
    return run_digest(named_source(saved(folder, content)), options_for("run", {"outcome": "last(x)"}))


def test_the_digest_does_not_depend_on_where_the_blocks_end(tmp_path):
    rows = "x,mode\n" + "".join(f"{step / 7},{'ab'[step % 2]}\n" for step in range(150_000))
    assert digest(tmp_path, rows) == digest(tmp_path, f"# {'long banner ' * 50}\n{rows}")
    assert digest(tmp_path, rows + "1,a\n") != digest(tmp_path, rows + "1,b\n")


def test_a_column_named_like_a_run_counts_once_it_varies(tmp_path):
    def with_r(first, last):
        return digest(tmp_path, "x,r\n" + f"0,{first}\n" * 1000 + f"0,{last}\n")

    assert with_r(1, 1) == with_r(2, 2) != with_r(1, 2) != with_r(1, 3)
