"""What a mode of `analyze` consists of. The driver does everything else, in the same way for all modes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

from regencli.errors import UsageError
from regencli.estimators.linearised import Units
from regencli.estimators.options import IntervalOptions
from regencli.marking.marking import Marking, StateChoice
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.options import Options
from regencli.quantities.means.formulas import MomentEstimates
from regencli.quantities.means.moments import moments_of_rows
from regencli.quantities.means.options import EndOptions, MeanOptions
from regencli.results.messages import ResultWarning
from regencli.results.method import MethodInfo
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window

if TYPE_CHECKING:
    from regencli.quantities.means.outcomes import Outcomes

#: The options that only some modes and methods can use, each with what it applies to. A note reports any that is given
#: in vain. The driver itself applies the other options.
APPLIES_TO = {
    "per": "rewards and mean(). For a ratio of two totals, write sum(x)/sum(k)",
    "weight": "rewards, sum(), mean() and integral()",
    "quantile": "the values of levels, observations and outcomes, and not to shares, rates or yes-or-no outcomes",
    "end_time": "what is weighted by time, as rewards, mean() and integral() are",
    "hold": "what is weighted by time, as rewards, mean() and integral() are",
    "run_ends": "regenerative cycles",
    "horizon": "regenerative cycles",
}


class Mode(ABC):
    """One kind of question: a long-run mean, a mean over runs, a periodic pattern, or a reweighted mean.

    A mode has the columns that it needs read, and supplies its own sums and their `Estimator`. It holds no sums itself.
    """

    #: The method, or None if it is to be chosen from the trace.
    method: MethodInfo | None = None
    #: Which of the options in `APPLIES_TO` it uses. Those for cycles are used whenever the method marks cycles.
    uses = frozenset({"per", "weight", "end_time", "hold"})
    #: What marks the cycles, if any may be used.
    marking: Marking | None = None
    #: The columns among which the pilot run is to find the state, if that is not known before.
    searched: tuple[str, ...] = ()
    outcomes: Outcomes | None = None
    #: Whether each measure is the plain average of a reward. Only then does its course over the run picture it, and
    #: only then is a column that is constant within each run a mere parameter.
    gives_plain_means = False

    def __init__(self, layout: Layout, options: Options, plan: MeasurePlan) -> None:
        self.options = options
        self.asked, self.ends = options[MeanOptions], options[EndOptions]
        #: Whether each run gives one value, as far as is known before the trace is read.
        self.one_value_per_run = self.method is not None and self.method.one_value_per_run

    def require_method(self, what: str) -> None:
        """Refuse any `--method` but the mode's own. `what` says how the mode forms its units."""
        if self.method is not None and self.asked.method not in ("auto", self.method.name):
            raise UsageError(f"{what}. Leave out --method {self.asked.method}.")

    def choose_state(self, pilot: list[Window], setup: MeanSetup) -> StateChoice:
        """Choose the return state, if cycles may be used. With the `setup`, a state can be tried on the pilot run."""
        return self.marking.choose(pilot) if self.marking else StateChoice()

    def warnings(self, pilot: list[Window]) -> Iterable[ResultWarning]:
        """What the pilot run shows to be doubtful in the options."""
        return ()

    def moments(self, estimator: Estimator, estimates: list[Estimated], units: Units) -> MomentEstimates:
        """Estimate the means and the variances that `--derive` asks for. By default they are those of the rows."""
        return moments_of_rows(estimates, estimator, units)

    @abstractmethod
    def own_sums(self, setup: MeanSetup) -> dict[MethodInfo, OwnSums | None]:
        """Return each method that may be used in the end, with any sums that it needs beside the blocks of time."""

    @abstractmethod
    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> Estimator:
        """Prepare the estimates from the sums so far, or raise `NotEnoughDataError`."""
