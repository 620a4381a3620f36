# The lower bound on the cost, by interpolation between some beliefs p (the points) with lower
# bounds v. It is the convex-hull (LP) interpolation of Hauskrecht (2000), with a penalty in place
# of the constraint that the points add up to the belief. The sawtooth bound is the special case of
# one point and no penalty.
#
# Take the alpha vector a that is optimal at a belief b. It has a . p >= v at every point, and lies
# between the lower bounds c at the corners and the `worst` costs u. So for any weights w >= 0, with
# the residual r = b - sum(w p), the optimal cost a . b is at least
#
#     c . b + sum(w * gain) - (u - c) . max(-r, 0),   where gain = v - c . p.
#
# The last term is the penalty for exceeding b. Weights stay valid as the bounds rise, so an
# `Interpolation` keeps them, to be used again with no LP.
#
# Uses: runtime/, simplex, groups.

# Beliefs whose total difference is below this differ by rounding alone, and are one point.
cdef double SAME_BELIEF = 1e-13
# A belief's hash key is its product with random weights up to this size, cut to a whole number.
# That is coarse enough for rounding to change it only rarely.
cdef double KEY_STEPS = 1e11
# An LP chooses among its last points and this many of the nearest. All the others would lower its
# error by a tenth or so, and take many times as long to price.
cdef double NEAREST = 12
# The LP divides by the unit penalties, so none may be 0.
cdef double MIN_UNIT_PENALTY = 1e-9


cdef struct Interpolation:  # one successor of a point, as a weighted sum of the next stage's points
    double probability  # of reaching it with the state still hidden; see revelation
    double penalty  # for the amount by which that sum exceeds the successor
    int stage
    int link
    int same_point  # the slot of a point that equals the successor, or -1 if shares are used
    int first_share
    int share_count
    int corner  # one corner, sampled to stand for the residual
    float corner_weight
    float error  # the interpolation error, as measured on the upper bound
    float gap


cdef struct QNode:  # one action at a point, with a lower bound on its Q-value
    double lower
    double base  # its lower bound from the corners alone
    Interpolation* interps  # followed in memory by their shares; NULL until the action is expanded
    int interp_count


cdef struct Point:
    double* belief
    QNode* qnodes
    double lower
    double upper
    double corner_value  # c . p
    double visits
    double backup_priority  # visits * gap / threshold, summed since its last backup
    double priority  # FRTDP's
    int version  # of the stage's `lookahead`, when the actions' bases were computed
    int stage
    int slot
    int corner  # its one state, or -1
    int number  # in the order of their making
    Point* parent  # or NULL; its belief is the parent's after this action and link
    int action
    int link
    Share* origin  # the interpolation that it replaced, between older points of its own stage
    int origin_count
    double origin_penalty  # infinite until it is known
    Point* source  # the same belief in a later step, which gives it a lower bound; or NULL
    Point* original  # the same belief in an earlier step, if its stage is SHIFTED


cdef struct Narrow:  # lower `worst` costs, for the beliefs that rule out some states; see dominance
    double* worst  # or NULL; one allocation holds all three
    double* ruled_out  # 1 for those states, else 0
    float* unit_penalties
    int idle_action  # it is optimal at none of those beliefs; or -1


cdef struct Hull:
    int size
    List points
    const Groups* groups  # the rows of its LPs
    double* grouped  # [slot, group]: the points, where there are groups
    Panels sketches  # a random projection of each point, for the nearest-neighbour search
    double* gains  # these four by slot
    double* uppers
    double* arriving  # visits not yet passed on
    uint64_t* keys
    int* table  # open addressing: slot + 1
    int table_mask
    const double* key_weights  # random, below KEY_STEPS
    double* corners
    double* worst  # the most that an optimal policy, for any belief, can cost from each state
    float* unit_penalties  # worst - corners, by row
    Narrow narrow
    float* sketch_weights
    Point** corner_points


cdef struct Interpolator:  # work space, and the result of `interpolate`
    Simplex lp
    Share[MAX_COLUMNS] shares
    int share_count
    double* residual  # belief - sum(w p)
    size_t work


cdef inline Point* point_at(const Hull* hull, int slot) noexcept nogil:
    return <Point*>hull.points.items[slot]


cdef inline const double* lp_column(const Hull* hull, int slot) noexcept nogil:
    if hull.groups == NULL:
        return point_at(hull, slot).belief
    return hull.grouped + <size_t>slot * hull.groups.count


cdef inline bint is_narrow(
    const Kernels* simd, const Hull* hull, const double* belief
) noexcept nogil:
    return hull.narrow.worst != NULL and simd.dot(hull.narrow.ruled_out, belief, hull.size) == 0


cdef inline const double* worst_for(
    const Kernels* simd, const Hull* hull, const double* belief
) noexcept nogil:
    return hull.narrow.worst if is_narrow(simd, hull, belief) else hull.worst


cdef inline Share* shares_of(const QNode* qnode, const Interpolation* interp) noexcept nogil:
    return <Share*>(qnode.interps + qnode.interp_count) + interp.first_share


cdef inline void publish(Hull* hull, Point* point) noexcept nogil:
    """Copy a point's bounds into the hull's arrays, which the interpolations read."""
    point.lower = max(point.lower, point.corner_value)
    hull.gains[point.slot] = point.lower - point.corner_value
    hull.uppers[point.slot] = point.upper


cdef uint64_t belief_key(
    const Kernels* simd, const Hull* hull, const double* belief
) noexcept nogil:
    return scramble(<uint64_t><int64_t>simd.dot(belief, hull.key_weights, hull.size))


cdef double distance(const double* belief, const double* other, int size) noexcept nogil:
    cdef double total = 0
    cdef int state
    if memcmp(belief, other, size * sizeof(double)) == 0:  # as is usual, and far quicker to find
        return 0
    for state in range(size):
        total += fabs(belief[state] - other[state])
    return total


cdef int find_point(const Kernels* simd, const Hull* hull, const double* belief) noexcept nogil:
    """The slot of the point within SAME_BELIEF of a belief, or -1."""
    if hull.points.count == 0:
        return -1
    cdef uint64_t key = belief_key(simd, hull, belief)
    cdef int slot, place = key & hull.table_mask
    while hull.table[place]:
        slot = hull.table[place] - 1
        if hull.keys[slot] == key:
            if distance(belief, point_at(hull, slot).belief, hull.size) <= SAME_BELIEF:
                return slot
        place = (place + 1) & hull.table_mask
    return -1


cdef void index_point(Hull* hull, int slot) noexcept nogil:
    cdef int place = hull.keys[slot] & hull.table_mask
    while hull.table[place]:
        place = (place + 1) & hull.table_mask
    hull.table[place] = slot + 1


cdef bint make_room_for_points(Ledger* ledger, Hull* hull) noexcept nogil:
    cdef size_t count = hull.points.count, capacity = grown_capacity(count + 1), places = 64
    cdef size_t column = row_count(hull.groups, 0) * sizeof(double)
    cdef int slot
    while places < 2 * capacity:
        places *= 2
    if not (
        enlarge(ledger, &hull.gains, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.uppers, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.arriving, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.keys, count * sizeof(uint64_t), capacity * sizeof(uint64_t))
        and enlarge(ledger, &hull.grouped, count * column, capacity * column)
        and enlarge(ledger, &hull.table, 0, places * sizeof(int))
    ):
        return False
    hull.table_mask = places - 1
    for slot in range(hull.points.count):
        index_point(hull, slot)
    return reserve_columns(ledger, &hull.sketches, SKETCH, capacity)


cdef void sketch_point(Interpolator* interpolator, Hull* hull, int slot) noexcept nogil:
    cdef float[SKETCH] sketch
    cdef int index, rows = row_count(hull.groups, hull.size)
    grouped_belief(hull.groups, point_at(hull, slot).belief, <double*>lp_column(hull, slot))
    interpolator.lp.simd.sketch(
        lp_column(hull, slot), hull.sketch_weights, rows, interpolator.lp.spare, sketch
    )
    for index in range(SKETCH):
        column_start(&hull.sketches, SKETCH, slot)[index * PANEL] = sketch[index]


cdef bint add_point(
    Ledger* ledger, Interpolator* interpolator, Hull* hull, Point* point
) noexcept nogil:
    point.slot = hull.points.count
    if point.slot == hull.sketches.capacity and not make_room_for_points(ledger, hull):
        return False
    if not append(ledger, &hull.points, point):
        return False
    if point.slot % PANEL == 0:
        fill_panel(&hull.sketches, SKETCH, point.slot, 1e9)  # empty places are never near
    sketch_point(interpolator, hull, point.slot)
    hull.keys[point.slot] = belief_key(interpolator.lp.simd, hull, point.belief)
    index_point(hull, point.slot)
    if point.corner >= 0:
        hull.corner_points[point.corner] = point
    publish(hull, point)
    return True


cdef void hull_destroy(Ledger* ledger, Hull* hull) noexcept nogil:
    release(ledger, hull.points.items)
    release(ledger, hull.sketches.entries)
    release(ledger, hull.grouped)
    release(ledger, hull.gains)
    release(ledger, hull.uppers)
    release(ledger, hull.arriving)
    release(ledger, hull.keys)
    release(ledger, hull.table)


cdef void interpolator_create(
    Interpolator* interpolator, Ledger* ledger, const Kernels* simd, int size
) noexcept nogil:
    simplex_create(&interpolator.lp, ledger, simd, size)
    interpolator.residual = allocate_doubles(ledger, size)


cdef void interpolator_destroy(Interpolator* interpolator, Ledger* ledger) noexcept nogil:
    release(ledger, interpolator.lp.tableau)
    release(ledger, interpolator.residual)


cdef int add_nearest(
    Interpolator* interpolator, const Hull* hull, const double* belief, int* slots, int count
) noexcept nogil:
    """Add the slots nearest to a grouped belief to the `count` given. Returns the new count."""
    cdef float[SKETCH] sketch
    cdef float[PANEL] distances
    cdef int[PANEL] best
    cdef int lane, other, rank, given = count, rows = row_count(hull.groups, hull.size)
    interpolator.lp.simd.sketch(belief, hull.sketch_weights, rows, interpolator.lp.spare, sketch)
    interpolator.lp.simd.nearest(
        hull.sketches.entries, panel_count(hull.points.count), sketch, best, distances
    )
    interpolator.work += 3 * hull.points.count + hull.size + 500
    for other in range(given):
        if best[slots[other] % PANEL] == slots[other]:
            distances[slots[other] % PANEL] = INFINITY
    for lane in range(min(<int>PANEL, hull.points.count)):
        rank = 0
        for other in range(PANEL):
            rank += distances[other] < distances[lane]
        if rank < NEAREST and distances[lane] < INFINITY:
            slots[count] = best[lane]
            count += 1
    return count


cdef double compute_penalty(
    const Kernels* simd, const Hull* hull, const double* belief, const Share* shares, int count,
    double rounding, double* residual,
) noexcept nogil:
    """Write the residual, and return the penalty.

    Weights that total over 1 would amplify the `rounding` of the points' bounds in each sweep, so
    the penalty covers that too.
    """
    cdef double total = 0
    cdef int index
    memcpy(residual, belief, hull.size * sizeof(double))
    for index in range(count):
        simd.add_scaled(
            residual, -shares[index].weight, point_at(hull, shares[index].slot).belief, hull.size
        )
        total += shares[index].weight
    rounding *= max(total - 1, 0)
    return simd.excess(residual, worst_for(simd, hull, belief), hull.corners, hull.size) + rounding


cdef void interpolate(
    Interpolator* interpolator, const Hull* hull, const double* belief, const Share* hints,
    int hint_count, double tolerance,
) noexcept nogil:
    """Find good weights for a belief, among the points of `hints` and the nearest."""
    cdef Simplex* lp = &interpolator.lp
    cdef int[MAX_COLUMNS + PANEL] slots
    cdef double[MAX_GROUPS] spare
    cdef const float* unit_penalties = hull.unit_penalties
    cdef int index, slot, count
    interpolator.share_count = 0
    if hull.points.count == 0:
        return
    if is_narrow(lp.simd, hull, belief):
        unit_penalties = hull.narrow.unit_penalties
    for index in range(hint_count):
        slots[index] = hints[index].slot
    belief = grouped_belief(hull.groups, belief, spare)
    count = min(add_nearest(interpolator, hull, belief, slots, hint_count), <int>MAX_COLUMNS)
    for index in range(count):
        prefetch(lp_column(hull, slots[index]))
    simplex_start(lp, belief, unit_penalties, row_count(hull.groups, hull.size))
    for index in range(count):
        slot = slots[index]
        if hull.gains[slot] > 0:
            simplex_add(lp, slot, lp_column(hull, slot), hull.gains[slot])
    simplex_solve(lp, tolerance)
    interpolator.share_count = simplex_weights(lp, interpolator.shares)
    interpolator.work += <size_t>(lp.pivots + 4) * (count + 10) * (lp.stride // 4 + 16)


cdef void write_unit_penalties(const Hull* hull, const double* worst, float* out) noexcept nogil:
    cdef double[2 * MAX_GROUPS] spare
    cdef const double* corners = grouped_costs(hull.groups, hull.corners, spare + MAX_GROUPS)
    cdef int row
    worst = grouped_costs(hull.groups, worst, spare)
    for row in range(row_count(hull.groups, hull.size)):
        out[row] = <float>max(worst[row] - corners[row], MIN_UNIT_PENALTY)


cdef void set_unit_penalties(Hull* hull) noexcept nogil:
    write_unit_penalties(hull, hull.worst, hull.unit_penalties)
    if hull.narrow.worst != NULL:
        write_unit_penalties(hull, hull.narrow.worst, hull.narrow.unit_penalties)


cdef void set_sketch_weights(Hull* hull) noexcept nogil:
    """A count sketch: random signs roughly keep distances as rows are summed into a few."""
    cdef int row
    for row in range(row_count(hull.groups, hull.size)):
        hull.sketch_weights[row] = sqrtf(hull.unit_penalties[row]) * (
            1 if scramble(row) & 1 else -1
        )


cdef void regroup_hull(
    Ledger* ledger, Interpolator* interpolator, Hull* hull, const Groups* groups
) noexcept nogil:
    cdef size_t column = row_count(groups, 0) * sizeof(double)
    cdef int slot
    if enlarge(ledger, &hull.grouped, 0, hull.sketches.capacity * column):
        hull.groups = groups
        set_unit_penalties(hull)
        set_sketch_weights(hull)
        for slot in range(hull.points.count):
            sketch_point(interpolator, hull, slot)
