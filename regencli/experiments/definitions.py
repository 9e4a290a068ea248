"""Whether the measures that share a name in several systems were made alike.

A measure's *terms* are its own definition, the options that bear on every measure, such as `--where`, and whatever
those refer to by name: computed columns, spans, and for a derived measure the other measures.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from regencli.engine.groups import parse_text
from regencli.errors import quoted
from regencli.expressions.parser import split_name
from regencli.options import Option, Options, flag
from regencli.results import Measure, Result, ResultWarning
from regencli.schema.words import unit_of_time

#: The values of options, as they were written.
_Values = dict[Option, Sequence[str]]
#: The term for the unit that a file gives a measure's column, or for a rate its clock.
_UNIT = "the unit"
_ADVICE = "Analyse all sides with the same options and units, and save them again."


def held_alike(sides: Sequence[Result], options: Options, *, all_saved: bool) -> list[Result]:
    """Return the sides with a warning of each measure that they do not all define alike, which is then partial.

    If all were saved, no option of this call has been applied. The options then count as one more side.
    """
    given = _declared(options.defined_by, options)
    has_older = any(side.defined_by is None for side in sides)
    first: dict[str, tuple[str, dict[str, str]]] = {}
    reasons: dict[str, ResultWarning] = {}
    for side in sides:
        spelled = _declared(_spelled_out(side), options)
        made = _left_a_sign(side, given) if side.defined_by is None else _declared(side.defined_by, options)
        # The reading also has what a file declares, such as a sampler's warm-up. That is no choice of the user's, so
        # it counts only where an older result cannot tell the two apart.
        if has_older:
            made |= _of_rows(spelled)
        versions = {f"in {side.title}": _of_rows(made)}
        if all_saved:
            unapplied = {
                option: _not_among(values, *made.get(option, ()), *spelled.get(option, ()))
                for option, values in given.items()
            }
            versions["in this call (which cannot change saved results)"] = unapplied | (
                _of_rows(given) or _of_rows(made)
            )
        for name, measure in {each.series: each for each in side.measures}.items():
            for place, values in versions.items():
                terms = _terms(measure, side, values)
                if warning := _difference(*first.setdefault(name, (place, terms)), place, terms):
                    reasons.setdefault(name, warning)

    def marked(side: Result) -> Result:
        own = {each.series: reasons[each.series] for each in side.measures if each.series in reasons}
        measures = (each.in_part(own[each.series].message) if each.series in own else each for each in side.measures)
        warnings = (replace(each, message=f"{each.message}. {_ADVICE}") for each in dict.fromkeys(own.values()))
        return replace(side, measures=tuple(measures), warnings=(*warnings, *side.warnings))

    return list(map(marked, sides))


def mentions(text: str, name: str) -> bool:
    """Whether an expression has this name as a word of its own."""
    return re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.IGNORECASE) is not None


def _of_rows(values: _Values) -> _Values:
    """Leave out the options that the measures' own definitions state."""
    return {option: each for option, each in values.items() if option.defines == "rows"}


def _declared(by_name: Mapping[str, Sequence[str]], options: Options) -> _Values:
    """Keep the values of the options that define measures, each under its declaration."""
    return {option: by_name[option.name] for option in options.defining if option.name in by_name}


def _not_among(values: Sequence[str], *known: str) -> list[str]:
    return [each for each in values if _plain(each) not in map(_plain, known)]


def _spelled_out(side: Result) -> dict[str, list[str]]:
    """Return the options that stand in the result's reading, by name, and its warm-up. Older results have no more."""
    spelled: dict[str, list[str]] = {}
    words = side.reading.get("options", []) if side.reading else []
    for word, value in pairwise([*words, "--"]):
        if word.startswith("--"):
            spelled.setdefault(word[2:].replace("-", "_"), []).append("True" if value.startswith("--") else value)
    return spelled if side.warmup is None else spelled | {"warmup": [str(side.warmup)]}


def _left_a_sign(older: Result, given: _Values) -> _Values:
    """Return those of the given options that a result of an earlier release seems to have been made with.

    It shows them in its measures' definitions, or, for `--log-weight`, in the reason for its method.
    """
    definitions = _plain(" ".join(measure.definition or "" for measure in older.measures))
    return {
        option: [
            each
            for each in values
            if flag(option.name) in (older.method_reason or "")
            or (option.defines == "measures" and _plain(_named(each)[1]) in definitions)
        ]
        for option, values in given.items()
    }


def _terms(measure: Measure, side: Result, made: _Values) -> dict[str, str]:
    """Return the measure's terms. An option goes by its flag, and a measure's definition by the measure's name."""
    is_rate = measure.kind in ("impulse", "counter") and measure.per is None
    clock = side.reading["time"] if is_rate and side.reading else None
    terms = {}
    by_name = [
        (each.series, each.series, _definition(each, side))
        for each in (side.measures if measure.kind == "derived" else [measure])
    ]
    for option, values in made.items():
        if "NAME=" in option.type.metavar:
            by_name += [(name, f"{flag(option.name)} {name.casefold()}", text) for name, text in map(_named, values)]
        else:
            terms[flag(option.name)] = ", ".join(sorted(values))
    # Groups and the state may be computed columns too, and no definition names those.
    texts = [measure.series, *terms.values(), *side.parameters, *(side.reading["state"] if side.reading else ())]
    for text in texts:  # The list grows by each term that is reached.
        for name, key, expression in by_name:
            if key not in terms and mentions(text, name):
                terms[key] = expression
                texts.append(expression)
    return terms | {_UNIT: measure.unit or unit_of_time(clock or "")}


def _definition(measure: Measure, side: Result) -> str:
    """Without a clock a level is a mean per row, just as an observation is. So the weighting counts, not the kind."""
    if measure.definition is None or measure.kind not in ("level", "observation", "share", None):
        return measure.definition or ""
    return f"{measure.definition.removeprefix('observation ')}, by {measure.weighting or side.weighting}"


def _difference(place: str, terms: dict[str, str], other_place: str, others: dict[str, str]) -> ResultWarning | None:
    """State the first term that differs, as a clause. The oldest results lack definitions, which is no difference."""
    for key in terms | others:
        is_option = key.startswith("--")
        both = terms.get(key, ""), others.get(key, "")
        if (is_option or all(both)) and _plain(both[0]) != _plain(both[1]):
            one, other = (quoted(text) if text else "absent" for text in both)
            is_measure = not is_option and key != _UNIT
            message = f"{quoted(key) if is_measure else key} is {one} {place} but {other} {other_place}"
            return ResultWarning("redefined-measure", message, measure=key if is_measure else None)
    return None


def _named(text: str) -> tuple[str, str]:
    name, expression = split_name(text, lambda _: None)
    return name.strip("`"), expression


def _plain(text: str) -> str:
    """Drop what does not change the meaning: spacing, letter case, backquotes, and the way a number is written.

    A label in quotes stays as it is, since 'A' and 'a' select different rows.
    """
    parts = re.split(r"""('[^']*'|"[^"]*")""", text)
    parts[::2] = ("".join(part.casefold().replace("`", "").split()) for part in parts[::2])
    value = parse_text("".join(parts))
    return value if isinstance(value, str) else f"{value:.17g}"
