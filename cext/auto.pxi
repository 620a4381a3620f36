# The default search. Each round counts the visits, adds the points that pay, and backs up the
# points that are due, from the last step to the first. Between rounds the policy is improved on its
# own walks, for a share of the work that follows what that has been gaining.

from libc.math cimport pow, sqrt


cdef struct Effort:  # fading sums
    double work
    double gain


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


cdef void back_up_due_points(Solver* solver, Batch* batch, int layer) noexcept nogil:
    cdef List* points = &solver.layers[layer]
    cdef Point* point
    cdef int index
    for index in range(points.count - 1, -1, -1):
        point = <Point*>points.items[index]
        if point.owed == JUST_BLENDED:
            point.owed = TUNE[17] * TUNE[18]
            queue_point(batch, point, TUNE[19] > 0)
            continue
        point.owed += point.visits * max(point.ceiling - point.floor, 0) / solver.price
        if point.owed >= TUNE[18]:
            point.owed = 0
            STATS[5] += 1
            queue_point(batch, point, True)
    flush(batch)


cdef void settle_floors(Solver* solver, size_t work_limit) noexcept nogil:
    """Sweep an infinite horizon's points while that raises the floor."""
    cdef double before, first_gain = 0
    while work_done(solver) < work_limit and not must_stop(solver, 0):
        before = solver.floor
        sweep(solver, 0)
        read_bounds(solver)
        first_gain = max(first_gain, solver.floor - before)
        if solver.floor - before <= max(TUNE[21] * first_gain, 0.01 * fine_step(solver)):
            return


cdef void run_round(Solver* solver, Growth* growth, Batch* batch) noexcept nogil:
    cdef int layer, before = solver.point_count
    cdef double wanted = TUNE[22] * before + TUNE[23], gap = root_gap(solver)
    cdef size_t work = work_done(solver)
    solver.random = scramble(solver.random)
    count_visits(solver)
    grow(growth, batch, <int>(TUNE[24] * wanted))
    for layer in range(solver.layer_count - 1, -1, -1):
        if solver.finite:
            order_by_stage(solver, layer)
        back_up_due_points(solver, batch, layer)
        sweep(solver, layer)
    read_bounds(solver)
    if not solver.finite:
        settle_floors(solver, 2 * work_done(solver) - work)
    # Progress of either kind will do: more points, or a gap that closes without them.
    cdef double progress = max(
        (solver.point_count - before) / wanted, min((1 - root_gap(solver) / gap) / TUNE[25], 1)
    )
    solver.price *= pow(min(max(progress, 0.1), 3), TUNE[26])
    solver.price = max(solver.price, 1e-12 * root_gap(solver))


cdef void improve_policy(Solver* solver, Batch* batch, int width) noexcept nogil:
    cdef Walk walk = walk_forward(solver, width, TUNE[27])
    back_up_walk(&walk, batch)
    walk_destroy(&walk)
    read_bounds(solver)


cdef inline void record(Effort* effort, double work, double gain) noexcept nogil:
    effort.work, effort.gain = 0.8 * effort.work + work, 0.8 * effort.gain + gain


cdef double walking_share(const Effort* walks, const Effort* rounds) noexcept nogil:
    """Work on walks, for each unit of work on rounds. A better policy counts above a better proof."""
    cdef double walking = TUNE[28] * walks.gain / (walks.work + 1)
    cdef double proving = rounds.gain / (rounds.work + 1)
    if walking >= TUNE[30] * proving:
        return TUNE[30]
    return max(walking / proving, TUNE[29])


cdef void search_auto(Solver* solver) noexcept nogil:
    cdef Growth growth = Growth(solver, NULL, 0, 0, 0, List(NULL, 0, 0))
    cdef Effort walks = Effort(0, 0), rounds = Effort(0, 0)
    cdef Batch batch
    cdef double gap, work, credit = 1, work_per_walker = 1e9
    cdef int width, widest = <int>max(min(TUNE[31], 2e7 / solver.largest / walk_depth(solver)), 1)
    batch_start(&batch, solver)
    read_bounds(solver)
    solver.price = 0.1 * root_gap(solver)
    while begin_iteration(solver):
        while credit > 0 and not must_stop(solver, 0):
            gap, work = root_gap(solver), work_done(solver)
            width = <int>min(max(credit / work_per_walker, 4), widest)
            improve_policy(solver, &batch, width)
            work = work_done(solver) - work + 1000
            record(&walks, work, gap - root_gap(solver))
            credit -= work
            work_per_walker = work / width
            STATS[6] += work
        gap, work = root_gap(solver), work_done(solver)
        if gap > 0:
            run_round(solver, &growth, &batch)
        work = work_done(solver) - work + 1000
        STATS[7] += work
        record(&rounds, work, gap - root_gap(solver))
        credit += work * walking_share(&walks, &rounds)
        end_epoch(solver, <int>TUNE[32])
    growth_destroy(&growth)
