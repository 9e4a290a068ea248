"""A workshop of four machines and one repairer. The state is the number of broken machines, and the reward the profit.

Each machine fails at the rate 0.1 an hour, and a repair takes an exponential time with a mean of 2 hours. A working
machine earns 10 an hour, and the repairer costs 5 an hour while at work. The long-run profit is 27.07 an hour.
"""

import random

from command import arguments, row

MACHINES, FAILURE_RATE, REPAIR_RATE = 4, 0.1, 0.5

length, seed = arguments(__doc__, 6000)
random.seed(seed)
now, broken = 0.0, 0
row("time", "state", "reward")
while now < length:
    working = MACHINES - broken
    row(now, broken, 10 * working - 5 * (broken > 0))
    failure_rate, repair_rate = FAILURE_RATE * working, REPAIR_RATE * (broken > 0)
    now += random.expovariate(failure_rate + repair_rate)
    broken += 1 if random.random() * (failure_rate + repair_rate) < failure_rate else -1
