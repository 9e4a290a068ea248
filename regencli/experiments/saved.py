"""Results saved with `--format json`, read back for `compare`."""

from __future__ import annotations

import json
import math
import os
from typing import Any

from regencli.engine.conclude import failed
from regencli.errors import InputError
from regencli.methods.catalogue import METHODS, REGENERATIVE
from regencli.options import Trace
from regencli.results import SCHEMA, Measure, Result, ResultWarning


def saved_results(trace: Trace) -> list[Result] | None:
    """The results that `trace` holds, or None if it is no saved report."""
    if not isinstance(trace, str | os.PathLike) or not os.path.isfile(trace):
        return None
    path = os.fspath(trace)
    try:
        with open(path, "rb") as file:
            start = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
            if not start.startswith(b"{") or not any(key in start for key in (b'"schema"', b'"results"')):
                return None
            file.seek(0)
            document = json.loads(file.read())
        if document["schema"] > SCHEMA:
            return [failed(path, InputError("a newer regencli wrote this result. Upgrade to read it.", "bad-result"))]
        if document["command"] in ("compare", "cycles", "states"):
            problem = f"this is a result of {document['command']}. Save one of analyze to compare with."
            return [failed(path, InputError(problem, "bad-result"))]
        several = len({result.get("source") for result in document["results"]}) > 1
        return [_result(f"{path}: {result['source']}" if several else path, result) for result in document["results"]]
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        problem = f"this is not a whole result of regencli ({error}). Save it again with --format json."
        return [failed(path, InputError(problem, "bad-result"))]


def _result(name: str, saved: dict[str, Any]) -> Result:
    if saved.get("error"):
        return failed(name, InputError(f"the saved result is an error: {saved['error']['message']}", "bad-result"))
    return Result(
        name,
        saved.get("group"),
        rows=saved["rows"],
        runs=saved["runs"],
        cycles=saved["cycles"],
        weighting=saved["weighting"],
        regeneration=saved.get("regeneration"),
        warnings=tuple(ResultWarning(warning["code"], warning["message"]) for warning in saved["warnings"]),
        measures=tuple(
            _measure(each)
            for each in saved["measures"]
            if saved.get("contender") is None or not each["name"].endswith(".gap")
        ),
        reading=saved.get("reading"),
        method=saved.get("method"),
        method_info=METHODS.get(saved.get("method") or REGENERATIVE.name),
        warmup=saved.get("warmup"),
        parameters=saved.get("parameters", {}),
    )


def _measure(saved: dict[str, Any]) -> Measure:
    def number(value: Any, otherwise: Any = None) -> Any:
        return otherwise if value is None else float(value)

    ci = saved["ci"] and (number(saved["ci"][0], -math.inf), number(saved["ci"][1], math.inf))
    if not 0 < saved["confidence"] < 1:
        raise ValueError("a confidence is not between 0 and 1")
    return Measure(
        str(saved["name"]),
        number(saved["estimate"]),
        ci,
        saved["confidence"],
        saved["interval"],
        at=saved.get("at"),
        reward=saved.get("reward"),
        weighting=saved.get("weighting"),
        std_error=number(saved.get("std_error")),
        kind=saved.get("kind"),
        warmup=number(saved.get("warmup")),
        extras={"definition": str(saved["definition"])} if "definition" in saved else {},
    )
