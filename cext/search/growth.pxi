# Adding points where they pay. A successor is a candidate when its visits times the loss of
# blending it are above `solver.price`. Once it is a point, its own successors are weighed in the
# same way, so points are added in waves.
#
# Uses: bounds/, visits.

from libc.string cimport memset

# The loss of a blend is measured on the upper bound, and is 0 where that has too few vectors to
# curve. A little of the gap is added, so that such a successor becomes a point in the end.
cdef double WEIGHT_OF_GAP = 0.001
# The share of a corner's gap that a point there is expected to close. The rest is the policy's.
cdef double WEIGHT_OF_CORNERS = 0.3
# An action gets its first blends when its visits times the gap pass this many prices of a point.
# Its LPs cost about as much as a new point's do.
cdef double GAP_TO_BLEND = 1.5
# A point's LPs are solved again at this urgency. New weights close only a hundredth or two of
# its gap, so it then gains about one price, as a new point would.
cdef double DUE = 70


cdef struct Candidate:
    Point* parent
    int action
    int blend
    double visits
    Point* child


cdef struct Growth:
    Solver* solver
    Flow flow
    Candidate* candidates
    int count
    int capacity
    int allowed  # candidates left for this round
    List wave  # points to back up, whose successors are then weighed
    List* due  # for each layer, the points to back up at the end of the round


cdef bint growth_create(Growth* growth, Solver* solver) noexcept nogil:
    memset(growth, 0, sizeof(Growth))
    growth.solver = solver
    growth.flow = Flow(solver, allocate_doubles(&solver.ledger, solver.actions + 8), 0)
    growth.due = <List*>allocate(&solver.ledger, solver.layer_count * sizeof(List))
    return not solver.ledger.failed


cdef void growth_destroy(Growth* growth) noexcept nogil:
    cdef int layer
    if growth.due != NULL:
        for layer in range(growth.solver.layer_count):
            release(&growth.solver.ledger, growth.due[layer].items)
    release(&growth.solver.ledger, growth.due)
    release(&growth.solver.ledger, growth.flow.by_action)
    release(&growth.solver.ledger, growth.candidates)
    release(&growth.solver.ledger, growth.wave.items)


cdef void add_candidate(Growth* growth, Candidate candidate) noexcept nogil:
    cdef int capacity = 2 * growth.capacity + 64
    if growth.allowed <= 0:
        return
    if growth.count == growth.capacity:
        if not enlarge(
            &growth.solver.ledger, &growth.candidates, growth.count * sizeof(Candidate),
            capacity * sizeof(Candidate),
        ):
            return
        growth.capacity = capacity
    growth.candidates[growth.count] = candidate
    growth.count += 1
    growth.allowed -= 1


cdef bint propose_successors(Growth* growth, Point* point, bint needs_blends) noexcept nogil:
    """List the point's successors that are worth a point of their own.

    With `needs_blends`, list none and return False if an action that matters has no blends yet.
    """
    cdef Solver* solver = growth.solver
    cdef double* shares = growth.flow.by_action
    cdef double visits, weighted_gap = point.visits * (point.upper - point.lower)
    cdef const Blend* blend
    cdef int action, index
    if weighted_gap <= solver.price or solver.stages[point.stage].borrows:
        return True
    share_among_actions(solver, point, shares)
    if needs_blends:
        for action in range(solver.actions):
            if weighted_gap * shares[action] > GAP_TO_BLEND * solver.price:
                if point.options[action].blends == NULL:
                    return False
    for action in range(solver.actions):
        if shares[action] == 0:
            continue
        for index in range(point.options[action].blend_count):
            blend = &point.options[action].blends[index]
            visits = point.visits * shares[action] * solver.discount * blend.probability
            if blend.twin < 0 and visits * (blend.loss + WEIGHT_OF_GAP * blend.gap) > solver.price:
                add_candidate(growth, Candidate(point, action, index, visits, NULL))
    return True


cdef void join_wave(Growth* growth, Point* point, Blend* blend, double visits) noexcept nogil:
    cdef int before = growth.solver.points.count
    point = adopt_point(growth.solver, point, blend)
    if point != NULL:
        point.visits += visits
        if growth.solver.points.count > before:
            append(&growth.solver.ledger, &growth.wave, point)


cdef void add_wanted_corners(Growth* growth, int stage_index) noexcept nogil:
    cdef Solver* solver = growth.solver
    cdef Stage* stage = &solver.stages[stage_index]
    cdef double* belief = solver.workers.spare
    cdef double gap
    cdef int state
    for state in range(stage.size):
        gap = stage.alphas.lowest[state] - stage.hull.corners[state]
        if WEIGHT_OF_CORNERS * (stage.demand[state] * gap) > solver.price and growth.allowed > 0:
            memset(belief, 0, stage.size * sizeof(double))
            belief[state] = 1
            join_wave(growth, point_create(solver, stage_index, belief), NULL, stage.demand[state])
            growth.allowed -= 1


cdef void create_candidate(void* context, int member, int index) noexcept nogil:
    cdef Solver* solver = (<Growth*>context).solver
    cdef Candidate* candidate = &(<Growth*>context).candidates[index]
    if not must_stop(solver, member):
        candidate.child = create_child(
            solver, &solver.workers[member], candidate.parent, candidate.action, candidate.blend
        )


cdef void run_wave(Growth* growth, Batch* batch) noexcept nogil:
    cdef Candidate* candidate
    cdef Blend* blend
    cdef Point* point
    cdef int index
    team_run(growth.solver.team, create_candidate, growth, growth.count)
    for index in range(growth.count):
        candidate = &growth.candidates[index]
        blend = &candidate.parent.options[candidate.action].blends[candidate.blend]
        join_wave(growth, candidate.child, blend, candidate.visits)
    growth.count = 0
    for index in range(growth.wave.count - 1, -1, -1):
        queue_point(batch, <Point*>growth.wave.items[index])
    flush(batch)
    for index in range(growth.wave.count):
        point = <Point*>growth.wave.items[index]
        point.urgency = 0.7 * DUE  # its first blends are made on young points
        propose_successors(growth, point, False)
    growth.wave.count = 0


cdef void grow(Growth* growth, Batch* batch) noexcept nogil:
    """Add the candidates, the corners in demand, and the candidates among their successors."""
    cdef int index
    if growth.solver.drifts:
        for index in range(growth.solver.stage_count):
            add_wanted_corners(growth, index)
    while growth.count or growth.wave.count:
        run_wave(growth, batch)
