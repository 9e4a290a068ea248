"""What is left of an input once it has been read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError
from regencli.quantities.base import Quantity
from regencli.results import Parameters, Reading, ResultWarning
from regencli.schema.parameters import ParameterWatch
from regencli.traces.roll import Roll

if TYPE_CHECKING:
    from regencli.traces.census import Census


@dataclass
class InputSums:
    """The sums of one input, or of one `--by` group in it, with the facts about how it was read.

    It holds no rows, so it is small enough to travel between processes. It can be pooled with others, or concluded.
    """

    source: str
    group: str | None
    #: The quantity that holds the sums. It is None if it could not be started, and `failure` then says why.
    quantity: Quantity | None = None
    failure: NotEnoughDataError | None = None
    parameters: Parameters = field(default_factory=dict)
    rows: int = 0
    reading: Reading | None = None
    warnings: list[ResultWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The columns that are constant within each run, and so may be parameters of the model.
    parameter_watch: ParameterWatch | None = None
    #: The unit of each column, where the file gives one.
    units: Mapping[str, str] = field(default_factory=dict)
    #: Which section was read, if the file has several.
    section: int | None = None
    #: Whether it is one of the series of a file, such as an OMNeT++ vector under `--all`.
    one_of_many_series: bool = False
    #: The clock on the first row and on the last.
    times: tuple[float, float] | None = None
    #: The columns that the file's path gives, other than those of `--by`.
    path_columns: Mapping[str, str] = field(default_factory=dict)
    #: The runs that had rows, and how many of those rows were left out, for each reason.
    roll: Roll = field(default_factory=lambda: Roll(np.zeros(0, np.int64), np.zeros(0, np.uint64)))
    left_out: Counter[str] = field(default_factory=Counter)
    #: The runs as they were before `--where` and `--by`, if any may have lost all their rows.
    census: Census | None = None
    #: The identity of the group's value in each column of `--by`, by which the census knows it.
    group_keys: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    #: Whether the input has been read to its end.
    is_finished: bool = True
    #: For a group, the keys of its runs in each input, by which they can be found in the other groups.
    run_keys: list[Array] = field(default_factory=list)
    #: The warm-up that was given.
    warmup: float | str | None = None
    #: Whether the rows, or the inputs that were pooled, seem to come from different series or models.
    mixes_series: bool = False
    #: Whether reading ended because the wanted precision was reached.
    stopped: bool = False
    interrupted: bool = False

    def called_roll(self) -> Roll:
        """Return all the runs that count, with those that have no row in this group."""
        if self.census is None:
            return self.roll
        return self.roll.called(self.census, self.group_keys, up_to_last=not self.is_finished)

    def add_new_warnings(self, warnings: Iterable[ResultWarning]) -> None:
        """Add the warnings of kinds that are not here yet, so that a hundred like files do not give a hundred."""
        present = {warning.code for warning in self.warnings}
        self.warnings += [warning for warning in warnings if warning.code not in present]
