"""The distinct values of an array, against NumPy's own answer."""

import numpy as np
import pytest

from regencli.columns.distinct import distinct, first_places_and_counts


@pytest.mark.parametrize(("size", "kinds"), [(0, 1), (1, 1), (3000, 5), (3000, 2**63)])
def test_distinct_values_are_those_that_numpy_finds(size, kinds):
    values = np.random.default_rng(0).integers(kinds, size=size, dtype=np.uint64)
    expected, places, counts = np.unique(values, return_index=True, return_counts=True)
    assert distinct(values).tolist() == expected.tolist()
    assert [part.tolist() for part in first_places_and_counts(values)] == [places.tolist(), counts.tolist()]
