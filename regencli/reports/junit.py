"""JUnit XML: a suite per result, and a case per gate (or per measure, where there is no gate)."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from regencli.reports.measure_rows import measure_rows
from regencli.reports.words import plain
from regencli.results import Result, ResultSet


def render(report: ResultSet) -> str:
    """An undecided gate is a failure of type `undecided`, not a skip: the exit code fails the job, so this must too."""
    root = Element("testsuites", name=f"regencli {report.command}")
    root.extend(_suite(result) for result in report.results)
    _count(root)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="us-ascii").decode() + "\n"


def _suite(result: Result) -> Element:
    suite = Element("testsuite", name=plain(result.title))

    def case(name: str) -> Element:
        return SubElement(suite, "testcase", classname=plain(result.title), name=plain(name))

    if result.error is not None:
        SubElement(case("read and estimate"), "error", type=result.error.code, message=plain(result.error.message))
    if result.interrupted:
        message = "The work was interrupted, so the other cases cover only what had been read."
        SubElement(case("run to the end"), "error", type="interrupted", message=message)
    for gate in result.gates:
        element = case(gate.gate if gate.measure is None else f"{gate.measure}: {gate.gate}")
        if gate.outcome != "pass":
            SubElement(element, "failure", type=gate.outcome, message=plain(f"{gate.outcome}: {gate.message}"))
    if not result.gates:
        for measure in result.measures:
            case(measure.label)
    rows = [row for measure in result.measures for row in measure_rows(measure)]
    lines = [f"{row.label}: {row.estimate} ({row.interval})" for row in rows]
    lines += [f"warning {warning.code}: {warning.message}" for warning in result.warnings]
    SubElement(suite, "system-out").text = "\n".join(map(plain, lines))
    _count(suite)
    return suite


def _count(element: Element) -> None:
    """Record on an element how many tests, failures and errors it holds."""
    for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
        element.set(attribute, str(len(list(element.iter(tag)))))
