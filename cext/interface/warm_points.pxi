# A warm start for the lower bound: an earlier solve's points and weights, with bounds and penalties
# found afresh at this solve's costs. Any points and weights give a true bound, so those that have
# no place here are simply left out.
#
# Uses: bounds/, borrowing, growth, setup, record.


cdef struct Restorer:  # the arrays of an `EarlierPoints`
    Solver* solver
    const int* rows
    const int64_t* blend_start
    const int64_t* blends
    const float* losses
    const int* share_points
    const float* share_weights
    const int* actions
    Point** restored  # by earlier number; NULL if left out
    int* numbers  # the earlier number of each point of this solve, plus 1
    double gap  # the unit of the losses
    int layer


cdef int read_shares(const Restorer* restorer, const int64_t* row, Share* out) noexcept nogil:
    cdef const Point* point
    cdef int64_t index
    cdef int count = 0
    for index in range(row[3], row[3] + row[4]):
        point = restorer.restored[restorer.share_points[index]]
        if point != NULL:
            out[count] = Share(point.slot, restorer.share_weights[index])
            count += 1
    return count


cdef bint follow_link(
    const Solver* solver, const Move* move, const double* belief, int link, double* out
) noexcept nogil:
    """The successor of a belief, to the same bits as `find_successors` gives it, if any."""
    cdef const Arc* arc = move.arcs
    cdef double* predicted = solver.workers.predicted
    while link >= arc.emission.count:
        link -= arc.emission.count
        arc += 1
    cdef int size = arc.matrix.columns
    cdef const double* likelihood = arc.emission.likelihoods + <size_t>link * size
    predict(solver.simd, arc.matrix, belief, predicted)
    cdef double mass = solver.simd.dot(predicted, likelihood, size)
    if mass > UNREACHED:
        solver.simd.product(out, 1 / mass, predicted, likelihood, size)
    return mass > UNREACHED


cdef void replay_points(Restorer* restorer, const Move* moves, layout, earlier) except *:
    """A point with no stage here still gets a belief for a while, as its children may have one."""
    cdef Solver* solver = restorer.solver
    cdef const unsigned char[::1] wanted = earlier.wanted
    cdef const int[::1] stages = earlier.stages, sizes = layout.graph.sizes
    cdef const double* given = doubles_of(earlier.points.beliefs)
    cdef double** beliefs = <double**>allocate_or_raise(&solver.ledger, len(wanted) * sizeof(void*))
    cdef double* belief = solver.workers.spare
    cdef Share[MOST_COLUMNS] origin
    cdef const Move* move
    cdef const int* row
    cdef Point* point
    cdef int index, count, size, parent, action
    for index in range(len(wanted)):
        row = restorer.rows + 5 * <size_t>index
        size, parent, action = sizes[row[1]], row[2], -1
        if parent < 0:
            memcpy(belief, given, size * sizeof(double))
            given += size
        else:
            action = restorer.actions[row[3]]
        if not wanted[index] or (parent >= 0 and (beliefs[parent] == NULL or action < 0)):
            continue
        if parent >= 0:
            move = moves + <size_t>restorer.rows[5 * <size_t>parent + 1] * solver.actions + action
            if not follow_link(solver, move, beliefs[parent], row[4], belief):
                continue
        if stages[index] < 0:
            beliefs[index] = allocate_doubles(&solver.ledger, size)
            if beliefs[index] != NULL:
                memcpy(beliefs[index], belief, size * sizeof(double))
            continue
        count = read_shares(restorer, restorer.blends + 5 * restorer.blend_start[index], origin)
        point = point_create(solver, stages[index], belief, origin, count)
        if point != NULL and parent >= 0:
            point.parent, point.action, point.link = restorer.restored[parent], action, row[4]
        point = restorer.restored[index] = adopt_point(solver, point, NULL)
        if point != NULL:
            beliefs[index], restorer.numbers[point.number] = point.belief, index + 1
    for index in range(len(wanted)):
        if stages[index] < 0:
            release(&solver.ledger, beliefs[index])
    release(&solver.ledger, beliefs)


cdef void restore_option(
    const Restorer* restorer, Worker* worker, Point* point, int action, int64_t first, int64_t end
) noexcept nogil:
    """Give the option a blend for each successor, from the recorded ones `first` to `end`."""
    cdef Solver* solver = restorer.solver
    cdef const Successor* successor
    cdef const int64_t* row
    cdef const Point* twin
    cdef Blend* blend
    cdef int index, used = 0
    find_successors(solver, worker, &solver.stages[point.stage], point.belief, action)
    for index in range(worker.successor_count):
        successor, blend = &worker.successors[index], &worker.blends[index]
        blend[0] = empty_blend(successor)
        blend.first_share, blend.gap = used, <float>restorer.gap
        if first + index >= end:
            continue
        row = restorer.blends + 5 * (first + index)
        if row[1] != successor.link:
            continue
        twin = restorer.restored[row[2]] if row[2] >= 0 else NULL
        if twin != NULL:
            link_twin(solver, blend, successor.belief, twin.slot)
            continue
        blend.share_count = read_shares(restorer, row, worker.shares + used)
        blend.penalty = weigh_shares(
            solver.simd, &solver.stages[blend.stage].hull, successor.belief, worker.shares + used,
            blend.share_count, ROUNDING * solver.lifetime, worker.spare,
        )
        blend.loss = <float>(restorer.losses[first + index] * restorer.gap)
        if blend.share_count < row[4] or row[2] >= 0:
            point.urgency = INFINITY  # it has lost points, so its LPs are due
        used += blend.share_count
    store_blends(solver, worker, &point.options[action], used)
    atomic_set(&solver.stages[point.stage].borrows, OWN_LIFE)


cdef void restore_blends(void* context, int member, int part) noexcept nogil:
    cdef Restorer* restorer = <Restorer*>context
    cdef Solver* solver = restorer.solver
    cdef Worker* worker = &solver.workers[member]
    cdef List* points = &solver.layers[restorer.layer]
    cdef int64_t first, end, last
    cdef int index, number, action
    cdef Point* point
    for index in range(part * POINTS_IN_PART, min((part + 1) * POINTS_IN_PART, points.count)):
        point = <Point*>points.items[index]
        number = restorer.numbers[point.number] - 1
        if number < 0 or must_stop(solver, member):
            continue
        point.urgency = 0.9 * DUE  # its weights were chosen for other costs
        first, last = restorer.blend_start[number] + 1, restorer.blend_start[number + 1]
        worker.predicted_by = NULL
        while first < last:
            end = first + 1
            while end < last and restorer.blends[5 * end] == restorer.blends[5 * first]:
                end += 1
            action = restorer.actions[restorer.blends[5 * first]]
            if action >= 0:
                restore_option(restorer, worker, point, action, first, end)
            first = end


cdef void restore_shifts(const Restorer* restorer, const unsigned char[::1] shifted) noexcept:
    """Shift to the same stages as before, each from the latest life of its own before it."""
    cdef Solver* solver = restorer.solver
    cdef Stage* stage
    cdef Stage* original
    cdef int index, slot, number
    for index in range(solver.cell_count):
        stage, original = solver.cells[index].first, NULL
        while stage != NULL and solver.cells[index].is_renewed:
            if stage.borrows == OWN_LIFE:
                original = stage
            for slot in range(stage.hull.points.count):
                number = restorer.numbers[point_at(&stage.hull, slot).number] - 1
                if number >= 0 and shifted[number] and stage.borrows == BORROWED:
                    if can_shift(solver, original, stage):
                        shift_to(solver, original, stage)
            stage = stage.later


cdef void restore_points(Solver* solver, const Move* moves, layout, earlier) except *:
    """Call it once the roots are made. It leaves the bounds to `sweep_restored`."""
    points = earlier.points
    cdef const int[:, ::1] rows = points.rows
    cdef const int64_t[:, ::1] blends = points.blends
    cdef const int64_t[::1] blend_start = points.blend_start
    cdef const float[::1] losses = points.losses, weights = points.share_weights
    cdef int[::1] numbers = np.zeros(len(rows) + solver.root_count, dtype=np.int32)
    cdef Restorer restorer = Restorer(
        solver, &rows[0, 0], &blend_start[0], &blends[0, 0], &losses[0],
        ints_of(points.share_points), &weights[0],
        ints_of(earlier.actions), NULL, &numbers[0], 0, 0,
    )
    cdef int _
    restorer.gap = max(solver.limits.gap, 0.01) * max(fabs(solver.upper), root_gap(solver))
    restorer.restored = <Point**>allocate_or_raise(&solver.ledger, len(rows) * sizeof(Point*))
    try:
        replay_points(&restorer, moves, layout, earlier)
        with nogil:
            regroup(solver)
            while restorer.layer < solver.layer_count:
                team_run(
                    solver.team, restore_blends, &restorer,
                    part_count(&solver.layers[restorer.layer]),
                )
                restorer.layer += 1
        restore_shifts(&restorer, points.shifted)
        with nogil:
            link_borrowers(solver)
            # A later life's own renewals have no bounds until the second pass.
            for _ in range(2 if solver.shift_count else 0):
                sweep_shifted(solver)
                lend_to_borrowers(solver)
            sweep_restored(solver)
            # Only now: a sweep passes over an action that costs more than the upper bound, and
            # newer points would inherit less from it.
            read_uppers(solver)
    finally:
        release(&solver.ledger, restorer.restored)
