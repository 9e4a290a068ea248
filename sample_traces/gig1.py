"""A GI/G/1 queue: Erlang-2 gaps of mean 1 and Erlang-2 services of mean 0.7. Logs the number in system.

It regenerates on leaving the empty state, when both clocks are new, and not on entering it.
"""

import math
import random

from command import arguments, row

length, seed = arguments(__doc__, 4_000)
random.seed(seed)
now, present, arrival, departure = 0.0, 0, random.gammavariate(2, 0.5), math.inf
row("time", "state")
while now < length:
    row(now, present)
    now = min(arrival, departure)
    if now == arrival:
        present, arrival = present + 1, now + random.gammavariate(2, 0.5)
    else:
        present, departure = present - 1, math.inf
    if present and departure == math.inf:
        departure = now + random.gammavariate(2, 0.35)
