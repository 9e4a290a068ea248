"""Print the waits of customers at a single server. The arguments are the seed and the mean service time."""

import random
import sys

random.seed(int(sys.argv[1]))
mean_service = float(sys.argv[2])
wait = 0.0
print("wait")
for _ in range(150):
    print(f"{wait:.2f}")
    wait = max(wait + random.expovariate(1 / mean_service) - random.expovariate(1), 0.0)
