"""What is left of an input once it has been read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError
from regencli.quantities.base import Quantity
from regencli.results import Parameters, Reading, ResultWarning
from regencli.schema.parameters import ParameterWatch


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
    #: For matching runs with another system's: each run's label within its file, and the label of that file.
    run_labels: list[tuple[str, str]] = field(default_factory=list)
    #: For a group, the keys of its runs in each input, by which they can be found in the other groups.
    run_keys: list[Array] = field(default_factory=list)
    #: The warm-up that was given.
    warmup: float | str | None = None
    #: Whether the rows, or the inputs that were pooled, seem to come from different series or models.
    mixes_series: bool = False
    #: Whether reading ended because the wanted precision was reached.
    stopped: bool = False
    interrupted: bool = False

    def add_new_warnings(self, warnings: Iterable[ResultWarning]) -> None:
        """Add the warnings of kinds that are not here yet, so that a hundred like files do not give a hundred."""
        present = {warning.code for warning in self.warnings}
        self.warnings += [warning for warning in warnings if warning.code not in present]
