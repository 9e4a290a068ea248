"""Rewords messages that were written for the command line, for a caller who has arrays and keywords, but no flags."""

from __future__ import annotations

import re

#: Patterns with their replacements, applied in this order.
_REWORDINGS = (
    (r"leave out --warmup 0", "leave out warmup=0"),
    (r"cut a slow start with --warmup", "cut off a slow start"),
    (r"Choose another rule; .*--one-dependent", "Cut the cycles at another point"),
    (r" If 'reward' is for the step that led to its row.*", ""),
    (r"--method (auto|regenerative|approximate|batch-means|replications)", r'method="\1"'),
    (r"--warmup (T|\d+)\b", r"warmup=\1"),
    (r"--(warmup|confidence|interval|method|seed|time)\b", r"`\1`"),
    (r"--quantile 0\.5", "stats.quantile"),
    (r"--quantile", "`p`"),
    (r"give --counter [^\s.]+", "take the differences of the values first"),
    (r"give --observation [^\s.]+( --all)?", "leave out `time`"),
    (r"give --(na|where) .*?\.(?=\s|$)", "remove those values first."),
    (r"give --by with the column that tells them apart", "analyse each model apart"),
    (r"give --ties last", "keep only the last value at each time"),
    (r"give --run-ends cycles", "give the cycles' totals to stats.regenerative"),
    (r",? and no sequential stop trusts (it|them)", ""),
)
#: A flag, or a command of the command line.
_COMMAND_LINE = re.compile(r"(?<![\w'-])--[a-z]|'regencli \w+")


def for_python(message: str) -> str:
    """Spell flags as keywords, and leave out the advice that only the command line can follow."""
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    sentences = filter(None, map(_without_command_line, re.split(r"(?<=\.) ", message)))
    return " ".join(sentences) or message


def _without_command_line(sentence: str) -> str:
    """Cut a sentence short before its first clause that names a flag or a command."""
    found = _COMMAND_LINE.search(sentence)
    if found is None:
        return sentence
    end = max(sentence.rfind(joint, 0, found.start()) for joint in ("; ", ", or "))
    return f"{sentence[:end]}." if end > 0 else ""
