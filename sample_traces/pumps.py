"""Three pumps and one repairer. The station works while at least two of the pumps do.

A working pump fails at the rate λ = 0.01 an hour, even while the station is down. Repairs are made in order of failure,
at the rate μ = 0.1. So the number of pumps that are down is a birth-death chain, with long-run shares in the ratio
1 : 0.3 : 0.06 : 0.006, and the availability is 1.3/1.366. From all up, the mean time to failure is (5λ + μ)/6λ² = 250
hours. The mean up time is (3λ + μ)/6λ² = 216.67 hours, and the mean down time is (λ + μ)/μ² = 11 hours.
"""

import random

from command import arguments, row

FAILURE_RATE, REPAIR_RATE = 0.01, 0.1

length, seed = arguments(__doc__, 40_000)
random.seed(seed)
working = ["A", "B", "C"]
broken: list[str] = []
row("time", "component", "event")
for pump in working:
    row(0.0, pump, "up")
now = 0.0
while now < length:
    failure_rate, repair_rate = FAILURE_RATE * len(working), REPAIR_RATE * bool(broken)
    now += random.expovariate(failure_rate + repair_rate)
    if random.random() * (failure_rate + repair_rate) < failure_rate:
        broken.append(working.pop(random.randrange(len(working))))
        row(now, broken[-1], "down")
    else:
        working.append(broken.pop(0))
        row(now, working[-1], "up")
