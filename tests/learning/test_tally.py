import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dbnpomdp.learning._tally import add_sizes, add_steps, cut_greedily, embed, find_bins, nearest

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(2, 12), st.sampled_from([1e-30, 1e-3, 1.0]))
def test_bins_are_those_of_numpy(seed, count, width):
    """Sizes land on edges, on zero and on infinity, and edges can lie closer than the guesses."""
    edges = np.array([0, *(1 + width * np.arange(count - 1)), np.inf], dtype=np.float32)
    choices = [*edges, *np.nextafter(edges, np.float32(0)), 1e-42, 0.5, 1e30]
    sizes = np.random.default_rng(seed).choice(choices, (5, 40)).astype(np.float32)
    assert np.array_equal(find_bins(sizes, edges), np.digitize(sizes, edges[1:-1]))


@given(SEEDS, st.sampled_from([1, 4]))
def test_steps_and_sizes_are_counted_as_numpy_adds_them(seed, ages):
    rng = np.random.default_rng(seed)
    bins, groups = (
        rng.integers(6, size=(5, 40), dtype=np.int16),
        rng.integers(3, size=40, dtype="i"),
    )
    weights = rng.random(40)
    counts, expected = np.zeros((2, ages, 3, 6, 6))
    np.add.at(expected, (np.arange(4)[:, None] % ages, groups, bins[:-1], bins[1:]), weights)
    add_steps(bins, groups, weights, counts)
    assert np.allclose(counts, expected)
    counts, expected = np.zeros((2, 5, 3, 6))
    np.add.at(expected, (np.arange(5)[:, None], groups, bins), weights)
    add_sizes(bins, groups, weights, counts)
    assert np.allclose(counts, expected)


def test_a_point_runs_back_from_the_last_sound_age():
    bins = np.arange(7, dtype=np.int16).repeat(4).reshape(7, 4)
    points = embed(bins, np.intc([0, 3, 4, 7]), np.arange(1, 8, dtype=np.float32), 3)
    strides = np.sqrt([1, 1, 2, 3])[:, None]
    assert np.allclose(points, strides * [[1, 0, 0], [3, 2, 1], [4, 2, 0], [7, 4, 1]])


@given(SEEDS)
def test_the_nearest_centre_of_the_own_group_is_found(seed):
    rng = np.random.default_rng(seed)
    points, centres = rng.random((30, 4), np.float32), rng.random((4, 150), np.float32)
    firsts, groups = np.intc([0, 1, 10, 150]), rng.integers(3, size=30, dtype="i")
    distances = np.square(points[:, :, None] - centres).sum(axis=1)
    distances[np.repeat([0, 1, 2], np.diff(firsts)) != groups[:, None]] = np.inf
    assert np.array_equal(nearest(points, groups, centres, firsts), distances.argmin(axis=1))


def test_cuts_go_where_they_remove_most_spread():
    """Group 0 has two clumps close by, and group 5 two far apart across the diagonal."""
    points = np.float32([[0, 0], [0.1, 0], [5, -5], [-5, 5]]).repeat(3, axis=0)
    groups = np.intc([0, 0, 5, 5]).repeat(3)

    def clumps(count, weights=(1, 1, 1, 1)):
        classes = cut_greedily(points, np.repeat(weights, 3).astype(float), groups, count)
        assert (classes.reshape(4, 3) == classes[::3, None]).all()
        return [len(set(classes[groups == group])) for group in (0, 5)]

    assert [clumps(count) for count in (1, 3, 4)] == [[1, 1], [1, 2], [2, 2]]
    assert clumps(3, weights=(1, 1, 1e-9, 1e-9)) == [2, 1]
