"""`run` and `--config`."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import regencli
from tests.support import COMMAND, SAMPLES, assert_near, assert_same, cli, measure, refusal, result, saved, text

CLINIC = [sys.executable, "-S", str(SAMPLES / "clinic.py"), "--seed", "{seed}"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def python(code, *arguments):
    return [
        sys.executable,
        "-S",
        "-c",
        f"import os, random, sys, time\nrandom.seed(sys.argv[1])\n{code}",
        "{seed}",
        *arguments,
    ]


def test_an_endless_simulator_gives_one_result_for_any_number_of_jobs():
    one, other = (result(CLINIC, regencli.run, precision="5%", jobs=jobs) for jobs in (1, 3))
    assert (one.to_dict(), one.stopped, one.runs) == (other.to_dict(), True, 4)
    assert_near(one.measures[0], 2.52)
    assert one.gates[0].outcome == "pass"


@pytest.mark.parametrize("to_file", [False, True])
def test_endless_runs_are_read_to_one_simulated_length(to_file):
    code = """out = open(sys.argv[2], 'w') if sys.argv[2:] else sys.stdout; t = 0; print('time,x', file=out)
while True: t += random.expovariate(int(sys.argv[1])); print(t, random.random(), sep=',', file=out)"""
    found = result(python(code, *["{out}"] * to_file), regencli.run, precision="20%", runs=2)
    assert sum(found.span.values()) / found.rows == pytest.approx(2 / 3, rel=0.05)  # equal rows would give 3/4


def test_a_simulator_that_ends_gets_more_seeds_and_its_traces_can_be_read_again(tmp_path):
    command = python("print('x'); print(random.gauss(len(sys.argv[2]), 0.1))", "{word}")
    found = regencli.run(command, param={"word": ["a b", "../$(x),y"]}, precision=0.04, keep=tmp_path / "kept", seed=10)
    assert [(each.group, each.method, each.runs > 15) for each in found.results] == [
        ("../$(x),y", "replications", True),
        ("a b", "replications", True),
    ]
    assert_near(found.results[0].measures[0], 9)
    assert (tmp_path / "kept/word=a%20b/seed=11.csv").exists()
    again = regencli.analyze(tmp_path / "kept", by="word", pool=True, seed=10).results
    assert [own for each in again for own in each.measures[0].ci] == pytest.approx(
        [own for each in found.results for own in each.measures[0].ci]
    )
    assert "not empty" in refusal(regencli.UsageError, CLINIC, regencli.run, keep=tmp_path / "kept")
    assert regencli.run(command, param="word=a", precision=1e-6, max_runs=6).exit_code == 4


@pytest.mark.thorough
def test_effort_goes_to_the_settings_that_may_be_the_best():
    options = {"param": "staff=4,5,6,7", "precision": "6%", "check": "wait < 2", "minimize": "staff"}
    report = regencli.run(*CLINIC, "--staff", "{staff}", **options)
    assert ([each.group for each in report.results if each.contender], report.exit_code) == (["6"], 0)
    rows = {each.group: each.rows for each in report.results}
    assert rows["7"] < rows["6"] > rows["4"]


@pytest.mark.parametrize(
    ("code", "says"),
    [
        ("print('x\\n1\\n2'); sys.stderr.write('noise\\n' * 100_000); sys.exit('out of beds')", "exit code 1"),
        ("sys.stderr.write('out of beds'); sys.stderr.flush(); time.sleep(60)", "timed out"),
        ("sys.stderr.write('out of beds')", "wrote no trace"),
        ("sys.stderr.write('out of beds'); print('All is well.')", "cannot be read"),
    ],
)
def test_a_failing_setting_is_reported_and_the_others_go_on(code, says):
    command = python(f"if sys.argv[2] == 'good': print('x', random.random(), sep='\\n'); sys.exit()\n{code}", "{kind}")
    report = regencli.run(command, param="kind=bad,good", timeout=1 if "sleep" in code else 60)
    bad, good = report.results
    assert (report.exit_code, bad.measures, good.runs) == (3, (), 4)
    assert all(words in bad.error.message for words in (says, " bad`", "out of beds"))


@pytest.mark.parametrize(
    ("command", "options", "says"),
    [
        (CLINIC[:-2], {}, "no {seed}"),
        (CLINIC, {"param": "staff=4,5"}, "no {staff}"),
        ([*CLINIC, "--staff={staff}"], {}, "--param staff"),
        (python("print('x\\n1\\n2')"), {}, "identical"),
        (python("print('x\\n1')"), {"precision": "1%"}, "identical"),
        (
            python(
                "random.seed(0); print('# seed ' + sys.argv[1], 'x', *(random.random() for _ in range(99)), sep='\\n')"
            ),
            {},
            "seeds 1 and 2 came out identical",
        ),
    ],
)
def test_runs_that_would_be_alike_are_refused(command, options, says):
    assert says in refusal(regencli.UsageError, command, regencli.run, **options)


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_nothing_outlives_it(tmp_path, name):
    code = """if not os.fork(): time.sleep(60)
print('x', *(random.random() for _ in range(2000)), sep='\\n', flush=True); open('pid' + sys.argv[1], 'w');
time.sleep(60)"""
    (temporary := tmp_path / "temporary").mkdir()
    arguments = [*COMMAND, "run", "--precision", "0.001%", "--jobs", "2", "--runs", "2", "--", *python(code)]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with psutil.Popen(arguments, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as process:
        while len(list(tmp_path.glob("pid*"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        descendants = process.children(recursive=True)
        process.send_signal(getattr(signal, name))
        shown = process.communicate(timeout=60)[0].decode()
    _, left = psutil.wait_procs(descendants, timeout=0.5)
    assert len(descendants) >= 4
    assert ([each for each in left if each.status() != psutil.STATUS_ZOMBIE], os.listdir(temporary)) == ([], [])
    assert ("Interrupted" in shown and "in 2 runs" in shown) == (name == "SIGINT")


def test_runs_on_a_cluster(cluster):
    command = [*CLINIC, "--patients", "3000"]
    remote = result(command, regencli.run, precision="15%", scheduler=cluster.scheduler.address)
    local = result(command, regencli.run, precision="15%")
    assert_same(remote, local)
    assert remote.runs > 4


def test_a_config_file_serves_every_command_and_flags_win(tmp_path):
    trace = saved(tmp_path, text())
    content = "confidence = 0.9\ntarget = 'state == 2'\ntime = 'time'\n"
    content += "[reward]\nn = '2 * state'\n[analyze]\nreturn_state = 0\n"
    config = saved(tmp_path, content + '[run]\ncommand = ["no-such-program", "{seed}"]\n', "a.toml")
    own = measure(trace, config=config)
    assert (own.name, own.estimate, own.confidence) == ("n", 2, 0.9)
    assert measure(trace, config=config, confidence=0.8).confidence == 0.8
    assert result(trace, config=config, discrete=True).weighting == "row"
    assert measure(trace, config=None).confidence == 0.95
    assert result(trace, regencli.hitting, config=config).measures[0].estimate == 4
    done = cli("run", "--config", config)
    assert (done.returncode, "`no-such-program 1` cannot be started" in done.stderr) == (3, True)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("confidense = 0.9", "nearest is 'confidence'"),
        ("[analyse]\nseed = 1", "nearest is 'analyze'"),
        ("[hitting]\nreturn-state = 1", "nearest is 'return_state'"),
        ("pool = 'no'", "true or false"),
        ("confidence = 7", "a level"),
        ("confidence = ", "line 1"),
    ],
)
def test_a_bad_config_file_is_named(tmp_path, content, says):
    message = refusal(regencli.UsageError, saved(tmp_path, text()), config=saved(tmp_path, content + "\n", "a.toml"))
    assert "a.toml" in message
    assert says in message


def test_a_setting_whose_runs_agree_by_chance_stays_in_the_ranking(tmp_path):
    command = python("print('lost'); print(random.randrange(5, 99) * (sys.argv[2] == '5'))", "{beds}")
    found = regencli.run(command, param="beds=5,20", check="lost < 1", minimize="beds", runs=12).results
    assert [(each.group, each.contender) for each in found] == [("20", True), ("5", False)]


@pytest.mark.thorough
def test_kept_runs_can_be_ranked_again_though_their_numbers_differ(tmp_path):
    command = python("print('x'); print(random.gauss(float(sys.argv[2]), 0.1))", "{m}")
    first = regencli.run(command, param="m=1,2", minimize="x", precision="3%", keep=tmp_path).results
    again = regencli.rank(tmp_path, by="m", pool=True, minimize="x", paired=True).results
    assert first[0].runs > first[1].runs
    assert [(each.group, each.contender) for each in again] == [("1", True), ("2", False)]
