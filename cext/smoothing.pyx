# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""The scaled forward and backward passes of ``dbnpomdp.pomdp.smoothing``, without the GIL.

Every index is trusted to lie inside its table.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

import numpy as np

# The backward variable of a state that the past rules out can grow without end, and 0 * inf is NaN.
cdef double LARGEST = 1e280
# Scales are multiplied up, and a logarithm is taken only when the product leaves this range.
cdef double SMALL = 1e-100
cdef double LARGE = 1e100


cdef struct Chain:
    Py_ssize_t size
    const double* moves
    const double* likelihoods
    double* by_moves
    double* by_likelihoods
    # The rest belongs to one sequence, and is indexed from its first visit.
    Py_ssize_t visits
    const double* initial
    double* by_initial
    const int64_t* move_of
    const int64_t* likelihood_of
    double* predicted
    double* filtered
    double* smoothed  # or NULL
    double* inverse_scales


cdef double forward(const Chain* chain) noexcept nogil:
    """Fill in the predicted and filtered probabilities, and give the log-likelihood."""
    cdef Py_ssize_t size = chain.size, visit, i, j
    cdef const double* before = chain.initial
    cdef const double* row
    cdef double* predicted
    cdef double* filtered
    cdef double share, scale, product = 1, total = 0
    for visit in range(chain.visits):
        predicted, filtered = chain.predicted + visit * size, chain.filtered + visit * size
        if chain.move_of[visit] < 0:
            for j in range(size):
                predicted[j] = before[j]
        else:
            for j in range(size):
                predicted[j] = 0
            for i in range(size):
                share = before[i]
                if share != 0:
                    row = chain.moves + (chain.move_of[visit] * size + i) * size
                    for j in range(size):
                        predicted[j] += share * row[j]
        row = chain.likelihoods + chain.likelihood_of[visit] * size
        scale = 0
        for j in range(size):
            filtered[j] = predicted[j] * row[j]
            scale += filtered[j]
        if not scale > 1e-300:
            # Zeros from here on show at which visit the sequence became impossible.
            for j in range((chain.visits - visit) * size):
                filtered[j] = 0
            return -INFINITY
        share = 1 / scale
        chain.inverse_scales[visit] = share
        for j in range(size):
            filtered[j] *= share
        if SMALL < scale < LARGE and SMALL < product < LARGE:
            product *= scale
        else:
            total += log(product)
            product = scale
        before = filtered
    return total + log(product)


cdef void backward(const Chain* chain, double weight, double* beta, double* ahead) noexcept nogil:
    """Add the sequence's gradients. ``beta`` and ``ahead`` are room for one vector each."""
    cdef Py_ssize_t size = chain.size, visit, place, i, j
    cdef const double* before
    cdef const double* row
    cdef double* gradient
    cdef double share, total
    for j in range(size):
        beta[j] = 1
    for visit in range(chain.visits - 1, -1, -1):
        if chain.smoothed != NULL:
            for j in range(size):
                chain.smoothed[visit * size + j] = chain.filtered[visit * size + j] * beta[j]
        place = chain.likelihood_of[visit] * size
        for j in range(size):
            share = min(beta[j] * chain.inverse_scales[visit], LARGEST)
            chain.by_likelihoods[place + j] += weight * chain.predicted[visit * size + j] * share
            ahead[j] = share * chain.likelihoods[place + j]
        if chain.move_of[visit] < 0:
            for j in range(size):
                beta[j] = ahead[j]
            continue
        before = chain.initial
        if visit:
            before = chain.filtered + (visit - 1) * size
        for i in range(size):
            place = (chain.move_of[visit] * size + i) * size
            row, gradient = chain.moves + place, chain.by_moves + place
            total = 0
            for j in range(size):
                total += row[j] * ahead[j]
            beta[i] = total
            share = weight * before[i]
            if share != 0:
                for j in range(size):
                    gradient[j] += share * ahead[j]
    for j in range(size):
        chain.by_initial[j] += weight * beta[j]


def passes(
    const double[:, ::1] initial,
    const double[:, :, ::1] moves,
    const double[:, ::1] likelihoods,
    const int64_t[::1] starts,
    const int64_t[::1] initial_of,
    const int64_t[::1] move_of,
    const int64_t[::1] likelihood_of,
    const double[::1] weights,
    bint posteriors,
):
    """The fields of ``Smoothed``. Without ``posteriors``, the last two are None."""
    cdef Py_ssize_t size = initial.shape[1], count = weights.shape[0], sequence, first
    cdef Py_ssize_t longest = np.diff(starts).max(initial=1)
    cdef double[::1] logs = np.zeros(count)
    cdef double[:, ::1] by_initial = np.zeros_like(initial)
    cdef double[:, :, ::1] by_moves = np.zeros_like(moves)
    cdef double[:, ::1] by_likelihoods = np.zeros_like(likelihoods)
    cdef double[:, ::1] predicted = np.empty((longest, size))
    cdef double[:, ::1] filtered = np.empty((move_of.shape[0] if posteriors else longest, size))
    cdef double[:, ::1] smoothed = np.zeros((move_of.shape[0] if posteriors else 0, size))
    cdef double[:, ::1] room = np.empty((2, size))
    cdef double[::1] inverse_scales = np.empty(longest)
    cdef Chain chain
    chain.size = size
    chain.moves, chain.by_moves = &moves[0, 0, 0], &by_moves[0, 0, 0]
    chain.likelihoods, chain.by_likelihoods = &likelihoods[0, 0], &by_likelihoods[0, 0]
    chain.predicted, chain.inverse_scales = &predicted[0, 0], &inverse_scales[0]
    chain.filtered, chain.smoothed = &filtered[0, 0], NULL
    with nogil:
        for sequence in range(count):
            first = starts[sequence]
            chain.visits = starts[sequence + 1] - first
            if chain.visits == 0:
                continue
            chain.initial = &initial[initial_of[sequence], 0]
            chain.by_initial = &by_initial[initial_of[sequence], 0]
            chain.move_of, chain.likelihood_of = &move_of[first], &likelihood_of[first]
            if posteriors:
                chain.filtered, chain.smoothed = &filtered[first, 0], &smoothed[first, 0]
            logs[sequence] = forward(&chain)
            if logs[sequence] > -INFINITY:
                backward(&chain, weights[sequence], &room[0, 0], &room[1, 0])
    return (
        np.asarray(logs),
        np.asarray(by_initial),
        np.asarray(by_moves),
        np.asarray(by_likelihoods),
        np.asarray(filtered) if posteriors else None,
        np.asarray(smoothed) if posteriors else None,
    )
