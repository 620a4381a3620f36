# Adding points where they pay: a successor becomes a point when its visits times the loss of
# blending it are above the price. Its own successors are then weighed in the same way, in waves.

from libc.string cimport memset

# A loss is measured on the ceiling, and is 0 where that is too poor to bend. So the gap counts too.
cdef double WEIGHT_OF_GAP = 0.001
cdef double WEIGHT_OF_CORNERS = 0.3  # a corner's gap is not all the floor's
cdef double STAKE_TO_LOOK = 1.5  # into an action, in prices of a point
cdef double JUST_BLENDED = -1  # as `owed`: only its ceiling needs another backup in this round


cdef struct Sprout:
    Point* parent
    int action
    int blend
    double visits
    Point* child


cdef struct Growth:
    Solver* solver
    Flow flow
    Sprout* sprouts
    int count
    int capacity
    int allowed  # sprouts left for this round
    List wave  # points to back up, and then to sprout from
    List* due  # for each layer, the points to back up at the end of the round


cdef bint growth_create(Growth* growth, Solver* solver) noexcept nogil:
    memset(growth, 0, sizeof(Growth))
    growth.solver = solver
    growth.flow = Flow(solver, take_doubles(&solver.ledger, solver.actions + 8), 0)
    growth.due = <List*>take(&solver.ledger, solver.layer_count * sizeof(List))
    return not solver.ledger.failed


cdef void growth_destroy(Growth* growth) noexcept nogil:
    cdef int layer
    for layer in range(growth.solver.layer_count if growth.due != NULL else 0):
        give(&growth.solver.ledger, growth.due[layer].items)
    give(&growth.solver.ledger, growth.due)
    give(&growth.solver.ledger, growth.flow.by_action)
    give(&growth.solver.ledger, growth.sprouts)
    give(&growth.solver.ledger, growth.wave.items)


cdef void add_sprout(Growth* growth, Sprout sprout) noexcept nogil:
    cdef int capacity = 2 * growth.capacity + 64
    if growth.allowed <= 0:
        return
    if growth.count == growth.capacity:
        if not enlarge(
            &growth.solver.ledger, &growth.sprouts, growth.count * sizeof(Sprout),
            capacity * sizeof(Sprout),
        ):
            return
        growth.capacity = capacity
    growth.sprouts[growth.count] = sprout
    growth.count += 1
    growth.allowed -= 1


cdef bint sprout_from(Growth* growth, Point* point, bint or_wait) noexcept nogil:
    """With `or_wait`, a point that lacks blends for an action that matters returns False."""
    cdef Solver* solver = growth.solver
    cdef double* shares = growth.flow.by_action
    cdef double visits, stake = point.visits * (point.ceiling - point.floor)
    cdef const Blend* blend
    cdef int action, index
    if stake <= solver.price:
        return True
    share_among_actions(solver, point, shares)
    for action in range(solver.actions if or_wait else 0):
        if stake * shares[action] > STAKE_TO_LOOK * solver.price:
            if point.options[action].blends == NULL:
                return False
    for action in range(solver.actions):
        for index in range(point.options[action].blend_count if shares[action] else 0):
            blend = &point.options[action].blends[index]
            visits = point.visits * shares[action] * solver.discount * blend.probability
            if blend.twin < 0 and visits * (blend.loss + WEIGHT_OF_GAP * blend.gap) > solver.price:
                add_sprout(growth, Sprout(point, action, index, visits, NULL))
    return True


cdef void join_wave(Growth* growth, Point* point, Blend* blend, double visits) noexcept nogil:
    cdef int before = growth.solver.point_count
    point = adopt_point(growth.solver, point, blend)
    if point != NULL:
        point.visits += visits
        if growth.solver.point_count > before:
            append(&growth.solver.ledger, &growth.wave, point)


cdef void sprout_corners(Growth* growth, int stage_index) noexcept nogil:
    cdef Solver* solver = growth.solver
    cdef Stage* stage = &solver.stages[stage_index]
    cdef double* belief = solver.workers.spare
    cdef double stake
    cdef int state
    for state in range(stage.size):
        stake = stage.demand[state] * (stage.alphas.lowest[state] - stage.hull.corners[state])
        if WEIGHT_OF_CORNERS * stake > solver.price and growth.allowed > 0:
            memset(belief, 0, stage.size * sizeof(double))
            belief[state] = 1
            join_wave(growth, point_create(solver, stage_index, belief), NULL, stage.demand[state])
            growth.allowed -= 1


cdef void create_sprouted(void* context, int member, int index) noexcept nogil:
    cdef Solver* solver = (<Growth*>context).solver
    cdef Sprout* sprout = &(<Growth*>context).sprouts[index]
    if not must_stop(solver, member):
        sprout.child = create_child(
            solver, &solver.workers[member], sprout.parent, sprout.action, sprout.blend
        )


cdef void run_wave(Growth* growth, Batch* batch) noexcept nogil:
    cdef Sprout* sprout
    cdef Point* point
    cdef int index
    team_run(growth.solver.team, create_sprouted, growth, growth.count)
    for index in range(growth.count):
        sprout = &growth.sprouts[index]
        join_wave(
            growth, sprout.child, &sprout.parent.options[sprout.action].blends[sprout.blend],
            sprout.visits,
        )
    growth.count = 0
    for index in range(growth.wave.count - 1, -1, -1):
        queue_point(batch, <Point*>growth.wave.items[index], True)
    flush(batch)
    for index in range(growth.wave.count):
        point = <Point*>growth.wave.items[index]
        point.owed = JUST_BLENDED
        append(&growth.solver.ledger, &growth.due[growth.solver.stages[point.stage].step], point)
        sprout_from(growth, point, False)
    growth.wave.count = 0


cdef void grow(Growth* growth, Batch* batch) noexcept nogil:
    """Add the points that have sprouted, the corners in demand, and all that sprouts from those."""
    cdef int index
    for index in range(growth.solver.stage_count if growth.solver.drifts else 0):
        sprout_corners(growth, index)
    while growth.count or growth.wave.count:
        run_wave(growth, batch)
