"""Results that were saved with `--format json`, read back so that they can be compared or ranked."""

from __future__ import annotations

import json
import math
import os
from dataclasses import replace
from typing import Any

from regencli.engine.conclude import failed
from regencli.errors import InputError
from regencli.experiments.definitions import mentions
from regencli.methods.catalogue import METHODS, REGENERATIVE
from regencli.options import Trace
from regencli.results import SCHEMA, Interval, Measure, Quantile, Result, ResultSet, ResultWarning
from regencli.results.measure import lacking_runs

#: A saved result names one of its top-level fields within this many bytes of its start.
_START_BYTES = 4096
_BYTE_ORDER_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe \t\r\n"
#: The results of these commands hold no estimates of a single system.
_UNUSABLE_COMMANDS = ("compare", "cycles", "inspect", "states")
#: These fields of a result are taken as they were saved, and are None where a release did not save them.
_OPTIONAL_FIELDS = (
    "group",
    "regeneration",
    "reading",
    "method",
    "method_reason",
    "warmup",
    "bias_correction",
    "pairing",
)


def saved_results(argument: Trace | ResultSet) -> list[Result] | None:
    """Return the results in a report or a saved JSON file, or None if the argument is a trace to be analysed.

    A saved file that cannot be used gives one result, which holds the error.
    """
    if isinstance(argument, ResultSet):
        return list(argument.results)
    if not isinstance(argument, str | os.PathLike) or not os.path.isfile(argument):
        return None
    path = os.fspath(argument)
    try:
        with open(path, "rb") as file:
            if not _starts_like_a_result(file.read(_START_BYTES)):
                return None
            file.seek(0)
            document = json.loads(file.read())
        return _results(path, document) or None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        return [_unusable(path, f"this is not a whole result of regencli ({error}). Save it again with --format json.")]


def _starts_like_a_result(start: bytes) -> bool:
    """Tell a saved result from a trace. Zero bytes are ignored, since PowerShell saves output as UTF-16."""
    text = start.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS_AND_SPACE)
    return text.startswith(b"{") and (b'"schema"' in text or b'"results"' in text)


def _unusable(source: str, problem: str) -> Result:
    return failed(source, InputError(problem, "bad-result"))


def _results(path: str, document: dict[str, Any]) -> list[Result]:
    if document["schema"] > SCHEMA:
        return [_unusable(path, "a newer regencli wrote this result. Upgrade to read it.")]
    if document["command"] in _UNUSABLE_COMMANDS:
        return [
            _unusable(
                path,
                f"this is a result of {document['command']}. Only results of analyze can be compared, so save one of "
                "those.",
            )
        ]
    saved_results = document["results"]
    has_several = len({saved.get("source") for saved in saved_results}) > 1
    return [_result(f"{path}: {saved['source']}" if has_several else path, saved) for saved in saved_results]


def _result(source: str, saved: dict[str, Any]) -> Result:
    """Read one result. The fields that are read with `get` are absent from the files of some releases."""
    if saved.get("error"):
        return _unusable(source, f"the saved result is an error: {saved['error']['message']}")
    measures, defined_by = saved["measures"], saved.get("defined_by")
    if saved.get("contender") is not None:
        # The last measure of a ranked system is its gap, which means nothing outside that ranking.
        measures = measures[:-1]
    optional: dict[str, Any] = {name: saved.get(name) for name in _OPTIONAL_FIELDS}
    result = Result(
        source,
        **{name: saved[name] for name in ("rows", "runs", "cycles", "weighting")},
        **optional,
        warnings=tuple(map(_warning, saved["warnings"])),
        measures=tuple(map(_measure, measures)),
        method_info=METHODS.get(saved.get("method") or REGENERATIVE.name),
        joint=bool(saved.get("joint")),
        parameters=saved.get("parameters", {}),
        interrupted=bool(saved.get("interrupted")),
        defined_by=defined_by and {name: list(map(str, values)) for name, values in defined_by.items()},
    )
    return _with_lacking_runs(result) if defined_by is None else result


def _with_lacking_runs(result: Result) -> Result:
    """Work out which measures are partial, for a result of a release that did not save that."""
    reasons: dict[str, str] = {}
    undefined = {warning.measure for warning in result.warnings if warning.code == "missing-values"}
    measures = []
    for measure in result.measures:
        reason = None
        if measure.kind == "outcome":
            reason = lacking_runs(measure.name, measure.runs or 0, result.runs)
        elif measure.kind == "derived":
            reason = next((reasons[name] for name in reasons if mentions(measure.definition or "", name)), None)
        if reason:
            reasons[measure.name] = reason
            measure = measure.in_part(reason) if measure.name in undefined else replace(measure, partial=reason)
        measures.append(measure)
    return replace(result, measures=tuple(measures))


def _warning(saved: dict[str, Any]) -> ResultWarning:
    options = tuple(map(str, saved.get("options") or ()))
    return ResultWarning(saved["code"], saved["message"], options, saved.get("measure"))


def _measure(saved: dict[str, Any]) -> Measure:
    if not 0 < saved["confidence"] < 1:
        raise ValueError("a confidence is not between 0 and 1")
    as_saved: dict[str, Any] = {
        name: saved.get(name) for name in ("at", "reward", "weighting", "kind", "per", "partial", "unit")
    }
    numbers: dict[str, Any] = {
        name: _number(saved.get(name)) for name in ("std_error", "warmup", "whole_run", "stretch")
    }
    measure = Measure(
        name=str(saved["name"]),
        estimate=_number(saved["estimate"]),
        ci=_interval(saved["ci"]),
        confidence=saved["confidence"],
        interval=saved["interval"],
        **as_saved,
        **numbers,
        quantiles=tuple(map(_quantile, saved.get("quantiles") or ())),
        unreached=tuple(map(float, saved.get("unreached", ()))),
        extras={"runs": int(saved["runs"])} if saved.get("runs") is not None else {},
    )
    return measure.defined(str(saved["definition"])) if "definition" in saved else measure


def _quantile(saved: dict[str, Any]) -> Quantile:
    return Quantile(float(saved["p"]), float(saved["estimate"]), _interval(saved["ci"]), partial=saved.get("partial"))


def _interval(saved: list[float | None] | None) -> Interval | None:
    """Read two limits. JSON has no infinity, so an open limit was saved as null."""
    if not saved:
        return None
    low, high = saved
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _number(value: Any) -> float | None:
    return None if value is None else float(value)
