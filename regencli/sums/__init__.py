"""This package turns the rows of a trace into sums over cycles or blocks, in memory that does not grow with the trace.

A trace arrives as a series of *windows*. A window's *live* rows are its own, and the others are context for `prev` and
`next`. A *segment* is the part of a cycle that lies in one window, and `cuts` are the rows at which segments begin.

Start with `statistic.py`, which says what is summed, then `cutter.py`, which joins segments into cycles, and
`table.py`, which keeps their sums. `blocks.py` does the same for blocks of time, for methods that need no cycles.
"""
