# The most that an optimal policy can cost from each state, whatever belief it is optimal for. An
# interpolation that exceeds its belief is penalised at this cost.
#
# It is value iteration on the MDP with the worst action in place of the best, with one exception. A
# renewal leads to the same belief whatever came before, so an optimal policy costs no more after it
# than the upper bound there. The values start from the trivial bound and only fall, so the
# iteration can stop anywhere. Actions that cannot be optimal are left out. The costs are those of
# the easier model of bounds/revelation.
#
# Uses: model/, alphas, hull, stages, revelation, backups, dominance.

# The bound matters only roughly, so iteration ends at this change, or after some 25 ms of work.
cdef double WORST_TOLERANCE = 1e-4
cdef size_t WORST_WORK = 50000000


cdef double upper_after_renewal(
    const Solver* solver, Worker* worker, const Arc* arc, const Stage* after
) noexcept nogil:
    cdef double total = 0
    cdef Vector* vector
    cdef int seen
    for seen in range(arc.emission.count):
        vector = lowest_after_renewal(solver, worker, arc, seen, &after.alphas)
        total += solver.simd.dot(vector.values, worker.beliefs, after.size)
    return total


cdef double lower_worst(Solver* solver, Worker* worker, Stage* stage, bint narrow) noexcept nogil:
    """Back up one stage. Returns the largest change."""
    cdef double* values = worker.predicted
    cdef double* worst = worker.spare
    cdef double* own = stage.hull.narrow.worst if narrow else stage.hull.worst
    cdef const double* onward
    cdef double factor, hidden, change
    cdef const Stage* after
    cdef const Arc* arc
    cdef int action, index
    fill(worst, stage.size, -INFINITY)
    for action in range(solver.actions):
        if must_stop(solver, 0):
            return 0
        if is_left_out(stage, action, narrow):
            continue
        memcpy(values, cost_of(stage, action), stage.size * sizeof(double))
        for index in range(arcs_in(solver, stage, action)):
            arc = &stage.moves[action].arcs[index]
            after = &solver.stages[next_stage(solver, stage, arc.cell)]
            factor = solver.discount * arc.weight
            if renews(arc.matrix):
                factor *= upper_after_renewal(solver, worker, arc, after)
                solver.simd.add_scaled(values, factor, arc.matrix.leaving, stage.size)
            else:
                onward = after.hull.worst
                if narrow and stays_narrow(solver, stage, arc, after, worker.beliefs):
                    onward = after.hull.narrow.worst
                hidden = unrevealed(solver, stage, arc.cell)
                add_expected(solver.simd, arc.matrix, factor * hidden, onward, values)
                if hidden < 1:
                    add_expected(
                        solver.simd, arc.matrix, factor * (1 - hidden), after.alphas.lowest, values
                    )
            worker.work += matrix_work(arc.matrix)
        solver.simd.keep_higher(worst, values, stage.size)
        worker.work += 3 * stage.size
    solver.simd.keep_lower(worst, own, stage.size)
    change = solver.simd.replace(own, worst, stage.size)
    set_unit_penalties(&stage.hull)
    return change


cdef void iterate_worst(Solver* solver, bint narrow) noexcept nogil:
    cdef size_t limit = solver.workers.work + WORST_WORK
    cdef Stage* stage
    cdef double change
    cdef int index
    while True:
        change = 0
        for index in range(solver.stage_count - 1, -1, -1):
            stage = &solver.stages[index]
            if must_stop(solver, 0):
                return
            if not narrow or stage.hull.narrow.worst != NULL:
                change = max(change, lower_worst(solver, solver.workers, stage, narrow))
        if solver.finite or change < WORST_TOLERANCE or solver.workers.work > limit:
            return


cdef void lower_worst_costs(Solver* solver) noexcept nogil:
    iterate_worst(solver, False)
    iterate_worst(solver, True)


cdef void prepare_interpolation(Solver* solver) noexcept nogil:
    """Call it once there are vectors, and before there are points."""
    cdef int index
    eliminate_actions(solver)
    lower_worst_costs(solver)
    for index in range(solver.stage_count):
        set_unit_penalties(&solver.stages[index].hull)
        set_sketch_weights(&solver.stages[index].hull)
