"""Everything that one command found, and the exit code that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from regencli.errors import ExitCode, listed
from regencli.results.lookup import LabelError
from regencli.results.measure import Measure
from regencli.results.result import Result
from regencli.version import __version__

#: The version of the JSON's layout. Adding a field does not raise it.
SCHEMA = 1

_EXIT_CODE_OF_OUTCOME = {"pass": ExitCode.FINE, "fail": ExitCode.CHECK_FAILED, "undecided": ExitCode.NOT_ENOUGH_DATA}
#: Where several exit codes apply, the earliest of these is given.
_PRECEDENCE = (ExitCode.USAGE, ExitCode.INPUT, ExitCode.CHECK_FAILED, ExitCode.NOT_ENOUGH_DATA, ExitCode.INTERRUPTED)


@dataclass(frozen=True, repr=False)
class ResultSet:
    """Everything that one command found: a `Result` per input."""

    command: str
    results: tuple[Result, ...]
    #: Files in the given directories that are hidden or are not traces.
    skipped: tuple[str, ...] = ()
    #: The command line that gives this report.
    invocation: str = ""
    #: Whether the results hold tables of cycles instead of measures.
    lists_cycles: bool = False
    #: Whether the report is shown with all its detail.
    verbose: bool = False

    # Without this, Python would iterate by asking for [0], [1] and so on, and report a wrong label.
    __iter__ = None

    def __getitem__(self, label: str) -> Measure:
        """Return the measure with this label, from a report that has one result.

        Parameters
        ----------
        label : str
            The name that `check` takes, such as "wait", the quantile "wait.p95" or the point "I@20".

        Returns
        -------
        Measure
            The measure. A quantile comes as a measure of its own.

        Raises
        ------
        KeyError
            If no measure has the label, or if there are several results. Then use `report.results[0][label]`.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report["wait"].estimate
        2.0
        """
        if len(self.results) != 1:
            titles = listed([result.title for result in self.results])
            example = label if isinstance(label, str) else "LABEL"
            raise LabelError(
                f"This report has {len(self.results)} results: {titles}. Pick one first, as in"
                f" report.results[0][{example!r}], or see them all with report.to_frame()."
            )
        return self.results[0][label]

    def __contains__(self, label: object) -> bool:
        """Whether any result has a measure with this label."""
        return any(label in result for result in self.results)

    @property
    def exit_code(self) -> int:
        """The command line's exit code: the first of 2, 3, 1, 4 and 130 that applies, and otherwise 0."""
        codes = {result.error.exit_code for result in self.results if result.error}
        gates = [gate for result in self.results for gate in result.gates_that_count]
        ranked = [result for result in self.results if result.contender is not None]
        if ranked:
            codes.add(_exit_code_of_constraints(ranked))
            gates = [gate for gate in gates if gate.kind != "check"]
        codes |= {_EXIT_CODE_OF_OUTCOME[gate.outcome] for gate in gates}
        if any(result.interrupted for result in self.results):
            codes.add(ExitCode.INTERRUPTED)
        return int(next((code for code in _PRECEDENCE if code in codes), ExitCode.FINE))

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as described by the package's schema.json.

        Returns
        -------
        dict
            What `--format json` prints.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report.to_dict()["results"][0]["measures"][0]["estimate"]
        2.0
        """
        return {
            "schema": SCHEMA,
            "version": __version__,
            "command": self.command,
            "results": [result.to_dict() for result in self.results],
            "skipped": list(self.skipped),
            "exit_code": self.exit_code,
        }


def _exit_code_of_constraints(ranked: list[Result]) -> int:
    """In a ranking the checks are constraints, and it is enough that one system meets them."""
    outcomes = {system.outcome_of_checks for system in ranked}
    if outcomes == {"fail"}:
        return ExitCode.CHECK_FAILED
    if "pass" in outcomes or None in outcomes:
        return ExitCode.FINE
    return ExitCode.NOT_ENOUGH_DATA
