"""Importance-sampled cycles of the M/M/1 queue of mm1.csv, for the rare event of 30 customers.

While the server is busy the arrival and service rates are swapped. Each row logs the log-likelihood ratio of the step
that leaves it. Only the path up to the hit matters, so after one the next cycle starts at once.
"""

import math
import random
from itertools import count

from command import arguments, row

length, seed = arguments(__doc__, 300)
random.seed(seed)
row("state", "log_weight")
for cycle in count():
    row(0, 0)
    if cycle >= length:
        break
    state = 1
    while 0 < state < 30:
        step = 1 if random.random() < 2 / 3 else -1
        row(state, -step * math.log(2))  # 1/3 for 2/3 on the way up, and the reverse on the way down
        state += step
    if state:
        row(state, 0)
