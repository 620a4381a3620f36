# The cheap pass over a layer: every lower bound is updated from the blends that it has, with no LP.
# Points that are corners then raise the corners' own bounds, and the layer before is told.
#
# Uses: hull, stages, blends.

cdef enum:
    POINTS_IN_PART = 48  # one point is too little work to hand to a thread


cdef struct Sweep:
    Solver* solver
    List* points
    int first_stage  # of the layer before


cdef void update_part(void* context, int member, int part) noexcept nogil:
    """Newest point first."""
    cdef Solver* solver = (<Sweep*>context).solver
    cdef List* points = (<Sweep*>context).points
    cdef int index, end = points.count - part * POINTS_IN_PART
    cdef Point* point
    for index in range(end - 1, max(end - POINTS_IN_PART, 0) - 1, -1):
        point = <Point*>points.items[index]
        prefetch_points(solver, points, index, -1)
        update_lower(solver, &solver.workers[member], point)
        publish(&solver.stages[point.stage].hull, point)


cdef void renew_gains(void* context, int member, int part) noexcept nogil:
    cdef Solver* solver = (<Sweep*>context).solver
    cdef List* points = (<Sweep*>context).points
    cdef int index, end = points.count - part * POINTS_IN_PART
    cdef Point* point
    cdef Stage* stage
    for index in range(max(end - POINTS_IN_PART, 0), end):
        point = <Point*>points.items[index]
        stage = &solver.stages[point.stage]
        if stage.raised:
            point.plane = solver.simd.dot(stage.hull.corners, point.belief, stage.size)
            publish(&stage.hull, point)
            solver.workers[member].work += stage.size + 50


cdef void look_at_raised(void* context, int member, int index) noexcept nogil:
    cdef Solver* solver = (<Sweep*>context).solver
    cdef Stage* stage = &solver.stages[(<Sweep*>context).first_stage + index]
    cdef int action
    for action in range(solver.actions):
        if leads_to_raised(solver, stage, action):
            look_ahead(solver, &solver.workers[member], stage, action)


cdef void sweep(Solver* solver, int layer) noexcept nogil:
    cdef Sweep context = Sweep(solver, &solver.layers[layer], 0)
    cdef int index, parts = (context.points.count + POINTS_IN_PART - 1) // POINTS_IN_PART
    cdef int before = layer - 1 if solver.finite else layer
    cdef bint raised = False
    if solver.finite:
        team_run(solver.team, update_part, &context, parts)
    else:  # the layer reads its own lower bounds
        for index in range(parts):
            update_part(&context, 0, index)
    if before < 0 or not solver.drifts:
        return
    for index in range(solver.layer_start[layer], solver.layer_start[layer + 1]):
        raised |= raise_stage_corners(solver, &solver.stages[index])
    if raised:
        team_run(solver.team, renew_gains, &context, parts)
        context.first_stage = solver.layer_start[before]
        parts = solver.layer_start[before + 1] - context.first_stage
        team_run(solver.team, look_at_raised, &context, parts)
