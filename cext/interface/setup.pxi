# Building a solver from a `Layout`, and freeing it. What is half built can be freed too.
#
# Uses: runtime/, model/, bounds/.

# A vector loop over a whole row takes as long as a plain loop over this share of it, and so many
# entries more.
cdef double MIN_DENSITY = 0.25
cdef double ENTRIES_PER_CALL = 6
# Dense copies count against the memory limit, and gain little once they leave the caches.
cdef double MAX_DENSE_BYTES = 64e6
cdef int MIN_TO_FACTORISE = 64  # states; the product with a smaller matrix is quick as it is
cdef double SECONDS_PER_EDGE = 1e-8  # to export it


cdef const double* doubles_of(const double[::1] array) except? NULL:
    return &array[0] if array is not None and array.shape[0] else NULL


cdef const int* ints_of(const int[::1] array) except? NULL:
    return &array[0] if array.shape[0] else NULL


cdef void* allocate_or_raise(Ledger* ledger, size_t size) except NULL:
    cdef void* memory = allocate(ledger, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef struct Tables:  # they point into the layout's arrays
    Matrix* matrices
    int matrix_count
    Emission* emissions
    Arc* arcs
    Move* moves


cdef void add_dense_rows(const Kernels* simd, Matrix* matrix, Ledger* ledger, double room) except *:
    cdef size_t entries = <size_t>matrix.rows * matrix.columns
    if matrix.start[matrix.rows] < MIN_DENSITY * entries + ENTRIES_PER_CALL * matrix.rows:
        return
    if ledger.used + 1.5 * entries * sizeof(double) > min(room, MAX_DENSE_BYTES):
        return
    matrix.dense = <double*>allocate_or_raise(ledger, entries * sizeof(double))
    write_dense_rows(matrix)
    if min(matrix.rows, matrix.columns) >= MIN_TO_FACTORISE:
        factorise(simd, matrix, ledger)


cdef void read_tables(
    const Kernels* simd, Tables* tables, Ledger* ledger, graph, double dense_bytes
) except *:
    cdef const int[:, ::1] arcs = graph.arcs, moves = graph.moves.reshape(-1, 2)
    cdef const double[::1] weights = graph.arc_weights
    cdef Py_ssize_t index, arc
    tables.matrices = <Matrix*>allocate_or_raise(ledger, len(graph.matrices) * sizeof(Matrix))
    tables.emissions = <Emission*>allocate_or_raise(ledger, len(graph.emissions) * sizeof(Emission))
    tables.arcs = <Arc*>allocate_or_raise(ledger, len(arcs) * sizeof(Arc))
    tables.moves = <Move*>allocate_or_raise(ledger, len(moves) * sizeof(Move))
    for index, matrix in enumerate(graph.matrices):
        tables.matrices[index] = Matrix(
            len(matrix.start) - 1, matrix.columns, ints_of(matrix.start), ints_of(matrix.column),
            doubles_of(matrix.value), doubles_of(matrix.leaving), doubles_of(matrix.arriving),
            ints_of(matrix.runs), len(matrix.runs) // 3, matrix.spreads, NULL, 0,
        )
        tables.matrix_count += 1
        add_dense_rows(simd, &tables.matrices[index], ledger, dense_bytes)
    for index, emission in enumerate(graph.emissions):
        tables.emissions[index] = Emission(
            len(emission.observations), ints_of(emission.observations),
            doubles_of(emission.likelihoods),
        )
    for index in range(len(arcs)):
        tables.arcs[index] = Arc(
            arcs[index, 0], weights[index], &tables.matrices[arcs[index, 1]],
            &tables.emissions[arcs[index, 2]],
        )
    for index in range(len(moves)):
        tables.moves[index] = Move(tables.arcs + moves[index, 0], moves[index, 1], 0)
        for arc in range(moves[index, 1]):
            tables.moves[index].link_count += tables.moves[index].arcs[arc].emission.count


cdef void tables_destroy(Tables* tables, Ledger* ledger) noexcept:
    cdef int index
    for index in range(tables.matrix_count):
        release(ledger, tables.matrices[index].dense)
    release(ledger, tables.matrices)
    release(ledger, tables.emissions)
    release(ledger, tables.arcs)
    release(ledger, tables.moves)


cdef void create_stage(Solver* solver, Stage* stage, double least) except *:
    """One allocation, which starts at `lookahead`, holds all of its arrays."""
    cdef size_t size = stage.size, by_action = solver.actions * size
    cdef size_t entries = 2 * by_action + 6 * size
    stage.lookahead = <double*>allocate_or_raise(
        &solver.ledger, entries * sizeof(double) + solver.actions
    )
    stage.action_lowers = stage.lookahead + by_action
    stage.hull.corners = stage.action_lowers + by_action
    stage.alphas.lowest = stage.hull.corners + size
    stage.corner_visits = stage.alphas.lowest + size
    stage.hull.worst = stage.corner_visits + size
    stage.hull.corner_points = <Point**>(stage.hull.worst + size)
    stage.hull.unit_penalties = <float*>(stage.hull.corner_points + size)
    stage.hull.sketch_weights = stage.hull.unit_penalties + size
    stage.is_dominated = <unsigned char*>(stage.hull.sketch_weights + size)
    fill(stage.hull.worst, size, stage.highest)
    stage.hull.size = stage.alphas.size = stage.size
    stage.least, stage.span = least, max(stage.highest - least, 1e-9)
    fill(stage.lookahead, 2 * by_action + size, least)
    fill(stage.alphas.lowest, size, INFINITY)
    solver.largest = max(solver.largest, stage.size)


cdef void create_stages(Solver* solver, const Tables* tables, layout, costs) except *:
    cdef const int[::1] cells = layout.stage_cells, sizes = layout.graph.sizes
    cdef const double[::1] highest = costs.highest, least = costs.least, values = costs.values
    cdef const int64_t[::1] cost_start = costs.stage_start
    cdef Stage* stage
    cdef int layer, index, looping = 0
    solver.layer_start = ints_of(layout.layer_start)
    solver.loops, solver.cell_stages = ints_of(layout.loops), ints_of(layout.cell_stages)
    solver.layers = <List*>allocate_or_raise(&solver.ledger, len(layout.loops) * sizeof(List))
    solver.layer_count = len(layout.loops)
    solver.stages = <Stage*>allocate_or_raise(&solver.ledger, len(cells) * sizeof(Stage))
    solver.stage_count = len(cells)
    for layer in range(solver.layer_count):
        for index in range(solver.layer_start[layer], solver.layer_start[layer + 1]):
            stage = &solver.stages[index]
            stage.cell, stage.size, stage.layer = cells[index], sizes[cells[index]], layer
            stage.moves = tables.moves + <size_t>stage.cell * solver.actions
            stage.costs, stage.highest = &values[cost_start[index]], highest[layer]
            create_stage(solver, stage, least[layer])
            looping += solver.loops[layer]
    solver.cyclic = 2 * looping > solver.stage_count
    for index in range(len(sizes)):  # the last step's moves name cells that have no stage
        solver.largest = max(solver.largest, sizes[index])


cdef void create_cells(Solver* solver, layout) except *:
    cdef const unsigned char[::1] is_renewed = layout.is_renewed
    cdef const double[::1] ages = layout.ages
    cdef CellStages* cell
    cdef Stage* stage
    cdef const Arc* arc
    cdef int index, action, number
    solver.cells = <CellStages*>allocate_or_raise(
        &solver.ledger, len(is_renewed) * sizeof(CellStages)
    )
    solver.cell_count = len(is_renewed)
    for index in range(solver.stage_count - 1, -1, -1):
        stage = &solver.stages[index]
        cell = &solver.cells[stage.cell]
        stage.later, cell.first, cell.is_renewed = cell.first, stage, is_renewed[stage.cell]
        cell.age = ages[stage.cell]
        stage.bound_kind = cell.is_renewed and stage.later != NULL and stage.layer > 0
        for action in range(solver.actions if stage.later == NULL else 0):
            for number in range(stage.moves[action].arc_count):
                arc = &stage.moves[action].arcs[number]
                solver.cells[arc.cell].remembers |= not renews(arc.matrix)
    for index in range(solver.cell_count):
        stage = solver.cells[index].first
        for action in range(solver.actions if stage != NULL else 0):
            for number in range(stage.moves[action].arc_count):
                arc = &stage.moves[action].arcs[number]
                solver.drifts |= arc.matrix.spreads and not solver.cells[arc.cell].is_renewed


cdef void create_workers(
    Solver* solver, const Tables* tables, int moves, int threads, double room
) except *:
    """Fewer than `threads`, if the work space of the further ones would pass `room` bytes."""
    cdef int64_t before
    cdef Ledger* ledger = &solver.ledger
    cdef size_t links = 1, entries = solver.largest, total
    cdef const Move* move
    cdef Worker* worker
    cdef int index, arc
    for index in range(moves):
        move, total = &tables.moves[index], 0
        for arc in range(move.arc_count):
            total += <size_t>move.arcs[arc].emission.count * move.arcs[arc].matrix.columns
        links, entries = max(links, <size_t>move.link_count), max(entries, total)
    solver.seconds_per_vector += SECONDS_PER_EDGE * links
    solver.key_weights = <double*>allocate_or_raise(ledger, solver.largest * sizeof(double))
    for index in range(solver.largest):
        solver.key_weights[index] = (scramble(index) >> 11) * KEY_STEPS / 2.0 ** 53
    for index in range(solver.stage_count):
        solver.stages[index].hull.key_weights = solver.key_weights
    solver.workers = <Worker*>allocate_or_raise(ledger, threads * sizeof(Worker))
    before = ledger.used
    for index in range(threads):
        if ledger.used - before > room:
            break
        worker, solver.threads = &solver.workers[index], index + 1
        scan_create(&worker.scan, ledger, solver.simd, solver.largest)
        interpolator_create(&worker.interpolator, ledger, solver.simd, solver.largest)
        worker.beliefs = allocate_doubles(ledger, entries)
        worker.successors = <Successor*>allocate(ledger, links * sizeof(Successor))
        worker.predicted = allocate_doubles(ledger, solver.largest)
        worker.spare = allocate_doubles(ledger, solver.largest)
        worker.chosen = <Vector**>allocate(ledger, links * sizeof(Vector*))
        worker.interps = <Interpolation*>allocate(ledger, links * sizeof(Interpolation))
        worker.shares = <Share*>allocate(ledger, min(entries, links * MAX_COLUMNS) * sizeof(Share))
        worker.by_action = allocate_doubles(ledger, solver.actions + 8)
        worker.tallies = <int*>allocate(ledger, (solver.actions + 16) * sizeof(int))
    if ledger.failed:
        raise MemoryError


cdef void worker_destroy(Worker* worker, Ledger* ledger) noexcept:
    scan_destroy(&worker.scan, ledger)
    interpolator_destroy(&worker.interpolator, ledger)
    release(ledger, worker.beliefs)
    release(ledger, worker.successors)
    release(ledger, worker.predicted)
    release(ledger, worker.spare)
    release(ledger, worker.chosen)
    release(ledger, worker.interps)
    release(ledger, worker.shares)
    release(ledger, worker.by_action)
    release(ledger, worker.tallies)


cdef void create_roots(Solver* solver, layout) except *:
    cdef Point* point
    solver.roots = <Root*>allocate_or_raise(&solver.ledger, len(layout.roots) * sizeof(Root))
    for root in layout.roots:
        point = adopt_point(solver, point_create(solver, root.stage, doubles_of(root.belief)), NULL)
        if point == NULL:
            raise MemoryError
        solver.roots[solver.root_count] = Root(point, root.probability, NULL)
        solver.root_count += 1


cdef void solver_destroy(Solver* solver) noexcept:
    cdef Ledger* ledger = &solver.ledger
    cdef Stage* stage
    cdef Groups* groups
    cdef int index, slot
    for index in range(solver.cell_count):
        while solver.cells[index].groups != NULL:
            groups = solver.cells[index].groups
            solver.cells[index].groups = groups.older
            release(ledger, groups)
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        for slot in range(stage.hull.points.count):
            point_destroy(solver, point_at(&stage.hull, slot))
        hull_destroy(ledger, &stage.hull)
        release(ledger, stage.alphas.vectors.items)
        release(ledger, stage.alphas.panels.entries)
        release(ledger, stage.lookahead)
        release(ledger, stage.hull.narrow.worst)
    for index in range(solver.layer_count):
        release(ledger, solver.layers[index].items)
    for index in range(solver.vectors.count):
        release(ledger, solver.vectors.items[index])
    for index in range(solver.threads):
        worker_destroy(&solver.workers[index], ledger)
    release(ledger, solver.vectors.items)
    release(ledger, solver.points.items)
    release(ledger, solver.cells)
    release(ledger, solver.key_weights)
    release(ledger, solver.layers)
    release(ledger, solver.stages)
    release(ledger, solver.workers)
    release(ledger, solver.roots)
