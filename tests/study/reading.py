"""How often a healthy trace gets a warning about how it was read."""

from collections import Counter
from functools import partial

import regencli
from regencli.results.warning_codes import WARNING_CODES
from tests import hard_models
from tests.study import means
from tests.study.harness import first, header, percent, repeat, row

CODES = sorted(code for code, facts in WARNING_CODES.items() if facts.stage == "reading")


def healthy_models():
    """The name and the simulator of each model in the tables of the sections `auto` and `means`."""
    for name in hard_models.PANEL:
        yield name, partial(hard_models.experiment, name=name)
    for name, simulate, *_ in means.cases():
        yield name, simulate


def false_alarms(runs):
    """No options are given, so every role is guessed. The rate is over all models, so each needs only a few traces."""
    seen, warned = Counter(), []
    for name, simulate in healthy_models():

        def experiment(rng, simulate=simulate):
            result = first(regencli.analyze, simulate(rng))
            said = {warning.code for warning in result.warnings} if result else set()
            return [result is None, *(code in said for code in CODES)]

        found = repeat(name, max(runs // 60, 1), experiment).astype(bool)
        warned += found[:, 1:].any(axis=1).tolist()
        for outcome, count in zip(["refused", *CODES], found.sum(axis=0), strict=True):
            seen[f"{name}: {outcome}"] += int(count)
    header("Traces", "Warned about the reading", "Warnings and refusals")
    row(len(warned), percent(warned), "; ".join(f"{what} ({count})" for what, count in (+seen).items()) or "none")
