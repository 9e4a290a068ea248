"""What the tests of the quantities share."""

import numpy as np
import pytest

from tests.models import Chain
from tests.support import result

RANDOM_CHAINS = [
    pytest.param(Chain.random(np.random.default_rng(seed), 5, timed), id=f"{'timed' if timed else 'discrete'} {seed}")
    for seed in (1, 2)
    for timed in (False, True)
]


def measures(command, trace, **options):
    return {own.label: own for own in result(trace, command, **options).measures}


def path_of(chain, rows=100_000):
    return chain.trace(np.random.default_rng(0), rows)
