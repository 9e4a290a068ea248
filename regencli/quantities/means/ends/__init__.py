"""Runs that end by design: a value for each run, and the mean curve over time."""
