"""Text files as people save them: each gives its clean twin's result, or a message that names the cause."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regencli
from tests import models
from tests.effort import cases
from tests.support import (
    ROWS,
    assert_same,
    assert_worked,
    codes,
    measure,
    refusal,
    result,
    saved,
    small_blocks,
    table,
    text,
)

NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"q.nlogo"\n"experiment"\n"03/01/2026 10:00:00:000 +0000"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-16","16","-16","16"\n'
)
JAAMSIM = "".join(f"Simulation\t{key}\t{n}\t-\n" for n, key in enumerate("ABCDEFGHIJKL")) + "\n"


def amid(*lines, line="{},{}", header="time,state"):
    """Return the hand-worked trace with further lines after its fifth row, which is from line 7 on."""
    inserted = "".join(f"{extra}\n" for extra in lines)
    return text(line, header, rows=ROWS[:5]) + inserted + text(line, None, rows=ROWS[5:])


#: The hand-worked trace as various programs and people write it.
ORDINARY = {
    "tabs": text("{}\t{}", "time\tstate"),
    "pipes": text("{} | {}", "time | state"),
    "aligned": text("{:8.2f} {:5} ", "    time state"),
    "aligned names with spaces": text("{:8} {:9}", "    time  in system"),
    "space after comma": text('{}, "{}"', "Time , STATE"),
    "decimal commas": text("{},0;{},00", "time;state"),
    "quoted decimal commas": text('"{},0",{}'),
    "decimal commas and tabs": text("{},0\t{}", "time\tstate"),
    "exponents": text("{:.3E},{:+}"),
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "CR CR LF": text(end="\r\r\n"),
    "mixed line ends": text().replace("1\n", "1\r\n").replace("2\n", "2\r"),
    "no last line end": text().rstrip(),
    "BOM": "\ufeff" + text(),
    "UTF-16": text().encode("utf-16"),
    "UTF-16 without a BOM": text().encode("utf-16-be"),
    "UTF-32": text().encode("utf-32"),
    "code page": text("{},{},café", "time,state,remarque é").encode("cp1252"),
    "sep line": "sep=;\n" + text("{};{}", "time;state"),
    "all quoted": text('"{}","{}"', '"time","state"'),
    "trailing separators": text("{},{},", "time,state,"),
    "trailing separators on rows only": text("{},{},"),
    "trailing separator on the header only": text(header="time,state,"),
    "some trailing separators": text(lambda t, s: f"{t},{s}" + "," * (t % 3 == 1)),
    "title": "Queue, as run on 3 May\n\n" + text(),
    "padded title": "Queue model,\n,\n" + text(),
    "metadata": "seed,42\nmodel,queue\n\n" + text(),
    "units": text(header="time,state\n(s),[jobs]"),
    "group names": text(header="Clock data,Model data\ntime,state"),
    "NetLogo": NETLOGO + text('"1","0.5","{}","{}"', '"[run number]","rate","t","state"'),
    "JaamSim": JAAMSIM + amid("time\tstate", line="{}\t{}", header="time\tstate"),
    "comments": "# a, b\n"
    + amid("# 1,2", '  # it is 5" wide', "// note", "% note", header="time,state\n# x")
    + "# end\n",
    "a commented-out row before an unused column": amid("#9,5.5,7", line="0,{},{}", header="id,time,state"),
    "commented header": "# made by a model\n" + text("{} {}", "# time state"),
    "repeated header": amid("time,state"),
    "files joined with their BOMs": "\ufeff" + amid("\ufefftime,state"),
    "blank rows": amid("", ",", "   ", '"",""') + ",\n\n",
    "CmdStan": text(header="# model = m\ntime,state\n# Adaptation terminated\n# Step size = 0.93")
    + "# Elapsed Time: 1\n",
    "a preamble that comes again, changed": "Replication\t1\t-\n"
    + amid("Replication\t2\t-", line="{}\t{}", header="time\tstate"),
    "a commented-out row before labels": amid("#go,5.5,7", line="go,{},{}", header="event,time,state"),
    "ns-3 units": text(lambda t, s: f"+{t * 1e9:g}ns,{s}" if t % 2 else f"+{t}.0s,{s}"),
    "code fence": "```csv\n" + text() + "```\n",
    "unnamed index": text("7,{},{}", ",time,n"),
    "pandas' old index": text("7,{},{}", "Unnamed: 0,time,n"),
    "R row names": text(lambda t, s: f'"{ROWS.index((t, s))}" {t} {s}', '"time" "n"'),
    "junk elsewhere": text(
        lambda t, s: f"{t},{s},{['NA', 'Inf', '#REF!', '', '1', chr(0), 'é'][t % 7]}", "time,state,x"
    ),
    "notes with line breaks": text('{},{},"one\ntwo, ""three"""', "time,state,note"),
    "stray quotes": text(
        lambda t, s: f"{t},{s}," + {2: '"open', 5: '5" disk', 8: 'shut"'}.get(t, "x"), "time,state,note"
    ),
    "notes left out": text(lambda t, s: f"{t},{s}" + ",note" * (t == 4), "time,state,note"),
    "ids that start with #": text("#1,{},{}", "id,time,state"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_like_their_clean_twin(tmp_path, name):
    assert_worked(result(saved(tmp_path, ORDINARY[name]), return_state=0))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text("{} {}", None), {"time": "#1", "state": "#2"}),
        (text(header=None), {"time": "#1", "no_header": True}),
        (text("{},{},5", "Time (s),queue,2"), {"time": "Time (s)", "state": "queue"}),
        (text("{},{},5", "SimTime,0,1"), {"time": "SimTime", "state": "0"}),
        (text('{},"{},1"'), {"return_state": "0,1", "reward": "state[0]"}),
        (text("{},0-0-{}"), {"return_state": "0-0-0", "reward": "(state == '0-0-1') + 2 * (state == '0-0-2')"}),
        (text(lambda t, s: f"{t},{10**23 + s},{s}", "time,state,reward"), {"return_state": 10**23}),
        (text("{}:{}", "time:state"), {"sep": ":"}),
        ("1,2\n3,4\n" + text(), {"skip": 2}),
        (text(header="время,очередь").encode("cp1251"), {"encoding": "cp1251", "time": "ВРЕМЯ"}),
        (text(lambda t, s: f"{t},({s}, 0)"), {"return_state": "0,0", "reward": "state[0]"}),
        (text('{},"(({}, 1), (2,))"'), {"return_state": "((0,1),(2,))", "reward": "state[0][0]"}),
        (
            text(lambda t, s: f"{t},{s},{str(s == 0).upper()}", "time,n,idle"),
            {"state": "idle", "return_state": True, "reward": "n"},
        ),
        (text(lambda t, s: f"{t},{s or 'empty'},{s}", "time,state,reward"), {"return_state": "empty", "text": "state"}),
        (text(lambda t, s: f"go {t} {s} {'?' if t == 14 else s}", "action time q r"), {"state": "q", "reward": "r"}),
    ],
)
def test_options_settle_the_rest(tmp_path, content, options):
    assert_worked(result(saved(tmp_path, content), **{"return_state": 0} | options))


@pytest.mark.parametrize(
    ("line", "header"),
    [
        (lambda t, s: f'"{t * 1000:,}.0",{s}', "time,state"),
        (lambda t, s: f"{t * 1000:,},0;{s}".replace(",000", ".000"), "time;state"),
        (lambda t, s: f"{t * 1000:,},0;{s}".replace(",000", "\u00a0000"), "time;state"),
    ],
)
def test_grouped_thousands(tmp_path, line, header):
    assert_worked(result(saved(tmp_path, text(line, header)), return_state=0), time_scale=1000)


def test_numbers_that_read_two_ways_ask_for_the_decimal_mark(tmp_path):
    path = saved(tmp_path, text(lambda t, s: f"{t * 1000:,}\t{s}", "time\tstate"))
    assert "--decimal" in refusal(regencli.InputError, path, return_state=0)
    assert_worked(result(path, return_state=0, decimal="."), time_scale=1000)
    assert_worked(result(path, return_state=0, decimal=","))


def test_another_column_can_put_the_usual_decimal_mark_in_doubt(tmp_path):
    path = saved(tmp_path, text(lambda t, s: f"{t};{s};{s * 1000:,};{t}.25", "time;state;reward;x"))
    assert "--decimal" in refusal(regencli.InputError, path)
    assert measure(path, decimal=".").estimate == 1000


@pytest.mark.parametrize("labels", [("H", "T"), ("idle", "run"), ("ok", "#fail")])
def test_labels_that_look_like_names_or_comments(tmp_path, labels):
    path = saved(tmp_path, "mode\n" + "{0}\n{1}\n{1}\n{1}\n".format(*labels) * 9 + labels[0])
    assert measure(path, return_state=labels[0], reward=f"mode == '{labels[1]}'").estimate == 0.75


def test_a_last_line_without_a_field_that_all_others_have_is_cut_short(tmp_path):
    assert "truncated-line" in codes(result(saved(tmp_path, text("{},{},go", "time,state,event") + "15,1")))


def test_one_column_of_decimal_commas(tmp_path):
    assert measure(saved(tmp_path, "wait\n0\n1,5\n0\n2,5\n0\n")).estimate == 1
    assert "--decimal ," in refusal(regencli.InputError, saved(tmp_path, "wait\n0,0\n1,5\n0,0\n2,5\n0,0\n"))


@pytest.mark.parametrize(("separator", "late"), [(",", "0.5"), (";", "0,5"), (";", "0.5"), ("\t", "0,5")])
def test_a_column_may_stop_being_integer_late(tmp_path, separator, late):
    content = f"state{separator}reward\n" + f"0{separator}1\n" * 5000 + f"0{separator}{late}\n" * 2
    with small_blocks(200):
        assert measure(saved(tmp_path, content)).estimate == pytest.approx(5000.5 / 5001)


@pytest.mark.parametrize(
    ("content", "expected_words"),
    [
        ("", ["empty"]),
        ("time,state\n", ["no rows"]),
        (amid("oops,1"), ["line 7", "'time'", "'oops'"]),
        (amid("5.5,oops"), ["line 7", "'state'", "'oops'", "--text"]),
        (text(header="time,state\noops,1"), ["line 2", "'oops'"]),
        (amid("", "# note", "5.5,NaN"), ["line 9", "NaN", "--missing split"]),
        (amid("5.5,-inf"), ["line 7", "inf"]),
        (amid("5.5,"), ["line 7", "missing"]),
        (text("{},"), ["line 2", "missing"]),
        (amid("#N/A,1"), ["line 7", "#N/A"]),
        (amid("#DIV/0!,1"), ["line 7", "#DIV/0!"]),
        (amid("3,1"), ["line 7", "from 5 to 3", "--split-on-reset"]),
        (amid("5,5,1"), ["line 7", "3 fields"]),
        (amid("5.5"), ["line 7", "1 fields"]),
        (amid("5.5,1,9", line="{},{},"), ["line 7"]),
        (text("{},5,{}"), ["line 2", "3 fields"]),
        (amid('5.5,1,"a\nb"', "x,1,c", line="{},{},c", header="time,state,note"), ["line 9", "'x'"]),
        (text("{},{},1", "time,a,b"), ["'a', 'b'", "--state"]),
        ("Just a note about the runs.\nNothing more to say.\n", ["does not look like a table"]),
        (bytes(range(256)) * 50, ["binary"]),
        (b"PK\x03\x04" + bytes(50), ["workbook"]),
        (b"PAR1" + bytes(range(100)), ["Parquet", "damaged"]),
    ],
)
def test_bad_files_say_where_and_why(tmp_path, content, expected_words):
    path = saved(tmp_path, content)
    message = refusal(regencli.InputError, path, return_state=0)
    assert all(words in message for words in [str(path), *expected_words]), message


@pytest.mark.parametrize("rows_before", [0, 2000])
def test_an_endless_line_is_refused(tmp_path, rows_before):
    content = "time,state\n" + "1,0\n" * rows_before + "9" * (9 << 20)
    assert f"line {rows_before + 2}: it is longer than 4 MiB" in refusal(regencli.InputError, saved(tmp_path, content))


@pytest.mark.parametrize("fragment", ["15", "15,", "15,1e", "1"])
def test_a_last_line_cut_short_is_left_out_with_a_warning(tmp_path, fragment):
    found = result(saved(tmp_path, text() + fragment), return_state=0)
    assert_worked(found)
    assert "truncated-line" in codes(found)
    assert "truncated-line" not in codes(result(saved(tmp_path, text().rstrip()), return_state=0))


def test_two_columns_of_one_name_are_told_apart_by_position(tmp_path):
    path = saved(tmp_path, text("{},9,{}", "time,state,state"))
    assert "'#2' or '#3'" in refusal(regencli.UsageError, path)
    assert_worked(result(path, state="#3", return_state=0))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_line_numbers_hold_across_blocks(tmp_path, end):
    lines = ["time,state,note"]
    for n in range(1500):
        lines += [f"{n},{n % 3}," + ('"a\nb"' if n % 7 == 0 else "c")]
        if n % 50 == 0:
            lines += ["", "# note"]
    content = "\n".join([*lines, "1500,bad,c", ""]).replace("\n", end)
    with small_blocks(11):
        assert f"line {content.count(end)}," in refusal(regencli.InputError, saved(tmp_path, content))


@settings(max_examples=cases(40, thorough=150))
@given(
    st.fixed_dictionaries(
        {
            "delimiter": st.sampled_from(",;\t| "),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        }
    ),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(["time", "state", "note"]),
    st.lists(st.text('ab1 ,;|"é#', min_size=1, max_size=6).map("n{}".format), min_size=1, max_size=4),
    st.sampled_from(["", "A title, with a comma\n\n", "# a comment\n"]),
    st.sampled_from([30, 600]),
)
def test_any_dialect_reads_like_its_clean_twin(
    tmp_path_factory, dialect, decimal, encoding, order, notes, top, horizon
):
    trace = models.mm1(np.random.default_rng(5), horizon)
    file = io.StringIO()
    writer = csv.DictWriter(file, order, **dialect)
    writer.writeheader()
    for n, row in enumerate(trace.to_pylist()):
        writer.writerow(row | {"time": repr(row["time"]).replace(".", decimal), "note": notes[n % len(notes)]})
    path = saved(tmp_path_factory.getbasetemp(), (top + file.getvalue()).encode(encoding))
    with small_blocks(100):
        assert_same(result(path, jobs=1), result(trace, jobs=1))


@settings(max_examples=cases(120, thorough=400))
@given(
    st.sampled_from(list(ORDINARY)),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"#", b"(", b" "]),
            st.integers(0, 30),
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_a_finite_result_or_an_error_that_names_the_file(tmp_path_factory, name, edits):
    content = ORDINARY[name].encode() if isinstance(ORDINARY[name], str) else ORDINARY[name]
    for place, inserted, removed in edits:
        position = int(place * len(content))
        removed_bytes = removed**2 // 30  # Squaring makes short cuts the commonest.
        content = content[:position] + inserted + content[position + removed_bytes :]
    path = saved(tmp_path_factory.getbasetemp(), content)
    try:
        found = measure(path, jobs=1)
    except regencli.RegenError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(found.estimate)


def test_a_trace_of_labels_alone(tmp_path):
    labels = ["idle", "in service", "in service", "idle", "down", "idle", "in service", "idle"]
    options = {"return_state": "idle", "reward": "state == 'in service'"}
    content = "Machine log\n\nstate\n" + "\n".join([*labels[:4], "", "# note", "state", *labels[4:]])
    assert_same(result(saved(tmp_path, content), **options), result(table(state=labels), **options))
