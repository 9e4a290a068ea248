"""The four-state Markov chain of chain_matrix.csv."""

import csv
import random
from itertools import count
from pathlib import Path

from command import arguments, row

length, seed = arguments(__doc__, 20_000)
random.seed(seed)
matrix = [[0.0] * 4 for _ in range(4)]
for entry in csv.DictReader(Path(__file__).with_name("chain_matrix.csv").read_text().splitlines()):
    matrix[int(entry["from"])][int(entry["to"])] = float(entry["probability"])
state = 0
row("state")
for step in count():
    if step >= length:
        break
    row(state)
    state = random.choices(range(4), matrix[state])[0]
