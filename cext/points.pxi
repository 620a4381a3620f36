# Making points, and backing up both bounds at one. A point is never dropped: the optimistic policy
# comes back to beliefs that it had left, and the floor would collapse there.

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset


cdef Point* point_create(Solver* solver, int stage_index, const double* belief) noexcept nogil:
    """A point with the floors of its corners, not yet in the hull."""
    cdef const Stage* stage = &solver.stages[stage_index]
    cdef int action, state, support = 0, size = stage.size
    cdef Point* point = <Point*>take(
        &solver.ledger, sizeof(Point) + solver.actions * sizeof(Option) + size * sizeof(double)
    )
    if point == NULL:
        return NULL
    point.options = <Option*>(point + 1)
    point.belief = <double*>memcpy(point.options + solver.actions, belief, size * sizeof(double))
    point.stage, point.version, point.ceiling, point.corner = stage_index, -1, stage.highest, -1
    point.plane = solver.simd.dot(stage.hull.corners, belief, size)
    point.priority = INFINITY
    for action in range(solver.actions):
        point.options[action].floor = solver.simd.dot(
            stage.action_floors + <size_t>action * size, belief, size
        )
    point.floor = max(point.plane, point.options[boldest_action(solver, point)].floor)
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
        give(&solver.ledger, point.options[action].blends)
    give(&solver.ledger, point)


cdef void inherit_floors(
    const Solver* solver, Worker* worker, Point* point, const Option* option, const Blend* blend
) noexcept nogil:
    """The cost after each first action is concave too, so a blend gives a floor for each."""
    cdef const Stage* stage = &solver.stages[point.stage]
    cdef const Share* shares = shares_of(option, blend)
    cdef const Point* other
    cdef double* floors = worker.by_action
    cdef int index, action
    memcpy(worker.spare, point.belief, stage.size * sizeof(double))
    memset(floors, 0, solver.actions * sizeof(double))
    for index in range(blend.share_count):
        other = point_at(&stage.hull, shares[index].slot)
        solver.simd.add_scaled(worker.spare, -shares[index].weight, other.belief, stage.size)
        for action in range(solver.actions):
            floors[action] += shares[index].weight * other.options[action].floor
    for action in range(solver.actions):
        floors[action] += solver.simd.dot(
            stage.action_floors + <size_t>action * stage.size, worker.spare, stage.size
        )
        point.options[action].floor = max(
            point.options[action].floor, floors[action] - blend.penalty
        )
    point.floor = max(point.floor, point.plane + blend_gain(&stage.hull, blend, shares))
    worker.work += (blend.share_count + 2 * solver.actions) * (stage.size + 100)


cdef Point* create_child(
    Solver* solver, Worker* worker, const Point* parent, int action, int index
) noexcept nogil:
    """A point at the successor that one of the parent's blends stands for."""
    cdef const Option* option = &parent.options[action]
    worker.predicted_by = NULL
    find_successors(solver, worker, &solver.stages[parent.stage], parent.belief, action)
    cdef Point* child = point_create(
        solver, worker.successors[index].stage, worker.successors[index].belief
    )
    if child != NULL:
        inherit_floors(solver, worker, child, option, &option.blends[index])
    return child


cdef Point* adopt_point(Solver* solver, Point* point, Blend* blend) noexcept nogil:
    """Put a new point in the hull, or return the same one if that is there. NULL if memory fails.

    The blend, if any, that stood for the point is linked to it.
    """
    if point == NULL:
        return NULL
    cdef Stage* stage = &solver.stages[point.stage]
    cdef List* layer = &solver.layers[stage.step]
    cdef int slot = find_point(&stage.hull, point.belief)
    cdef bint added = False
    if slot < 0 and append(&solver.ledger, layer, point):
        added = add_point(&solver.ledger, &stage.hull, point)
        if added:
            slot = point.slot
            solver.point_count += 1
        else:
            layer.count -= 1
    if slot >= 0 and blend != NULL:
        link_twin(solver, blend, point.belief, slot)
    if not added:
        point_destroy(solver, point)
    return point_at(&stage.hull, slot) if slot >= 0 else NULL


cdef inline double keenness(const Point* point, int action) noexcept nogil:
    """What the action could still gain, as a share of the point's gap, to the power 48."""
    cdef int _
    cdef double hope = point.ceiling - point.options[action].floor
    if point.ceiling <= point.floor or hope < 0.5 * (point.ceiling - point.floor):
        return 0
    cdef double power = min(hope / (point.ceiling - point.floor), 1)
    power *= power * power
    for _ in range(4):
        power *= power
    return power


cdef void back_up_point(
    Solver* solver, Worker* worker, Point* point, Backup* backup, bint blending
) noexcept nogil:
    """Back up the ceiling, and with `blending` renew the blends of the actions that matter."""
    cdef int action
    cdef double visits
    backup.belief, backup.stage = point.belief, point.stage
    begin_backup(solver, worker, backup, fine_step(solver))
    point.ceiling = backup.value  # higher than before, if its vector was retired
    update_floor(solver, worker, point)
    for action in range(solver.actions):
        worker.by_action[action] = point.options[action].floor
    while True:
        action = take_lowest(worker.by_action, solver.actions, backup.to_beat)
        if action < 0:
            break
        try_action(solver, worker, backup, action)
        point.ceiling = backup.value
        visits = point.visits * keenness(point, action)
        if blending and (
            action == boldest_action(solver, point)
            or visits * (point.ceiling - point.floor) > solver.price
        ):
            blend_successors(solver, worker, &point.options[action], visits)
            point.floor = max(point.floor, point.options[boldest_action(solver, point)].floor)
    finish_backup(solver, worker, backup)
