# The features of a belief, and its interpolation on the nodes of ``solvers.systems.grid``.

cdef enum:
    NEIGHBOURS = 3  # nodes in an interpolation
    CANDIDATES = 8  # from so many of the nearest
    FEATURES = 5  # the last is the mean of z, and the others are probabilities
    MOST_NODES = 512  # in a layer

# An interpolation minimises its squared residual, plus this times its nodes' squared distances.
cdef float SPREAD_PENALTY = 0.05


cdef void features_of(
    const double* marginal, const double* evidence, int states, int factors,
    const double* weights, const double* offsets, const double* points, double shift,
    float* features,
) noexcept nogil:
    cdef int f
    for f in range(FEATURES - 1):
        features[f] = logf(<float>(dot(weights + f * states, marginal, states) + offsets[f]))
    features[FEATURES - 1] = <float>(dot(evidence, points, factors) + shift)


cdef int find_nearest(
    const float* features, const float* nodes, int count, int* nearest, float* distances
) noexcept nogil:
    """The nearest of ``nodes[feature, node]``, in order, and their squared distances."""
    cdef float squares[MOST_NODES]
    cdef int f, k, node, found = 0
    cdef float gap
    memset(squares, 0, count * sizeof(float))
    for f in range(FEATURES):
        for node in range(count):
            gap = nodes[f * count + node] - features[f]
            squares[node] += gap * gap
    for node in range(count):
        if found == CANDIDATES and squares[node] >= distances[CANDIDATES - 1]:
            continue
        found = min(found + 1, CANDIDATES)
        k = found - 1
        while k and distances[k - 1] > squares[node]:
            distances[k], nearest[k] = distances[k - 1], nearest[k - 1]
            k -= 1
        distances[k], nearest[k] = squares[node], node
    return found


cdef void interpolate(
    const float* features, const float* nodes, int count, int32_t* chosen, float* weights
) noexcept nogil:
    """Two steps of Frank and Wolfe (1956) over convex weights, from the nearest node."""
    cdef int nearest[CANDIDATES]
    cdef float distances[CANDIDATES]
    cdef float residual[FEATURES]
    cdef int f, k, turn, best, found = find_nearest(features, nodes, count, nearest, distances)
    cdef float direction, slope, length, step, best_step, gain, best_gain, spread = distances[0]
    for turn in range(NEIGHBOURS):
        chosen[turn], weights[turn] = nearest[0], turn == 0
    for f in range(FEATURES):
        residual[f] = nodes[f * count + nearest[0]] - features[f]
    for turn in range(1, NEIGHBOURS):
        best, best_step, best_gain = 0, 0, 0
        for k in range(1, found):
            slope, length = SPREAD_PENALTY * (spread - distances[k]) / 2, 1e-12
            for f in range(FEATURES):
                direction = nodes[f * count + nearest[k]] - features[f] - residual[f]
                slope -= direction * residual[f]
                length += direction * direction
            step = min(max(slope / length, 0), 1)
            gain = step * (2 * slope - step * length)
            if gain > best_gain:
                best, best_step, best_gain = k, step, gain
        if not best:
            return
        for k in range(turn):
            weights[k] *= 1 - best_step
        chosen[turn], weights[turn] = nearest[best], best_step
        spread += best_step * (distances[best] - spread)
        for f in range(FEATURES):
            direction = nodes[f * count + nearest[best]] - features[f] - residual[f]
            residual[f] += best_step * direction


def row_features(
    Rows rows, const double[:, :, ::1] weights, const int32_t[::1] weights_of,
    const double[::1] shifts, const double[::1] offsets, const double[::1] points,
    float[:, ::1] features,
):
    """The features of the first rows, which are all of one chain."""
    cdef int row, block
    with nogil:
        for row in range(features.shape[0]):
            block = rows.labels[row, BLOCK]
            features_of(
                &rows.marginal[row, 0], rows.evidence(row), weights.shape[2], rows.factors,
                &weights[weights_of[block], 0, 0], &offsets[0], &points[0], shifts[block],
                &features[row, 0],
            )


def interpolate_all(
    const float[:, ::1] features, const float[:, ::1] nodes, int32_t[:, ::1] chosen,
    float[:, ::1] weights,
):
    """The interpolation on ``nodes[feature, node]`` for each row of ``features``."""
    cdef Py_ssize_t row
    cdef int count = nodes.shape[1]
    with nogil:
        for row in range(features.shape[0]):
            interpolate(&features[row, 0], &nodes[0, 0], count, &chosen[row, 0], &weights[row, 0])


def farthest_points(
    const float[:, ::1] features, const double[::1] priorities, int most, int32_t[::1] nearest
):
    """Greedy farthest-point sampling, with squared distances weighted by ``priorities``."""
    cdef float[::1] distances = np.full(features.shape[0], 1e30, dtype=np.float32)
    cdef int32_t[::1] picks = np.empty(most, dtype=np.int32)
    cdef int i, f, count = 0, pick = np.argmax(priorities)
    cdef float square
    cdef double worst = 1
    with nogil:
        while count < most and worst > 0:
            picks[count], worst = pick, 0
            for i in range(features.shape[0]):
                square = 0
                for f in range(FEATURES):
                    square += (features[i, f] - features[picks[count], f]) ** 2
                if square < distances[i]:
                    distances[i], nearest[i] = square, count
                if distances[i] > 1e-5 and priorities[i] * distances[i] > worst:
                    pick, worst = i, priorities[i] * distances[i]
            count += 1
    return np.asarray(picks[:count])


def least_products(
    const float[:, :, ::1] vectors, const int64_t[:, ::1] tables, const float[:, ::1] beliefs
):
    """For each of ``tables[belief, any]``, the least on ``vectors[table, state, point]``.

    BLAS would wake its threads for each small product, which made simulations five times slower.
    """
    cdef float[:, ::1] out = np.empty((tables.shape[0], tables.shape[1]), dtype=np.float32)
    cdef int states = vectors.shape[1], points = vectors.shape[2]
    cdef Py_ssize_t row, place
    with nogil:
        for row in range(tables.shape[0]):
            for place in range(tables.shape[1]):
                out[row, place] = least_product(
                    &vectors[tables[row, place], 0, 0], &beliefs[row, 0], states, points
                )
    return np.asarray(out)
