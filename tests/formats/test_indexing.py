import numpy as np
import pytest

from dbnpomdp.formats.factored import indexing


@pytest.mark.parametrize("collide", [False, True])
def test_rows_get_one_number_only_if_they_are_equal(monkeypatch, collide):
    if collide:
        monkeypatch.setattr(indexing, "_hashes", lambda bits: bits[:, 0])
    rows = np.random.default_rng(0).integers(4, size=(300, 3)) / 2
    numbers, firsts = indexing.distinct_rows(rows)
    assert np.array_equal(rows[firsts][numbers], rows)
    assert sorted(firsts) == sorted(np.unique(rows, axis=0, return_index=True)[1])


@pytest.mark.parametrize("size", [1, 3, 2**30])
def test_distinct_agrees_with_numpy(size):
    rows = np.random.default_rng(0).integers(size, size=(40, 4)).repeat(2, axis=0)
    numbers, firsts = indexing.distinct(rows.T, len(rows))
    _, expected_firsts, expected = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    assert np.array_equal(numbers, expected) and np.array_equal(firsts, expected_firsts)
