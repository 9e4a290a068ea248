"""A setting is one combination of parameter values. This module tracks how much of it is to be simulated."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from regencli import thresholds
from regencli.engine.groups import group_label, parse_text
from regencli.errors import ExitCode
from regencli.experiments.running.design import Trial
from regencli.methods.catalogue import METHODS
from regencli.options import Options
from regencli.quantities.means.options import EndOptions, MeanOptions
from regencli.results import Result


@dataclass(eq=False)
class Setting:
    """One combination of parameter values, with the plan for its next round and what its last round gave."""

    #: The run with the first seed. The others differ from it only in their seeds.
    first_trial: Trial
    #: How many runs it is to have.
    runs: int
    #: How many bytes of each run's output are analysed, or None if each run is read to its end.
    bytes_per_run: int | None
    #: The parameters that stay text, because two of their values would be the same number, as 1.1 and 1.10 are.
    text_parameters: frozenset[str] = frozenset()
    #: The results of the last round. There are several if `--by` splits the trace further.
    results: list[Result] = field(default_factory=list)
    #: Whether some run has more output than was analysed.
    has_unfinished_runs: bool = False
    #: The bytes that were analysed, over all runs.
    bytes_read: int = 0
    #: How many times it has been found to need more data.
    rounds: int = 0
    #: Whether all its runs have the same digest, which may be chance.
    runs_coincide: bool = False
    #: How long its simulators have worked, all added up.
    seconds: float = 0.0

    def trials(self, started: int) -> Iterator[Trial]:
        """Yield the runs that remain to be started after the first `started`."""
        for index in range(started, self.runs):
            yield replace(self.first_trial, seed=self.first_trial.seed + index)

    def labelled(self, result: Result, source: str) -> Result:
        """Return the result with `source`, and with this setting's parameters before any of its own."""
        parameters = {
            name: text if name in self.text_parameters else parse_text(text)
            for name, text in self.first_trial.parameters.items()
        }
        parameters.update(result.parameters)
        return replace(result, source=source, parameters=parameters, group=group_label(parameters))

    def grow(self, needed_factor: float, max_runs: int) -> bool:
        """Plan a round with about `needed_factor` times the data, and return whether that was possible.

        Runs that have not ended are continued. If all have ended, seeds are added, up to `max_runs`.
        """
        self.rounds += 1
        growth = min(
            max(needed_factor * thresholds.ROUND_GROWTH_MARGIN, thresholds.LEAST_ROUND_GROWTH),
            thresholds.MOST_ROUND_GROWTH,
        )
        if self.has_unfinished_runs and self.bytes_per_run is not None:
            self.bytes_per_run = math.ceil(self.bytes_per_run * growth)
            return True
        runs_before = self.runs
        self.bytes_per_run = None
        self.runs = min(math.ceil(runs_before * growth), max_runs)
        return self.runs > runs_before


def needs_whole_runs(options: Options) -> bool:
    """Tell whether what was asked for takes one value from each run, so that part of a run is no use."""
    method = METHODS.get(options[MeanOptions].method or "")
    return options[EndOptions].needs_whole_runs or (method is not None and method.one_value_per_run)


def lacks_data(result: Result) -> bool:
    """Tell whether the result failed only for want of data, so that more simulation may mend it."""
    return result.error is not None and result.error.exit_code == ExitCode.NOT_ENOUGH_DATA


def has_failed_for_good(result: Result) -> bool:
    """Tell whether the result failed in a way that more simulation cannot mend."""
    return result.error is not None and not lacks_data(result)
