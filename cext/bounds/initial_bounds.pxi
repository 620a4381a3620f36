# The bounds that a search starts from, as in HSVI2 (Smith and Simmons, 2005). Both are described by
# Hauskrecht (2000).
#
# The upper bound comes from the blind policies, each of which repeats one action. The lower bound
# is first that of the underlying MDP, in which the state is seen. It is then raised to the fast
# informed bound, in which the state is seen one step late; that takes O(actions^2 * observations *
# transitions) for each sweep. All start from trivial bounds, and stay valid if they are cut short.
#
# Uses: model/, stages, revelation, backups, lower_backups.

# Value iteration ends at this change, in units of the largest cost. The search closes the rest.
cdef double VALUE_TOLERANCE = 1e-7
# About two seconds for the blind policies, and again for the MDP: no search can do without them.
cdef size_t INITIAL_WORK = 4000000000
# About a tenth of a second for the informed bound, after which the search gains more.
cdef size_t INFORMED_WORK = 200000000


cdef inline Vector* blind_vector(const Solver* solver, int stage, int action) noexcept nogil:
    return <Vector*>solver.vectors.items[stage * solver.actions + action]


cdef bint create_blind_vectors(Solver* solver) noexcept nogil:
    cdef int index, action, arc, link, _
    cdef Stage* stage
    cdef Vector* vector
    for index in range(solver.stage_count * solver.actions):
        stage, action = &solver.stages[index // solver.actions], index % solver.actions
        vector = vector_create(
            &solver.ledger, index // solver.actions, stage.size, action,
            links_in(solver, stage, action),
        )
        if vector == NULL or not append(&solver.ledger, &solver.vectors, vector):
            release(&solver.ledger, vector)
            return False
        fill(vector.values, stage.size, stage.highest)
    for index in range(solver.vectors.count):
        vector = <Vector*>solver.vectors.items[index]
        stage, action, link = &solver.stages[vector.stage], vector.action, 0
        for arc in range(arcs_in(solver, stage, action)):
            for _ in range(stage.moves[action].arcs[arc].emission.count):
                vector.next[link] = blind_vector(
                    solver, next_stage(solver, stage, stage.moves[action].arcs[arc].cell), action
                )
                link += 1
    return True


cdef void sum_self_transitions(
    const Solver* solver, const Stage* stage, int action, const double* before, double* values,
    double* staying,
) noexcept nogil:
    """Sum each state's self-transition as a geometric series, which is slow to iterate."""
    cdef const Arc* arc
    cdef int index, state
    cdef double repeats
    if solver.finite:
        return
    for index in range(stage.moves[action].arc_count):
        arc = &stage.moves[action].arcs[index]
        if arc.cell == stage.cell and is_identity(arc.matrix):
            repeats = solver.discount * arc.weight / (1 - solver.discount * arc.weight)
            for state in range(stage.size):
                values[state] += repeats * (values[state] - before[state])
            return
        if arc.cell == stage.cell:
            memset(staying, 0, stage.size * sizeof(double))
            add_diagonal(arc.matrix, solver.discount * arc.weight, staying)
            for state in range(stage.size):
                repeats = staying[state] / (1 - staying[state])
                values[state] += repeats * (values[state] - before[state])
            return


cdef bint must_iterate(Solver* solver, double change, size_t work_limit) noexcept nogil:
    return not solver.finite and change > VALUE_TOLERANCE and solver.workers.work < work_limit


cdef void evaluate_blind_vector(const Solver* solver, int index, int action) noexcept nogil:
    """Into `predicted`. Every observation leads to the same vector, so none need be looked at."""
    cdef Worker* worker = solver.workers
    cdef const Stage* stage = &solver.stages[index]
    cdef const Arc* arc
    cdef int number
    memcpy(worker.predicted, cost_of(stage, action), stage.size * sizeof(double))
    for number in range(arcs_in(solver, stage, action)):
        arc = &stage.moves[action].arcs[number]
        add_expected(
            solver.simd, arc.matrix, solver.discount * arc.weight,
            blind_vector(solver, next_stage(solver, stage, arc.cell), action).values,
            worker.predicted,
        )
        worker.work += matrix_work(arc.matrix) + 2 * stage.size + 50


cdef void evaluate_blind_policy(Solver* solver, int action) noexcept nogil:
    cdef Worker* worker = solver.workers
    cdef size_t work_limit = worker.work + INITIAL_WORK // solver.actions
    cdef Vector* vector
    cdef int index, size
    cdef double change
    while True:
        change = 0
        for index in range(solver.stage_count - 1, -1, -1):
            if must_stop(solver, 0):
                return
            vector = blind_vector(solver, index, action)
            evaluate_blind_vector(solver, index, action)
            sum_self_transitions(
                solver, &solver.stages[index], action, vector.values, worker.predicted, worker.spare
            )
            size = solver.stages[index].size
            change = max(change, solver.simd.replace(vector.values, worker.predicted, size))
        if not must_iterate(solver, change, work_limit):
            return


cdef double back_up_mdp(Solver* solver, Stage* stage) noexcept nogil:
    cdef Worker* worker = solver.workers
    cdef double* best = worker.predicted
    cdef double* values = worker.beliefs
    cdef int action
    fill(best, stage.size, INFINITY)
    for action in range(solver.actions):
        if must_stop(solver, 0):
            return 0
        expect_corners(solver, worker, stage, action, values)
        sum_self_transitions(solver, stage, action, stage.hull.corners, values, worker.spare)
        solver.simd.keep_lower(best, values, stage.size)
    return solver.simd.replace(stage.hull.corners, best, stage.size)


cdef void solve_infinite_mdp(Solver* solver) noexcept nogil:
    """Value iteration down from the upper bound, which is quicker than up, less its error bound."""
    cdef size_t work_limit = solver.workers.work + INITIAL_WORK
    cdef double change = INFINITY, latest, least
    cdef Stage* stage
    cdef int index, state
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        memcpy(stage.hull.corners, stage.alphas.lowest, stage.size * sizeof(double))
    while must_iterate(solver, change, work_limit) and not must_stop(solver, 0):
        latest = 0
        for index in range(solver.stage_count - 1, -1, -1):
            latest = max(latest, back_up_mdp(solver, &solver.stages[index]))
        if not has_stopped(solver):  # only a whole sweep gives the Bellman residual
            change = latest
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        least = stage.highest - stage.span
        for state in range(stage.size):
            stage.hull.corners[state] = max(
                stage.hull.corners[state] - change * solver.total_discount, least
            )


cdef double informed_work(const Solver* solver, const Stage* stage) noexcept nogil:
    cdef double work = 0
    cdef const Arc* arc
    cdef int action, index
    for action in range(solver.actions):
        for index in range(arcs_in(solver, stage, action)):
            arc = &stage.moves[action].arcs[index]
            if arc.matrix.spreads:
                work += <double>arc.emission.count * solver.actions * matrix_work(arc.matrix)
    return work


cdef void add_informed(
    Solver* solver, Worker* worker, const Stage* stage, const Arc* arc, double* out
) noexcept nogil:
    """The fast informed backup of one arc: the next action may depend on the previous state.

    If the solver stops meanwhile, the sum is incomplete.
    """
    cdef int seen, action, rows = arc.matrix.rows
    cdef double factor = solver.discount * arc.weight
    cdef const Stage* after = &solver.stages[next_stage(solver, stage, arc.cell)]
    cdef double hidden = unrevealed(solver, stage, arc.cell) if arc.matrix.spreads else 0
    cdef double* best = worker.interpolator.residual
    if hidden < 1:
        add_expected(solver.simd, arc.matrix, factor * (1 - hidden), after.hull.corners, out)
        worker.work += matrix_work(arc.matrix)
    for seen in range(arc.emission.count if hidden else 0):
        fill(best, rows, INFINITY)
        for action in range(solver.actions):
            if must_stop(solver, 0):
                return
            worker.work += matrix_work(arc.matrix)
            solver.simd.product(
                worker.spare, 1, arc.emission.likelihoods + <size_t>seen * after.size,
                lowers_of(after, action), after.size,
            )
            memset(worker.beliefs, 0, rows * sizeof(double))
            add_expected(solver.simd, arc.matrix, 1, worker.spare, worker.beliefs)
            solver.simd.keep_lower(best, worker.beliefs, rows)
        solver.simd.add_scaled(out, factor * hidden, best, rows)


cdef double raise_initial_lower(Solver* solver, Stage* stage, bint informed) noexcept nogil:
    cdef Worker* worker = solver.workers
    cdef double* values = worker.predicted
    cdef int action, index
    informed = informed and 0 < informed_work(solver, stage) < INITIAL_WORK
    for action in range(solver.actions):
        if must_stop(solver, 0):
            break
        update_lookahead(solver, worker, stage, action)
        if not informed:
            continue
        memcpy(values, cost_of(stage, action), stage.size * sizeof(double))
        for index in range(arcs_in(solver, stage, action)):
            add_informed(solver, worker, stage, &stage.moves[action].arcs[index], values)
        if has_stopped(solver):
            break
        solver.simd.keep_higher(lowers_of(stage, action), values, stage.size)
    fill(values, stage.size, INFINITY)
    for action in range(solver.actions):
        solver.simd.keep_lower(values, lowers_of(stage, action), stage.size)
    solver.simd.keep_higher(values, stage.hull.corners, stage.size)
    return solver.simd.replace(stage.hull.corners, values, stage.size)


cdef double raise_initial_lowers(Solver* solver, size_t work_limit) noexcept nogil:
    cdef double change = 0
    cdef int index
    for index in range(solver.stage_count - 1, -1, -1):
        if not must_stop(solver, 0):
            change = max(
                change,
                raise_initial_lower(solver, &solver.stages[index], solver.workers.work < work_limit)
            )
    return change


cdef bint set_initial_bounds(Solver* solver) noexcept nogil:
    cdef int index
    cdef Vector* vector
    cdef size_t work_limit
    if not create_blind_vectors(solver):
        return False
    for index in range(solver.actions):
        evaluate_blind_policy(solver, index)
    for index in range(solver.vectors.count):
        vector = <Vector*>solver.vectors.items[index]
        if not add_vector(&solver.ledger, &solver.stages[vector.stage].alphas, vector, NULL):
            return False
    if not solver.finite:
        solve_infinite_mdp(solver)
        raise_initial_lowers(solver, 0)
    work_limit = solver.workers.work + INFORMED_WORK
    while must_iterate(solver, raise_initial_lowers(solver, work_limit), work_limit):
        pass
    if solver.finite:
        return True
    for index in range(solver.stage_count * solver.actions):
        if not must_stop(solver, 0):  # the last sweep moved the corners after it had looked ahead
            update_lookahead(
                solver, solver.workers, &solver.stages[index // solver.actions],
                index % solver.actions,
            )
    return True
