"""A burn-in test of 10 parts, each of which fails after an exponential time with mean 10 hours. A run ends when the
last part has failed, and the length is the number of runs. On average 10·exp(−t/10) parts work at time t, and the last
fails at 10·(1 + 1/2 + … + 1/10) = 29.29 hours. It outlasts a day with the chance 1 − (1 − exp(−2.4))¹⁰ = 0.6136."""

import random

from command import arguments, row

PARTS = 10
MEAN_LIFE = 10

length, seed = arguments(__doc__, 100)
rng = random.Random(seed)
run = 1
row("run", "time", "working")
while run <= length:
    row(run, 0, PARTS)
    failures = sorted(rng.expovariate(1 / MEAN_LIFE) for _ in range(PARTS))
    for failed, now in enumerate(failures, 1):
        row(run, f"{now:.3f}", PARTS - failed)
    run += 1
