# A warm start for the lower bound. It restores an earlier solve's points and weights, and computes
# their bounds and penalties afresh at this solve's costs. Any points and weights give a valid
# bound, so those that do not fit this model are left out.
#
# Uses: bounds/, renewals, expansion, setup, record.


cdef struct Restorer:  # the arrays of an `EarlierPoints`
    Solver* solver
    const int* rows
    const int64_t* interp_start
    const int64_t* interps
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
    """Recompute each point's belief from its parent's, even if only its children have a stage."""
    cdef Solver* solver = restorer.solver
    cdef const unsigned char[::1] wanted = earlier.wanted
    cdef const int[::1] stages = earlier.stages, sizes = layout.graph.sizes
    cdef const double* given = doubles_of(earlier.points.beliefs)
    cdef double** beliefs = <double**>allocate_or_raise(&solver.ledger, len(wanted) * sizeof(void*))
    cdef double* belief = solver.workers.spare
    cdef Share[MAX_COLUMNS] origin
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
        count = read_shares(restorer, restorer.interps + 5 * restorer.interp_start[index], origin)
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


cdef void restore_qnode(
    const Restorer* restorer, Worker* worker, Point* point, int action, int64_t first, int64_t end
) noexcept nogil:
    """Give the action an interpolation for each successor, from the records `first` to `end`."""
    cdef Solver* solver = restorer.solver
    cdef const Successor* successor
    cdef const int64_t* row
    cdef const Point* same_point
    cdef Interpolation* interp
    cdef int index, used = 0
    find_successors(solver, worker, &solver.stages[point.stage], point.belief, action)
    for index in range(worker.successor_count):
        successor, interp = &worker.successors[index], &worker.interps[index]
        interp[0] = corner_interp(solver, &solver.stages[point.stage], successor)
        interp.first_share, interp.gap = used, <float>restorer.gap
        if first + index >= end:
            continue
        row = restorer.interps + 5 * (first + index)
        if row[1] != successor.link:
            continue
        same_point = restorer.restored[row[2]] if row[2] >= 0 else NULL
        if same_point != NULL:
            link_same_point(solver, interp, successor.belief, same_point.slot)
            continue
        interp.share_count = read_shares(restorer, row, worker.shares + used)
        interp.penalty = compute_penalty(
            solver.simd, &solver.stages[interp.stage].hull, successor.belief, worker.shares + used,
            interp.share_count, solver.rounding, worker.spare,
        )
        interp.error = <float>(restorer.losses[first + index] * restorer.gap)
        if interp.share_count < row[4] or row[2] >= 0:
            point.backup_priority = INFINITY  # it has lost points, so its LPs must be solved again
        used += interp.share_count
    store_interps(solver, worker, &point.qnodes[action], used)
    atomic_set(&solver.stages[point.stage].bound_kind, SEARCHED)


cdef void restore_interps(void* context, int member, int part) noexcept nogil:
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
        point.backup_priority = 0.9 * BACKUP_PRIORITY  # its weights were chosen for other costs
        first, last = restorer.interp_start[number] + 1, restorer.interp_start[number + 1]
        worker.predicted_by = NULL
        while first < last:
            end = first + 1
            while end < last and restorer.interps[5 * end] == restorer.interps[5 * first]:
                end += 1
            action = restorer.actions[restorer.interps[5 * first]]
            if action >= 0:
                restore_qnode(restorer, worker, point, action, first, end)
            first = end


cdef void restore_shifts(const Restorer* restorer, const unsigned char[::1] shifted) noexcept:
    """Shift to the same stages as before, each from the latest searched cycle before it."""
    cdef Solver* solver = restorer.solver
    cdef Stage* stage
    cdef Stage* original
    cdef int index, slot, number
    for index in range(solver.cell_count):
        stage, original = solver.cells[index].first, NULL
        while stage != NULL and solver.cells[index].is_renewed:
            if stage.bound_kind == SEARCHED:
                original = stage
            for slot in range(stage.hull.points.count):
                number = restorer.numbers[point_at(&stage.hull, slot).number] - 1
                if number >= 0 and shifted[number] and stage.bound_kind == FROM_LATER:
                    if can_shift(solver, original, stage):
                        shift_to(solver, original, stage)
            stage = stage.later


cdef void restore_points(Solver* solver, const Move* moves, layout, earlier) except *:
    """Call it once the roots are made. It leaves the bounds to `sweep_restored`."""
    points = earlier.points
    cdef const int[:, ::1] rows = points.rows
    cdef const int64_t[:, ::1] interps = points.blends
    cdef const int64_t[::1] interp_start = points.blend_start
    cdef const float[::1] losses = points.losses, weights = points.share_weights
    cdef int[::1] numbers = np.zeros(len(rows) + solver.root_count, dtype=np.int32)
    cdef Restorer restorer = Restorer(
        solver, &rows[0, 0], &interp_start[0], &interps[0, 0], &losses[0],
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
                    solver.team, restore_interps, &restorer,
                    part_count(&solver.layers[restorer.layer]),
                )
                restorer.layer += 1
        restore_shifts(&restorer, points.shifted)
        with nogil:
            link_sources(solver)
            # The renewals within a later cycle have no bounds until the second pass.
            for _ in range(2 if solver.shift_count else 0):
                sweep_shifted(solver)
                update_from_sources(solver)
            sweep_restored(solver)
            # This comes last, because a sweep skips an action that costs more than the upper bound,
            # and newer points would inherit a looser bound from it.
            read_uppers(solver)
    finally:
        release(&solver.ledger, restorer.restored)
