"""Numbers rounded to what their error supports, and the phrases that several formats share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from regencli.errors import about, counted, listed
from regencli.results import Interval, Measure, Regeneration, Result, worst_outcome

ESTIMATOR_NAMES = {
    "ratio": "Ratio",
    "time_average": "Time average",
    "jackknife": "Jackknife",
    "tin": "Tin",
    "glynn": "Glynn",
    "meketon_heidelberger": "Meketon-Heidelberger",
    "standard": "Standard",
    "semi_regenerative": "Semi-regenerative",
    "permuted": "Permuted",
}
_METHODS = {
    "regenerative": "from independent cycles",
    "approximate": "from nearly independent stretches",
    "replications": "from one value per run",
    "batch-means": "from equal batches",
}
_OF_HITS = {
    "moment@1": "mean time to the hit",
    "sd": "its standard deviation",
    "hit_probability": "chance of a hit in one cycle",
    "moment": "mean of this power of the time",
    "probability": "chance of a hit by this time",
    "quantile": "quantile of the time",
}
_WHEN = {"enter": "on entering", "exit": "on leaving", "every": "on every row with", None: ""}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: object) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal or break a document."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def number(value: float | None, error: float | None = None) -> str:
    """`value` to the second significant digit of `error`; to six digits if that is unknown."""
    if value is None:
        return "-"
    if not math.isfinite(value):
        return "unbounded"
    if not error or not math.isfinite(error):
        return f"{value + 0.0:,.6g}"
    place = math.floor(math.log10(error)) - 1
    rounded = round(value, -place) + 0.0
    size = math.floor(math.log10(max(abs(rounded), error)))
    if size < -4 or place > 5 or size > 14:
        return f"{rounded:.{min(max(size - place, 0), 16)}e}"
    return f"{rounded:,.{min(max(-place, 0), 16 - size)}f}"


def error_of(estimate: float | None, ci: Interval | None) -> float | None:
    """The distance to the nearer limit, so that both limits differ from the estimate as shown."""
    if ci is None:
        return None
    if estimate is None or not ci[0] < estimate < ci[1]:
        finite = [abs(limit) for limit in ci if math.isfinite(limit)]
        return (ci[1] - ci[0]) / 2 if len(finite) == 2 else max(finite, default=0) / 10
    return min(estimate - ci[0], ci[1] - estimate)


def with_interval(estimate: float | None, ci: Interval | None, error: float | None = None) -> tuple[str, str]:
    error = error or error_of(estimate, ci)
    if ci is None:
        return number(estimate, error), "none"
    if math.isinf(ci[1]) != math.isinf(ci[0]):
        side = f"at least {number(ci[0], error)}" if math.isinf(ci[1]) else f"at most {number(ci[1], error)}"
        return number(estimate, error), side
    return number(estimate, error), "unbounded" if math.isinf(ci[0]) else " to ".join(number(x, error) for x in ci)


def share(part: float, whole: float | None) -> str:
    """As a percentage, to two digits; empty if that would say nothing."""
    if not whole or not math.isfinite(part) or abs(part / whole) >= 10:
        return ""
    return f"{float(f'{100 * abs(part / whole):.2g}'):g}%"


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def measure_rows(measure: Measure) -> Iterator[tuple[str, str, str, str]]:
    """Label, estimate, interval and relative half-width: of the measure, and then of its quantiles."""
    parts = [(measure.label, measure.estimate, measure.ci)]
    parts += [(f"{measure.label}.{q.name}", q.estimate, q.ci) for q in measure.quantiles]
    if measure.name.endswith(".diff") and "value" in (levels := measure.extras):
        for name, side, value in (("baseline", "baseline", "baseline_value"), ("this", "value", "value")):
            ci = None if levels[f"{side}_low"] is None else (levels[f"{side}_low"], levels[f"{side}_high"])
            yield plain(f"{measure.label.replace('.diff', '')}, {name}"), *with_interval(levels[value], ci), ""
    for at, (label, estimate, ci) in enumerate(parts):
        whole = at > 0 and all(x is not None and (math.isinf(x) or x == round(x)) for x in (estimate, *(ci or ())))
        width = (
            ""
            if ci is None or ci[0] == ci[1] or measure.name.endswith((".diff", ".gap"))
            else share((ci[1] - ci[0]) / 2, estimate)
        )
        shown = (
            (number(estimate), "exact")
            if ci and ci[0] == ci[1] and not at
            else with_interval(estimate, ci, 10 if whole else None)
        )
        yield plain(label), *shown, width and f"±{width}"


def described_rows(measure: Measure) -> Iterator[tuple[str, ...]]:
    """`measure_rows`, each with what it is."""
    for label, *numbers in measure_rows(measure):
        is_quantile = any(label == plain(f"{measure.label}.{each.name}") for each in measure.quantiles)
        yield label, *numbers, weighting(measure).replace("mean", "quantile" if is_quantile else "mean", 1)


def weighting(measure: Measure) -> str:
    """How the measure was weighted, in a few words."""
    by_time, per = measure.weighting == "time", " per " in measure.extras.get("definition", "")
    if measure.extras.get("definition", "").startswith("until "):
        return _OF_HITS.get(measure.label) or _OF_HITS.get(measure.name, "")
    if measure.kind is None or measure.kind == "derived":
        return measure.kind or ""
    if per:
        return "ratio of totals"
    if measure.kind in ("impulse", "counter"):
        return "rate per time unit" if by_time else "rate per row"
    unit = f", in {plain(measure.unit)}" if measure.unit else ""
    return ("share of " if measure.kind == "share" else "mean over ") + ("time" if by_time else "rows") + unit


def advice(results: Sequence[Result]) -> str | None:
    """How much longer to run, for the measure that is known least well. One that may be 0 comes last, since no share
    of it can be reached; and where something drifts, that warning is the next step."""
    if any(warning.code == "drift" for result in results for warning in result.warnings):
        return None
    measures = [measure for result in results for measure in result.measures]
    advised = [(measure, measure.run_length) for measure in measures if measure.run_length is not None]
    advised = [pair for pair in advised if pair[0].ci and pair[0].ci[0] * pair[0].ci[1] > 0] or advised
    if not advised:
        return None
    measure, run = max(
        advised, key=lambda pair: (float(f"{pair[1].half_width / abs(pair[0].estimate or 1e-300):.3g}"), pair[1].factor)
    )
    relative = not measure.name.endswith(".diff") and run.half_width < abs(measure.estimate or 0)
    target = share(run.half_width, measure.estimate) if relative else f"{run.half_width:.2g}"
    which = f" on {plain(measure.label)}" if len(measures) > 1 else ""
    if measure.extras.get("baseline_value") is not None:
        which += " (both sides)"
    if run.more_runs is not None:
        return f"For ±{target}{which}, make about {run.more_runs:,} more runs."
    return f"For ±{target}{which}, run about {float(f'{run.factor:.2g}'):,.10g} times as long."


def reading_rows(result: Result) -> Iterator[tuple[str, str]]:
    """How the trace was read, a topic per row."""
    timed = result.reading["time"] is not None if result.reading else result.weighting == "time"
    unit = "time units" if timed else "rows"
    if reading := result.reading:
        skipped = f"; {counted(count, 'other line')} skipped" if (count := reading["skipped_lines"]) else ""
        runs = f" in {result.runs:,} runs" if result.runs > 1 else ""
        yield "Input", plain(f"{reading['format']}, {counted(result.rows, 'row')}{runs}{skipped}")
        clock, run = ([name] if name else [] for name in (reading["time"], reading["run"]))
        parts = {"the clock": clock, "the state": reading["state"], "the runs' labels": run}
        if named := [f"{listed(names)} as {part}" for part, names in parts.items() if names]:
            yield "Columns", plain(", ".join(named))
    if result.method_reason is not None:
        reason = "" if result.method_reason == "as asked" else f": {result.method_reason}"
        yield "Method", plain(f"{result.method} ({_METHODS.get(result.method or '')}){reason}")
    if not any(measure.kind for measure in result.measures):
        yield "Weighting", "by how long each row holds" if result.weighting == "time" else "each row counts once"
    if result.regeneration is not None:
        yield "Cycles", plain(f"{result.cycles:,} fresh starts of the model, {where_cycles_start(result.regeneration)}")
    if result.method == "approximate":
        warmup = longest_warmup([result])
        each = " of each run" * (result.runs > 1)
        yield "Warm-up", f"the first {about(warmup, 6)} {unit}{each} were cut" if warmup else "none was needed"
    elif result.span is not None and (outside := result.span["head"] + result.span["tail"]):
        total = outside + result.span["cycles"]
        yield (
            "Left out",
            f"{about(outside)} of {about(total, 6)} {unit} ({share(outside, total)}), in no complete cycle",
        )
    if (base := result.against) is not None:
        cut = f", after a warm-up of {about(warmup, 6)} {unit}" if (warmup := longest_warmup([base])) else ""
        yield (
            "Baseline",
            f"{counted(base.rows, 'row')} in {counted(base.runs, 'run')}; {base.method or 'regenerative'}{cut}",
        )


def clock_unit(result: Result) -> str:
    return "time units" if result.reading and result.reading["time"] else "rows"


def longest_warmup(results: Iterable[Result]) -> float:
    return max((measure.warmup or 0 for result in results for measure in result.measures), default=0)


def where_cycles_start(found: Regeneration) -> str:
    if "reference" in found:
        members = "any state" if found["rule"].casefold() in ("true", "1") else f"a state with {found['rule']}"
        return f"at each visit to {members} (the reference state is {found['reference']})"
    return f"{_WHEN[found['on']]} {found['rule']}".strip()


def status(result: Result) -> str | None:
    if result.interrupted:
        return "Interrupted: this covers only what had been read."
    return "Stopped reading: the precision was reached." if result.stopped else None


def remarks(result: Result) -> str:
    """A few words for a row of a compact table."""
    codes = dict.fromkeys(warning.code for warning in result.warnings)
    outcome = worst_outcome(gate for gate in result.gates if gate.kind == "check" or result.contender is not False)
    standing = {None: "", True: "contender", False: "ruled out"}[result.contender]
    return ", ".join(filter(None, ["error" * bool(result.error), standing, outcome, *codes]))


def skipped_note(count: int) -> str:
    return f"{count:,} file{'s' * (count != 1)} skipped (hidden, not a trace, or regencli's own output)."
