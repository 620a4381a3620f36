# Where a belief lies among the nodes of ``structures.grid``: as a blend of a few that are near.

cdef enum:
    BLEND = 3  # nodes in a blend
    NEAREST = 8  # from so many of the nearest
    FEATURES = 5  # the last is the mean of z, and the others are probabilities
    MOST_NODES = 512  # in a layer

# What a blend pays for the spread of its nodes, against its distance from the belief.
cdef float SPREAD = 0.05


cdef void describe(
    const double* marginal, const double* evidence, int states, int factors, const double* probes,
    const double* floors, const double* points, float* features,
) noexcept nogil:
    cdef int f
    for f in range(FEATURES - 1):
        features[f] = logf(<float>(dot(probes + f * states, marginal, states) + floors[f]))
    features[FEATURES - 1] = <float>dot(evidence, points, factors)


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
        if found == NEAREST and squares[node] >= distances[NEAREST - 1]:
            continue
        found = min(found + 1, NEAREST)
        k = found - 1
        while k and distances[k - 1] > squares[node]:
            distances[k], nearest[k] = distances[k - 1], nearest[k - 1]
            k -= 1
        distances[k], nearest[k] = squares[node], node
    return found


cdef void blend(
    const float* features, const float* nodes, int count, int32_t* chosen, float* shares
) noexcept nogil:
    """From the nearest node, move towards whichever other helps most (Frank and Wolfe)."""
    cdef int nearest[NEAREST]
    cdef float distances[NEAREST]
    cdef float miss[FEATURES]
    cdef int f, k, turn, best, found = find_nearest(features, nodes, count, nearest, distances)
    cdef float way, slope, length, step, best_step, gain, best_gain, spread = distances[0]
    for turn in range(BLEND):
        chosen[turn], shares[turn] = nearest[0], turn == 0
    for f in range(FEATURES):
        miss[f] = nodes[f * count + nearest[0]] - features[f]
    for turn in range(1, BLEND):
        best, best_step, best_gain = 0, 0, 0
        for k in range(1, found):
            slope, length = SPREAD * (spread - distances[k]) / 2, 1e-12
            for f in range(FEATURES):
                way = nodes[f * count + nearest[k]] - features[f] - miss[f]
                slope -= way * miss[f]
                length += way * way
            step = min(max(slope / length, 0), 1)
            gain = step * (2 * slope - step * length)
            if gain > best_gain:
                best, best_step, best_gain = k, step, gain
        if not best:
            return
        for k in range(turn):
            shares[k] *= 1 - best_step
        chosen[turn], shares[turn] = nearest[best], best_step
        spread += best_step * (distances[best] - spread)
        for f in range(FEATURES):
            miss[f] += best_step * (nodes[f * count + nearest[best]] - features[f] - miss[f])


def describe_rows(
    Rows rows, const double[:, :, ::1] probes, const double[::1] floors, const double[::1] points,
    float[:, ::1] features,
):
    """The features of the first rows, which are all of one chain."""
    cdef int row
    with nogil:
        for row in range(features.shape[0]):
            describe(
                &rows.marginal[row, 0], &rows.summary[row, EVIDENCE, 0], probes.shape[2],
                rows.factors, &probes[rows.labels[row, AGE], 0, 0], &floors[0], &points[0],
                &features[row, 0],
            )


def blend_all(
    const float[:, ::1] features, const float[:, ::1] nodes, int32_t[:, ::1] chosen,
    float[:, ::1] shares,
):
    """The blend of ``nodes[feature, node]`` for each row of ``features``."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(features.shape[0]):
            blend(&features[row, 0], &nodes[0, 0], nodes.shape[1], &chosen[row, 0], &shares[row, 0])


def spread_out(
    const float[:, ::1] features, const double[::1] needs, int most, int32_t[::1] nearest
):
    """Pick points one by one: each time that with the most need times squared distance."""
    cdef float[::1] distances = np.full(features.shape[0], 1e30, dtype=np.float32)
    cdef int32_t[::1] picks = np.empty(most, dtype=np.int32)
    cdef int i, f, count = 0, pick = np.argmax(needs)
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
                if distances[i] > 1e-5 and needs[i] * distances[i] > worst:
                    pick, worst = i, needs[i] * distances[i]
            count += 1
    return np.asarray(picks[:count])
