"""Finds a measure by its label."""

from __future__ import annotations

from collections.abc import Sequence

from regencli.errors import UsageError, listed, quoted
from regencli.results.measure import Measure

#: A curve may have thousands of points, and a message that lists them all would hide its own first line.
_MOST_LABELS_LISTED = 100


class LabelError(UsageError, KeyError):
    """A label does not pick out one measure."""

    code = "unknown-label"

    def __str__(self) -> str:
        return str(self.args[0])  # A KeyError would put the message in quotes.


def labelled(label: object, measures: Sequence[Measure]) -> Measure:
    """Return the one measure that has this label, or raise a `LabelError` that lists the labels."""
    matches = [measure for measure in measures if measure.label == label]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise LabelError(
            f"{len(matches)} measures have the label {quoted(label)}. Pick one from the result's measures."
        )
    if not measures:
        raise LabelError(f"There is no measure {quoted(label)}: this result has no measures.")
    labels = listed([measure.label for measure in measures], _MOST_LABELS_LISTED)
    if not isinstance(label, str):
        raise LabelError(f"A measure is picked by its label, which is a string. The labels are {labels}.")
    raise LabelError(f"There is no measure {quoted(label)}. The labels are {labels}.")
