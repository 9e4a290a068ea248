"""The chain X' = 0.8X + N(0,1), which never returns to a state. Logs its splitting probability at lags 1 and 3."""

import math
import random
from collections import deque
from itertools import count

from command import arguments, row


def splitting_probability(x: float, y: float, lag: int) -> float:
    """From |x| ≤ 1, the density of y is at least the one from whichever end of [-1, 1] is further from y."""
    a, variance = 0.8**lag, (1 - 0.64**lag) / 0.36
    return math.exp(((y - a * x) ** 2 - (abs(y) + a) ** 2) / (2 * variance)) if abs(x) <= 1 else 0.0


length, seed = arguments(__doc__, 6_000)
random.seed(seed)
past = deque([math.inf] * 3, maxlen=3)
x = 0.0
row("x", "w1", "w3")
for step in count():
    if step >= length:
        break
    row(x, splitting_probability(past[-1], x, 1), splitting_probability(past[-3], x, 3))
    past.append(x)
    x = 0.8 * x + random.gauss(0, 1)
