# Time-shifted lower bounds: those of later renewal cycles, from the points and weights of an
# earlier one. search/renewals chooses the shifts.
#
# Interpolation weights depend on the beliefs alone, so they are valid for the same cell in any
# step. One backward pass, with no LP, finds the bound that each point would have some steps later,
# for several shifts at once. Only the stages that a renewal leads to keep the result.
#
# A penalty is computed from u - c, the `worst` costs less the corners, in the point's own stage.
# For a later stage it is multiplied by the `widening`: the largest ratio of u - c there to u - c
# here.
#
# Uses: hull, stages, lower_backups, sweeps.


cdef struct ShiftedStage:
    Stage* later[MAX_SHIFTS]  # NULL past the horizon
    double widening[MAX_SHIFTS]
    # [slot, each action and then the point, shift]: bounds from the corners, and gains on them
    double* bases
    double* gains


cdef struct Shifting:
    Solver* solver
    ShiftedStage* stages
    int layer


cdef inline size_t place_of(const Solver* solver, int slot, int action) noexcept nogil:
    return (<size_t>slot * (solver.actions + 1) + action) * solver.shift_count


cdef inline int first_action(const Solver* solver, const Stage* stage) noexcept nogil:
    """Only a searched stage has interpolations, so the others' actions are passed over."""
    return 0 if stage.bound_kind == SEARCHED else solver.actions


cdef double widening_of(const Solver* solver, const Stage* own, const Stage* later) noexcept nogil:
    cdef double lowest, width, widening = 1
    cdef int state, action
    for state in range(own.size):
        lowest = later.hull.corners[state]
        for action in range(solver.actions):
            lowest = min(lowest, later.lookahead[<size_t>action * own.size + state])
        width = max(own.hull.worst[state] - own.hull.corners[state], 0)
        if later.hull.worst[state] - lowest > widening * width:
            widening = (later.hull.worst[state] - lowest) / width if width else INFINITY
    return widening


cdef bint open_shifted(Solver* solver, Stage* stage, ShiftedStage* shifted) noexcept nogil:
    cdef size_t entries = place_of(solver, stage.hull.points.count, 0)
    cdef Stage* later = stage
    cdef int k
    for k in range(solver.shift_count):
        while later != NULL and later.layer < stage.layer + solver.shifts[k]:
            later = later.later
        if later != NULL and later.layer == stage.layer + solver.shifts[k]:
            shifted.later[k], shifted.widening[k] = later, widening_of(solver, stage, later)
    shifted.bases = allocate_doubles(&solver.ledger, 2 * entries)
    shifted.gains = shifted.bases + entries
    solver.workers.work += <size_t>solver.shift_count * stage.size * (solver.actions + 2)
    return shifted.bases != NULL


cdef inline void shifted_gains(
    const Solver* solver, const ShiftedStage* shifted, int action, const Share* shares, int count,
    double penalty, double* out,
) noexcept nogil:
    """For each shift, the gain of the shares. It is 0 if negative, or if no penalty is known."""
    cdef const double* gains
    cdef int index, k
    for k in range(solver.shift_count):
        out[k] = -penalty * shifted.widening[k]
    for index in range(count):
        gains = shifted.gains + place_of(solver, shares[index].slot, action)
        for k in range(solver.shift_count):
            out[k] += shares[index].weight * gains[k]
    for k in range(solver.shift_count):
        out[k] = out[k] if out[k] > 0 else 0


cdef void shift_qnodes(Shifting* shifting, Worker* worker, Point* point) noexcept nogil:
    """The bases of a point, and its actions' gains from their interpolations."""
    cdef Solver* solver = shifting.solver
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef ShiftedStage* shifted = &shifting.stages[point.stage]
    cdef double[MAX_SHIFTS] found
    cdef const QNode* qnode
    cdef const Interpolation* interp
    cdef const Stage* later
    cdef Share same_point
    cdef double* gains
    cdef int action, index, k, first = first_action(solver, stage)
    for k in range(solver.shift_count):
        later = shifted.later[k]
        for action in range(first, solver.actions + 1 if later != NULL else 0):
            shifted.bases[place_of(solver, point.slot, action) + k] = solver.simd.dot(
                later.lookahead + <size_t>action * stage.size if action < solver.actions
                else later.hull.corners, point.belief, stage.size,
            )
            worker.work += stage.size // 2
    for action in range(first, solver.actions):
        qnode, gains = &point.qnodes[action], shifted.gains + place_of(solver, point.slot, action)
        for index in range(qnode.interp_count):
            interp = &qnode.interps[index]
            if shifting.stages[interp.stage].bases == NULL:
                continue
            same_point = Share(interp.same_point, 1)
            shifted_gains(
                solver, &shifting.stages[interp.stage], solver.actions,
                &same_point if interp.same_point >= 0 else shares_of(qnode, interp),
                1 if interp.same_point >= 0 else interp.share_count, interp.penalty, found,
            )
            for k in range(solver.shift_count):
                gains[k] += solver.discount * interp.probability * found[k]
    if point.origin_penalty == INFINITY:
        point.origin_penalty = compute_penalty(
            solver.simd, &stage.hull, point.belief, point.origin, point.origin_count,
            solver.rounding, worker.spare,
        )


cdef void shift_part(void* context, int member, int part) noexcept nogil:
    cdef Shifting* shifting = <Shifting*>context
    cdef List* points = &shifting.solver.layers[shifting.layer]
    cdef int index
    for index in range(part * POINTS_IN_PART, min((part + 1) * POINTS_IN_PART, points.count)):
        prefetch_points(shifting.solver, points, index, 1)
        shift_qnodes(shifting, &shifting.solver.workers[member], <Point*>points.items[index])


cdef double lower_at(Solver* solver, const Hull* hull, const double* belief) noexcept nogil:
    """A renewal that keeps something leads to beliefs that need not be points of a later step."""
    cdef Interpolator* interpolator = &solver.workers.interpolator
    cdef int index, slot = find_point(solver.simd, hull, belief)
    if slot >= 0:
        return point_at(hull, slot).lower
    if must_stop(solver, 0):
        return -INFINITY
    interpolate(interpolator, hull, belief, NULL, 0, backup_tolerance(solver))
    cdef double gain = -compute_penalty(
        solver.simd, hull, belief, interpolator.shares, interpolator.share_count, solver.rounding,
        interpolator.residual,
    )
    for index in range(interpolator.share_count):
        gain += interpolator.shares[index].weight * hull.gains[interpolator.shares[index].slot]
    return solver.simd.dot(hull.corners, belief, hull.size) + max(gain, 0)


cdef double exchange_lower(
    Solver* solver, Stage* later, const double* belief, double lower
) noexcept nogil:
    """Give a renewed stage's own point this bound, and return the best that the stage knows."""
    cdef Stage* source = next_source(later)
    cdef int slot = find_point(solver.simd, &later.hull, belief)
    if slot < 0 or source != later:
        lower = max(lower, lower_at(solver, &source.hull, belief) + later.least - source.least)
    if slot < 0:
        return lower
    point_at(&later.hull, slot).lower = max(point_at(&later.hull, slot).lower, lower)
    publish(&later.hull, point_at(&later.hull, slot))
    return point_at(&later.hull, slot).lower


cdef void close_shifted(Solver* solver, Stage* stage, ShiftedStage* shifted) noexcept nogil:
    """The points' own gains. Oldest first, as the actions of the others inherit from those."""
    cdef double[MAX_SHIFTS] found, lowers
    cdef const Point* point
    cdef size_t place
    cdef int slot, action, k, first = first_action(solver, stage)
    for slot in range(stage.hull.points.count):
        point = point_at(&stage.hull, slot)
        fill(lowers, solver.shift_count, -INFINITY if first else INFINITY)
        for action in range(first, solver.actions + 1):
            place = place_of(solver, slot, action)
            shifted_gains(
                solver, shifted, action, point.origin, point.origin_count, point.origin_penalty,
                found,
            )
            for k in range(solver.shift_count):
                shifted.gains[place + k] = max(shifted.gains[place + k], found[k])
                if action < solver.actions:
                    lowers[k] = min(lowers[k], shifted.bases[place + k] + shifted.gains[place + k])
        place = place_of(solver, slot, solver.actions)
        for k in range(solver.shift_count):
            if shifted.later[k] == NULL:
                continue
            lowers[k] = max(lowers[k], shifted.bases[place + k] + shifted.gains[place + k])
            if solver.cells[stage.cell].is_renewed:
                lowers[k] = exchange_lower(solver, shifted.later[k], point.belief, lowers[k])
            shifted.gains[place + k] = lowers[k] - shifted.bases[place + k]
        solver.workers.work += (100 + 20 * point.origin_count) * solver.shift_count


cdef void release_layer(Shifting* shifting, int layer) noexcept nogil:
    cdef Solver* solver = shifting.solver
    cdef int index
    for index in range(solver.layer_start[layer], solver.layer_start[layer + 1]):
        release(&solver.ledger, shifting.stages[index].bases)
        shifting.stages[index].bases = NULL


cdef void sweep_shifted(Solver* solver) noexcept nogil:
    cdef Shifting shifting = Shifting(
        solver, <ShiftedStage*>allocate(&solver.ledger, solver.stage_count * sizeof(ShiftedStage)),
        solver.layer_count - 1,
    )
    cdef bint is_open = shifting.stages != NULL
    cdef int index, first, end
    while is_open and shifting.layer >= 0 and not must_stop(solver, 0):
        first, end = solver.layer_start[shifting.layer], solver.layer_start[shifting.layer + 1]
        for index in range(first, end):
            if solver.stages[index].hull.points.count:
                is_open &= open_shifted(solver, &solver.stages[index], &shifting.stages[index])
        if is_open:
            team_run(solver.team, shift_part, &shifting, part_count(&solver.layers[shifting.layer]))
            for index in range(first, end):
                close_shifted(solver, &solver.stages[index], &shifting.stages[index])
        if shifting.layer + 1 < solver.layer_count:
            release_layer(&shifting, shifting.layer + 1)
        shifting.layer -= 1
    if shifting.stages != NULL and shifting.layer + 1 < solver.layer_count:
        release_layer(&shifting, shifting.layer + 1)
    release(&solver.ledger, shifting.stages)
