# One round of the default search: survey the points, add those that pay, and back up those that are
# due, from the last step to the first. The price of a point then moves, to keep the growth steady.
#
# Uses: bounds/, visits, growth.

from libc.math cimport pow

# The points grow by this share in a round. Faster growth follows an optimistic policy that is about
# to change, and slower growth spends its time on surveys and sweeps.
cdef double GROWTH = 0.25
# A round that narrows the gap by this share is doing well without more points, so the price holds.
cdef double NARROWING = 0.14
# A round that makes this share of the usual progress has stalled. A point whose vector was retired
# still shows that vector's gap, and may never be due; so all upper bounds are then read afresh.
cdef double STALLED = 0.1


cdef inline double points_wanted(const Solver* solver) noexcept nogil:
    return GROWTH * solver.points.count + 10


cdef void order_by_stage(Solver* solver, int layer) noexcept nogil:
    """Neighbours then read the same tables, while those are in the cache."""
    cdef List* points = &solver.layers[layer]
    cdef Hull* hull
    cdef int index, slot
    points.count = 0
    for index in range(solver.layer_start[layer], solver.layer_start[layer + 1]):
        hull = &solver.stages[index].hull
        for slot in range(hull.points.count):
            points.items[points.count] = hull.points.items[slot]
            points.count += 1


cdef void survey(void* context) noexcept nogil:
    """Count the visits, and list the candidates and the points that are due.

    It touches no vector, so another thread can improve the policy meanwhile.
    """
    cdef Growth* growth = <Growth*>context
    cdef Solver* solver = growth.solver
    cdef Point* point
    cdef int layer, index
    growth.allowed = <int>(4 * points_wanted(solver))
    start_visits(solver)
    for layer in range(solver.layer_count):
        if not solver.loops[layer]:
            order_by_stage(solver, layer)
        count_visits(&growth.flow, layer)
        for index in range(solver.layers[layer].count):
            point = <Point*>solver.layers[layer].items[index]
            point.urgency += point.visits * max(point.upper - point.lower, 0) / solver.price
            if not propose_successors(growth, point, True):
                append(&solver.ledger, &growth.wave, point)
            elif point.urgency >= DUE:
                append(&solver.ledger, &growth.due[layer], point)


cdef void back_up_due(Batch* batch, List* due) noexcept nogil:
    cdef Point* point
    while due.count:
        due.count -= 1
        point = <Point*>due.items[due.count]
        point.urgency = 0
        queue_point(batch, point)
    flush(batch)


cdef void settle_lowers(Solver* solver, size_t work_limit) noexcept nogil:
    """Where the layers lead back, sweep them while that raises the lower bound."""
    cdef double before, best_gain = 0
    cdef int layer
    while work_done(solver) < work_limit and not must_stop(solver, 0):
        before = solver.lower
        for layer in range(solver.layer_count - 1, -1, -1):
            catch_up(solver, layer)
            sweep(solver, layer)
        read_bounds(solver)
        best_gain = max(best_gain, solver.lower - before)
        if solver.lower - before <= max(0.2 * best_gain, 0.01 * fine_step(solver)):
            return


cdef bint returns_often(const Solver* solver) noexcept nogil:
    """Whether renewals bring the first layer more visits than the start does."""
    cdef double visits = 0
    cdef int index
    for index in range(solver.layers.count):
        visits += (<Point*>solver.layers.items[index]).visits
    return not solver.finite and visits > 2


cdef void finish_round(Solver* solver, Growth* growth, Batch* batch) noexcept nogil:
    """All that follows the survey. Once the solver must stop, only the cheap sweeps still run."""
    cdef int layer, before = solver.points.count
    cdef double wanted = points_wanted(solver), gap = root_gap(solver)
    cdef size_t work = work_done(solver)
    solver.workers.work += growth.flow.work
    growth.flow.work = 0
    solver.random = scramble(solver.random)
    grow(growth, batch)
    for layer in range(solver.layer_count - 1, -1, -1):
        catch_up(solver, layer)
        back_up_due(batch, &growth.due[layer])
        sweep(solver, layer)
    read_bounds(solver)
    if solver.cyclic or returns_often(solver):
        settle_lowers(solver, 2 * work_done(solver) - work)
    cdef double narrowed = min((1 - root_gap(solver) / gap) / NARROWING, 1) if gap else 1
    cdef double progress = max((solver.points.count - before) / wanted, narrowed)
    if progress < STALLED and not must_stop(solver, 0):
        read_uppers(solver)
    solver.price *= pow(min(max(progress, STALLED), 3), 0.2)
    solver.price = max(solver.price, 1e-12 * root_gap(solver))
