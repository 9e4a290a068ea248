"""Tests of the methods' assumptions. They return numbers, in the records of `regencli.results.diagnostics`.

Drift is looked for in three ways, because the three kinds of unit allow different tests:

- Regenerative cycles are independent but very skewed, so `ranks.change_point` uses their ranks.
- Blocks of time are dependent, which would fool that test, so `series.trend` fits a shape and allows for the
  dependence.
- Batch means keep their textbook sign of an unsettled run: MSER's cut reaches its limit.
"""
