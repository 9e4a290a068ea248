"""Timing whole processes in alternation, and checking that their answers agree."""

import json
import math
import os
import statistics
import subprocess
import sys
import time


def run(command):
    """Seconds, the peak memory of the largest process in MiB, and the output."""
    began = time.perf_counter()
    with subprocess.Popen(command, shell=True, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output


def race(commands, repeats, ratio_title=None):
    """Prints each command's median time, and the median of its ratio to the first command's in the same round."""
    rounds = [[run(command) for command in commands.values()] for _ in range(repeats)]
    print(f"\n| Case | Seconds | {ratio_title or 'Times the first'} | Peak MiB |\n| --- | ---: | ---: | ---: |")
    for at, name in enumerate(commands):
        seconds = statistics.median(each[at][0] for each in rounds)
        ratio = statistics.median((each[at][0] / each[0][0]) ** (-1 if ratio_title else 1) for each in rounds)
        print(f"| {name} | {seconds:.2f} | {ratio:.2f} | {max(each[at][1] for each in rounds):.0f} |", flush=True)
    return [output for _, _, output in rounds[0]]


def results(command):
    """The results of one of our commands, from a call that is not timed."""
    return json.loads(run(f"{command} --format json")[2])["results"]


def answer(output):
    measure = json.loads(output)["results"][0]["measures"][0]
    return measure["estimate"], measure["tavc"]


def numbers(measures):
    """The estimates and the limits of some measures."""
    return [number for measure in measures for number in (measure["estimate"], *measure["ci"])]


def require_agreement(ours, others, tolerance=1e-9):
    if not ours:
        sys.exit("there is no answer to check")
    for theirs in map(list, others):
        if not all(math.isclose(a, b, rel_tol=tolerance) for a, b in zip(ours, theirs, strict=True)):
            sys.exit(f"the answers differ: {ours} and {theirs}")
