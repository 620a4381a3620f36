# The lower bound on the cost, from some beliefs p (the points) with lower bounds v. Take the alpha
# vector a that is optimal at a belief b. It has a . p >= v at every point, and lies between the
# lower bounds c at the corners (the single states) and the `worst` costs u. So for any weights
# w >= 0, with the residual r = b - sum(w p), the optimal cost a . b is at least
#
#     c . b + sum(w * gain) - (u - c) . max(-r, 0),   where gain = v - c . p.
#
# The last term is the penalty for exceeding b. A set of such weights is a blend. It stays true as
# the bounds close, so it is kept and used again with no LP.
#
# Uses: runtime/, simplex, groups.

from libc.math cimport INFINITY, fabs, sqrtf
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

# Beliefs whose total difference is below this differ by rounding alone, and are one point.
cdef double SAME_BELIEF = 1e-13
# A belief's key is a random mean of it, in this many steps: few enough that rounding seldom counts.
cdef double KEY_STEPS = 1e11
# An LP chooses among its last points and this many of the nearest. All the others would lower its
# loss by a tenth or so, and take many times as long to price.
cdef double NEAREST = 12
# The LP divides by the charges, so none may be 0.
cdef double LEAST_CHARGE = 1e-9


cdef struct Blend:  # one successor of a point, as a mixture of the next stage's points
    double probability
    double penalty  # for what the mixture exceeds the successor by
    int stage
    int link
    int twin  # the slot of a point that is this very successor, or -1 where shares are used
    int first_share
    int share_count
    int corner  # one corner, drawn to stand for all that the shares leave over
    float corner_weight
    float loss  # what mixing loses, as measured on the upper bound
    float gap


cdef struct Option:  # one action at a point
    double lower
    double base  # its lower bound from the corners alone
    Blend* blends  # followed in memory by their shares; NULL until the action is looked into
    int blend_count


cdef struct Point:
    double* belief
    Option* options
    double lower
    double upper
    double plane  # c . p
    double visits
    double urgency  # its visits times its gap, in prices, summed since its last backup
    double priority  # FRTDP's
    int version  # of the stage's `ahead`, when the options' bases were computed
    int stage
    int slot
    int corner  # its one state, or -1
    int number  # in the order of their making
    Point* parent  # or NULL; its belief is the parent's after this action and link
    int action
    int link
    Share* origin  # the blend that it replaced, of older points of its own stage
    int origin_count
    double origin_penalty  # infinite until it is known
    Point* lender  # the same belief in a later step, from which it borrows a lower bound; or NULL
    Point* original  # the same belief in an earlier step, if its stage is SHIFTED


cdef struct Hull:
    int size
    List points
    const Groups* groups  # the rows of its LPs
    double* grouped  # [slot, group]: the points, where there are groups
    Panels sketches  # a few coordinates of each point, by which near ones are found
    double* gains  # these four by slot
    double* uppers
    double* arriving  # visits not yet passed on
    uint64_t* keys
    int* table  # open addressing: slot + 1
    int table_mask
    const double* key_weights  # random, below KEY_STEPS
    double* corners
    double* worst  # the most that an optimal policy, for any belief, can cost from each state
    float* charges  # worst - corners, by row
    float* sketch_weights
    Point** corner_points


cdef struct Mixer:  # work space, and the result of `mix`
    Simplex lp
    Share[MOST_COLUMNS] shares
    int share_count
    double* residual  # belief - sum(w p)
    size_t work


cdef inline Point* point_at(const Hull* hull, int slot) noexcept nogil:
    return <Point*>hull.points.items[slot]


cdef inline const double* lp_column(const Hull* hull, int slot) noexcept nogil:
    if hull.groups == NULL:
        return point_at(hull, slot).belief
    return hull.grouped + <size_t>slot * hull.groups.count


cdef inline Share* shares_of(const Option* option, const Blend* blend) noexcept nogil:
    return <Share*>(option.blends + option.blend_count) + blend.first_share


cdef inline void publish(Hull* hull, Point* point) noexcept nogil:
    """Copy a point's bounds into the hull's arrays, which other points' blends read."""
    point.lower = max(point.lower, point.plane)
    hull.gains[point.slot] = point.lower - point.plane
    hull.uppers[point.slot] = point.upper


cdef uint64_t belief_key(
    const Kernels* simd, const Hull* hull, const double* belief
) noexcept nogil:
    return scramble(<uint64_t><int64_t>simd.dot(belief, hull.key_weights, hull.size))


cdef double distance(const double* belief, const double* other, int size) noexcept nogil:
    cdef double total = 0
    cdef int state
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


cdef void sketch_point(Mixer* mixer, Hull* hull, int slot) noexcept nogil:
    cdef float[SKETCH] sketch
    cdef int index, rows = row_count(hull.groups, hull.size)
    grouped_belief(hull.groups, point_at(hull, slot).belief, <double*>lp_column(hull, slot))
    mixer.lp.simd.sketch(lp_column(hull, slot), hull.sketch_weights, rows, mixer.lp.spare, sketch)
    for index in range(SKETCH):
        column_start(&hull.sketches, SKETCH, slot)[index * PANEL] = sketch[index]


cdef bint add_point(Ledger* ledger, Mixer* mixer, Hull* hull, Point* point) noexcept nogil:
    point.slot = hull.points.count
    if point.slot == hull.sketches.capacity and not make_room_for_points(ledger, hull):
        return False
    if not append(ledger, &hull.points, point):
        return False
    if point.slot % PANEL == 0:
        fill_panel(&hull.sketches, SKETCH, point.slot, 1e9)  # empty places are never near
    sketch_point(mixer, hull, point.slot)
    hull.keys[point.slot] = belief_key(mixer.lp.simd, hull, point.belief)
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


cdef void mixer_create(Mixer* mixer, Ledger* ledger, const Kernels* simd, int size) noexcept nogil:
    simplex_create(&mixer.lp, ledger, simd, size)
    mixer.residual = allocate_doubles(ledger, size)


cdef void mixer_destroy(Mixer* mixer, Ledger* ledger) noexcept nogil:
    release(ledger, mixer.lp.tableau)
    release(ledger, mixer.residual)


cdef int add_nearest(
    Mixer* mixer, const Hull* hull, const double* belief, int* slots, int count
) noexcept nogil:
    """Add the slots nearest to a grouped belief to the `count` given. Returns the new count."""
    cdef float[SKETCH] sketch
    cdef float[PANEL] distances
    cdef int[PANEL] best
    cdef int lane, other, rank, given = count, rows = row_count(hull.groups, hull.size)
    mixer.lp.simd.sketch(belief, hull.sketch_weights, rows, mixer.lp.spare, sketch)
    mixer.lp.simd.nearest(
        hull.sketches.entries, panel_count(hull.points.count), sketch, best, distances
    )
    mixer.work += 3 * hull.points.count + hull.size + 500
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


cdef double weigh_shares(
    const Kernels* simd, const Hull* hull, const double* belief, const Share* shares, int count,
    double rounding, double* residual,
) noexcept nogil:
    """Write the residual, and return the penalty.

    Weights that total over 1 would multiply the `rounding` of the points' bounds in each sweep, so
    the penalty takes that back too.
    """
    cdef double total = 0
    cdef int index
    memcpy(residual, belief, hull.size * sizeof(double))
    for index in range(count):
        simd.add_scaled(
            residual, -shares[index].weight, point_at(hull, shares[index].slot).belief, hull.size
        )
        total += shares[index].weight
    return simd.excess(residual, hull.worst, hull.corners, hull.size) + rounding * max(total - 1, 0)


cdef void mix(
    Mixer* mixer, const Hull* hull, const double* belief, const Share* hints, int hint_count,
    double tolerance,
) noexcept nogil:
    """Find good weights for a belief, among the points of `hints` and the nearest."""
    cdef Simplex* lp = &mixer.lp
    cdef int[MOST_COLUMNS + PANEL] slots
    cdef double[MOST_GROUPS] spare
    cdef int index, slot, count
    mixer.share_count = 0
    if hull.points.count == 0:
        return
    for index in range(hint_count):
        slots[index] = hints[index].slot
    belief = grouped_belief(hull.groups, belief, spare)
    count = min(add_nearest(mixer, hull, belief, slots, hint_count), <int>MOST_COLUMNS)
    for index in range(count):
        prefetch(lp_column(hull, slots[index]))
    simplex_start(lp, belief, hull.charges, row_count(hull.groups, hull.size))
    for index in range(count):
        slot = slots[index]
        if hull.gains[slot] > 0:
            simplex_add(lp, slot, lp_column(hull, slot), hull.gains[slot])
    simplex_climb(lp, tolerance)
    mixer.share_count = simplex_weights(lp, mixer.shares)
    mixer.work += <size_t>(lp.pivots + 4) * (count + 10) * (lp.stride // 4 + 16)


cdef void set_charges(Hull* hull) noexcept nogil:
    cdef double[2 * MOST_GROUPS] spare
    cdef const double* worst = grouped_costs(hull.groups, hull.worst, spare)
    cdef const double* corners = grouped_costs(hull.groups, hull.corners, spare + MOST_GROUPS)
    cdef int row
    for row in range(row_count(hull.groups, hull.size)):
        hull.charges[row] = <float>max(worst[row] - corners[row], LEAST_CHARGE)


cdef void set_sketch_weights(Hull* hull) noexcept nogil:
    """Random signs keep distances roughly true as the rows are folded onto few coordinates."""
    cdef int row
    for row in range(row_count(hull.groups, hull.size)):
        hull.sketch_weights[row] = sqrtf(hull.charges[row]) * (1 if scramble(row) & 1 else -1)


cdef void regroup_hull(
    Ledger* ledger, Mixer* mixer, Hull* hull, const Groups* groups
) noexcept nogil:
    cdef size_t column = row_count(groups, 0) * sizeof(double)
    cdef int slot
    if enlarge(ledger, &hull.grouped, 0, hull.sketches.capacity * column):
        hull.groups = groups
        set_charges(hull)
        set_sketch_weights(hull)
        for slot in range(hull.points.count):
            sketch_point(mixer, hull, slot)
