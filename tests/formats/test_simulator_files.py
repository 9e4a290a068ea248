"""Tests of the files that simulators write, and of what those declare. Most hold the hand-worked trace."""

import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import regencli
from tests import models
from tests.support import (
    ROWS,
    STATES,
    TIMES,
    assert_worked,
    cli_json,
    codes,
    measure,
    refusal,
    result,
    saved,
    small_blocks,
    table,
    text,
    worked,
)

XVG = '# made up\n@ title "Energies"\n@ xaxis  label "Time (ps)"\n@ yaxis  label "(K), (bar)"\n@TYPE xy\n'
XVG += '@ s0 legend "Temp"\n@ s1 legend "Pres"\n' + text(lambda t, s: f"  {t:.3f}  {s}  {t % 3}", None) + "&\n"
MEMORY = "Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes\n"
WARNING, LOOP = "WARNING: a list grew (a.cpp:1)\n", "Loop time of 1 on 1 procs\n\nPair | 1 | 2\n"
LAMMPS = f"LAMMPS (2 Aug 2023)\nunits real\n{MEMORY}Step Press\n0 5\n1 7\n2 5\n3 7\n4 5\n{LOOP}run 14\n{MEMORY}"
VEC = "# results\nversion 3\nrun A\nitervar load 0.5\nattr repetition 0\n\n"


def vec(attributes="", first_id=0):
    """Return two OMNeT++ vectors: the hand-worked trace with these attributes, and observations of twice its state."""
    declared = (
        f'vector {first_id} Net.q "len \\"x\\":vector" ETV\n{attributes}vector {first_id + 1} Net.q wait:vector TV\n'
    )
    records = text(lambda t, s: f"{first_id}\t1\t{t}\t{s}\n{first_id + 1}\t{t}\t{2 * s}", None)
    return f"{declared}attr interpolationmode none\nattr unit s\n{records}"


def export(times=TIMES, states=STATES):
    """Return one vector as `opp_scavetool export` writes it, below a row that has a line break in a cell."""
    cells = ",".join(" ".join(map(str, numbers)) for numbers in (times, states))
    rows = [
        'A,config,,,note,"two, ""lines""\n",,',
        f"A,vector,Net.q,len:vector,,,{cells}",
        "A,attr,Net.q,len:vector,unit,pk,,",
    ]
    return "\n".join(["run,type,module,name,attrname,attrvalue,vectime,vecvalue", *rows, ""])


RECORDS = [{"time": t, "state": s, "note": 'a "],[" \\'} for t, s in ROWS]
#: For outcome layout: the file's content, the options that it needs, and the unit that it declares.
LAYOUTS = {
    "xvg": (XVG, {"state": "Temp"}, "K"),
    "LAMMPS": (
        LAMMPS + "  Step  Temp \n" + text(lambda t, s: (WARNING if t == 5 else "") + f" {t}  {s} ", None) + LOOP,
        {},
        "K",
    ),
    "LAMMPS yaml": (
        LAMMPS + "---\nkeywords: ['Step', 'Temp', ]\ndata:\n" + text("  - [{}, {}, ]", None) + "...\n" + LOOP,
        {},
        "K",
    ),
    "LAMMPS multi": (
        LAMMPS + text("---- Step  {} ---- CPU = 0.1 (sec) ----\nTotEng = 1 Temp = {}\nPress = 2", None) + LOOP,
        {"state": "Temp"},
        "K",
    ),
    "vec": (VEC + vec(), {"vector": 'len "x"'}, None),
    "OMNeT++ export": (export(), {}, "pk"),
    "units": (text(header="time,state\ns,-"), {}, None),
    "other units": (text(header="time,state\nmin,jobs"), {}, "jobs"),
    "JSON array": (json.dumps(RECORDS), {}, None),
    "JSON array, indented": (json.dumps(RECORDS, indent=2), {}, None),
    "JSON, nested": (json.dumps({"params": {"load": 1}, "seeds": [1], "trace": RECORDS}), {}, None),
    "JSON columns": (json.dumps({"params": {"seed": 3}, "time": TIMES, "state": STATES}, indent=1), {}, None),
    **{
        f"JSON {orient}": (worked().to_pandas().to_json(orient=orient), {}, None)
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_however_they_are_saved(tmp_path, name):
    content, options, unit = LAYOUTS[name]
    copies = [content.replace("\n", end) for end in ("\n", "\r\n", "\r")]
    for copy in (*copies, content.encode("utf-16"), gzip.compress(content.encode("utf-8-sig"))):
        for rows in (3, 1000):
            with small_blocks(rows):
                found = result(saved(tmp_path, copy, "file"), return_state=0, **options)
            assert_worked(found)
            assert found.measures[0].unit == unit


def test_grace_legends_name_the_measures_on_a_pipe():
    found = cli_json("analyze", stdin=XVG.encode())["results"][0]
    assert [(entry["name"], entry["unit"]) for entry in found["measures"]] == [("Temp", "K"), ("Pres", "bar")]


def test_errors_name_their_lines(tmp_path):
    assert "line 11" in refusal(regencli.InputError, saved(tmp_path, XVG.replace("4.000  0  1", "4.000  0")))
    assert "line 17" in refusal(regencli.InputError, saved(tmp_path, LAYOUTS["LAMMPS"][0].replace(" 1  0 ", " 1  0 3")))
    assert "record 4" in refusal(regencli.InputError, saved(tmp_path, json.dumps(RECORDS).replace(" 4,", ' "x",')))
    assert "line 4" in refusal(regencli.InputError, saved(tmp_path, export(TIMES[1:])))


def test_sections(tmp_path):
    path = saved(tmp_path, LAYOUTS["LAMMPS"][0], "log.lammps")
    assert "Section 2 of 2" in " ".join(result(path).notes)
    assert (measure(path, section=1).name, measure(path, section=1).estimate) == ("Press", 6)
    assert "no section '3'" in refusal(regencli.UsageError, path, section=3)
    assert "--section is for" in refusal(regencli.UsageError, worked(), section=1)


def stan(seed, saved_warmup="true"):
    """Return a Stan chain with five rows of warm-up at 100, and 200 draws in which `t` averages 1.5."""
    top = (
        "# stan_version_major = 2\n# model = m\n# method = sample (Default)\n#   num_warmup = 9\n#   save_warmup = "
        f"{saved_warmup}\n"
    )
    draws = np.random.default_rng(seed).permutation(200) % 4
    rows = [*["0,1,100,100"] * 5, "# Adaptation terminated", *(f"{-x},1,{x},{2 * x}" for x in draws), "# Elapsed"]
    return top + "#   thin = 2\nlp__,energy__,t,state\n" + "\n".join(rows) + "\n"


def time_averages(found):
    return {entry.label: entry.estimators["time_average"].estimate for entry in found.measures}


def test_stan_chains(tmp_path):
    paths = [saved(tmp_path, stan(seed), f"chains/{seed}.csv") for seed in range(3)]
    assert time_averages(result(paths[0])) == pytest.approx({"t": 1.5, "state": 3})
    for found in (result(paths[0], warmup=0), result(saved(tmp_path, stan(0, "0")))):
        assert time_averages(found)["t"] == pytest.approx(800 / 205)
    assert [found.runs for found in regencli.analyze(tmp_path / "chains").results] == [3]
    saved(tmp_path, stan(0).replace("model = m", "model = other"), "chains/other.csv")
    assert len(regencli.analyze(tmp_path / "chains").results) == 4


@pytest.mark.parametrize(
    ("mode", "hold", "total"), [("backward-sample-hold", "before", 13), ("linear", "linear", 14.5)]
)
def test_interpolation_modes(tmp_path, mode, hold, total):
    path = saved(tmp_path, VEC + vec(f"attr interpolationmode {mode}\n"))
    for found in (result(path, vector=0), result(worked(), hold=hold)):
        assert time_averages(found)["state"] == pytest.approx(total / 14)
    assert_worked(result(path, vector=0, hold="after"))


def test_linear_values_cross_a_threshold_between_rows():
    trace = table(time=np.arange(0, 402, 2), x=[0, 4] * 100 + [0])
    options = {"hold": "linear", "regen": "x == 0", "reward": ["high=x > 1.6", "square=x**2", "x"]}
    assert time_averages(result(trace, **options)) == pytest.approx({"high": 0.6, "square": 16 / 3, "x": 2}, rel=1e-3)
    assert time_averages(result(trace, warmup=1, **options))["x"] == pytest.approx(799 / 399)
    assert "--hold after" in refusal(regencli.UsageError, trace, quantile=0.5, **options)


def test_an_enumeration_has_labels_and_keeps_its_numbers(tmp_path):
    path = saved(tmp_path, VEC + vec('attr enum "IDLE=0, BUSY=1, FULL=2"\n'))
    expected = {"state@IDLE": 4 / 14, "state@BUSY": 4 / 14, "state@FULL": 6 / 14}
    assert time_averages(result(path, vector=0)) == pytest.approx(expected)
    assert_worked(result(path, vector=0, return_state="IDLE", reward="(state == 1) + 2 * (state == 'FULL')"))


def test_runs_and_settings_in_one_vector_file(tmp_path):
    second, third = (f"run {run}\nitervar load {load}\n" for run, load in (("B", 0.5), ("C", 0.9)))
    path = saved(tmp_path, VEC + vec() + second + vec(first_id=2) + third + vec())
    for rows in (2, 1000):
        with small_blocks(rows):
            found = regencli.analyze(path, vector="len").results
        assert [(outcome.parameters, outcome.runs, outcome.rows) for outcome in found] == [
            ({"load": 0.5}, 2, 24),
            ({"load": 0.9}, 1, 12),
        ]


def test_each_vector_is_measured():
    found = cli_json("analyze", "--all", stdin=(VEC + vec()).encode())["results"]
    measures = [entry for outcome in found for entry in outcome["measures"]]
    assert [(entry["name"], entry["weighting"], entry["unit"]) for entry in measures] == [
        ('len "x"', "time", None),
        ("wait", "row", "s"),
    ]


def test_an_exported_vector_past_the_longest_line(tmp_path):
    found = result(saved(tmp_path, export(range(900_000), [0, 1, 2] * 300_000)))
    assert (found.rows, found.measures[0].estimate) == (900_000, 1)


def test_a_netlogo_spreadsheet(tmp_path):
    top = '"BehaviorSpace results (NetLogo 6.4.0)"\n"m.nlogo"\n"[run number]","1","1","2","2"\n"size","10",,"20",\n'
    top += '"[final]","1","1","1","1"\n\n"[all run data]","[step]","n","[step]","n"\n'
    rows = "".join(f',"{k}","{k % 2}",' + (f'"{k}","{k % 4}"\n' if k < 200 else ",\n") for k in range(300))
    found = regencli.analyze(saved(tmp_path, top + rows)).results
    assert [(outcome.parameters, outcome.rows, time_averages(outcome)) for outcome in found] == [
        ({"size": 10}, 300, {"n": 0.5}),
        ({"size": 20}, 200, {"n": 1.5}),
    ]


def test_beast_counts_iterations_in_state(tmp_path):
    rows = "".join(f"{1000 * k}\t{-(k % 3)}\t{k % 2}\n" for k in range(120))
    found = result(saved(tmp_path, f"# BEAST v1.10\nstate\tposterior\trate\n{rows}"))
    assert time_averages(found) == pytest.approx({"posterior": -1, "rate": 0.5})


def test_jaamsim_summary_rows_are_no_replications(tmp_path):
    blocks = ["".join(f"{s}\t{r}\t{s * r}.0\t\n" for r in (1, 2, 3)) + f"{s}\t\t{2 * s}.0\t2.5\n" for s in (1, 2)]
    found = regencli.analyze(
        saved(tmp_path, "Scenario\tReplication\t[Q].Mean\t\n" + "\n".join(blocks), "a.dat")
    ).results
    assert [(outcome.group, outcome.runs, time_averages(outcome)) for outcome in found] == [
        ("1", 3, {"[Q].Mean": 2}),
        ("2", 3, {"[Q].Mean": 4}),
    ]


def test_a_workbook(tmp_path, monkeypatch):
    workbook = openpyxl.Workbook()
    workbook.active.append(["About", "nothing"])
    sheet = workbook.create_sheet("Trace")
    for row in (["A queue, run 1"], [], ["Time", "State", "Note"], *ROWS):
        sheet.append(row)
    path = tmp_path / "a.xlsx"
    workbook.save(path)
    for section in (None, 2, "trace"):
        assert_worked(result(path, section=section))
    assert "damaged" in refusal(regencli.InputError, saved(tmp_path, path.read_bytes()[:-30]))
    sheet["B7"] = "many"
    workbook.save(path)
    assert "row 7" in refusal(regencli.InputError, path)
    monkeypatch.setattr("regencli.formats.excel.MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to over" in refusal(regencli.InputError, path)


def test_json_keys_that_come_late(tmp_path):
    rows = [{"time": k, "n": k % 3, "state": {"a": k % 2}} for k in range(1000)]
    rows[700] |= {"late": 1}
    assert "missing-values" in codes(result(saved(tmp_path, "\n".join(map(json.dumps, rows))), state="n"))
    rows[800]["state"]["b"] = 1
    assert "line 801" in refusal(regencli.InputError, saved(tmp_path, "\n".join(map(json.dumps, rows))))


def test_settings_in_a_folder_are_no_trace(tmp_path):
    saved(tmp_path, text())
    saved(tmp_path, json.dumps({"loads": [0.5, 0.6], "seeds": [1, 2]}), "settings.json")
    assert len(regencli.analyze(tmp_path).results) == 1


@pytest.mark.parametrize("index", [pd.RangeIndex(5, 29, 2, name="time"), pd.to_datetime(TIMES, unit="s")])
def test_a_pandas_index_survives_saving(tmp_path, index):
    frame = pd.DataFrame({"state": STATES}, index=index)
    frame.to_parquet(tmp_path / "a.parquet")
    with small_blocks(5):
        for trace in (tmp_path / "a.parquet", pa.Table.from_pandas(frame)):
            assert (result(trace).weighting, measure(trace).tavc) == ("time", pytest.approx(measure(frame).tavc))


def as_map(time, state):
    """Return the state as a map whose keys change their order, and which leaves out a part that is 0."""
    if state == 0:
        return [("b", 7)]
    return [("b", 7), ("a", state)] if time % 2 else [("a", state), ("b", 7)]


MAPS = [as_map(time, state) for time, state in ROWS]


@pytest.mark.parametrize(
    ("states", "reward"),
    [
        (pa.array(MAPS, pa.map_(pa.string(), pa.int8())), "state[0]"),
        (pa.array([[s, 1] for s in STATES], pa.list_view(pa.int8())), "state[0]"),
        (pa.LargeListViewArray.from_arrays(STATES, [1] * 12, [0, 1, 2]), "sum(state)"),
        (pa.compute.run_end_encode(pa.array(STATES)), "state"),
    ],
)
def test_arrow_types_are_read_by_value(states, reward):
    assert_worked(result(table(time=TIMES, state=states), regen=f"{reward} == 0", reward=reward))


def test_an_unsigned_clock_keeps_its_bits():
    start = 2**63 - 5
    trace = table(time=pa.array([start + t for t in TIMES], pa.uint64()), state=STATES)
    assert_worked(result(trace))
    assert result(trace, warmup=start + 3).span["head"] == 1


def test_parts_of_one_trace(tmp_path):
    for name, rows in (("part-10.csv", ROWS[7:]), ("part-2.csv", ROWS[:7]), ("part-1.csv", []), ("part-3.csv", [])):
        saved(tmp_path, text(rows=rows), name)
    pq.write_metadata(worked().schema, tmp_path / "_metadata")
    assert_worked(result(tmp_path, concat=True))
    assert_worked(result(list(tmp_path.iterdir()), concat=True))
    saved(tmp_path, text(rows=[(20, 0), (19, 1)]), "part-11.csv")
    assert "part-11.csv, line 3" in refusal(regencli.InputError, tmp_path, concat=True)


def test_pooled_parts_are_pointed_out():
    trace = models.mm1(np.random.default_rng(0), 3000)
    assert "maybe-parts" in codes(result([trace[:1500], trace[1500:]], pool=True))
    assert "maybe-parts" not in codes(result([trace[:1500], trace[:1000]], pool=True))


@pytest.mark.parametrize("runs", [1, 5])
@pytest.mark.parametrize("name", ["cycles.csv", "cycles.parquet"])
def test_a_table_of_cycles_gives_what_its_trace_gives(tmp_path, runs, name):
    rng = np.random.default_rng(0)
    trace, rewards = models.with_runs([models.mm1(rng, 2000) for _ in range(runs)]), ["n=state", "busy=state > 0"]
    regencli.cycles(trace, reward=rewards, output=tmp_path / name)
    kept, direct = result(tmp_path / name), result(trace, reward=rewards)
    assert (kept.cycles, kept.runs) == (direct.cycles, runs)
    for one, other in zip(kept.measures, direct.measures, strict=True):
        assert (one.name, one.estimate, one.tavc) == (
            other.name,
            pytest.approx(other.estimate),
            pytest.approx(other.tavc),
        )
        for key in ("ratio", "tin", "jackknife"):
            assert one.estimators[key].estimate == pytest.approx(other.estimators[key].estimate)
        assert one.estimators["glynn"].estimate is None


def test_a_json_index_that_is_a_clock_is_pointed_out(tmp_path):
    frame = models.mm1(np.random.default_rng(0), 500).to_pandas().set_index("time")
    for orient in ("split", "columns"):
        assert "unused-clock" in codes(result(saved(tmp_path, frame.to_json(orient=orient))))


def test_each_vector_is_pooled_over_files(tmp_path):
    for name in "ab":
        saved(tmp_path, VEC + vec(), f"{name}.vec")
    found = regencli.analyze(tmp_path, all=True, pool=True).results
    assert [(outcome.measures[0].name, outcome.runs) for outcome in found] == [('len "x"', 2), ("wait", 2)]


def test_grace_sets_are_not_joined(tmp_path):
    top = '@ title "x"\n@ s0 legend "A"\n@ s1 legend "B"\n'
    path = saved(tmp_path, top + text("{} 1{}", None) + "&\n" + text("{} {}", None) + "&\n")
    assert "--section" in refusal(regencli.InputError, path)
    found = result(path, section=2)
    assert_worked(found)
    assert found.measures[0].name == "B"


def test_a_killed_lammps_run_ends_at_the_next_table_and_pooled_sections_must_agree(tmp_path):
    whole = LAYOUTS["LAMMPS"][0]
    assert_worked(result(saved(tmp_path, whole.replace(LOOP, "", 1), "a.log")))
    saved(tmp_path, f"LAMMPS (2 Aug 2023)\n{MEMORY}Step Temp\n" + text("{} {}", None), "b.log")
    assert "mixed-series" in codes(result(tmp_path, pool=True))
