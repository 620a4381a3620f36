import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dbnpomdp.learning._tally import add_steps


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_steps_are_counted_as_numpy_bins_them(seed, count):
    """Paths jump both ways, and land on edges, on zero and on infinity."""
    rng = np.random.default_rng(seed)
    edges = np.array([*range(count), np.inf], dtype=np.float32)
    sizes = rng.choice([*np.arange(0, count + 1, 0.5), np.inf], (5, 40)).astype(np.float32)
    weights, bins = rng.random(40), np.digitize(sizes, edges[1:-1])
    counts, expected = np.zeros((2, 4, count, count))
    np.add.at(expected, (np.arange(4)[:, None], bins[:-1], bins[1:]), weights)
    add_steps(sizes, weights, edges, bins[0].astype(np.int16), counts)
    assert np.allclose(counts, expected)
