# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""Counting the steps of sampled paths between bins, in one pass and without the GIL."""


def add_steps(
    const float[:, ::1] sizes, const double[::1] weights, const float[::1] edges,
    short[::1] bins, double[:, :, ::1] counts,
):
    """Add each path's weight to ``counts[age, from, to]``, for ``sizes[age, path]``.

    ``bins`` holds each path's first bin, and is overwritten. A path seldom moves far in a step, so
    its next bin is looked for beside its last.
    """
    cdef Py_ssize_t age, path, before, after, last = counts.shape[1] - 1
    cdef float size
    if sizes.shape[0] <= counts.shape[0] or not sizes.shape[1] == len(weights) == len(bins):
        raise ValueError("The paths do not fit the table.")
    with nogil:
        for age in range(counts.shape[0]):
            for path in range(sizes.shape[1]):
                size, before = sizes[age + 1, path], bins[path]
                after = before + ((before < last) & (size >= edges[before + 1]))
                while size >= edges[after + 1] and after < last:
                    after += 1
                while size < edges[after] and after > 0:
                    after -= 1
                bins[path] = <short>after
                counts[age, before, after] += weights[path]
