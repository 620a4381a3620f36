# The lower bound on the cost: the convex hull of some beliefs, the points. The optimal cost is
# concave and homogeneous in the belief. So for points p with lower bounds v, lower bounds c at the
# corners (the single states), and any weights w >= 0 with sum(w p) <= b, at b it is at least
#
#     c . b + sum(w * gain),   where gain = v - c . p.
#
# A set of such weights is a blend. It stays feasible when the bounds rise, so it is kept and used
# again with no LP.
#
# Uses: runtime/, simplex.

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

# Beliefs whose total difference is below this differ by rounding alone, and are one point.
cdef double SAME_BELIEF = 1e-13
# A pivot costs far less than pricing all the points, so it is made for this share of the gain.
cdef double CLIMBING_TOLERANCE = 0.02
# An LP that needs more passes over the points goes on from its weights when it is next due.
cdef int MOST_PRICING_PASSES = 6


cdef struct Share:  # one point of a blend
    int slot
    float weight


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


cdef struct Hull:
    int size
    List points
    Panels panels
    double* gains  # these five by slot
    float* rough_gains
    double* uppers
    double* arriving  # visits not yet passed on
    uint64_t* keys
    int* table  # open addressing: slot + 1
    int table_mask
    double* corners
    Point** corner_points


cdef struct Mixer:  # work space, and the result of `mix`
    Simplex lp
    float* inverse
    float* room
    char* measured
    int capacity
    int most_passes  # over all the points
    Share[MOST_COLUMNS] shares
    int share_count
    double* residual  # belief - sum(w p)
    size_t work


cdef inline Point* point_at(const Hull* hull, int slot) noexcept nogil:
    return <Point*>hull.points.items[slot]


cdef inline Share* shares_of(const Option* option, const Blend* blend) noexcept nogil:
    return <Share*>(option.blends + option.blend_count) + blend.first_share


cdef inline void publish(Hull* hull, Point* point) noexcept nogil:
    """Copy a point's bounds into the hull's arrays, which other points' blends read."""
    point.lower = max(point.lower, point.plane)
    hull.gains[point.slot] = point.lower - point.plane
    hull.rough_gains[point.slot] = single(point.lower - point.plane)
    hull.uppers[point.slot] = point.upper


cdef uint64_t belief_key(const double* belief, int size) noexcept nogil:
    cdef uint64_t key = 0
    cdef int state
    for state in range(size):
        key = 1000003 * key + <uint64_t><int64_t>(belief[state] * 1e9 + 0.318)
    return scramble(key)


cdef double distance(const double* belief, const double* other, int size) noexcept nogil:
    cdef double total = 0
    cdef int state
    for state in range(size):
        total += fabs(belief[state] - other[state])
    return total


cdef int find_point(const Hull* hull, const double* belief) noexcept nogil:
    """The slot of the point within SAME_BELIEF of a belief, or -1."""
    if hull.points.count == 0:
        return -1
    cdef uint64_t key = belief_key(belief, hull.size)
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
    cdef int slot
    while places < 2 * capacity:
        places *= 2
    if not (
        enlarge(ledger, &hull.gains, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.rough_gains, count * sizeof(float), capacity * sizeof(float))
        and enlarge(ledger, &hull.uppers, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.arriving, count * sizeof(double), capacity * sizeof(double))
        and enlarge(ledger, &hull.keys, count * sizeof(uint64_t), capacity * sizeof(uint64_t))
        and enlarge(ledger, &hull.table, 0, places * sizeof(int))
    ):
        return False
    hull.table_mask = places - 1
    for slot in range(hull.points.count):
        index_point(hull, slot)
    return reserve_columns(ledger, &hull.panels, hull.size, capacity)


cdef bint add_point(Ledger* ledger, Hull* hull, Point* point) noexcept nogil:
    point.slot = hull.points.count
    if point.slot == hull.panels.capacity and not make_room_for_points(ledger, hull):
        return False
    if not append(ledger, &hull.points, point):
        return False
    write_column(&hull.panels, hull.size, point.slot, point.belief)
    hull.keys[point.slot] = belief_key(point.belief, hull.size)
    index_point(hull, point.slot)
    if point.corner >= 0:
        hull.corner_points[point.corner] = point
    publish(hull, point)
    return True


cdef void hull_destroy(Ledger* ledger, Hull* hull) noexcept nogil:
    release(ledger, hull.points.items)
    release(ledger, hull.panels.entries)
    release(ledger, hull.gains)
    release(ledger, hull.rough_gains)
    release(ledger, hull.uppers)
    release(ledger, hull.arriving)
    release(ledger, hull.keys)
    release(ledger, hull.table)


cdef void mixer_create(Mixer* mixer, Ledger* ledger, const Kernels* simd, int size) noexcept nogil:
    simplex_create(&mixer.lp, ledger, simd, size)
    mixer.most_passes = MOST_PRICING_PASSES
    mixer.inverse = <float*>allocate(ledger, size * sizeof(float))
    mixer.residual = allocate_doubles(ledger, size)


cdef void mixer_destroy(Mixer* mixer, Ledger* ledger) noexcept nogil:
    simplex_destroy(&mixer.lp, ledger)
    release(ledger, mixer.inverse)
    release(ledger, mixer.residual)
    release(ledger, mixer.room)
    release(ledger, mixer.measured)


cdef void offer_points(
    Mixer* mixer, const Hull* hull, const int* slots, int count, double tolerance
) noexcept nogil:
    cdef int index
    cdef Simplex* lp = &mixer.lp
    cdef int before = lp.pivots
    for index in range(count):
        if slots[index] >= 0:
            prefetch(point_at(hull, slots[index]))
    for index in range(count):
        if slots[index] >= 0 and lp.columns < MOST_COLUMNS:
            mixer.work += lp.stride * (lp.columns // 2 + 16) + 500
            simplex_add(
                lp, slots[index], point_at(hull, slots[index]).belief, hull.gains[slots[index]]
            )
    count = lp.columns
    simplex_climb(lp, tolerance)
    mixer.work += <size_t>(lp.pivots - before) * count * (lp.stride + 32)


cdef bint offer_best_priced(Mixer* mixer, const Hull* hull, double tolerance) noexcept nogil:
    """Price every point of the hull, and offer the best. Returns whether that was worth it."""
    cdef Simplex* lp = &mixer.lp
    cdef int[MOST_COLUMNS] states
    cdef float[MOST_COLUMNS] prices
    cdef int[PANEL] best
    cdef int column, panels = panel_count(hull.points.count)
    cdef double before = simplex_value(lp)
    for column in range(1, lp.columns):
        states[column - 1] = -1 - lp.idle[column].label
        prices[column - 1] = single(-lp.gains[column] * lp.inverse[states[column - 1]])
    cdef Pricing pricing = Pricing(
        hull.panels.entries, hull.rough_gains, panels, hull.size, &states[0], &prices[0],
        lp.columns - 1, mixer.inverse, mixer.room, mixer.measured, tolerance,
    )
    lp.simd.price(&pricing, best)
    mixer.work += <size_t>panels * PANEL * lp.columns // 2
    offer_points(mixer, hull, best, PANEL, tolerance * CLIMBING_TOLERANCE)
    return simplex_value(lp) - before > 2 * tolerance


cdef void read_shares(Mixer* mixer, const Hull* hull, const double* belief) noexcept nogil:
    """Take the weights from the simplex, and shrink them if rounding has made them too large."""
    cdef Simplex* lp = &mixer.lp
    cdef int row, index
    cdef double weight, overshoot
    cdef Share* share
    mixer.share_count = 0
    memset(mixer.residual, 0, hull.size * sizeof(double))
    for row in range(lp.rows):
        weight = lp.tableau[row] * lp.basic[row].scale
        if 1e-12 < weight < 2:
            share = &mixer.shares[mixer.share_count]
            share[0] = Share(lp.basic[row].label, <float>weight)
            mixer.share_count += 1
            lp.simd.add_scaled(
                mixer.residual, share.weight, point_at(hull, share.slot).belief, hull.size
            )
    overshoot = lp.simd.product(lp.spare, 1, mixer.residual, lp.inverse, hull.size)
    weight = (1 - 1e-7) / max(overshoot, 1)
    memcpy(mixer.residual, belief, hull.size * sizeof(double))
    for index in range(mixer.share_count):
        share = &mixer.shares[index]
        share.weight = <float>(share.weight * weight)
        lp.simd.add_scaled(
            mixer.residual, -share.weight, point_at(hull, share.slot).belief, hull.size
        )


cdef double mix(
    Mixer* mixer, Ledger* ledger, const Hull* hull, const double* belief, const int* hints,
    int hint_count, double margin, double tolerance,
) noexcept nogil:
    """Find good weights for a belief, starting from the slots in `hints`.

    The mixture may exceed the belief by `margin` in each state, so that a point is not shut out by
    a far tail. Returns the mass of the excess, computed afresh from the weights, which the caller
    must charge against the lower bound.
    """
    cdef int state, _, capacity = hull.panels.capacity
    cdef double excess = 0
    simplex_start(&mixer.lp, belief, hull.size, margin)
    if capacity > mixer.capacity:
        if enlarge(ledger, &mixer.room, 0, capacity * sizeof(float)):
            if enlarge(ledger, &mixer.measured, 0, capacity // PANEL):
                mixer.capacity = capacity
    if 0 < capacity <= mixer.capacity:
        memset(mixer.measured, 0, capacity // PANEL)
        for state in range(hull.size):
            mixer.inverse[state] = <float>min(mixer.lp.inverse[state], 1 / NEGLIGIBLE)
        offer_points(mixer, hull, hints, hint_count, tolerance * CLIMBING_TOLERANCE)
        mixer.work += <size_t>hull.points.count * hull.size // 2
        for _ in range(mixer.most_passes):
            if not offer_best_priced(mixer, hull, tolerance):
                break
    read_shares(mixer, hull, belief)
    for state in range(hull.size):
        excess -= min(mixer.residual[state], 0)
    return excess
