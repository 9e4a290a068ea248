"""`run --keep` and `--reuse` lose no finished work, and a slip in a name is refused before much is simulated."""

import errno
import json
import os
import shutil
import sys
import time

import pytest

import regencli
from regencli.experiments.running import keeping
from regencli.experiments.running.design import Trial
from regencli.experiments.running.pool import simulator_pool
from tests.support import ROOT, codes, refusal

ROWS = "print('x', *(random.random() for _ in range(300)), sep='\\n', flush=True)"
ENDLESS = "print('x')\nwhile True: print(random.random())"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(code, *arguments):
    """Return a simulator that logs each start in the file `starts`."""
    start = (
        "import os, random, sys, time\nrandom.seed(sys.argv[1]); seed = int(sys.argv[1])\n"
        "with open('starts', 'a') as log: log.write('/'.join(sys.argv[1:]) + '\\n')\n"
    )
    return [sys.executable, "-S", "-c", start + code, "{seed}", *arguments]


def starts():
    """Return the runs that were started since the last call."""
    if not os.path.exists("starts"):
        return []
    with open("starts") as log:
        started = sorted(log.read().split())
    os.remove("starts")
    return started


def failure(command, **options):
    return refusal(regencli.InputError, command, regencli.run, **options)


def traces(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("seed=*"))


def facts(report):
    """Return the results without the note that runs were reused."""
    results = report.to_dict()["results"]
    return [result | {"notes": [note for note in result["notes"] if "reused" not in note]} for result in results]


def test_a_run_is_saved_before_the_next_ends_and_survives_its_crash(tmp_path):
    code = f"""{ROWS}
if seed == 3 and not os.path.exists('mended'): sys.exit(7 if os.path.exists('kept/seed=2.csv') else 1)"""
    assert "exit code 7" in failure(model(code), keep="kept", jobs=1)
    assert traces(tmp_path / "kept") == ["seed=1.csv", "seed=2.csv"]
    (tmp_path / "mended").touch()
    starts()
    resumed = regencli.run(model(code), keep="kept", reuse=True)
    assert starts() == ["3", "4"]
    assert facts(resumed) == facts(regencli.run(model(code)))
    assert any("2 runs were reused" in note and "cannot know" in note for note in resumed.results[0].notes)


def test_a_widened_sweep_starts_only_what_is_new_whatever_the_order_of_its_parameters(tmp_path):
    command = model(ROWS, "{a}", "{b}")
    regencli.run(command, param=["a=1", "b=5"], runs=2, keep="kept", reuse=True)
    starts()
    wider = {"param": ["b=5", "a=1,2"], "runs": 3, "minimize": "x"}
    widened = regencli.run(command, keep="kept", reuse=True, **wider)
    assert starts() == ["1/2/5", "2/2/5", "3/1/5", "3/2/5"]
    assert facts(widened) == facts(regencli.run(command, **wider))
    assert traces(tmp_path / "kept") == [f"a={a}/b=5/seed={seed}.csv" for a in (1, 2) for seed in (1, 2, 3)]


def test_part_of_an_endless_run_stands_in_only_while_it_is_enough():
    command, options = model(ENDLESS), {"runs": 2, "keep": "kept", "reuse": True}
    first = regencli.run(command, precision="5%", **options)
    starts()
    assert (facts(regencli.run(command, precision="5%", **options)), starts()) == (facts(first), [])
    finer = regencli.run(command, precision="0.5%", **options)
    assert starts() == ["1", "2"]
    assert finer.results[0].rows > first.results[0].rows
    assert facts(finer) == facts(regencli.run(command, precision="0.5%", runs=2))
    starts()
    assert (facts(regencli.run(command, precision="5%", **options)), starts()) == (facts(first), [])
    assert (facts(regencli.run(command, precision="0.5%", **options)), starts()) == (facts(finer), [])


def test_part_of_a_run_is_not_taken_for_the_whole():
    command = model(
        "print('x', *(random.random() for _ in range(80000)), sep='\\n', flush=True)\n"
        "os.path.exists('hurry') or time.sleep(60)"
    )
    assert regencli.run(command, precision="20%", runs=2, keep="kept").results[0].rows < 160000
    open("hurry", "w").close()
    assert regencli.run(command, runs=2, keep="kept", reuse=True).results[0].rows == 160000
    assert regencli.analyze("kept", pool=True).results[0].rows == 160000


def test_a_trace_that_was_changed_or_removed_is_simulated_again(tmp_path):
    first = regencli.run(model(ROWS), keep="kept")
    changed = tmp_path / "kept/seed=2.csv"
    changed.write_bytes(changed.read_bytes().replace(b"0.", b"9."))
    os.truncate("kept/seed=3.csv", 500)
    os.remove("kept/seed=4.csv")
    starts()
    assert (facts(regencli.run(model(ROWS), keep="kept", reuse=True)), starts()) == (facts(first), ["2", "3", "4"])


def test_what_cannot_be_read_stays_and_the_error_says_how_to_go_on(tmp_path):
    message = failure(model("print('All is well.')"), runs=2, keep="kept")
    assert ("cannot be read" in message, "name a new folder" in message) == (True, True)
    assert traces(tmp_path / "kept") == ["seed=1.csv", "seed=2.csv"]


def test_on_a_cluster_a_mistaken_option_or_a_time_limit_removes_no_run(cluster, tmp_path):
    options = {"scheduler": cluster.scheduler.address, "runs": 2, "keep": "kept", "reuse": True}
    first = regencli.run(model(ROWS), **options)
    assert "cannot be read" in failure(model(ROWS), time="x", **options)
    failure(model(ROWS), timeout=1e-9, **options)
    starts()
    assert (facts(regencli.run(model(ROWS), **options)), starts()) == (facts(first), [])


def trial_of(command):
    return Trial(tuple(command), {}, 1, None, os.getcwd())


def test_a_run_that_has_ended_unseen_is_saved_when_the_call_gives_up(tmp_path):
    trial = trial_of(model(ROWS))
    with keeping.KeepFolder.opened("kept", [trial], reuse=False) as folder, simulator_pool(folder) as pool:
        run = pool.add(trial)
        run.go_on()
        while run._launch.ending() is None:
            time.sleep(0.01)
    assert (tmp_path / "kept/seed=1.csv").read_text().count("\n") == 301


def test_a_whole_run_gives_way_only_to_a_whole_one(tmp_path, monkeypatch):
    def refuse(file, path, put_in_place=keeping._put_in_place):
        if "seed=" in path:
            raise OSError(errno.EIO, "Input/output error")
        put_in_place(file, path)

    def contents():
        return [path.read_text() for path in (tmp_path / "kept").glob("seed=*")]

    trial = trial_of(["model", "{seed}"])
    (tmp_path / "old.csv").write_text("x\n1\n2\n")
    (tmp_path / "new.jsonl").write_text('{"x": 1}\n')
    with keeping.KeepFolder.opened("kept", [trial], reuse=False) as folder:
        folder.save(trial, "old.csv", 1)
        (tmp_path / "kept/seed=1.csv").write_text("y\n1\n2\n")
        folder.save(trial, "old.csv", 1, cut=4, covers=4)
        with monkeypatch.context() as patch:
            patch.setattr(keeping, "_put_in_place", refuse)
            folder.save(trial, "new.jsonl", 1)
        assert contents() == ["y\n1\n2\n"]
        folder.save(trial, "new.jsonl", 1)
        assert contents() == ['{"x": 1}\n']


def test_a_folder_of_other_files_is_left_as_it_is(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "not empty" in refusal(regencli.UsageError, model(ROWS), regencli.run, keep=".")
    assert os.listdir() == ["notes.txt"]


def test_values_that_differ_only_in_letter_case_get_folders_of_their_own(tmp_path):
    command, options = model(ROWS, "{rule}"), {"runs": 2, "keep": "kept", "reuse": True}
    regencli.run(command, param="rule=Ab,AB", **options)
    starts()
    regencli.run(command, param="rule=ab,AB,Ab", **options)
    assert starts() == ["1/ab", "2/ab"]
    assert len({name.lower() for name in traces(tmp_path / "kept")}) == 6
    read = regencli.analyze("kept", pool=True, by="rule").results
    assert {each.group: each.runs for each in read} == {"ab": 2, "Ab": 2, "AB": 2}


def test_runs_from_another_working_directory_are_reused_with_a_note(tmp_path, monkeypatch):
    def notes(runs):
        return " ".join(regencli.run(model(ROWS), runs=runs, keep=tmp_path / "kept", reuse=True).results[0].notes)

    notes(2)
    assert "working directory" not in notes(2)
    (tmp_path / "other").mkdir()
    monkeypatch.chdir("other")
    assert ("another working directory" in notes(3), starts()) == (True, ["3"])
    monkeypatch.chdir(tmp_path)
    assert repr(str(tmp_path / "other")) in notes(3)


def test_long_values_are_kept_apart(tmp_path):
    options = {"param": {"text": ["é" * 300 + "1", "é" * 300 + "2"]}, "runs": 2, "keep": "kept", "reuse": True}
    first = regencli.run(model(ROWS, "{text}"), **options)
    starts()
    assert (facts(regencli.run(model(ROWS, "{text}"), **options)), starts()) == (facts(first), [])
    assert [each.runs for each in regencli.analyze("kept", pool=True, by="text").results] == [2, 2]


def test_a_full_disk_costs_no_result_and_leaves_no_half_file(tmp_path, monkeypatch):
    def fill_up(source, target, size):
        target.write(source.read(100))
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(keeping, "_copy", fill_up)
    report = regencli.run(model(ROWS), keep="kept", strict=True)
    (found,) = report.results
    assert (found.rows, report.exit_code, "not-kept" in codes(found)) == (1200, 4, True)
    assert "4 runs were not saved" in found.warnings[-1].message
    assert "No space left" in found.warnings[-1].message
    assert [path.name for path in (tmp_path / "kept").rglob("*") if path.is_file()] == ["manifest.json"]


def test_the_manifest_and_unfinished_files_are_passed_over_in_silence(tmp_path):
    regencli.run(model(ROWS, "{m}"), param="m=1,2", runs=2, keep="kept")
    (tmp_path / "kept/.regencli-keep/unfinished/left.tmp").write_text("x\n1e9\n")
    options = {"pool": True, "by": "m"}
    for report in (regencli.analyze("kept", **options), regencli.rank("kept", minimize="x", **options)):
        assert ([each.rows for each in report.results], list(report.skipped)) == ([600, 600], [])


def test_a_folder_that_cannot_be_reused_says_why(tmp_path):
    def why(command, keep="kept", reuse=True):
        return refusal(regencli.UsageError, command, regencli.run, keep=keep, reuse=reuse)

    regencli.run(model(ROWS), runs=2, keep="kept")
    manifest = tmp_path / "kept/.regencli-keep/manifest.json"
    assert json.loads(manifest.read_text())["format_version"] == 2
    assert "another command" in why(model(ROWS, "fast"))
    assert "Add --reuse" in why(model(ROWS), reuse=False)
    assert "needs --keep" in why(model(ROWS), keep=None)
    manifest.write_text('{"format_version": 3}')
    assert "later version" in why(model(ROWS))
    manifest.write_text("[")
    assert "cannot be read" in why(model(ROWS))
    shutil.copytree(ROOT / "tests/released/2fc1f18/kept", "old")
    assert "no manifest" in why(model(ROWS), keep="old")
    assert starts() == ["1", "2"]


def test_a_folder_that_got_no_run_can_be_named_again(tmp_path):
    assert "exit code 1" in failure(model("sys.exit(1)"), keep="kept")
    assert regencli.run(model(ROWS), runs=2, keep="kept").exit_code == 0
    assert traces(tmp_path / "kept") == ["seed=1.csv", "seed=2.csv"]


def test_workers_on_a_cluster_save_and_reuse(cluster, tmp_path):
    command = model(f"{ROWS}\nif seed == 2 and not os.path.exists('mended'): sys.exit(1)")
    options = {"scheduler": cluster.scheduler.address, "runs": 3}
    assert "exit code 1" in failure(command, keep="kept", **options)
    kept = traces(tmp_path / "kept")
    assert ("seed=1.csv" in kept, "seed=2.csv" in kept) == (True, False)
    (tmp_path / "mended").touch()
    starts()
    resumed = regencli.run(command, keep="kept", reuse=True, **options)
    assert starts() == [seed for seed in "123" if f"seed={seed}.csv" not in kept]
    assert any("reused" in note for note in resumed.results[0].notes)
    assert facts(resumed) == facts(regencli.run(command, **options))


@pytest.mark.parametrize(
    "slip",
    [
        {"check": "wiat < 2"},
        {"minimize": "wiat"},
        {"derive": "y=2*wiat"},
        {"reward": "wiat + 1"},
        {"where": "wiat > 0"},
    ],
    ids=lambda slip: next(iter(slip)),
)
def test_a_slip_in_a_name_is_refused_on_the_first_rows(slip):
    command = model(f"{ROWS}\ntime.sleep(20); open('ended', 'w')", "{m}")
    assert "wiat" in refusal(regencli.UsageError, command, regencli.run, param="m=1,2", jobs=2, **slip)
    assert not os.path.exists("ended")


def test_on_a_cluster_a_slip_in_a_name_is_refused_after_the_first_run(cluster):
    options = {"check": "wiat < 1", "scheduler": cluster.scheduler.address}
    assert "wiat" in refusal(regencli.UsageError, model(ROWS), regencli.run, **options)
    assert starts() == ["1"]


def test_a_slip_in_a_name_is_refused_after_a_few_runs_of_one_row():
    command = model("print('x', random.random(), sep='\\n'); seed > 4 and time.sleep(1)")
    assert "wiat" in refusal(regencli.UsageError, command, regencli.run, check="wiat < 1", runs=20, jobs=1)
    assert len(starts()) < 20


@pytest.mark.parametrize(
    ("header", "early", "late", "options"),
    [
        ("state", "random.choice('ab')", "random.choice('abc')", {"shares": "state", "check": "state@c < 1"}),
        ("x,y", "f'{random.random()},0'", "f'{random.random()},{random.random()}'", {"derive": "z=x+y"}),
        ("", "f'x={random.random()}'", "f'x={random.random()} y={random.random()}'", {"check": "y < 2"}),
    ],
)
def test_a_name_that_later_rows_supply_is_not_refused(header, early, late, options):
    code = f"""print({header!r}, *({early} for _ in range(50)), sep='\\n', flush=True); time.sleep(0.5)
print(*({late} for _ in range(2000)), sep='\\n')"""
    (found,) = regencli.run(model(code), runs=2, jobs=2, **options).results
    assert (found.error, found.rows) == (None, 4100)


@pytest.mark.parametrize("line", ["Loading part {step}", "set alpha{step} = {step}", "alpha{step}: {step}"])
def test_a_regular_banner_is_not_taken_for_the_table(line):
    code = f"print(*(f{line!r} for step in range(25)), sep='\\n', flush=True); time.sleep(0.5)\n{ROWS}"
    (found,) = regencli.run(model(code), runs=2, jobs=2, reward="x").results
    assert (found.error, found.rows) == (None, 600)


def test_a_name_in_a_comment_does_not_excuse_a_slip():
    command = model(f"print('# wiat=3')\n{ROWS}\ntime.sleep(20); open('ended', 'w')")
    assert "wiat" in refusal(regencli.UsageError, command, regencli.run, check="wiat < 2", jobs=2)
    assert not os.path.exists("ended")
