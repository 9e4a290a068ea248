"""Text that was written for people is refused, and tables that look a little like it are not."""

import numpy as np
import pytest

import regencli
from regencli.errors import InputError
from tests.support import result, saved


def repeated(*templates, times=60):
    """Lines made from the templates in turn, in which {n} counts, {t} is a clock and {x} is noise."""
    rng = np.random.default_rng(1)
    return "".join(
        template.format(n=n, t=f"{n + place / 10:.2f}", x=f"{rng.exponential(5):.3f}") + "\n"
        for n in range(times)
        for place, template in enumerate(templates)
    )


NO_TABLES = {
    "a ruled report": repeated("Clinic", "======", "Item     Mean", "Wait     {x}", "", "Staff", "Idle time   {x}  7"),
    "a plain report": repeated("Results", "Mean wait {x}", "Share of time busy {x}", "Done", "Next"),
    "a report with colons": repeated("Mean wait: {x}", "Longest wait: {x}"),
    "a report with titles": repeated("Replication {n}", "Mean wait: {x} minutes", "Customers served: {n}", "-----"),
    "a figure on each line": repeated("Replication: {n}", "Mean wait: {x}", "Utilisation: {x}"),
    "prose": repeated("The model was run again, and it gave much the same as before.", "Nobody knew why.", "Notes"),
    "sentences": repeated("Car {n} arrives at {t}", "Car {n} starts to charge at {t}", "Car {n} leaves at {t}"),
    "sentences with a clock": repeated("{t} Customer{n}: Here I am", "{t} Customer{n}: Waited {x}", "{t} Bank is idle"),
    "a logger's lines": repeated("INFO job {n} started", "WARN queue is getting long", "INFO job {n} done in {x} s"),
}


@pytest.mark.parametrize("name", NO_TABLES)
def test_text_for_people_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="does not look like a table") as refused:
        regencli.analyze(saved(tmp_path, NO_TABLES[name]))
    assert refused.value.code == "not-a-trace"


@pytest.mark.parametrize(
    "labels",
    [
        ["idle", "busy"],
        ["idle", "waiting for the second crane", "in repair"],
        ["machine 1 down", "all up", "speed 0.5"],
        ["up", "under way", "under way"],
    ],
)
def test_one_column_of_labels_is_read(tmp_path, labels):
    found = result(saved(tmp_path, "mode\n" + repeated(*labels)))
    assert {measure.at for measure in found.measures} == set(labels)


def test_sep_overrules_the_refusal(tmp_path):
    assert result(saved(tmp_path, "mode\n" + repeated("a    b", "-----")), sep="none").rows == 120
