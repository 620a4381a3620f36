# Tightening the relaxation of bounds/revelation, where it costs the lower bound more than it gains.
# Each bound so far stays valid, since the model only gets harder. But the `worst` costs rise, so
# every penalty is computed again.
#
# Uses: bounds/, visits.

# The relaxation is halved when it explains this share of the gap. It saves about as much.
cdef double MAX_LOSS_TO_REVELATION = 0.25
# It must do so in this many rounds, as the optimistic policy tries every action for a while.
cdef int COSTLY_ROUNDS = 4


cdef double lost_at(const Solver* solver, const Point* point, double* shares) noexcept nogil:
    """What revealing the state takes off the cost of the point's optimistic actions, at most."""
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef const Stage* after
    cdef const QNode* qnode
    cdef const Interpolation* interp
    cdef double odds, lost = 0
    cdef int action, index
    share_among_actions(solver, point, shares)
    for action in range(solver.actions):
        qnode = &point.qnodes[action]
        for index in range(qnode.interp_count if shares[action] else 0):
            interp = &qnode.interps[index]
            after = &solver.stages[interp.stage]
            odds = 1 / unrevealed(solver, stage, after.cell) - 1
            if odds:
                lost += shares[action] * odds * interp.probability * (
                    interp_gain(&after.hull, interp, shares_of(qnode, interp)) + interp.gap
                )
    return solver.discount * lost


cdef double lost_to_revelation(const Solver* solver) noexcept nogil:
    cdef const Stage* stage
    cdef const Point* point
    cdef double lost = 0
    cdef int index, slot
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        if solver.cells[stage.cell].age + 1 >= solver.early_share * solver.total_discount:
            continue
        for slot in range(0 if stage.bound_kind else stage.hull.points.count):
            point = point_at(&stage.hull, slot)
            lost += point.visits * lost_at(solver, point, solver.workers.by_action)
    return lost


cdef void recompute_penalties(void* context, int member, int number) noexcept nogil:
    """Once the solver must stop, the weights are dropped instead."""
    cdef Solver* solver = <Solver*>context
    cdef Worker* worker = &solver.workers[member]
    cdef Point* point = <Point*>solver.points.items[number]
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef const Successor* successor
    cdef QNode* qnode
    cdef Interpolation* interp
    cdef int action, index
    point.origin_penalty, worker.predicted_by = INFINITY, NULL
    for action in range(solver.actions):
        qnode = &point.qnodes[action]
        if qnode.interps == NULL or must_stop(solver, member):
            for index in range(qnode.interp_count):
                qnode.interps[index].share_count = 0
            continue
        find_successors(solver, worker, stage, point.belief, action)
        for index in range(qnode.interp_count):
            successor, interp = &worker.successors[index], &qnode.interps[index]
            interp.probability = hidden_probability(solver, stage, successor)
            if interp.same_point < 0:
                interp.penalty = compute_penalty(
                    solver.simd, &solver.stages[interp.stage].hull, successor.belief,
                    shares_of(qnode, interp), interp.share_count, solver.rounding, worker.spare,
                )


cdef void reveal_less_if_costly(Solver* solver, int* costly_rounds) noexcept nogil:
    cdef Stage* stage
    cdef int index
    if lost_to_revelation(solver) <= MAX_LOSS_TO_REVELATION * root_gap(solver):
        costly_rounds[0] = max(costly_rounds[0] - 1, 0)
        return
    costly_rounds[0] += 1
    if costly_rounds[0] < COSTLY_ROUNDS:
        return
    solver.early_share, costly_rounds[0] = solver.early_share / 2, 0
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        fill(stage.hull.worst, stage.size, stage.highest)
    lower_worst_costs(solver)
    team_run(solver.team, recompute_penalties, solver, solver.points.count)
