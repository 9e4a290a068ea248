"""What the rest of the program may know about a method of estimating a mean."""

from __future__ import annotations

from regencli.records import frozen


@frozen
class MethodInfo:
    """The facts about one method. Options, stops and reports go by these, and never by the method's name."""

    #: The name that `--method` takes.
    name: str
    #: The module of `regencli.methods` that holds the method, as `METHOD`.
    module: str
    #: What the variance is estimated from, in words that can follow "from".
    units: str
    #: The rule by which the method cuts a warm-up unasked, in words that can follow "by". None if it cuts none.
    warmup_rule: str | None = None
    #: Whether it cuts the trace at regeneration points, so that the options which mark cycles apply.
    marks_cycles: bool = False
    #: Whether each run gives one value. More precision then takes more runs, not longer ones.
    one_value_per_run: bool = False
    #: Whether `--stop` can end the reading once the interval is narrow enough.
    can_stop: bool = True
    #: Whether the method always forms its own kind of interval, so that `--interval` does not apply.
    has_own_interval: bool = False
