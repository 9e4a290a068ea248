"""Many results as one table: a sweep has a row per setting, and a ranking says who may be the best."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import takewhile

from regencli.columns.values import format_value
from regencli.errors import about
from regencli.reports import words
from regencli.reports.blocks import Block, Heading, Paragraph, Table, gate_paragraphs
from regencli.reports.words import plain
from regencli.results import Result, worst_outcome

MAX_LISTED = 20  # gates that did not pass; the table marks them all


def short_titles(results: Sequence[Result]) -> tuple[list[str], str]:
    """The results' titles without the folder or the source that they share, and that part."""
    if all(result.source == results[0].source and result.group for result in results):
        return [result.setting for result in results], results[0].source
    paths = [result.source.split(os.sep)[:-1] for result in results]
    shared = takewhile(lambda names: len(set(names)) == 1, zip(*paths, strict=False))
    folder = "".join(names[0] + os.sep for names in shared)
    return [result.title.removeprefix(folder) for result in results], folder


def blocks(results: Sequence[Result]) -> Iterator[Block]:
    baseline = next((f" against {result.baseline}" for result in results if result.baseline), "")
    titles, shared = short_titles(results)
    titled = list(zip(titles, results, strict=True))
    yield Heading(plain(f"{len(results):,} results" + (f" in {shared}" if shared else "") + baseline))
    yield _table(results)
    yield from _verdict(titled)
    yield from (Paragraph(plain(f"{title}: {each.error.message}"), "error") for title, each in titled if each.error)
    gates = [
        gate for title, each in titled if each.contender is not False for gate in gate_paragraphs(each, f"{title}: ")
    ]
    open_gates = [gate for gate in gates if gate.tag != "pass"]
    yield from open_gates[:MAX_LISTED]
    if len(open_gates) > MAX_LISTED:
        yield Paragraph(f"{len(open_gates) - MAX_LISTED:,} more gates did not pass; --format json lists them all.")
    by_code: dict[str, dict[str, str]] = {}
    for title, result in titled:
        for warning in result.warnings:
            by_code.setdefault(warning.code, {}).setdefault(title, warning.message)
    for code, messages in by_code.items():
        title, message = next(iter(messages.items()))
        others = f" and {len(messages) - 1:,} more" if len(messages) > 1 else ""
        yield Paragraph(plain(f"{code} in {title}{others}: {message}"), "warning")
    yield from (Paragraph(text) for text in sorted(set(filter(None, map(words.status, results))))[:1])
    sound = [result for result in results if result.measures]
    is_ranking = any(result.contender is not None for result in results)
    if not is_ranking and (advice := words.advice(sound)):
        yield Paragraph(f"The least precise result: {advice[0].lower()}{advice[1:]}")
    if warmup := words.longest_warmup(sound):
        unit = words.clock_unit(sound[0])
        yield Paragraph(f"Warm-ups of up to {about(warmup, 6)} {unit} were cut.")
    alike = len({tuple(own.label for own in result.measures) for result in sound}) == 1 < len(sound)
    if alike and not is_ranking and not baseline and all(result.runs == 1 and not result.group for result in sound):
        yield Paragraph("If these are runs of one model, give --pool for one result.")
    for note in list(dict.fromkeys(note for result in sound for note in result.notes))[:MAX_LISTED]:
        if (
            all(note in result.notes for result in sound)
            or "--paired" in note
            or (is_ranking and "contender" in note)
            or "the leader" in note
        ):
            yield Paragraph(plain(note))


def _table(results: Sequence[Result]) -> Table:
    """The columns that say which result a row is, then its measures."""
    parameters = list(dict.fromkeys(name for result in results for name in result.parameters))
    sources = short_titles([Result(result.source) for result in results])[0]
    named = len(set(sources)) > 1 or not parameters
    rows: list[tuple[str, ...]] = []
    for source, result in zip(sources, results, strict=True):
        source = source if result.parameters or not result.group else f"{source} [{result.group}]"
        values = (format_value(result.parameters.get(name, "")) for name in parameters)
        which = tuple(map(plain, (*[source] * named, *values)))
        first, *others = [
            row for each in result.measures if each.interval != "exact" for row in words.described_rows(each)
        ] or [("", "-", "", "", "")]
        rows.append((*which, *first, words.remarks(result)))
        rows += [(*[""] * len(which), *row, "") for row in others]
    confidence = next((measure.confidence for result in results for measure in result.measures), 0.95)
    header = (*["Trace"] * named, *map(plain, parameters), "Measure", "Estimate", f"{words.level(confidence)} interval")
    return Table((*header, "", "", ""), rows, "l" * (named + len(parameters)) + "lblrll")


def _verdict(titled: list[tuple[str, Result]]) -> Iterator[Block]:
    if all(result.contender is None for _, result in titled):
        return
    contenders = [(title, result) for title, result in titled if result.contender]
    names = "; ".join(title for title, _ in contenders[:MAX_LISTED])
    if not contenders:
        yield Paragraph("No system meets the constraints.", "fail")
    elif any(result.error for _, result in titled):
        yield Paragraph(plain(f"Of those without an error, the best may be {names}."))
    elif len(contenders) == 1 and worst_outcome(g for g in contenders[0][1].gates if g.kind == "check") != "undecided":
        yield Paragraph(plain(f"The best is {names}."))
    else:
        yield Paragraph(plain(f"{len(contenders):,} may be the best: {names}. Any others are ruled out."))
    if any(own.name.endswith(".gap") and own.interval != "exact" for _, result in titled for own in result.measures):
        yield Paragraph("A gap is a system's difference from the best of the others.")
