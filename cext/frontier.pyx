# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""The loops over many beliefs of one step, for ``dbnpomdp.pomdp.frontier``, without the GIL.

Each belief has its own rows of some tables. NumPy would first copy those out, for every belief.
"""

from libc.math cimport INFINITY

import numpy as np

include "runtime/native.pxi"
include "runtime/short.pxi"

# Beliefs that differ only in the last bits of each number differ by rounding alone.
cdef enum:
    ROUNDING_BITS = 12

cdef const Kernels* simd = available_kernels(0)


cdef rows_of(table, index, Py_ssize_t width):
    """The table as the loops need it. They trust its width, and the positions in ``index``."""
    table = np.ascontiguousarray(table, dtype=np.float64)
    if table.shape[1] != width or (index.size and not 0 <= index.min() <= index.max() < len(table)):
        raise IndexError("The beliefs do not fit the model's tables.")
    return table


def means(beliefs, table, index):
    """``[row, k]``: the product of each belief with ``table[index[row, k]]``."""
    cdef const double[:, ::1] own = np.ascontiguousarray(beliefs, dtype=np.float64)
    cdef const double[:, ::1] values = rows_of(table, index, own.shape[1])
    cdef const int64_t[:, ::1] places = np.ascontiguousarray(index, dtype=np.int64)
    cdef double[:, ::1] out = np.empty((own.shape[0], places.shape[1]))
    cdef Py_ssize_t row, k
    with nogil:
        for row in range(min(own.shape[0], places.shape[0])):
            for k in range(places.shape[1]):
                out[row, k] = simd.dot(&own[row, 0], &values[places[row, k], 0], own.shape[1])
    return np.asarray(out)


def observed(predicted, sources, likelihoods, index):
    """Bayes' rule, for each row of ``predicted[sources]`` and of ``likelihoods[index]``."""
    cdef int size = predicted.shape[1]
    cdef const double[:, ::1] priors = rows_of(predicted, sources, size)
    cdef const double[:, ::1] table = rows_of(likelihoods, index, size)
    cdef const int64_t[:, ::1] places = np.stack([sources, index], axis=1, dtype=np.int64)
    cdef double[:, ::1] out = np.empty((places.shape[0], size))
    cdef const double* prior
    cdef const double* likelihood
    cdef Py_ssize_t row
    with nogil:
        for row in range(places.shape[0]):
            prior, likelihood = &priors[places[row, 0], 0], &table[places[row, 1], 0]
            simd.product(
                &out[row, 0], 1 / simd.dot(prior, likelihood, size), prior, likelihood, size
            )
    return np.asarray(out)


def hashes(const uint64_t[:, ::1] bits, const Py_ssize_t[::1] rows, const uint64_t[::1] factors):
    """A random linear hash, modulo 2^64, of the bits of some beliefs but for their rounding."""
    cdef uint64_t[::1] out = np.empty(rows.shape[0], dtype=np.uint64)
    cdef uint64_t rounded, total
    cdef Py_ssize_t row, state
    with nogil:
        for row in range(rows.shape[0]):
            total = 0
            for state in range(min(bits.shape[1], factors.shape[0])):
                rounded = (bits[rows[row], state] + (1 << (ROUNDING_BITS - 1))) >> ROUNDING_BITS
                # Numbers that differ by a power of two differ in high bits, which a product loses.
                total += (rounded ^ (rounded >> 26)) * factors[state]
            out[row] = total
    return np.asarray(out)


def lowest_in_cones(
    const double[:, ::1] beliefs, const double[:, ::1] vectors, const double[:, ::1] floors,
    Py_ssize_t run, const int64_t[::1] facet_start, const double[:, ::1] facets,
):
    """For each belief, the lowest vector whose facets all give it 0 or less; or else -1.

    Each of the `floors` is the elementwise least of a `run` of vectors, so most runs are skipped.
    """
    cdef int64_t[::1] found = np.full(beliefs.shape[0], -1, dtype=np.int64)
    cdef Py_ssize_t point, floor, row, facet
    cdef int width = <int>beliefs.shape[1]
    cdef const double* belief
    cdef double value, least
    with nogil:
        for point in range(beliefs.shape[0]):
            belief, least = &beliefs[point, 0], INFINITY
            for floor in range(floors.shape[0]):
                if short_dot(belief, &floors[floor, 0], width) >= least:
                    continue
                for row in range(floor * run, min((floor + 1) * run, vectors.shape[0])):
                    value = short_dot(belief, &vectors[row, 0], width)
                    if value >= least:
                        continue
                    for facet in range(facet_start[row], facet_start[row + 1]):
                        if short_dot(belief, &facets[facet, 0], width) > 0:
                            break
                    else:
                        found[point], least = row, value
    return np.asarray(found)
