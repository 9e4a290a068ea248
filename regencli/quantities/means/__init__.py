"""The command `analyze`. Start with `driver.py`, which takes every mode through the same steps.

A mode says what is estimated: `steady.py`, `across_runs.py`, `periods.py` or `reweighted.py`.
"""
