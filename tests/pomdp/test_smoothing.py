"""The forward-backward kernel, against a sum over every path."""

from itertools import product

import numpy as np
import pytest

from dbnpomdp.pomdp.smoothing import Sequences, smooth


def drawn(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 4)
    shapes = [(2, size), (3, size, size), (4, size)]
    tables = [rng.random(shape) * (rng.random(shape) > 0.2) for shape in shapes]
    starts = np.r_[0, np.cumsum(rng.integers(0, 4, 5))]
    uses = (
        rng.integers(2, size=5),
        rng.integers(-1, 3, starts[-1]),
        rng.integers(4, size=starts[-1]),
    )
    return tables, Sequences(starts, *uses, rng.random(5))


def by_paths(tables, sequences, which, visits=None):
    """The likelihood of the first visits of a sequence, and its parts by visit and state."""
    initial, moves, likelihoods = tables
    own = range(*sequences.starts[which : which + 2])[:visits]
    size = initial.shape[1]
    parts = np.zeros((len(own), size), dtype=initial.dtype)
    for path in product(range(size), repeat=len(own) + 1):
        chance = initial[sequences.initial_of[which], path[0]]
        for visit, before, after in zip(own, path, path[1:], strict=False):
            move = sequences.move_of[visit]
            chance *= before == after if move < 0 else moves[move, before, after]
            chance *= likelihoods[sequences.likelihood_of[visit], after]
        parts[range(len(own)), path[1:]] += chance
    return (parts[0].sum() if own else 1.0), parts


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_a_sum_over_paths(seed):
    tables, sequences = drawn(seed)
    found = smooth(*tables, sequences, posteriors=True)
    assert np.array_equal(smooth(*tables, sequences).by_moves, found.by_moves)
    # A complex step gives the derivative along a direction to full precision, also at zeros.
    directions = [np.random.default_rng(seed).normal(size=table.shape) for table in tables]
    stepped = [table + 1e-30j * way for table, way in zip(tables, directions, strict=True)]
    slope = 0.0
    for which, first in enumerate(sequences.starts[:-1]):
        total, parts = by_paths(tables, sequences, which)
        assert np.exp(found.log_likelihoods[which]) == pytest.approx(total)
        assert found.smoothed[first : first + len(parts)] * total == pytest.approx(parts)
        for visit in range(len(parts)):
            so_far, shares = by_paths(tables, sequences, which, visit + 1)
            assert found.filtered[first + visit] == pytest.approx(shares[-1] / (so_far or 1))
        if total:
            change = np.imag(by_paths(stepped, sequences, which)[0]) * 1e30
            slope += sequences.weights[which] * change / total
    assert sum(map(np.vdot, found[1:4], directions)) == pytest.approx(slope)


def test_a_long_sequence_that_an_excluded_state_would_explain_stays_finite():
    visits = np.zeros(5000, dtype=int)
    sequences = Sequences(np.array([0, 5000]), visits[:1], visits, visits, np.ones(1))
    found = smooth([[1, 0]], [np.eye(2)], [[1e-3, 1]], sequences, posteriors=True)
    assert found.log_likelihoods == pytest.approx([5000 * np.log(1e-3)])
    assert found.by_moves[0] * np.eye(2) == pytest.approx(np.diag([5000, 0]))
    assert found.smoothed == pytest.approx(np.tile([1, 0], (5000, 1)))


@pytest.mark.parametrize("field", Sequences._fields[:4])
@pytest.mark.parametrize("wrong", [-2, 99])
def test_an_index_outside_its_table_is_refused(field, wrong):
    tables, sequences = drawn(0)
    getattr(sequences, field)[1] = wrong
    with pytest.raises(IndexError):
        smooth(*tables, sequences)
