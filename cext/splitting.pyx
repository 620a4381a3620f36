# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""The loops that make a component a finite MDP and solve that, for ``solvers/systems/bounds/``."""

import numpy as np

include "runtime/native.pxi"

cdef const Kernels* simd = available_kernels(0)

# A smaller pivot is rounding, and a smaller share of a node is not worth a column.
cdef double TINY = 1e-9

include "calendars.pxi"


def farthest_points(
    const double[:, ::1] features, const double[::1] weights, double[::1] distances, Py_ssize_t most
):
    """Pick rows by their weight times their distance, which falls to that from any pick."""
    cdef int64_t[::1] picks = np.empty(most, np.int64)
    cdef Py_ssize_t count = 0, row, state, best
    cdef double highest, distance, gap
    with nogil:
        while count < most:
            best, highest = -1, 0
            for row in range(features.shape[0]):
                if weights[row] * distances[row] > highest:
                    best, highest = row, weights[row] * distances[row]
            if best < 0:
                break
            for row in range(features.shape[0]):
                distance = 0
                for state in range(features.shape[1]):
                    gap = features[row, state] - features[best, state]
                    distance += gap * gap
                distances[row] = min(distances[row], distance)
            picks[count] = best
            count += 1
    return np.asarray(picks[:count])


def split(
    const double[:, ::1] beliefs, const double[:, ::1] nodes, const double[::1] gains,
    const int64_t[:, ::1] candidates,
):
    """``weights[belief, candidate]`` with ``weights @ nodes[candidates] <= belief``, and the rest.

    They maximise ``weights @ gains``, by the simplex method on a condensed tableau. Its rounding
    cannot spoil a bound, as the weights are scaled down until they fit.
    """
    cdef Py_ssize_t count = beliefs.shape[0], states = beliefs.shape[1]
    cdef Py_ssize_t width = candidates.shape[1], row, state, k, rows = 0
    cdef double[:, ::1] weights = np.zeros((count, width)), rest = np.zeros((count, states))
    cdef double[:, ::1] tableau = np.empty((states + 1, width + 1))
    cdef double[::1] scales = np.empty(width), lengths = np.empty(width)
    cdef int64_t[::1] basic = np.empty(states, np.int64), others = np.empty(width, np.int64)
    cdef const double* node
    cdef double most, fit
    with nogil:
        for row in range(count):
            # A row for each possible state, scaled to 1, and each column to a largest entry of 1.
            for k in range(width):
                node, most, rows = &nodes[candidates[row, k], 0], 0, 0
                for state in range(states):
                    if beliefs[row, state] > 0:
                        tableau[rows, k] = min(node[state] / beliefs[row, state], 1 / TINY)
                        most = max(most, tableau[rows, k])
                        tableau[rows, width], basic[rows] = 1, -1
                        rows += 1
                    elif node[state] > 0:
                        most = 1 / TINY
                scales[k], others[k] = 1 / most if most < 1 / TINY else 0, k
                for state in range(rows):
                    tableau[state, k] *= scales[k]
                tableau[rows, k] = gains[candidates[row, k]] * scales[k]
            if width:
                tableau[rows, width] = 0
                maximise(&tableau[0, 0], rows, width, &basic[0], &others[0], &lengths[0])
                for state in range(rows):
                    k = basic[state]
                    if k >= 0 and tableau[state, width] > TINY:
                        weights[row, k] = min(tableau[state, width], 1) * scales[k]
                        node = &nodes[candidates[row, k], 0]
                        simd.add_scaled(&rest[row, 0], weights[row, k], node, states)
            fit = 1
            for state in range(states):
                if fit * rest[row, state] > beliefs[row, state]:
                    fit = beliefs[row, state] / rest[row, state]
            for k in range(width):
                weights[row, k] *= fit
            for state in range(states):
                rest[row, state] = max(beliefs[row, state] - fit * rest[row, state], 0)
    return np.asarray(weights), np.asarray(rest)


cdef void maximise(
    double* tableau, Py_ssize_t rows, Py_ssize_t width, int64_t* basic, int64_t* others,
    double* lengths,
) noexcept nogil:
    """With steepest-edge pricing. The last row has the gains, and the last column the values."""
    cdef Py_ssize_t stride = width + 1, row, k, entering, leaving, _
    cdef double* gains = tableau + rows * stride
    cdef double* pivots
    cdef double best, ratio, factor, least = 0
    for k in range(width):
        least = max(least, 1e-6 * gains[k])
    for _ in range(2 * min(rows, width)):
        for k in range(width):
            lengths[k] = TINY
        for row in range(rows):
            simd.add_product(lengths, tableau + row * stride, tableau + row * stride, width)
        entering, best = -1, 0
        for k in range(width):
            if gains[k] > least and gains[k] * gains[k] > best * lengths[k]:
                entering, best = k, gains[k] * gains[k] / lengths[k]
        if entering < 0:
            return
        leaving, best = -1, 1 / TINY
        for row in range(rows):
            if tableau[row * stride + entering] > TINY:
                ratio = (tableau[row * stride + width] + 1e-12) / tableau[row * stride + entering]
                if ratio < best:
                    leaving, best = row, ratio
        if leaving < 0:
            return
        pivots = tableau + leaving * stride
        factor, pivots[entering] = 1 / pivots[entering], 1
        for k in range(stride):
            pivots[k] *= factor
        for row in range(rows + 1):
            factor = tableau[row * stride + entering]
            if row != leaving and factor != 0:
                tableau[row * stride + entering] = 0
                simd.add_scaled(tableau + row * stride, -factor, pivots, stride)
        basic[leaving], others[entering] = others[entering], basic[leaving]
