# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""Binning, counting and clustering sampled paths, without the GIL.

Bins and classes are trusted to lie inside the tables that they index.
"""

from libc.string cimport memcpy

import numpy as np

include "clusters.pxi"


# The leading 16 bits of a float32 place it within 0.8%, which seldom spans more than one edge.
cdef enum:
    DROPPED_BITS = 16
    LEADING_VALUES = 32768  # with no sign


def find_bins(const float[:, ::1] sizes, const float[::1] edges):
    """The bin of each of ``sizes[age, path]``, between ``edges`` that run from 0 to infinity."""
    found = np.empty((sizes.shape[0], sizes.shape[1]), dtype=np.int16)
    cdef short[:, ::1] bins = found
    cdef short guesses[LEADING_VALUES]
    cdef Py_ssize_t age, path, place = 0, last = len(edges) - 2
    cdef unsigned int bits
    cdef int leading
    cdef float size
    with nogil:
        for leading in range(LEADING_VALUES):
            bits = <unsigned int>leading << DROPPED_BITS
            memcpy(&size, &bits, sizeof(float))
            while place < last and size >= edges[place + 1]:
                place += 1
            guesses[leading] = <short>place
        for age in range(sizes.shape[0]):
            for path in range(sizes.shape[1]):
                size = sizes[age, path]
                memcpy(&bits, &size, sizeof(float))
                place = guesses[(bits >> DROPPED_BITS) % LEADING_VALUES]
                place += (size >= edges[place + 1]) & (place < last)  # the usual step: no branch
                while size >= edges[place + 1] and place < last:
                    place += 1
                bins[age, path] = <short>place
    return found


def add_steps(
    const short[:, ::1] bins, const int[::1] groups, const double[::1] weights,
    double[:, :, :, ::1] counts,
):
    """Add each path's weight to ``counts[age, group, from, to]``, for ``bins[age, path]``.

    If ``counts`` has one age, it takes the steps of them all.
    """
    cdef Py_ssize_t age, path, table, last = counts.shape[0] - 1
    if not bins.shape[1] == len(weights) == len(groups):
        raise ValueError("The paths do not fit their weights.")
    with nogil:
        for age in range(bins.shape[0] - 1):
            table = min(age, last)
            for path in range(bins.shape[1]):
                counts[table, groups[path], bins[age, path], bins[age + 1, path]] += weights[path]


def add_sizes(
    const short[:, ::1] bins, const int[::1] classes, const double[::1] weights,
    double[:, :, ::1] counts,
):
    """Add each path's weight to ``counts[age, class, bin]``, for ``bins[age, path]``."""
    cdef Py_ssize_t age, path
    if bins.shape[0] != counts.shape[0] or not bins.shape[1] == len(weights) == len(classes):
        raise ValueError("The paths do not fit the table.")
    with nogil:
        for age in range(bins.shape[0]):
            for path in range(bins.shape[1]):
                counts[age, classes[path], bins[age, path]] += weights[path]
