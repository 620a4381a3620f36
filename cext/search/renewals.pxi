# Lower bounds after a renewal, in a finite horizon. A renewal in any step starts a renewal cycle,
# and to search every cycle would take points for each pair of a step and an age. So a stage that a
# renewal leads to gets its lower bound in one of three ways, from the cheapest to the tightest:
#
# - FROM_LATER: from a later stage of its cell, its source. If no cost rises with the step, more
#   steps from the same belief cost at least as much as fewer, plus the least that the extra steps
#   can cost. The stage passes its visits on to its source.
# - SHIFTED: from the points of an earlier cycle, shifted in time (bounds/shifting).
# - SEARCHED: from points of its own.
#
# A stage moves down this list when that would narrow the gap enough, and a shift that gains little
# is given up. As the gap closes, all are searched, so the bounds still converge.
# If a cost may rise, solvers/layout.py marks no cell as renewed, and all are searched at once.
#
# Uses: bounds/.

# A cycle is searched when that would narrow the gap by this share. Searching it takes about this
# share of the time so far, before its bound is better than the one that it had.
cdef double MIN_GAP_GAIN = 0.1
# A shift takes this share of the work of searching a cycle. The later cycle must have the second
# share of the earlier one's discounted steps: points placed for a much longer cycle fit it badly.
cdef double SHIFT_WORK = 0.03
cdef double MIN_SHIFTED_SPAN = 0.5
# A shift is given up when it gains this share of what a new one must.
cdef double MIN_SHIFT_GAIN = 0.3
# A shifted stage's gap is mostly due to its policy, so searching it must gain this much more.
cdef double SHIFTED_GAIN_FACTOR = 3
# A shift is assumed to lose at least this share of its gap. Otherwise a stage that its original is
# certain to reach, and that has the same gap, would never be searched.
cdef double MIN_SHIFT_LOSS = 0.001
# The renewals within a shifted cycle get no visits, so their bounds stay loose. Nothing is shifted
# if the expected discounted number of renewals is this large.
cdef double MAX_RENEWALS = 0.9
# The points are shifted again once they have grown by this factor, or after this many rounds.
cdef double GROWTH_TO_SHIFT = 1.25
cdef int ROUNDS_TO_SHIFT = 3
# And in every round once the gap is within this factor of its target, as a shift may close it.
cdef double GAP_TO_SHIFT = 1.1
# Cycles are chosen for the gap that was asked for, but no less than this share of the present one.
cdef double MIN_TARGET_GAP = 0.3


cdef struct LastShift:  # the search's progress at the last shift
    int points
    int64_t iteration


cdef struct Cycles:  # those that are searched
    int count
    double visits  # the visits that renewals bring them


cdef Point* point_in_stage(
    Solver* solver, const Stage* stage, Point* point, Point* same_point
) noexcept nogil:
    """The point's belief as a point of another stage of its cell; `same_point`, if that is it."""
    cdef int index = stage - solver.stages
    if same_point != NULL and same_point.stage == index:
        return same_point
    return adopt_point(solver, point_create(solver, index, point.belief), NULL)


cdef void link_sources(Solver* solver) noexcept nogil:
    cdef Stage* stage
    cdef Point* point
    cdef int index, slot
    for index in range(solver.cell_count):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        while stage != NULL:
            for slot in range(stage.hull.points.count):
                point = point_at(&stage.hull, slot)
                if stage.bound_kind == FROM_LATER:
                    point.source = point_in_stage(solver, next_source(stage), point, point.source)
                elif stage.bound_kind == SHIFTED:
                    point.original = point_in_stage(solver, stage.original, point, point.original)
            stage = stage.later


cdef void copy_originals(Solver* solver) noexcept nogil:
    """Give each SHIFTED stage every belief of its original, so that it keeps all their bounds."""
    cdef Stage* stage
    cdef Point* point
    cdef int index, slot
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        for slot in range(stage.original.hull.points.count if stage.bound_kind == SHIFTED else 0):
            point = point_at(&stage.original.hull, slot)
            if find_point(solver.simd, &stage.hull, point.belief) < 0:
                point_in_stage(solver, stage, point, NULL)


cdef void update_from_sources(Solver* solver) noexcept nogil:
    """Give each FROM_LATER stage its source's bounds now, without waiting for a sweep."""
    cdef Stage* stage
    cdef int index, slot
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        for slot in range(stage.hull.points.count if stage.bound_kind == FROM_LATER else 0):
            update_lower(solver, solver.workers, point_at(&stage.hull, slot))
            publish(&stage.hull, point_at(&stage.hull, slot))


cdef double visits_to(const Stage* stage) noexcept nogil:
    cdef double visits = 0
    cdef int slot
    for slot in range(stage.hull.points.count):
        visits += point_at(&stage.hull, slot).visits
    return visits


cdef bint can_shift(const Solver* solver, const Stage* original, const Stage* stage) noexcept nogil:
    """Not where a renewal keeps something and the state drifts: the policy then lags too far."""
    return (
        original != NULL and solver.shift_count < MAX_SHIFTS
        and not (solver.drifts and solver.cells[stage.cell].remembers)
        and stage.span >= MIN_SHIFTED_SPAN * original.span
    )


cdef void add_shift(Solver* solver, int steps) noexcept nogil:
    cdef int k, place = 0
    while place < solver.shift_count and solver.shifts[place] < steps:
        place += 1
    if place == solver.shift_count or solver.shifts[place] != steps:
        for k in range(solver.shift_count, place, -1):
            solver.shifts[k] = solver.shifts[k - 1]
        solver.shifts[place] = steps
        solver.shift_count += 1


cdef void shift_to(Solver* solver, Stage* original, Stage* stage) noexcept nogil:
    stage.bound_kind, stage.original = SHIFTED, original
    add_shift(solver, stage.layer - original.layer)


cdef inline double cost_per_span(const Solver* solver) noexcept nogil:
    """A cycle's cost above the trivial bound is assumed to be in proportion to its `span`."""
    return (solver.upper - solver.stages.least) / solver.stages.span


cdef void promote_best_stage(
    Solver* solver, Stage* stage, Stage* source, Stage* original, double threshold
) noexcept nogil:
    """Among the stages before `source`, shift or search the one that gains most for its work."""
    cdef double saving, rate = cost_per_span(solver), visits = 0
    cdef Stage* best = NULL
    while stage != source:
        visits += visits_to(stage)
        saving = visits * rate * (stage.span - source.span)
        if can_shift(solver, original, stage):
            saving /= SHIFT_WORK
        if saving > threshold:
            best, threshold = stage, saving
        stage = stage.later
    if best == NULL:
        return
    if can_shift(solver, original, best):
        shift_to(solver, original, best)
    else:
        best.bound_kind = SEARCHED


cdef void drop_idle_shifts(Solver* solver, double threshold) noexcept nogil:
    """The optimistic policy renews later as the bound rises, and leaves the first shifts unused."""
    cdef Stage* stage
    cdef double saving
    cdef int index
    solver.shift_count = 0
    for index in range(solver.stage_count - 1, -1, -1):
        stage = &solver.stages[index]
        if stage.bound_kind != SHIFTED:
            continue
        saving = visits_to(stage) * (stage.span - next_source(stage.later).span)
        if saving * cost_per_span(solver) < MIN_SHIFT_GAIN * SHIFT_WORK * threshold:
            stage.bound_kind = FROM_LATER
        else:
            add_shift(solver, stage.layer - stage.original.layer)


cdef double lost_by_shifting(const Stage* stage) noexcept nogil:
    """An estimate of what shifting loses, from its gap and its bound beside the original's."""
    cdef double gap, wider, lower, lost = 0
    cdef const Point* point
    cdef int slot
    for slot in range(stage.hull.points.count):
        point = point_at(&stage.hull, slot)
        if point.original != NULL:
            gap = point.upper - point.lower
            wider = gap - (point.original.upper - point.original.lower)
            lower = point.original.lower - stage.original.least - (point.lower - stage.least)
            lost += point.visits * max(min(wider, lower), MIN_SHIFT_LOSS * gap)
    return lost


cdef void shift_cycles(Solver* solver, double threshold) noexcept nogil:
    """Compute the shifted bounds, and search each cycle for which they are too loose."""
    cdef Stage* stage
    cdef int index
    copy_originals(solver)
    sweep_shifted(solver)
    if has_stopped(solver):
        return
    update_from_sources(solver)
    solver.shift_count = 0
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        if stage.bound_kind != SHIFTED:
            continue
        if lost_by_shifting(stage) > SHIFTED_GAIN_FACTOR * threshold:
            stage.bound_kind = SEARCHED
        else:
            add_shift(solver, stage.layer - stage.original.layer)


cdef Cycles count_cycles(const Solver* solver) noexcept nogil:
    """The visits of every renewal end in one searched cycle, by way of any sources."""
    cdef Cycles cycles = Cycles(0, 0)
    cdef const Stage* stage
    cdef int index
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        if solver.cells[stage.cell].is_renewed and stage.bound_kind == SEARCHED:
            cycles.count += 1
            cycles.visits += visits_to(stage)
    for index in range(solver.root_count):
        if solver.cells[solver.stages[solver.roots[index].point.stage].cell].is_renewed:
            cycles.visits -= solver.roots[index].probability
    return cycles


cdef void choose_bound_kinds(Solver* solver, LastShift* last_shift) noexcept nogil:
    cdef Cycles cycles = count_cycles(solver)
    cdef double gap = max(solver.limits.gap * fabs(solver.upper), MIN_TARGET_GAP * root_gap(solver))
    # If a source's bound is looser than estimated, the search stalls, and the threshold falls.
    cdef double threshold = MIN_GAP_GAIN * min(gap, solver.threshold * (solver.points.count + 100))
    threshold /= max(cycles.count - 1, 1)  # each of many takes a smaller share of the time
    cdef bint may_shift = cycles.visits < MAX_RENEWALS
    cdef bint must_shift = (
        solver.points.count > GROWTH_TO_SHIFT * last_shift.points
        or solver.iterations >= last_shift.iteration + ROUNDS_TO_SHIFT
        or solver.shift_count == 0 or root_gap(solver) < GAP_TO_SHIFT * target_gap(solver)
    )
    cdef Stage* stage
    cdef Stage* source
    cdef Stage* original
    cdef int index
    if must_shift:
        drop_idle_shifts(solver, threshold)
    # Between two shifts, a newly shifted stage would be a source with no bounds.
    for index in range(solver.cell_count if must_shift else 0):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        original = NULL
        while stage != NULL:
            source = next_source(stage)
            promote_best_stage(solver, stage, source, original, threshold)
            if source.bound_kind == SEARCHED and may_shift:
                original = source
            stage = source.later
    link_sources(solver)
    if must_shift and solver.shift_count:
        shift_cycles(solver, threshold if may_shift else -INFINITY)
        last_shift[0] = LastShift(solver.points.count, solver.iterations)


cdef void shift_for_the_last_time(Solver* solver) noexcept nogil:
    """Pass what the last rounds gained on to the later cycles, in the time that was kept for it."""
    cdef int layer, reason = solver.stop
    if solver.shift_count == 0 or reason not in (TIME_UP, ITERATIONS_DONE):
        return
    solver.stop, solver.seconds_per_shift = RUNNING, 0
    link_sources(solver)
    shift_cycles(solver, INFINITY)
    for layer in range(solver.layer_count - 1, -1, -1):
        if not must_stop(solver, 0):
            update_lookaheads(solver, layer)
            sweep(solver, layer)
    halt(solver, <StopReason>reason)
