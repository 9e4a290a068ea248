"""Cuts a file of every format and compression at many places. No damage may go unreported."""

import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import regencli
from regencli.formats import streams
from regencli.formats.catalogue import BINARY_FORMATS, TEXT_FORMATS
from tests.effort import cases
from tests.formats.test_containers import COMPRESSORS
from tests.formats.test_simulator_files import LAYOUTS, LOOP, MEMORY, VEC, export
from tests.support import assert_worked, codes, result, saved, small_blocks, table, text

ROWS = [(time, 10.25 + time % 3) for time in range(100, 160)]
TIMES, VALUES = map(list, zip(*ROWS, strict=True))
RECORDS = [{"time": time, "x": x} for time, x in ROWS]
TABLE = table(time=TIMES, x=VALUES)
LAMMPS = f"LAMMPS (2 Aug 2023)\n{MEMORY}"
NUMBER = rb"\d+\.?\d*"


def lines(line, header=None):
    return text(line, header, rows=ROWS)


def never(content):
    return False


def ends_a_line(content):
    return content.endswith(b"\n")


def ends_with(last_line):
    """In this format the last line needs no line end, so it is whole if it matches this pattern."""
    return lambda content: ends_a_line(content) or re.fullmatch(last_line, content.rpartition(b"\n")[2])


def binary(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def arrow(new_writer, batches=3):
    """Return the first batches of the table in Arrow IPC."""
    file = io.BytesIO()
    with new_writer(file, TABLE.schema) as writer:
        for batch in TABLE.to_batches(20)[:batches]:
            writer.write(batch)
    return file.getvalue()


def workbook():
    book = openpyxl.Workbook()
    for row in (("time", "x"), *ROWS):
        book.active.append(row)
    return binary(book.save)


@dataclass
class Case:
    module: str
    content: str | bytes
    #: Whether the first bytes of the content are a well-formed file of their own.
    is_whole: Callable = never
    options: dict = field(default_factory=dict)


CSV = lines("{},{}", "time,x")
#: An Arrow stream may end after any batch, without the 8 bytes that mark its end.
WHOLE_STREAMS = {arrow(pa.ipc.new_stream, batches)[:-8] for batches in range(4)}
NETLOGO = '"BehaviorSpace results (NetLogo 6.4.0)"\n"m.nlogo"\n'
CASES = {
    "CSV": Case("delimited.reader", CSV, ends_with(rb"\d+," + NUMBER)),
    "CSV in quotes": Case("delimited.reader", lines('"{}","{}"', "time,x"), ends_with(rb'"\d+","[\d.]+"')),
    "CSV in UTF-16": Case(
        "delimited.reader",
        CSV.encode("utf-16"),
        lambda content: len(content) % 2 == 0 and ends_with(rb"\d+," + NUMBER)(content.decode("utf-16").encode()),
    ),
    "spaces": Case("delimited.reader", lines("  {}  {}", "time x"), ends_with(rb" *| +\d+ +" + NUMBER)),
    "NetLogo table": Case(
        "delimited.reader",
        NETLOGO + lines('"1","{}","{}"', '"[run number]","[step]","x"'),
        ends_with(rb'"1","\d+","[\d.]+"'),
    ),
    "NetLogo spreadsheet": Case(
        "netlogo",
        NETLOGO + '"[run number]","1","1"\n\n' + lines(',"{}","{}"', '"[all run data]","[step]","x"'),
        ends_with(rb',"\d+","[\d.]+"'),
    ),
    "key=value": Case("key_value", lines("time={} x={}"), ends_with(rb"time=\d+ x=" + NUMBER)),
    "key: value": Case("key_value", lines('time: {}, x: "{}"'), ends_with(rb'time: \d+, x: "[\d.]+"')),
    "JSON Lines": Case("json_document", lines('{{"time": {}, "x": {}}}'), ends_with(rb"\{.*\}")),
    "JSON array": Case("json_document", json.dumps(RECORDS)),
    "JSON array, indented": Case("json_document", json.dumps(RECORDS, indent=1)),
    "JSON object": Case("json_document", json.dumps({"time": TIMES, "x": VALUES})),
    "JSON object of records": Case("json_document", json.dumps({"trace": RECORDS}).replace("}, ", "},\n")),
    "xvg": Case("xvg", lines("{} {}", '@ title "x"'), ends_with(rb"\d+ " + NUMBER)),
    "LAMMPS": Case("lammps", LAMMPS + lines(" {} {}", "Step x"), ends_a_line),
    "LAMMPS yaml": Case(
        "lammps", LAMMPS + lines("  - [{}, {}, ]", "---\nkeywords: ['Step', 'x', ]\ndata:"), ends_a_line
    ),
    "LAMMPS multi": Case(
        "lammps",
        LAMMPS + lines("---- Step {} ----\nE = 1\nx = {}"),
        lambda content: re.search(rb"x = \S+\n\Z", content),
        {"state": "x"},
    ),
    "Stan": Case("stan", lines("-{},{}", "# stan_version_major = 2\nlp__,x"), ends_with(rb"-\d+," + NUMBER)),
    "JaamSim": Case("jaamsim", lines("1\t{}\t{}", "Scenario\tReplication\tx"), ends_with(rb"1\t\d+\t" + NUMBER)),
    "vec": Case("omnet.vec", VEC + lines("0\t{}\t{}", "vector 0 Net.q x:vector TV"), ends_a_line),
    "OMNeT++ export": Case(
        "omnet.export",
        export(TIMES, VALUES),
        lambda content: ends_a_line(content) or content.endswith(b"pk,,"),
    ),
    "Parquet": Case("parquet", binary(lambda file: pq.write_table(TABLE, file, row_group_size=10))),
    "Arrow file": Case("ipc", arrow(pa.ipc.new_file)),
    "Arrow stream": Case("ipc", arrow(pa.ipc.new_stream), WHOLE_STREAMS.__contains__),
    "workbook": Case("excel", workbook()),
    **{name: Case("delimited.reader", compress(CSV.encode())) for name, compress in COMPRESSORS.items()},
}
#: How an error may name the damage: as a cut, or by the line that is unfinished.
NAMES_DAMAGE = r"cut short|line \d+: it has"


def test_every_format_and_compression_has_a_case():
    assert {case.module for case in CASES.values()} == {each.module for each in BINARY_FORMATS + TEXT_FORMATS}
    assert set(streams._COMPRESSION.values()) <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_cut_is_reported_unless_it_leaves_a_whole_file(tmp_path, name):
    case = CASES[name]
    content = case.content.encode() if isinstance(case.content, str) else case.content

    def outcome(size):
        try:
            found = result(saved(tmp_path, content[:size], "trace"), method="batch-means", **case.options)
        except regencli.RegenError as error:
            return "damage named" if re.search(NAMES_DAMAGE, str(error)) else f"refused: {error}"
        return "damage named" if "truncated-line" in codes(found) else "passed"

    assert outcome(len(content)) == "passed"
    anywhere = np.random.default_rng(0).integers(1, len(content), cases(2, thorough=8)).tolist()
    wrong = {}
    for size in {*anywhere, *range(len(content) - 22, len(content))}:
        found = outcome(size)
        # With hardly any rows left, the format may not show, and any refusal will do.
        is_early = size < len(content) / 2 and found != "passed"
        if found != "damage named" and not is_early and not case.is_whole(content[:size]):
            wrong[content[:size][-25:]] = found
    assert not wrong


@pytest.mark.parametrize("ending", ["", ",", ', {"time": 1'])
@pytest.mark.parametrize("block_rows", [3, 1000])
def test_an_open_json_array_keeps_its_whole_records_and_warns_once(tmp_path, ending, block_rows):
    with small_blocks(block_rows):
        found = result(saved(tmp_path, LAYOUTS["JSON array"][0][:-1] + ending), return_state=0)
    assert_worked(found)
    assert [warning.code for warning in found.warnings].count("truncated-line") == 1


@pytest.mark.parametrize("ending", ["--", "---- Step 15 ----\n", "---- Step 15 ----\nTotEng = 1 Temp = 2\nPress = 2"])
def test_a_lammps_step_that_is_cut_is_left_out_whole(tmp_path, ending):
    log = LAYOUTS["LAMMPS multi"][0].removesuffix(LOOP)
    found = result(saved(tmp_path, log + ending), state="Temp", return_state=0)
    assert_worked(found)
    (warning,) = (warning for warning in found.warnings if warning.code == "truncated-line")
    assert f"Line {len(log.splitlines()) + 1} " in warning.message


@pytest.mark.parametrize(
    ("name", "start"), [("b.json", b'{"time": [0, 1, 2], "sta'), ("b.xlsx", b"PK\x03\x04\x14\x00")]
)
def test_a_damaged_file_in_a_folder_is_not_skipped(tmp_path, name, start):
    (tmp_path / "a.csv").write_text("x\n" + "1\n2\n4\n" * 20)
    (tmp_path / name).write_bytes(start)
    report = regencli.analyze(tmp_path)
    assert report.exit_code == 3
    assert "cut short" in report.results[1].error.message
