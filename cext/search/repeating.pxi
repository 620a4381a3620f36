# The policy of the first life, repeated in the lives that start later. Walks reach a late renewal
# too seldom to find it a good policy. So the first life's graph is followed once, which gives each
# of its vectors the mean of the beliefs that meet it. Each later life is backed up at those.
#
# Uses: bounds/, borrowing.

# A belief is backed up in a later life if its visits there, times the gap, pass this many prices.
cdef double WORTH_REPEATING = 0.1


cdef struct Meeting:
    Vector* vector
    double visits
    double* belief  # times the visits, until its layer's turn


cdef void meet(
    Solver* solver, List* meetings, Vector* vector, const double* belief, double visits
) noexcept nogil:
    """A vector with the present mark has a meeting, and keeps its place in the layer."""
    cdef const Stage* stage = &solver.stages[vector.stage]
    cdef Meeting* meeting
    if vector.mark != solver.mark:
        meeting = <Meeting*>allocate(&solver.ledger, sizeof(Meeting) + stage.size * sizeof(double))
        if meeting == NULL or not append(&solver.ledger, &meetings[stage.layer], meeting):
            release(&solver.ledger, meeting)
            return
        meeting.vector, meeting.belief = vector, <double*>(meeting + 1)
        vector.mark, vector.meeting = solver.mark, meetings[stage.layer].count - 1
    meeting = <Meeting*>meetings[stage.layer].items[vector.meeting]
    meeting.visits += visits
    solver.simd.add_scaled(meeting.belief, visits, belief, stage.size)


cdef void follow_first_life(Solver* solver, List* meetings, double least) noexcept nogil:
    """Up to its renewals, and for as long as the visits pass `least`."""
    cdef Worker* worker = solver.workers
    cdef const Successor* successor
    cdef const Stage* stage
    cdef Meeting* meeting
    cdef int layer, index, link, state
    solver.mark += 1
    meet(solver, meetings, solver.roots.vector, solver.roots.point.belief, 1)
    for layer in range(solver.layer_count):
        for index in range(meetings[layer].count):
            meeting = <Meeting*>meetings[layer].items[index]
            stage = &solver.stages[meeting.vector.stage]
            for state in range(stage.size):
                meeting.belief[state] /= meeting.visits
            if meeting.visits < least:
                continue
            worker.predicted_by = NULL
            find_successors(solver, worker, stage, meeting.belief, meeting.vector.action)
            for link in range(worker.successor_count):
                successor = &worker.successors[link]
                if not solver.cells[solver.stages[successor.stage].cell].is_renewed:
                    meet(
                        solver, meetings, current(meeting.vector.next[successor.link]),
                        successor.belief, meeting.visits * solver.discount * successor.probability,
                    )


cdef void repeat_in_layer(
    Solver* solver, Batch* batch, const List* meetings, const double* visits, int layer,
    double least,
) noexcept nogil:
    """`visits[step]` are those of the life that starts in that step."""
    cdef const Meeting* meeting
    cdef const List* own
    cdef int start, index, stage
    for start in range(1, layer + 1):
        own = &meetings[layer - start]
        for index in range(own.count if visits[start] > least else 0):
            meeting = <Meeting*>own.items[index]
            if visits[start] * meeting.visits > least:
                stage = next_stage(
                    solver, &solver.stages[solver.layer_start[layer - 1]],
                    solver.stages[meeting.vector.stage].cell,
                )
                queue(batch, NULL, stage, meeting.belief)
    flush(batch)


cdef bint can_repeat(const Solver* solver) noexcept nogil:
    """Whether lives are shifted, and renewals lead back to the cell of the only start."""
    return (
        solver.shift_count and solver.root_count == 1 and root_gap(solver) > 0
        and solver.cells[solver.stages[solver.roots.point.stage].cell].is_renewed
    )


cdef void repeat_first_life(Solver* solver, Batch* batch) noexcept nogil:
    cdef Stage* stage = &solver.stages[solver.roots.point.stage]
    cdef List* meetings = <List*>allocate(&solver.ledger, solver.layer_count * sizeof(List))
    cdef double* visits = allocate_doubles(&solver.ledger, solver.layer_count)
    cdef double most = 0, least = WORTH_REPEATING * solver.price / root_gap(solver)
    cdef int layer, index
    if meetings != NULL and visits != NULL:
        while stage.later != NULL:
            stage = stage.later
            visits[stage.layer] = visits_to(stage)
            most = max(most, visits[stage.layer])
        read_bounds(solver)
        if most > least:
            follow_first_life(solver, meetings, least / most)
        for layer in range(solver.layer_count - 1, 0, -1):
            repeat_in_layer(solver, batch, meetings, visits, layer, least)
        for layer in range(solver.layer_count):
            for index in range(meetings[layer].count):
                release(&solver.ledger, meetings[layer].items[index])
            release(&solver.ledger, meetings[layer].items)
    release(&solver.ledger, meetings)
    release(&solver.ledger, visits)
