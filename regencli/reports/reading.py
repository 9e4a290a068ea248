"""The table "How the trace was read": the input, the method, the cycles and the warm-up."""

from __future__ import annotations

from collections.abc import Sequence

from regencli.errors import about, counted, listed
from regencli.reports.warmup import automatic_warmup, clock_unit, effect_of_warmup, given_warmup, warmup_rules
from regencli.results import Regeneration, Result
from regencli.results.account import REASONS
from regencli.results.diagnostics import UncutStart
from regencli.results.rounding import share

_WHEN_CYCLES_START = {"enter": "on entering ", "exit": "on leaving ", "every": "on every row with ", None: ""}


def reading_rows(result: Result) -> list[tuple[str, ...]]:
    """Return a topic and its text for each topic on which there is something to say."""
    topics = {
        "Input": _input(result),
        "Columns": _columns(result),
        "Method": _method(result),
        "Weighting": _weighting(result),
        "Cycles": _cycles(result),
        "Warm-up": _warmup(result),
        "Left out": "; ".join(filter(None, [left_out([result]), _outside_cycles(result)])),
        "Baseline": _baseline(result),
    }
    return [(topic, text) for topic, text in topics.items() if text]


def where_cycles_start(regeneration: Regeneration) -> str:
    """Describe the regeneration points, in words that can follow "starting"."""
    rule = regeneration["rule"]
    if "reference" in regeneration:
        members = "any state" if rule.casefold() in ("true", "1") else f"a state with {rule}"
        return f"at each visit to {members} (the reference state is {regeneration['reference']})"
    return _WHEN_CYCLES_START[regeneration["on"]] + rule


def _input(result: Result) -> str | None:
    if result.reading is None:
        return None
    text = f"{result.reading['format']}, {counted(result.rows, 'row')}"
    if result.runs > 1:
        text += f" in {result.runs:,} runs"
    if result.reading["skipped_lines"]:
        text += f"; {counted(result.reading['skipped_lines'], 'other line')} skipped"
    return text


def _columns(result: Result) -> str | None:
    reading = result.reading
    if reading is None:
        return None
    roles = []
    if reading["time"]:
        roles.append(f"{listed([reading['time']])} as the clock")
    if reading["state"]:
        roles.append(f"{listed(reading['state'])} as the state")
    if reading["run"]:
        roles.append(f"{listed([reading['run']])} as the runs' labels")
    return ", ".join(roles)


def _method(result: Result) -> str | None:
    """Name the method, if there was a choice. The reason is left out where the user made that choice."""
    if result.method_info is None or result.method_reason is None:
        return None
    text = f"{result.method_info.name} (from {result.method_info.units})"
    return text if result.method_was_named else f"{text}: {result.method_reason}"


def _weighting(result: Result) -> str | None:
    if any(measure.kind for measure in result.measures):  # Each measure's own row then tells its weighting.
        return None
    return "by how long each row holds" if result.weighting == "time" else "each row counts once"


def _cycles(result: Result) -> str | None:
    if result.regeneration is None:
        return None
    return f"{result.cycles:,} fresh starts of the model, {where_cycles_start(result.regeneration)}"


def _warmup(result: Result) -> str | None:
    given = given_warmup([result])
    automatic = automatic_warmup([result])
    was_looked_for = warmup_rules([result]) and not any(start.matters for start in result.diagnostics.of(UncutStart))
    of_each_run = " of each run" if result.runs > 1 else ""
    if given is None:
        if automatic:
            return f"{automatic} were cut from the start{of_each_run}.{effect_of_warmup([result])}"
        return "none was needed" if was_looked_for else None
    text = f"the start{of_each_run} was cut {given}, as asked"
    if automatic:
        return f"{text}, and then {automatic} more.{effect_of_warmup([result])}"
    return f"{text}; no more was needed" if was_looked_for else text


def left_out(results: Sequence[Result]) -> str:
    """Say in one line how many of the results' rows and runs were left out, and why."""
    accounts = [result.account for result in results if result.account]
    clauses = []
    for reason, words in REASONS.items():
        amounts = []
        for noun, tallies in (
            ("row", [each["rows"] for each in accounts]),
            ("run", [each["runs"] for each in accounts]),
        ):
            if count := sum(each["left_out"].get(reason, 0) for each in tallies):
                amounts.append(f"{count:,} of {counted(sum(each['read'] for each in tallies), noun)}")
        if amounts:
            clauses.append(f"{' and '.join(amounts)} {words}")
    return "; ".join(clauses)


def _outside_cycles(result: Result) -> str | None:
    if result.span is None or result.method_info is None or not result.method_info.marks_cycles:
        return None
    outside = result.span["head"] + result.span["tail"]
    if not outside:
        return None
    total = outside + result.span["cycles"]
    amount = f"{about(outside)} of {about(total, 6)} {clock_unit(result)}"
    return f"{amount} ({share(outside, total)}), in no complete cycle"


def _baseline(result: Result) -> str | None:
    baseline = result.against
    if baseline is None:
        return None
    text = f"{counted(baseline.rows, 'row')} in {counted(baseline.runs, 'run')}"
    if baseline.method_info is not None:
        text += f"; {baseline.method_info.name}"
    given = given_warmup([baseline])
    automatic = automatic_warmup([baseline])
    if given:
        text += f", after a warm-up {given}"
    if automatic:
        text += f" and {automatic} more" if given else f", after a warm-up of {automatic}"
    return text
