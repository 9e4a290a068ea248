"""The commands as functions. They take the same path through the code as the command line.

A trace is a path (of a file or a directory), an array, a list of numbers, a dict of arrays, a pandas or Polars
DataFrame, or an Arrow table or stream. With one trace, any fault raises a `RegenError`. With several, a directory or
`by`, a faulty one is a result with an `error`, and the rest go on. Gates never raise: read `Report.exit_code`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from regencli.api import keywords
from regencli.api.calling import Report, call
from regencli.api.docstrings import with_shared_options
from regencli.options import Path, Trace
from regencli.results import Measure, Result

# What follows is written by `make generated`.

__all__ = [
    "Measure",
    "Report",
    "Result",
    "analyze",
    "compare",
    "cycles",
    "gradient",
    "hitting",
    "inspect",
    "moments",
    "rank",
    "run",
    "spectrum",
    "states",
    "value",
]


@with_shared_options()
def analyze(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.AnalyzeKeywords]) -> Report:
    """Estimate long-run means, with confidence intervals.

    With no options, it finds what to measure, the warm-up and the method. Each option is the flag of
    the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    observation : Expressions, optional
        A value per row, such as a customer's wait, averaged per row.
    counter : str | Iterable[str], optional
        Estimate the rate at which this running total grows.
    shares : str | Iterable[str], optional
        Estimate the share of time spent in each of this column's labels.
    weight : str, optional
        How much each row counts in every measure.
    all : bool, default False
        Measure every column, even if there is a state.
    per : str, optional
        Divide by the total of this count, not by time.
    derive : Expressions, optional
        A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).
    control : str | Iterable[str] | Mapping[str, Any], optional
        A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential
        before it is scaled, capped or looked up, and give e=1.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default 'auto'
        The method. Default: auto. For runs that end by design, give replications.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile.
    horizon : Moment, optional
        The time horizon of the Meketon-Heidelberger estimate. Default: near each run's end.
    log_weight : str, optional
        Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row
        to the next.
    outcome : Expressions, optional
        One value per run, averaged over the runs, as in peak=max(I).
    curve : float, optional
        Estimate a curve: the mean across runs in each stretch of time of this length.
    period : float, optional
        With --curve, estimate the pattern that repeats with a period of this length, such as a day.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> waits = rng.exponential(2.0, size=5000)
    >>> report = regencli.analyze({"wait": waits}, quantile=0.95)
    >>> low, high = report["wait"].ci
    >>> low < 2 < high
    True
    >>> round(report["wait.p95"].estimate)
    6
    """
    return call("analyze", traces, options)


@with_shared_options(refused=["check", "precision", "stop", "pool", "scheduler", "report"])
def inspect(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.InspectKeywords]) -> Report:
    """Show how each column of a trace would be read, and why.

    It reads only the start of each trace, and ends with a command that states each guess as an option.
    Each option is the flag of the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    observation : Expressions, optional
        A value per row, such as a customer's wait, averaged per row.
    counter : str | Iterable[str], optional
        Estimate the rate at which this running total grows.
    shares : str | Iterable[str], optional
        Estimate the share of time spent in each of this column's labels.
    weight : str, optional
        How much each row counts in every measure.
    all : bool, default False
        Measure every column, even if there is a state.
    per : str, optional
        Divide by the total of this count, not by time.
    derive : Expressions, optional
        A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).
    control : str | Iterable[str] | Mapping[str, Any], optional
        A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential
        before it is scaled, capped or looked up, and give e=1.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default 'auto'
        The method. Default: auto. For runs that end by design, give replications.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile.
    horizon : Moment, optional
        The time horizon of the Meketon-Heidelberger estimate. Default: near each run's end.
    log_weight : str, optional
        Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row
        to the next.
    outcome : Expressions, optional
        One value per run, averaged over the runs, as in peak=max(I).
    curve : float, optional
        Estimate a curve: the mean across runs in each stretch of time of this length.
    period : float, optional
        With --curve, estimate the pattern that repeats with a period of this length, such as a day.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import regencli
    >>> report = regencli.inspect({"time": [0.0, 0.4, 1.5, 1.9], "state": [0, 1, 0, 1]})
    >>> [column["role"] for column in report.results[0].reading["columns"]]
    ['clock', 'state']
    """
    return call("inspect", traces, options)


@with_shared_options(refused=["stop", "concat", "name_pattern"])
def run(*traces: Path | Sequence[Path], **options: Unpack[keywords.RunKeywords]) -> Report:
    """Run a simulator until the answer is precise enough.

    In COMMAND, {seed} is 1, 2, ..., {NAME} a parameter, and {out} a file to write in place of standard
    output. Each option is the flag of the same name, with _ for -.

    Parameters
    ----------
    *traces : str or path
        The program to start, followed by its arguments.
    command : Iterable[str | Path], optional
        For a config file: the program and its arguments, as a list.
    param : str | Iterable[str] | Mapping[str, Any], optional
        Values for {NAME}. Each combination gets its own result.
    runs : int, optional
        How many runs to start with. Default: 4.
    max_runs : int, optional
        The most runs to make for one setting. Default: 1000.
    timeout : float, optional
        The time limit for one run.
    keep : Path, optional
        Save each run in this new or empty folder.
    reuse : bool, default False
        Reuse the runs in the --keep folder, and simulate only the others.
    observation : Expressions, optional
        A value per row, such as a customer's wait, averaged per row.
    counter : str | Iterable[str], optional
        Estimate the rate at which this running total grows.
    shares : str | Iterable[str], optional
        Estimate the share of time spent in each of this column's labels.
    weight : str, optional
        How much each row counts in every measure.
    all : bool, default False
        Measure every column, even if there is a state.
    per : str, optional
        Divide by the total of this count, not by time.
    derive : Expressions, optional
        A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).
    control : str | Iterable[str] | Mapping[str, Any], optional
        A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential
        before it is scaled, capped or looked up, and give e=1.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default 'auto'
        The method. Default: auto. For runs that end by design, give replications.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile.
    horizon : Moment, optional
        The time horizon of the Meketon-Heidelberger estimate. Default: near each run's end.
    log_weight : str, optional
        Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row
        to the next.
    outcome : Expressions, optional
        One value per run, averaged over the runs, as in peak=max(I).
    curve : float, optional
        Estimate a curve: the mean across runs in each stretch of time of this length.
    period : float, optional
        With --curve, estimate the pattern that repeats with a period of this length, such as a day.
    minimize : str, optional
        The best system has the lowest value of this measure or parameter.
    maximize : str, optional
        The best system has the highest value of this measure or parameter.
    paired : bool, default False
        Pair the systems' runs, as they share random numbers.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import sys
    >>> import regencli
    >>> model = '''import random
    ... random.seed({seed})
    ... print('wait')
    ... for _ in range(2000):
    ...     print(random.random())'''
    >>> report = regencli.run(sys.executable, "-c", model, runs=3)
    >>> round(report["wait"].estimate, 1)
    0.5
    """
    return call("run", traces, options)


@with_shared_options(refused=["stop"])
def compare(*traces: Trace | Report | Sequence[Trace | Report], **options: Unpack[keywords.CompareKeywords]) -> Report:
    """Estimate differences and ratios against a baseline.

    The first TRACE is the baseline; any may be a result saved as JSON. Each option is the flag of the
    same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
        The `Report` of an earlier call may stand in for a trace.
    observation : Expressions, optional
        A value per row, such as a customer's wait, averaged per row.
    counter : str | Iterable[str], optional
        Estimate the rate at which this running total grows.
    shares : str | Iterable[str], optional
        Estimate the share of time spent in each of this column's labels.
    weight : str, optional
        How much each row counts in every measure.
    all : bool, default False
        Measure every column, even if there is a state.
    per : str, optional
        Divide by the total of this count, not by time.
    derive : Expressions, optional
        A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).
    control : str | Iterable[str] | Mapping[str, Any], optional
        A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential
        before it is scaled, capped or looked up, and give e=1.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default 'auto'
        The method. Default: auto. For runs that end by design, give replications.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile.
    log_weight : str, optional
        Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row
        to the next.
    outcome : Expressions, optional
        One value per run, averaged over the runs, as in peak=max(I).
    curve : float, optional
        Estimate a curve: the mean across runs in each stretch of time of this length.
    period : float, optional
        With --curve, estimate the pattern that repeats with a period of this length, such as a day.
    paired : bool, default False
        Pair the systems' runs, as they share random numbers.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> waits = rng.exponential(2.0, size=5000)
    >>> slower = rng.exponential(3.0, size=5000)
    >>> report = regencli.compare({"wait": waits}, {"wait": slower})
    >>> round(report["wait.diff"].estimate)
    1
    """
    return call("compare", traces, options)


@with_shared_options(refused=["stop"])
def rank(*traces: Trace | Report | Sequence[Trace | Report], **options: Unpack[keywords.RankKeywords]) -> Report:
    """Find which of several systems may be the best.

    A system is a TRACE or a group. A --check is a constraint: a system that fails it cannot be the
    best. Each option is the flag of the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
        The `Report` of an earlier call may stand in for a trace.
    observation : Expressions, optional
        A value per row, such as a customer's wait, averaged per row.
    counter : str | Iterable[str], optional
        Estimate the rate at which this running total grows.
    shares : str | Iterable[str], optional
        Estimate the share of time spent in each of this column's labels.
    weight : str, optional
        How much each row counts in every measure.
    all : bool, default False
        Measure every column, even if there is a state.
    per : str, optional
        Divide by the total of this count, not by time.
    derive : Expressions, optional
        A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).
    control : str | Iterable[str] | Mapping[str, Any], optional
        A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential
        before it is scaled, capped or looked up, and give e=1.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default 'auto'
        The method. Default: auto. For runs that end by design, give replications.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile.
    log_weight : str, optional
        Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row
        to the next.
    outcome : Expressions, optional
        One value per run, averaged over the runs, as in peak=max(I).
    curve : float, optional
        Estimate a curve: the mean across runs in each stretch of time of this length.
    period : float, optional
        With --curve, estimate the pattern that repeats with a period of this length, such as a day.
    minimize : str, optional
        The best system has the lowest value of this measure or parameter.
    maximize : str, optional
        The best system has the highest value of this measure or parameter.
    paired : bool, default False
        Pair the systems' runs, as they share random numbers.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> waits = rng.exponential(2.0, size=5000)
    >>> slower = rng.exponential(3.0, size=5000)
    >>> report = regencli.rank({"wait": waits}, {"wait": slower}, minimize="wait")
    >>> [result.source for result in report.results if result.contender]
    ['<table 1>']
    """
    return call("rank", traces, options)


@with_shared_options(
    refused=["regen", "regen_prob", "lag", "one_dependent", "split_matrix", "cycle_id", "return_set", "stop"]
)
def states(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.StatesKeywords]) -> Report:
    """Rank the states that could serve as the return state.

    It flags a state if its cycles are dependent, or if its TAVC disagrees with those of the other
    states. Each option is the flag of the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    top : int, default 12
        How many of the commonest states to try. Default: 12.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die
    >>> report = regencli.states(throws)
    >>> len(report.results[0].measures)
    6
    """
    return call("states", traces, options)


@with_shared_options(refused=["check", "precision", "stop", "pool", "scheduler", "report"])
def cycles(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.CyclesKeywords]) -> Report:
    """List the regenerative cycles, with a row for each.

    Writes CSV, or with -o FILE.parquet, Parquet. Each option is the flag of the same name, with _ for
    -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import regencli
    >>> report = regencli.cycles({"state": [0, 1, 0, 1, 2, 0, 0]}, return_state=0)
    >>> report.to_frame()["length"].tolist()
    [2.0, 3.0, 1.0]
    """
    return call("cycles", traces, options)


@with_shared_options(refused=["lag", "one_dependent"])
def moments(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.MomentsKeywords]) -> Report:
    """Estimate the mean product of two rewards' totals per cycle.

    With --return-set, it uses the semi-regenerative or the permuted estimator. Each option is the flag
    of the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    permutations : int, optional
        Give the permuted estimator, from K shuffles; needs --return-set.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die
    >>> report = regencli.moments(throws, return_state=1, reward={"length": "1"})
    >>> low, high = report.results[0].measures[0].ci
    >>> low < 66 < high  # the mean square of the number of throws from a 1 to the next
    True
    """
    return call("moments", traces, options)


@with_shared_options(refused=["lag", "one_dependent", "return_set"])
def hitting(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.HittingKeywords]) -> Report:
    """Estimate how long it takes to reach a set of states.

    It estimates moments of the hitting time and the chance of a hit per cycle. With --reward, it also
    estimates the reward gathered until the hit. Each option is the flag of the same name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    target : str
        The condition that defines the target states (required).
    moments : int, default 2
        How many moments of the hitting time to estimate. Default: 2.
    from_state : State, optional
        Start in this state, or on entering the states that meet this condition. A condition gives only
        the mean: no --quantile, --within or higher moments.
    within : float | Iterable[float], optional
        Also estimate the chance of a hit by this time.
    quantile : float | str | Iterable[float | str], optional
        Also estimate this quantile of the hitting time.
    importance : Trace, optional
        An importance-sampled trace, for a rare target.
    log_weight : str, optional
        In the --importance trace, the log likelihood ratio of the step from each row to the next.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die
    >>> report = regencli.hitting(throws, target="state == 6", return_state=1)
    >>> round(report["moment@1"].estimate)  # the mean number of throws until a six
    6
    """
    return call("hitting", traces, options)


@with_shared_options(refused=["regen_prob", "lag", "one_dependent", "split_matrix"])
def gradient(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.GradientKeywords]) -> Report:
    """Estimate how a long-run mean responds to a parameter.

    It uses the likelihood-ratio method, which needs a --score. Each option is the flag of the same
    name, with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    per : str, optional
        Divide by the total of this count, not by time.
    score : Expressions
        Derivative of the log-likelihood of the step from each row to the next.
    reward_derivative : Expressions, optional
        The derivative of the reward itself with respect to parameter NAME (or REWARD.NAME).

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> tosses = {"state": rng.binomial(1, 0.5, size=20_000)}  # a coin whose chance of a 1 is p = 0.5
    >>> report = regencli.gradient(tosses, return_state=0, score={"p": "4 * next(state) - 2"})
    >>> round(report.results[0].measures[-1].estimate)  # the mean is p, so its derivative is 1
    1
    """
    return call("gradient", traces, options)


@with_shared_options(refused=["lag", "one_dependent", "return_set"])
def value(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.ValueKeywords]) -> Report:
    """Estimate the discounted or relative values of states.

    Without --discount, solves Poisson's equation. Each option is the flag of the same name, with _ for
    -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    discount : float | str, optional
        The discount rate. Without it, relative values are estimated.
    at : State | Iterable[State], optional
        A state whose value to estimate. Default: the most visited states.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die
    >>> report = regencli.value(throws, return_state=1, at=6)
    >>> low, high = report["value@6"].ci
    >>> low < 2.5 < high  # a start at 6 is worth 6 - 3.5 more than an average one
    True
    """
    return call("value", traces, options)


@with_shared_options(refused=["lag", "one_dependent", "return_set"])
def spectrum(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.SpectrumKeywords]) -> Report:
    """Estimate at which time scales a reward varies.

    The estimate is 2 pi f(W), which at W = 0 is the TAVC. Each option is the flag of the same name,
    with _ for -.

    Parameters
    ----------
    *traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
        What to read; it is never modified. A plain array or a list of numbers is one column, named
        "value". Any other list is a list of traces.
    frequency : float | Iterable[float], optional
        A frequency, in radians per time unit. Default: a logarithmic grid.

    Returns
    -------
    Report
        Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

    Raises
    ------
    RegenError
        If an option is wrong, or if the only trace cannot be read or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> import regencli
    >>> rng = np.random.default_rng(1)
    >>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die
    >>> report = regencli.spectrum(throws, frequency=0.5)
    >>> round(report.results[0].measures[0].estimate)  # the variance, 35/12, at every frequency
    3
    """
    return call("spectrum", traces, options)
