# Making belief points, and backing up both bounds at one. A point is never pruned: the optimistic
# policy comes back to beliefs that it had left, and the lower bound would collapse there.
#
# Uses: hull, stages, backups, lower_backups.

# A new vector slows every later scan, so its gain at the roots must be this many thresholds.
cdef double MIN_VECTOR_GAIN = 1
# An action is competitive if its visits times the gap pass this many thresholds. A round tries only
# those and the policy's own, and leaves the others to the rollouts.
cdef double GAP_TO_COMPETE = 0.5


cdef Point* point_create(
    Solver* solver, int stage_index, const double* belief, const Share* origin=NULL,
    int origin_count=0,
) noexcept nogil:
    """A point with the lower bounds of its corners, not yet in the hull."""
    cdef const Stage* stage = &solver.stages[stage_index]
    cdef int action, state, support = 0, size = stage.size
    cdef Point* point = <Point*>allocate(
        &solver.ledger, sizeof(Point) + solver.actions * sizeof(QNode) + size * sizeof(double)
        + origin_count * sizeof(Share)
    )
    if point == NULL:
        return NULL
    point.qnodes = <QNode*>(point + 1)
    point.belief = <double*>memcpy(point.qnodes + solver.actions, belief, size * sizeof(double))
    point.origin, point.origin_count = <Share*>(point.belief + size), origin_count
    if origin_count:
        memcpy(point.origin, origin, origin_count * sizeof(Share))
    point.stage, point.version, point.upper, point.corner = stage_index, -1, stage.highest, -1
    point.corner_value = solver.simd.dot(stage.hull.corners, belief, size)
    point.priority = point.origin_penalty = INFINITY
    for action in range(solver.actions):
        point.qnodes[action].lower = solver.simd.dot(lowers_of(stage, action), belief, size)
    point.lower = max(point.corner_value, point.qnodes[optimistic_action(solver, point)].lower)
    for state in range(size):
        support += belief[state] != 0
        if belief[state] == 1:
            point.corner = state
    if support > 1:
        point.corner = -1
    return point


cdef void point_destroy(Solver* solver, Point* point) noexcept nogil:
    cdef int action
    for action in range(solver.actions):
        release(&solver.ledger, point.qnodes[action].interps)
    release(&solver.ledger, point)


cdef void inherit_lowers(const Solver* solver, Worker* worker, Point* point) noexcept nogil:
    """The proof in hull.pxi holds for each action's Q-value too, so `origin` bounds each."""
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef const double* corners
    cdef const Share* share
    cdef bint narrow = is_narrow(solver.simd, &stage.hull, point.belief)
    cdef const double* worst = stage.hull.narrow.worst if narrow else stage.hull.worst
    cdef double lower, total = 0
    cdef int index, action
    memcpy(worker.spare, point.belief, stage.size * sizeof(double))
    for index in range(point.origin_count):
        share = &point.origin[index]
        solver.simd.add_scaled(
            worker.spare, -share.weight, point_at(&stage.hull, share.slot).belief, stage.size
        )
        total += share.weight
    for action in range(solver.actions):
        if point.qnodes[action].lower >= point.upper or is_left_out(stage, action, narrow):
            continue
        corners = lowers_of(stage, action)
        lower = solver.simd.dot(corners, worker.spare, stage.size)
        lower -= solver.simd.excess(worker.spare, worst, corners, stage.size)
        lower -= solver.rounding * max(total - 1, 0)
        for index in range(point.origin_count):
            share = &point.origin[index]
            lower += share.weight * point_at(&stage.hull, share.slot).qnodes[action].lower
        point.qnodes[action].lower = max(point.qnodes[action].lower, lower)
    point.lower = max(point.lower, point.qnodes[optimistic_action(solver, point)].lower)
    worker.work += (point.origin_count + 2 * solver.actions) * (stage.size + 100)


cdef Point* create_child(
    Solver* solver, Worker* worker, Point* parent, int action, int index
) noexcept nogil:
    """A point at the successor that one of the parent's interpolations stands for."""
    cdef const QNode* qnode = &parent.qnodes[action]
    cdef const Interpolation* interp = &qnode.interps[index]
    cdef const Share* shares = shares_of(qnode, interp)
    worker.predicted_by = NULL
    find_successors(solver, worker, &solver.stages[parent.stage], parent.belief, action)
    cdef Point* child = point_create(
        solver, interp.stage, worker.successors[index].belief, shares, interp.share_count
    )
    if child != NULL:
        child.parent, child.action, child.link = parent, action, interp.link
        child.origin_penalty = interp.penalty
        child.lower = max(
            child.lower,
            child.corner_value + interp_gain(&solver.stages[interp.stage].hull, interp, shares),
        )
        inherit_lowers(solver, worker, child)
    return child


cdef Point* adopt_point(Solver* solver, Point* point, Interpolation* interp) noexcept nogil:
    """Put a new point in the hull, or return an equal one that is there. NULL if memory fails.

    The interpolation that stood for the point, if any, is linked to it.
    """
    if point == NULL:
        return NULL
    cdef Stage* stage = &solver.stages[point.stage]
    cdef List* layer = &solver.layers[stage.layer]
    cdef int slot = find_point(solver.simd, &stage.hull, point.belief)
    cdef bint added = (
        slot < 0
        and reserve_item(&solver.ledger, layer)
        and reserve_item(&solver.ledger, &solver.points)
        and add_point(&solver.ledger, &solver.workers.interpolator, &stage.hull, point)
    )
    if added:
        slot, point.number = point.slot, solver.points.count
        append(&solver.ledger, layer, point)
        append(&solver.ledger, &solver.points, point)
    if slot >= 0 and interp != NULL:
        link_same_point(solver, interp, point.belief, slot)
    if not added:
        point_destroy(solver, point)
    return point_at(&stage.hull, slot) if slot >= 0 else NULL


cdef void read_upper(const Solver* solver, Worker* worker, Point* point) noexcept nogil:
    """Set the point's upper bound from the vectors that there are, with no backup."""
    cdef const AlphaSet* alphas = &solver.stages[point.stage].alphas
    cdef Vector* vector
    worker.work += find_lowest(&worker.scan, alphas, point.belief, 1, &vector)
    point.upper = solver.simd.dot(vector.values, point.belief, alphas.size)


cdef inline double action_weight(const Point* point, int action) noexcept nogil:
    """How nearly an action ties with the optimistic one: 1 for a tie, and soon 0 otherwise.

    It is what the action could still gain, as a share of the point's gap, to the power 24. So the
    weight halves for each 3% of the gap, which is about what one round closes there.
    """
    cdef int _
    cdef double possible_gain = point.upper - point.qnodes[action].lower
    if point.upper <= point.lower or possible_gain < 0.5 * (point.upper - point.lower):
        return 0
    cdef double power = min(possible_gain / (point.upper - point.lower), 1)
    power *= power * power
    for _ in range(3):
        power *= power
    return power


cdef bint is_competitive(const Solver* solver, const Point* point, int action) noexcept nogil:
    cdef double gap = point.visits * action_weight(point, action) * (point.upper - point.lower)
    return gap > GAP_TO_COMPETE * solver.threshold or action == optimistic_action(solver, point)


cdef inline double min_gain_at(const Solver* solver, const Point* point) noexcept nogil:
    if point.visits <= 0:
        return backup_tolerance(solver)
    return max(backup_tolerance(solver), MIN_VECTOR_GAIN * solver.threshold / point.visits)


cdef void back_up_point(
    Solver* solver, Worker* worker, Point* point, Backup* backup, double min_gain, bint in_round
) noexcept nogil:
    """Back up the upper bound, and interpolate afresh for the competitive actions.

    In a round, a point whose lower bound comes from another stage gets no interpolations.
    """
    cdef bint solves_lps = not (in_round and solver.stages[point.stage].bound_kind)
    cdef int action
    backup.belief, backup.stage = point.belief, point.stage
    begin_backup(solver, worker, backup, min_gain)
    point.upper = backup.value  # higher than before, if its vector became inactive
    update_lower(solver, worker, point)
    for action in range(solver.actions):
        worker.by_action[action] = point.qnodes[action].lower
    while True:
        action = pop_lowest(worker.by_action, solver.actions, backup.to_beat)
        if action < 0:
            break
        if in_round and solves_lps and action != backup.incumbent.action:
            if not is_competitive(solver, point, action):
                continue
        if not try_action(solver, worker, backup, action):
            break
        point.upper = backup.value
        if solves_lps and is_competitive(solver, point, action):
            interpolate_successors(
                solver, worker, &solver.stages[point.stage], &point.qnodes[action],
                point.visits * action_weight(point, action),
            )
            point.lower = max(point.lower, point.qnodes[optimistic_action(solver, point)].lower)
    finish_backup(solver, worker, backup)
