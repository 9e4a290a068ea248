"""Checks the arrays that a caller gives, and wraps them as the table that `analyze` reads."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from regencli.columns.arrow import Array, from_numpy
from regencli.errors import InputError, NotEnoughDataError, UsageError, counted
from regencli.records import frozen
from regencli.results import ResultWarning

#: With this many times more runs than steps, the runs are more likely to be in the columns than in the rows.
RUNS_PER_STEP_IF_TRANSPOSED = 10
#: The types that the readers take as they are. Any other type of number is converted to float64.
_READABLE_TYPES = frozenset(map(np.dtype, ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"]))


@frozen
class Runs:
    """One argument's numbers, run after run. They share the caller's memory wherever its layout allows."""

    #: The name of the argument, for messages.
    argument: str
    numbers: Array
    lengths: Array

    @classmethod
    def of(cls, given: ArrayLike, argument: str) -> Runs:
        """Take one run, a 2-D array with a run in each row, or a list of runs, which may differ in length."""
        if hasattr(given, "columns"):
            raise UsageError(
                f"{argument} is a table, which does not say where its runs are. Give one column, or an array with a "
                "run in each row, or use regencli.analyze."
            )
        if isinstance(given, list | tuple) and given and hasattr(given[0], "__len__"):
            each_run = [_numbers(run, f"{argument}[{index}]", most_dimensions=1) for index, run in enumerate(given)]
            return cls(argument, np.concatenate(each_run), np.array([len(run) for run in each_run]))
        rows = np.atleast_2d(_numbers(given, argument, most_dimensions=2))
        return cls(argument, rows.ravel(), np.full(len(rows), rows.shape[1]))

    def position(self, index: int) -> str:
        """Spell the place of one of `numbers` as the caller would index it."""
        if len(self.lengths) == 1:
            return f"{self.argument}[{index}]"
        run = int(np.searchsorted(self.lengths.cumsum(), index, "right"))
        return f"{self.argument}[{run}][{index - self.lengths[:run].sum()}]"

    def hints(self) -> list[ResultWarning]:
        """Warn of a shape that suggests a transposed array."""
        runs, steps = len(self.lengths), int(self.lengths.max())
        if runs < RUNS_PER_STEP_IF_TRANSPOSED * steps or self.lengths.min() < steps:
            return []
        message = (
            f"{self.argument} was read as {runs:,} independent runs of {counted(steps, 'step')} each, a run in each "
            f"row. If the runs are in its columns, give the transposed array, {self.argument}.T."
        )
        return [ResultWarning("maybe-transposed", message)]


def _numbers(given: object, argument: str, most_dimensions: int) -> Array:
    """Return an array of finite real numbers that is not empty, or raise an error that says where the fault is."""
    try:
        array = np.asarray(given)
        if array.dtype == object and not any(issubclass(kind, str | bytes) for kind in set(map(type, array.flat))):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{argument} must hold numbers only, with none missing. Give runs of different lengths as a list of arrays."
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{argument} must hold real numbers, not {array.dtype.name}. Convert it to numbers first.")
    if not 1 <= array.ndim <= most_dimensions:
        wanted = "one run" if most_dimensions == 1 else "one run, or a 2-D array with a run in each row"
        raise InputError(f"{argument} has {counted(array.ndim, 'dimension')}. Give {wanted}.")
    if not array.size:
        raise NotEnoughDataError(f"{argument} is empty. Every run needs at least one value.")

    advice = "Values are never left out automatically: remove it, or give the parts on either side as separate runs."
    # The test of the type keeps `numpy.ma`, which is slow to import, off the usual path.
    if type(given) is not np.ndarray and isinstance(given, np.ma.MaskedArray) and np.ma.getmask(given).any():
        raise InputError(f"{argument}{_first(np.ma.getmaskarray(given))} is masked. {advice}")
    if array.dtype not in _READABLE_TYPES:
        array = array.astype(float, order="C")
    # A NaN or an infinity shows in the extremes, which take no memory to find.
    if array.dtype.kind == "f" and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        is_bad = ~np.isfinite(array)
        value = array[is_bad][0]
        raise InputError(f"{argument}{_first(is_bad)} is {'NaN' if np.isnan(value) else 'infinite'}. {advice}")
    return array


def _first(flags: Array) -> str:
    """The index of the first true flag, such as [2, 17]."""
    return str([int(index) for index in np.unravel_index(flags.argmax(), flags.shape)])


def _clock(time: ArrayLike, values: Runs) -> Array:
    """Return a time for each value. A single run of times serves all runs of that length."""
    clock = Runs.of(time, "time")
    is_shared = len(clock.lengths) == 1 and bool((values.lengths == clock.lengths[0]).all())
    if not is_shared and len(clock.lengths) != len(values.lengths):
        raise InputError(
            f"time has {counted(len(clock.numbers), 'time')} in {counted(len(clock.lengths), 'run')}, but values has "
            f"{counted(len(values.numbers), 'value')} in {counted(len(values.lengths), 'run')}. Give time the shape "
            "of values, or of one run if all runs have the same times."
        )
    if (clock.lengths != values.lengths).any():
        run = int((clock.lengths != values.lengths).argmax())
        which = f"[{run}]" if len(values.lengths) > 1 else ""
        raise InputError(
            f"time{which} has the length {clock.lengths[run]:,}, but values{which} has the length "
            f"{values.lengths[run]:,}. Give a time for each value."
        )
    goes_back = clock.numbers[1:] < clock.numbers[:-1]
    goes_back[clock.lengths.cumsum()[:-1] - 1] = False  # Each run has its own clock.
    if goes_back.any():
        raise InputError(
            f"{clock.position(int(goes_back.argmax()) + 1)} is earlier than the time before it. Give the moments at "
            "which the values were taken, in order. If these are durations, add them up first."
        )
    return np.tile(clock.numbers, len(values.lengths)) if len(clock.lengths) < len(values.lengths) else clock.numbers


def trace_of(values: Runs, time: ArrayLike | None) -> tuple[pa.Table, dict[str, object]]:
    """Return the runs as a table, with the options that give each column its role, so that none is guessed."""
    columns = {"value": values.numbers}
    options: dict[str, object] = {"state": "value", "discrete": time is None}
    if time is not None:
        columns["time"] = _clock(time, values)
        options["time"] = "time"
    if (runs := len(values.lengths)) > 1:
        columns["run"] = np.repeat(np.arange(runs, dtype=np.min_scalar_type(runs)), values.lengths)
        options["run"] = "run"
    return _table(columns), options


def trace_of_cycles(rewards: ArrayLike, lengths: ArrayLike) -> pa.Table:
    """Return the cycles as the `cycles` command would list them, which `analyze` reads as a cycle in each row."""
    totals = _numbers(rewards, "rewards", most_dimensions=1)
    durations = _numbers(lengths, "lengths", most_dimensions=1)
    if len(totals) != len(durations):
        raise InputError(
            f"rewards has {counted(len(totals), 'value')}, but lengths has {len(durations):,}. Give one of each for "
            "every cycle."
        )
    if durations.min() < 0:
        raise InputError(f"lengths{_first(durations < 0)} is negative. Give how long each cycle lasted.")
    if len(totals) < 2 or not durations.any():
        raise NotEnoughDataError("A variance needs at least 2 cycles, and some must have a length above 0. Run longer.")
    starts = np.append(0.0, durations[:-1].cumsum(dtype=float))
    return _table({"run": np.ones(len(totals), np.uint8), "start": starts, "length": durations, "reward": totals})


def _table(columns: dict[str, Array]) -> pa.Table:
    return pa.Table.from_arrays([from_numpy(column) for column in columns.values()], list(columns))
