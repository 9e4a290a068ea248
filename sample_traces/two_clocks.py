"""Two machines, each up for Uniform(1, 3) and then down for Erlang-2 of mean 1. Logs how many are up.

Two clocks always run and neither is exponential, so no single event renews both: splitting needs a lag of 2.

Suppose both machines are up and will fail d apart. Two events later both are down, unless the first was mended
already. With f the repair density, their remaining times r and s then have density f(r + d)·f(s). That is at least
e^(-2d)·f(r)·f(s), and the ratio of the bound to the density, r/(r + d), is the splitting probability.
"""

import random

from command import arguments, row

length, seed = arguments(__doc__, 4_000)
random.seed(seed)
now, up, due = 0.0, [True, True], [random.uniform(1, 3), random.uniform(1, 3)]
split, both_were_up = 0.0, False
row("time", "state", "w")
while now < length:
    row(now, sum(up), split)
    before, now, had = now, min(due), sum(up)
    machine = due.index(now)
    up[machine] = not up[machine]
    due[machine] = now + (random.uniform(1, 3) if up[machine] else random.gammavariate(2, 0.5))
    remaining = due[1 - machine] - now
    split = remaining / (remaining + now - before) if both_were_up and not any(up) else 0.0
    both_were_up = had == 2
