"""The example in each command's docstring. `make generated` puts them there, and test_docstrings.py runs them."""

START = """\
>>> import numpy as np
>>> import regencli
>>> rng = np.random.default_rng(1)
"""
WAITS = START + ">>> waits = rng.exponential(2.0, size=5000)\n"
DIE = START + '>>> throws = {"state": rng.integers(1, 7, size=20_000)}  # a fair die\n'

EXAMPLES = {
    "analyze": WAITS
    + """\
>>> report = regencli.analyze({"wait": waits}, quantile=0.95)
>>> low, high = report["wait"].ci
>>> low < 2 < high
True
>>> round(report["wait.p95"].estimate)
6
""",
    "inspect": """\
>>> import regencli
>>> report = regencli.inspect({"time": [0.0, 0.4, 1.5, 1.9], "state": [0, 1, 0, 1]})
>>> [column["role"] for column in report.results[0].reading["columns"]]
['clock', 'state']
""",
    "cycles": """\
>>> import regencli
>>> report = regencli.cycles({"state": [0, 1, 0, 1, 2, 0, 0]}, return_state=0)
>>> report.to_frame()["length"].tolist()
[2.0, 3.0, 1.0]
""",
    "states": DIE
    + """\
>>> report = regencli.states(throws)
>>> len(report.results[0].measures)
6
""",
    "compare": WAITS
    + """\
>>> slower = rng.exponential(3.0, size=5000)
>>> report = regencli.compare({"wait": waits}, {"wait": slower})
>>> round(report["wait.diff"].estimate)
1
""",
    "rank": WAITS
    + """\
>>> slower = rng.exponential(3.0, size=5000)
>>> report = regencli.rank({"wait": waits}, {"wait": slower}, minimize="wait")
>>> [result.source for result in report.results if result.contender]
['<table 1>']
""",
    "run": """\
>>> import sys
>>> import regencli
>>> model = '''import random
... random.seed({seed})
... print('wait')
... for _ in range(2000):
...     print(random.random())'''
>>> report = regencli.run(sys.executable, "-c", model, runs=3)
>>> round(report["wait"].estimate, 1)
0.5
""",
    "spectrum": DIE
    + """\
>>> report = regencli.spectrum(throws, frequency=0.5)
>>> round(report.results[0].measures[0].estimate)  # the variance, 35/12, at every frequency
3
""",
    "hitting": DIE
    + """\
>>> report = regencli.hitting(throws, target="state == 6", return_state=1)
>>> round(report["moment@1"].estimate)  # the mean number of throws until a six
6
""",
    "value": DIE
    + """\
>>> report = regencli.value(throws, return_state=1, at=6)
>>> low, high = report["value@6"].ci
>>> low < 2.5 < high  # a start at 6 is worth 6 - 3.5 more than an average one
True
""",
    "gradient": START
    + """\
>>> tosses = {"state": rng.binomial(1, 0.5, size=20_000)}  # a coin whose chance of a 1 is p = 0.5
>>> report = regencli.gradient(tosses, return_state=0, score={"p": "4 * next(state) - 2"})
>>> round(report.results[0].measures[-1].estimate)  # the mean is p, so its derivative is 1
1
""",
    "moments": DIE
    + """\
>>> report = regencli.moments(throws, return_state=1, reward={"length": "1"})
>>> low, high = report.results[0].measures[0].ci
>>> low < 66 < high  # the mean square of the number of throws from a 1 to the next
True
""",
}
