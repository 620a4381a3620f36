# Paths as points, and classes of points. A point belongs to a group, and no class spans two.

from libc.math cimport sqrt


cdef enum:
    MOST_AXES = 64
    CENTRES_AT_ONCE = 64
    # A cut needs only a rough axis, as k-means moves it afterwards.
    POWER_ITERATIONS = 3


def embed(
    const short[:, ::1] bins, const int[::1] sound_ages, const float[::1] scale, int width
):
    """``points[path, width]``: ``scale[bin]`` at even strides back from each last sound age.

    Each coordinate stands for a stride of ages, and weighs as much in a squared distance.
    """
    found = np.zeros((bins.shape[1], width), dtype=np.float32)
    cdef float[:, ::1] points = found
    cdef Py_ssize_t path, axis
    cdef int age, stride
    cdef float weight
    with nogil:
        for path in range(bins.shape[1]):
            age = max(min(sound_ages[path], <int>bins.shape[0]) - 1, 0)
            stride = age // width + 1
            weight, axis = <float>sqrt(stride), 0
            while age >= 0:
                points[path, axis] = weight * scale[bins[age, path]]
                age, axis = age - stride, axis + 1
    return found


def nearest(
    const float[:, ::1] points, const int[::1] groups, const float[:, ::1] centres,
    const int[::1] firsts,
):
    """The nearest of ``centres[axis, class]`` to each point.

    Group g has the classes from ``firsts[g]`` to before ``firsts[g + 1]``.
    """
    if points.shape[1] != centres.shape[0] or points.shape[0] != len(groups):
        raise ValueError("The points do not fit the centres.")
    found = np.empty(points.shape[0], dtype=np.intc)
    cdef int[::1] classes = found
    cdef float distances[CENTRES_AT_ONCE]
    cdef float least, coordinate
    cdef const float* row
    cdef Py_ssize_t point, axis
    cdef int first, stop, count, k, best
    with nogil:
        for point in range(points.shape[0]):
            first, stop = firsts[groups[point]], firsts[groups[point] + 1]
            best, least = first, 3e38
            while first < stop:
                count = min(stop - first, <int>CENTRES_AT_ONCE)
                for k in range(count):
                    distances[k] = 0
                for axis in range(points.shape[1]):
                    row, coordinate = &centres[axis, first], points[point, axis]
                    for k in range(count):
                        distances[k] += (row[k] - coordinate) * (row[k] - coordinate)
                for k in range(count):
                    best = first + k if distances[k] < least else best
                    least = min(least, distances[k])
                first += count
            classes[point] = best
    return found


def cut_greedily(
    const float[:, ::1] points, const double[::1] weights, const int[::1] groups, int count
):
    """The class of each point, after halving whichever gains most until there are ``count``.

    The first classes are the groups, of which there may be more than ``count``.
    """
    if points.shape[1] > MOST_AXES or not points.shape[0] == len(weights) == len(groups):
        raise ValueError("The points do not fit their weights.")
    sizes = np.unique(groups, return_counts=True)[1]
    cdef Py_ssize_t made = len(sizes), chosen, k, place
    # Class k holds the points order[starts[k]:stops[k]], and would be cut at middles[k].
    cdef Py_ssize_t[::1] order = np.argsort(groups, kind="stable")
    cdef Py_ssize_t[::1] starts = np.resize(np.cumsum(sizes) - sizes, max(count, made))
    cdef Py_ssize_t[::1] stops = np.resize(np.cumsum(sizes), len(starts))
    cdef Py_ssize_t[::1] middles = np.zeros_like(starts)
    cdef double[::1] gains = np.zeros(len(starts))
    found = np.empty(len(groups), dtype=np.intc)
    cdef int[::1] classes = found
    with nogil:
        for k in range(made):
            gains[k] = best_cut(points, weights, order, starts[k], stops[k], &middles[k])
        while made < count:
            chosen = 0
            for k in range(made):
                if gains[k] > gains[chosen]:
                    chosen = k
            if not gains[chosen] > 0:
                break
            starts[made], stops[made] = middles[chosen], stops[chosen]
            stops[chosen] = starts[made]
            gains[chosen] = best_cut(
                points, weights, order, starts[chosen], stops[chosen], &middles[chosen]
            )
            gains[made] = best_cut(
                points, weights, order, starts[made], stops[made], &middles[made]
            )
            made += 1
        for k in range(made):
            for place in range(starts[k], stops[k]):
                classes[order[place]] = <int>k
    return found


cdef double best_cut(
    const float[:, ::1] points, const double[::1] weights, Py_ssize_t[::1] order,
    Py_ssize_t start, Py_ssize_t stop, Py_ssize_t* middle,
) noexcept nogil:
    """Cut order[start:stop] through its mean, across its longest axis; give the spread removed.

    The points of one side are moved before ``middle``.
    """
    cdef double mean[MOST_AXES]
    cdef double direction[MOST_AXES]
    cdef double moment[MOST_AXES]
    cdef double total = 0, side = 0, length, along
    cdef Py_ssize_t width = points.shape[1], place, point, axis, _
    for axis in range(width):
        # Paths that are larger at one age mostly are at all, so the diagonal is a good start.
        mean[axis], moment[axis] = 0, 1 + 0.1 * axis
    for place in range(start, stop):
        total += weights[order[place]]
        for axis in range(width):
            mean[axis] += weights[order[place]] * points[order[place], axis]
    if not total > 0:
        return 0
    for axis in range(width):
        mean[axis] /= total
    for _ in range(POWER_ITERATIONS):
        length = sqrt(squared_length(moment, width)) + 1e-300
        for axis in range(width):
            direction[axis], moment[axis] = moment[axis] / length, 0
        for place in range(start, stop):
            point = order[place]
            along = weights[point] * projection(&points[point, 0], mean, direction, width)
            for axis in range(width):
                moment[axis] += along * (points[point, axis] - mean[axis])
    for axis in range(width):
        direction[axis], moment[axis] = moment[axis], 0
    middle[0] = start
    for place in range(start, stop):
        point = order[place]
        if projection(&points[point, 0], mean, direction, width) > 0:
            order[place], order[middle[0]] = order[middle[0]], point
            middle[0] += 1
            side += weights[point]
            for axis in range(width):
                moment[axis] += weights[point] * (points[point, axis] - mean[axis])
    if middle[0] == stop or not 0 < side < total:
        return 0
    return squared_length(moment, width) * (1 / side + 1 / (total - side))


cdef inline double projection(
    const float* point, const double* mean, const double* direction, Py_ssize_t width
) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t axis
    for axis in range(width):
        total += (point[axis] - mean[axis]) * direction[axis]
    return total


cdef inline double squared_length(const double* vector, Py_ssize_t width) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t axis
    for axis in range(width):
        total += vector[axis] * vector[axis]
    return total
