"""The engine drives traces through the stages: one input, many inputs, or one until a precision is reached.

Start with `run`, which carries out a command. It finds the inputs with `sources`, and `workers` hands each to a core or
a cluster as one of the `jobs`. There `scan` reads it into sums. `pooling` adds up the sums of replications, `conclude`
turns sums into a result, and `gates` judges that.
"""
