# The Bellman backup of the lower bound at a point. `update_lower` reuses the point's interpolation
# weights, and is cheap. `interpolate_successors` solves the LPs for new weights.
#
# An action's lower bound is `lookahead . p` plus the discounted gains of its interpolations. A gain
# must never be measured from lower corner values than `lookahead` was, or their rise would count
# twice. So a sweep that raises the corners recomputes the gains first.
#
# Uses: model/, hull, stages, revelation, backups.

# An LP stops when a pivot's gain, times the successor's visits, is below this share of
# `solver.threshold`. A pivot takes a few thousandths of the time of a new point.
cdef double LP_TOLERANCE = 0.001


cdef inline double interp_gain(
    const Hull* hull, const Interpolation* interp, const Share* shares
) noexcept nogil:
    cdef double total = -interp.penalty
    cdef int index
    if interp.same_point >= 0:
        return total + hull.gains[interp.same_point]
    for index in range(interp.share_count):
        total += shares[index].weight * hull.gains[shares[index].slot]
    return total


cdef void update_qnode(const Solver* solver, Worker* worker, QNode* qnode) noexcept nogil:
    cdef double gain = 0
    cdef Interpolation* interp
    cdef int index
    for index in range(qnode.interp_count):
        interp = &qnode.interps[index]
        gain += interp.probability * interp_gain(
            &solver.stages[interp.stage].hull, interp, shares_of(qnode, interp)
        )
        worker.work += 30 + 4 * interp.share_count
    qnode.lower = max(qnode.lower, qnode.base + solver.discount * gain)


cdef inline void prefetch_points(
    const Solver* solver, const List* points, int index, int direction
) noexcept nogil:
    """A pass waits mostly for memory, so fetch the next points and their interpolations early."""
    cdef int action, far = index + 6 * direction, near = index + 3 * direction
    cdef const char* start
    if not 0 <= far < points.count:
        return
    start = <const char*>points.items[far]
    prefetch(start)
    prefetch(start + 64)
    prefetch(start + 128)
    for action in range(min(solver.actions, 3)):
        start = <const char*>(<Point*>points.items[near]).qnodes[action].interps
        if start != NULL:
            prefetch(start)
            prefetch(start + 64)


cdef int optimistic_action(const Solver* solver, const Point* point) noexcept nogil:
    """The action with the lowest lower bound: HSVI's choice, known as the IE-MAX heuristic."""
    cdef int action, best = 0
    for action in range(1, solver.actions):
        if point.qnodes[action].lower < point.qnodes[best].lower:
            best = action
    return best


cdef inline double further_cost(const Solver* solver, const Point* point) noexcept nogil:
    """The least cost of the steps that a point has left beyond those of its source."""
    return solver.stages[point.stage].least - solver.stages[point.source.stage].least


cdef void update_lower(const Solver* solver, Worker* worker, Point* point) noexcept nogil:
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef QNode* qnode
    cdef int action
    for action in range(solver.actions):
        qnode = &point.qnodes[action]
        if qnode.lower >= point.upper:
            qnode.base = -INFINITY  # no better than the policy, so not kept up to date
            continue
        if point.version != stage.version or qnode.base == -INFINITY:
            qnode.base = solver.simd.dot(
                stage.lookahead + <size_t>action * stage.size, point.belief, stage.size
            )
            worker.work += stage.size
        update_qnode(solver, worker, qnode)
    worker.work += 100
    point.version = stage.version
    if point.source != NULL:
        point.lower = max(point.lower, point.source.lower + further_cost(solver, point))
    point.lower = max(point.lower, point.qnodes[optimistic_action(solver, point)].lower)


cdef inline const double* corner_estimates(const Solver* solver, const Stage* stage) noexcept nogil:
    """An estimate of the corners' costs. If a certain state stays certain, the MDP's is exact."""
    return stage.alphas.lowest if solver.drifts else stage.hull.corners


cdef void draw_corner(
    const Stage* stage, const double* residual, double draw, Interpolation* interp
) noexcept nogil:
    """Sample a corner, in proportion to its part of the interpolation's gap."""
    cdef const double* uppers = stage.alphas.lowest
    cdef const double* lowers = stage.hull.corners
    cdef double total = 0
    cdef int state
    for state in range(stage.size):
        total += max(residual[state], 0) * max(uppers[state] - lowers[state], 0)
    draw *= total
    for state in range(stage.size):
        draw -= max(residual[state], 0) * max(uppers[state] - lowers[state], 0)
        if draw < 0:
            interp.corner = state
            interp.corner_weight = <float>min(total / (uppers[state] - lowers[state]), 1e6)
            return


cdef void solve_interp(
    Solver* solver, Worker* worker, const Successor* successor, Interpolation* interp,
    Share* shares, double tolerance,
) noexcept nogil:
    """Replace the interpolation's shares by those that the LP finds, unless these are worse."""
    cdef const Stage* stage = &solver.stages[interp.stage]
    cdef Interpolator* interpolator = &worker.interpolator
    cdef const double* estimates = corner_estimates(solver, stage)
    cdef int index
    cdef uint64_t random = solver.random + <uint64_t>(1e15 * successor.probability)
    interpolate(interpolator, &stage.hull, successor.belief, shares, interp.share_count, tolerance)
    cdef Interpolation found = interp[0]
    found.share_count = interpolator.share_count
    found.penalty = compute_penalty(
        solver.simd, &stage.hull, successor.belief, interpolator.shares, found.share_count,
        solver.rounding, interpolator.residual,
    )
    if interp_gain(&stage.hull, &found, interpolator.shares) >= interp_gain(
        &stage.hull, interp, shares
    ):
        interp[0] = found
        memcpy(shares, interpolator.shares, found.share_count * sizeof(Share))
    else:
        interp.penalty = compute_penalty(
            solver.simd, &stage.hull, successor.belief, shares, interp.share_count,
            solver.rounding, interpolator.residual,
        )
    cdef double interpolated = solver.simd.dot(interpolator.residual, estimates, stage.size)
    interpolated -= solver.simd.excess(
        interpolator.residual, worst_for(solver.simd, &stage.hull, successor.belief), estimates,
        stage.size,
    )
    for index in range(interp.share_count):
        interpolated += shares[index].weight * stage.hull.uppers[shares[index].slot]
    interp.error = <float>max(successor.upper - interpolated, 0)
    interp.corner = -1
    if solver.drifts:
        draw_corner(stage, interpolator.residual, uniform(&random), interp)


cdef void link_same_point(
    const Solver* solver, Interpolation* interp, const double* belief, int slot
) noexcept nogil:
    cdef const Stage* stage = &solver.stages[interp.stage]
    interp.same_point, interp.share_count, interp.corner, interp.error = slot, 0, -1, 0
    interp.penalty = stage.span * distance(belief, point_at(&stage.hull, slot).belief, stage.size)


cdef void update_interp(
    Solver* solver, Worker* worker, const Successor* successor, Interpolation* interp,
    Share* shares, double tolerance,
) noexcept nogil:
    cdef const Hull* hull = &solver.stages[interp.stage].hull
    cdef double corner_value = solver.simd.dot(hull.corners, successor.belief, hull.size)
    cdef double room = successor.upper - corner_value
    cdef int slot
    if interp.same_point < 0:
        slot = find_point(solver.simd, hull, successor.belief)
        if slot >= 0:
            link_same_point(solver, interp, successor.belief, slot)
        elif room - interp_gain(hull, interp, shares) > tolerance:
            solve_interp(solver, worker, successor, interp, shares, tolerance)
    interp.gap = <float>max(room - interp_gain(hull, interp, shares), 0)
    interp.error = min(interp.error, interp.gap)


cdef inline double hidden_probability(
    const Solver* solver, const Stage* stage, const Successor* successor
) noexcept nogil:
    return successor.probability * unrevealed(solver, stage, solver.stages[successor.stage].cell)


cdef inline Interpolation corner_interp(
    const Solver* solver, const Stage* stage, const Successor* successor
) noexcept nogil:
    """An interpolation from the corners alone."""
    return Interpolation(
        hidden_probability(solver, stage, successor), 0, successor.stage, successor.link, -1, 0, 0,
        -1, 0, INFINITY, 0,
    )


cdef void store_interps(Solver* solver, Worker* worker, QNode* qnode, int shares) noexcept nogil:
    """Give an action the worker's interpolations, one for each successor."""
    cdef int count = worker.successor_count
    cdef size_t size = count * sizeof(Interpolation) + shares * sizeof(Share)
    cdef Interpolation* interps = <Interpolation*>allocate(&solver.ledger, size)
    if interps != NULL:
        memcpy(interps, worker.interps, count * sizeof(Interpolation))
        memcpy(interps + count, worker.shares, shares * sizeof(Share))
        release(&solver.ledger, qnode.interps)
        qnode.interps, qnode.interp_count = interps, count


cdef void interpolate_successors(
    Solver* solver, Worker* worker, const Stage* stage, QNode* qnode, double visits
) noexcept nogil:
    """Interpolate at each of the worker's successors. Rare ones get a looser LP tolerance."""
    cdef int index, used = 0, count = worker.successor_count
    cdef const Successor* successor
    cdef Interpolation* interp
    for index in range(count):
        successor, interp = &worker.successors[index], &worker.interps[index]
        if qnode.interps == NULL:
            interp[0] = corner_interp(solver, stage, successor)
        else:
            interp[0] = qnode.interps[index]
            memcpy(
                worker.shares + used, shares_of(qnode, interp), interp.share_count * sizeof(Share)
            )
        if not worker_must_stop(solver, worker):
            update_interp(
                solver, worker, successor, interp, worker.shares + used,
                LP_TOLERANCE * solver.threshold / max(visits * successor.probability, UNREACHED),
            )
        interp.first_share = used
        used += interp.share_count
    store_interps(solver, worker, qnode, used)
    update_qnode(solver, worker, qnode)


cdef void expect_corners(
    const Solver* solver, Worker* worker, const Stage* stage, int action, double* lookahead
) noexcept nogil:
    cdef const Arc* arc
    cdef int index
    memcpy(lookahead, cost_of(stage, action), stage.size * sizeof(double))
    for index in range(arcs_in(solver, stage, action)):
        arc = &stage.moves[action].arcs[index]
        add_expected(
            solver.simd, arc.matrix, solver.discount * arc.weight,
            solver.stages[next_stage(solver, stage, arc.cell)].hull.corners, lookahead,
        )
        worker.work += matrix_work(arc.matrix)


cdef void update_lookahead(
    const Solver* solver, Worker* worker, Stage* stage, int action
) noexcept nogil:
    cdef size_t first = <size_t>action * stage.size
    expect_corners(solver, worker, stage, action, stage.lookahead + first)
    solver.simd.keep_higher(stage.action_lowers + first, stage.lookahead + first, stage.size)
    stage.version += 1


cdef bint leads_to_raised(const Solver* solver, const Stage* stage, int action) noexcept nogil:
    cdef int index, after
    for index in range(arcs_in(solver, stage, action)):
        after = next_stage(solver, stage, stage.moves[action].arcs[index].cell)
        if solver.stages[after].raised_at > stage.updated_at:
            return True
    return False


cdef bint raise_stage_corners(const Solver* solver, Stage* stage) noexcept nogil:
    """Raise the corners to their points' bounds. If any rises, all gains must be recomputed."""
    cdef Hull* hull = &stage.hull
    cdef Point* point
    cdef double* lower
    cdef int state, action
    if hull.points.count == 0:
        return False
    for state in range(stage.size):
        point = hull.corner_points[state]
        if point != NULL and point.lower > hull.corners[state] + backup_tolerance(solver):
            hull.corners[state], stage.raised_at = point.lower, solver.sweeps
            for action in range(solver.actions):
                lower = &stage.action_lowers[<size_t>action * stage.size + state]
                lower[0] = max(lower[0], point.qnodes[action].lower)
    return stage.raised_at == solver.sweeps
