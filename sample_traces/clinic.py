"""A walk-in clinic: each patient's wait in minutes, with Poisson arrivals and exponential consultations.

Patients come at 0.35 a minute and take 10 minutes. With 4, 5, 6 and 7 staff the mean wait is 14.8, 2.52, 0.710 and
0.218.
"""

import argparse
import heapq
import itertools
import random
import sys


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--staff", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--patients", type=int, help="Default: it never ends.")
    parser.add_argument("--draws", action="store_true", help="Also log the unit exponentials, for --control.")
    arguments = parser.parse_args()
    draw, now, free_at = random.Random(arguments.seed).expovariate, 0.0, [0.0] * arguments.staff
    sys.stdout.write("wait,e_gap,e_service\n" if arguments.draws else "wait\n")
    for _ in itertools.islice(itertools.count(), arguments.patients):
        # These have the mean 1 exactly, whatever the model goes on to do with them, so they are the draws to log.
        e_gap, e_service = draw(1), draw(1)
        gap, service = e_gap / 0.35, e_service * 10
        now += gap
        start = max(now, free_at[0])
        heapq.heapreplace(free_at, start + service)
        draws = f",{e_gap:.4f},{e_service:.4f}" if arguments.draws else ""
        sys.stdout.write(f"{start - now:.4f}{draws}\n")


if __name__ == "__main__":
    main()
