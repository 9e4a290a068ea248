"""Coverage of daily profiles, on the infinite-server queue with sinusoidal arrivals, whose means are known exactly."""

import numpy as np
import pandas as pd

import regencli

DAY = 24
SWING = 0.6
FREQUENCY = 2 * np.pi / DAY


def infinite_servers(rng, days, rate, stay, runs=1):
    """Runs that start empty, with arrivals at the rate `rate`·(1 + SWING·sin ωt) and exponential stays."""
    end, peak, frames = days * DAY, rate * (1 + SWING), []
    for run in range(runs):
        offered = rng.uniform(0, end, rng.poisson(peak * end))
        arrivals = offered[rng.uniform(0, peak, len(offered)) < rate * (1 + SWING * np.sin(FREQUENCY * offered))]
        departures = arrivals + rng.exponential(stay, len(arrivals))
        departures = departures[departures < end]
        times = np.concatenate([[0], arrivals, departures, [end]])
        steps = np.concatenate([[0], np.ones(len(arrivals), int), -np.ones(len(departures), int), [0]])
        order = np.argsort(times)
        frames.append(np.array([np.full(len(times), run), times[order], np.cumsum(steps[order])]))
    run, time, present = np.concatenate(frames, axis=1)
    return pd.DataFrame({"run": run.astype(int), "time": time, "present": present.astype(int)})


def exact_profile(rate, stay, step):
    """The mean number present in each stretch. It solves m' = λ(t) − m/stay, and lags the arrivals by atan(ω·stay)."""
    angles = FREQUENCY * np.arange(0, DAY + step, step) - np.arctan(FREQUENCY * stay)
    mean_sine = -np.diff(np.cos(angles)) / (FREQUENCY * step)
    return rate * stay * (1 + SWING * mean_sine / np.hypot(1, FREQUENCY * stay))


#: The runs, the days of each, the arrivals per hour, and the mean stay in hours. Long stays tie each day to the last.
CASES = (
    (1, 60, 2, 3),
    (1, 365, 1, 3),
    (1, 365, 0.5, 48),
    (1, 365, 0.05, 3),
    (20, 10, 2, 3),
    (20, 40, 0.5, 24),
    (200, 4, 1, 3),
)


def profiles(trials, step=3):
    print("runs days rate stay  points   band  drift")
    for case, (runs, days, rate, stay) in enumerate(CASES):
        exact, points, bands, drifts = exact_profile(rate, stay, step), [], [], []
        for trial in range(trials):
            trace = infinite_servers(np.random.default_rng([case, trial]), days, rate, stay, runs)
            for joint, covered in ((False, points), (True, bands)):
                result = regencli.analyze(
                    trace, run="run", reward="present", curve=step, period=DAY, joint=joint
                ).results[0]
                low, high = np.array([measure.ci for measure in result.measures]).T
                covered.append((low <= exact) & (exact <= high))
            drifts.append(any(warning.code == "drift" for warning in result.warnings))
        shares = np.mean(points), np.all(bands, axis=1).mean(), np.mean(drifts)
        print(f"{runs:4} {days:4} {rate:4} {stay:4} ", *(f"{share:6.1%}" for share in shares), flush=True)
