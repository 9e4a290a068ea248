"""Every number that decides a method, a warning or a stop, each with its reason.

tests/test_thresholds.py has a case on either side of each. Sizes of buffers and tables, and allowances for rounding,
decide no such thing, and stand beside the code that uses them.
"""

# ---------------------------------------------------------------------------------------------------------------------
# Sequential stops: --stop, and run --precision
# ---------------------------------------------------------------------------------------------------------------------

#: The first test of the precision comes after this many cycles, which is twice what it takes to avoid the warning
#: of few cycles. Without cycles, it comes after this many groups of ROWS_PER_MILESTONE rows.
FIRST_TEST = 100
#: Ten rows to a milestone put the first test at 1,000 rows, from which a short relaxation time can be estimated.
ROWS_PER_MILESTONE = 10
#: For replications, the first test comes after this many runs. That is twice the number that draws a warning.
FIRST_TEST_OF_RUNS = 20
#: Each test comes this many times later than the last. More frequent tests would catch more lucky dips in the variance
#: estimate, and rarer ones would overshoot the run length that is needed.
TEST_GROWTH = 1.2
#: There is no stop until this many units in effect carry the variance, which puts its relative error under a third.
#: A run that has not yet met its extreme cycles looks precise, and those early stops are the ones that miss.
STOP_EFFECTIVE_UNITS = 10
#: A setting that is ruled out needs only half as many, because it is ruled out at a far higher confidence.
RULE_OUT_EFFECTIVE_UNITS = 5
#: Reading is given up after this many rows without a cycle or a steady state. An endless stream from a model that has
#: run away would otherwise be read for ever.
GIVE_UP_ROWS = 20_000_000
