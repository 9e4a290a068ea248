"""This package decides which rows of a trace start a cycle.

A `Marking` is one way of doing so, such as a return state or a rule. It may look at the start of the trace, the *pilot
run*, to choose a state. It then gives a `Marker`, which finds the starts of cycles in each window of rows.
"""
