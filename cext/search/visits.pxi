# How much each point matters: its discounted visits, from the roots through the optimistic actions
# and through the weights of their blends. Actions that nearly tie share the visits, since the lower
# bound rises only when all of them do.
#
# Uses: bounds/.

from libc.math cimport fabs
from libc.string cimport memset

# An action with a smaller weight gets no visits, which spares a pass over its blends.
cdef double LEAST_ACTION_WEIGHT = 0.01
# Visits stop where they, times the gap, are below this many prices: they could pay for no point.
cdef double LEAST_GAP_PASSED_ON = 0.001
# In a layer that loops the count carries on from round to round, so a few passes keep up with it.
cdef int CORRECTING_PASSES = 4


cdef struct Flow:  # work space
    Solver* solver
    double* by_action
    size_t work


cdef void share_among_actions(const Solver* solver, const Point* point, double* out) noexcept nogil:
    cdef double total = 0
    cdef int action
    for action in range(solver.actions):
        out[action] = action_weight(point, action)
        if out[action] < LEAST_ACTION_WEIGHT:
            out[action] = 0
        total += out[action]
    if total:
        for action in range(solver.actions):
            out[action] /= total


cdef inline void pass_through(
    Stage* stage, const Blend* blend, const Share* shares, double visits
) noexcept nogil:
    cdef double* arriving = stage.hull.arriving
    cdef Point* corner
    cdef double total = 0
    cdef int index
    if blend.twin >= 0:
        arriving[blend.twin] += visits
        return
    for index in range(blend.share_count):
        total += shares[index].weight
    total = visits / max(total, 1)  # weights over 1 would let the visits grow without end
    for index in range(blend.share_count):
        arriving[shares[index].slot] += total * shares[index].weight
    if blend.corner >= 0:
        corner = stage.hull.corner_points[blend.corner]
        if corner == NULL:
            stage.demand[blend.corner] += visits * blend.corner_weight
        else:
            arriving[corner.slot] += visits * blend.corner_weight


cdef void pass_on(Flow* flow, const Point* point, double visits) noexcept nogil:
    cdef Solver* solver = flow.solver
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef const Option* option
    cdef const Blend* blend
    cdef int action, index
    if stage.borrows == SHIFTED:  # or, with no discount, its visits could circle without end
        visits *= stage.span / stage.original.span
    if stage.borrows:
        point = point.lender if stage.borrows == BORROWED else point.original
        if point != NULL:
            solver.stages[point.stage].hull.arriving[point.slot] += visits
        return
    share_among_actions(solver, point, flow.by_action)
    for action in range(solver.actions):
        option = &point.options[action]
        if flow.by_action[action] == 0:
            continue
        for index in range(option.blend_count):
            blend = &option.blends[index]
            pass_through(
                &solver.stages[blend.stage], blend, shares_of(option, blend),
                visits * flow.by_action[action] * solver.discount * blend.probability,
            )
            flow.work += 30 + 4 * blend.share_count


cdef void receive_visits(Flow* flow, List* points, bint afresh) noexcept nogil:
    """Let each point take what has arrived, and pass it on. A correction can be negative."""
    cdef Solver* solver = flow.solver
    cdef Point* point
    cdef double* arriving
    cdef double visits
    cdef int index
    for index in range(points.count):
        point = <Point*>points.items[index]
        prefetch_points(solver, points, index, 1)
        if afresh:
            point.visits = 0
        arriving = &solver.stages[point.stage].hull.arriving[point.slot]
        visits = max(arriving[0], -point.visits)
        if fabs(visits) <= 0.02 * point.visits:
            continue
        point.visits += visits
        arriving[0] -= visits
        if fabs(visits) * (point.upper - point.lower) > LEAST_GAP_PASSED_ON * solver.price:
            pass_on(flow, point, visits)


cdef void start_visits(Solver* solver) noexcept nogil:
    cdef Point* point
    cdef int index
    if solver.drifts:
        for index in range(solver.stage_count):
            memset(solver.stages[index].demand, 0, solver.stages[index].size * sizeof(double))
    for index in range(solver.root_count):
        point = solver.roots[index].point
        solver.stages[point.stage].hull.arriving[point.slot] += solver.roots[index].probability


cdef void count_visits(Flow* flow, int layer) noexcept nogil:
    """One pass; or, in a layer that loops, a few that correct the last count.

    What a renewal sends to an earlier layer arrives there in the next count.
    """
    cdef Solver* solver = flow.solver
    cdef List* points = &solver.layers[layer]
    cdef Point* point
    cdef int index
    if not solver.loops[layer]:
        receive_visits(flow, points, True)
        return
    for index in range(points.count):
        point = <Point*>points.items[index]
        solver.stages[point.stage].hull.arriving[point.slot] -= point.visits
        if point.visits > 0:
            pass_on(flow, point, point.visits)
    for index in range(CORRECTING_PASSES):
        receive_visits(flow, points, False)
    for index in range(points.count):
        point = <Point*>points.items[index]
        solver.stages[point.stage].hull.arriving[point.slot] = 0
