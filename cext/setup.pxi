# Building a solver from a `Layout`, and freeing it. What is half built can be freed too.

from libc.math cimport INFINITY


cdef const double* doubles_of(const double[::1] array) except? NULL:
    return &array[0] if array is not None and array.shape[0] else NULL


cdef const int* ints_of(const int[::1] array) except? NULL:
    return &array[0] if array.shape[0] else NULL


cdef void* take_or_raise(Ledger* ledger, size_t size) except NULL:
    cdef void* memory = take(ledger, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef struct Tables:  # they point into the layout's arrays
    Matrix* matrices
    Emission* emissions
    Arc* arcs
    Move* moves


cdef void read_tables(Tables* tables, Ledger* ledger, layout) except *:
    cdef const int[:, ::1] arcs = layout.arcs, moves = layout.moves
    cdef const double[::1] weights = layout.arc_weights
    cdef Py_ssize_t index, arc
    tables.matrices = <Matrix*>take_or_raise(ledger, len(layout.matrices) * sizeof(Matrix))
    tables.emissions = <Emission*>take_or_raise(ledger, len(layout.emissions) * sizeof(Emission))
    tables.arcs = <Arc*>take_or_raise(ledger, len(arcs) * sizeof(Arc))
    tables.moves = <Move*>take_or_raise(ledger, len(moves) * sizeof(Move))
    for index, matrix in enumerate(layout.matrices):
        tables.matrices[index] = Matrix(
            len(matrix.start) - 1, matrix.columns, ints_of(matrix.start), ints_of(matrix.column),
            doubles_of(matrix.value), doubles_of(matrix.leaving), doubles_of(matrix.arriving),
            matrix.is_identity, matrix.spreads,
        )
    for index, emission in enumerate(layout.emissions):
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
        tables.moves[index] = Move(
            doubles_of(layout.costs[moves[index, 0]]), tables.arcs + moves[index, 1],
            moves[index, 2], 0,
        )
        for arc in range(moves[index, 2]):
            tables.moves[index].link_count += tables.moves[index].arcs[arc].emission.count


cdef void tables_destroy(Tables* tables, Ledger* ledger) noexcept:
    give(ledger, tables.matrices)
    give(ledger, tables.emissions)
    give(ledger, tables.arcs)
    give(ledger, tables.moves)


cdef void create_stage(Solver* solver, Stage* stage, double least) except *:
    """One allocation, which starts at `ahead`, holds all of its arrays."""
    cdef size_t size = stage.size, by_action = solver.actions * size
    cdef size_t entries = 2 * by_action + 4 * size
    stage.ahead = <double*>take_or_raise(&solver.ledger, entries * sizeof(double))
    stage.action_floors = stage.ahead + by_action
    stage.hull.corners = stage.action_floors + by_action
    stage.alphas.lowest = stage.hull.corners + size
    stage.demand = stage.alphas.lowest + size
    stage.hull.corner_points = <Point**>(stage.demand + size)
    stage.hull.size = stage.alphas.size = stage.size
    stage.span = max(stage.highest - least, 1e-9)
    fill(stage.ahead, 2 * by_action + size, least)
    fill(stage.alphas.lowest, size, INFINITY)
    solver.largest = max(solver.largest, stage.size)


cdef void create_stages(Solver* solver, const Tables* tables, layout) except *:
    cdef const int[::1] cells = layout.stage_cells, sizes = layout.cell_sizes
    cdef const double[::1] highest = layout.highest, least = layout.least
    cdef Stage* stage
    cdef int layer, index
    solver.layer_start = ints_of(layout.layer_start)
    solver.layers = <List*>take_or_raise(&solver.ledger, len(highest) * sizeof(List))
    solver.layer_count = len(highest)
    solver.stages = <Stage*>take_or_raise(&solver.ledger, len(cells) * sizeof(Stage))
    solver.stage_count = len(cells)
    for layer in range(solver.layer_count):
        for index in range(solver.layer_start[layer], solver.layer_start[layer + 1]):
            stage = &solver.stages[index]
            stage.cell, stage.size, stage.step = cells[index], sizes[cells[index]], layer
            stage.moves = tables.moves + <size_t>stage.cell * solver.actions
            stage.highest = highest[layer]
            create_stage(solver, stage, least[layer])
    for index in range(len(sizes)):  # the last step's moves name cells that have no stage
        solver.largest = max(solver.largest, sizes[index])


cdef void create_workers(Solver* solver, const Tables* tables, int moves, int threads) except *:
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
    solver.workers = <Worker*>take_or_raise(ledger, threads * sizeof(Worker))
    solver.threads = threads
    for index in range(threads):
        worker = &solver.workers[index]
        scan_create(&worker.scan, ledger, solver.simd, solver.largest)
        mixer_create(&worker.mixer, ledger, solver.simd, solver.largest)
        worker.beliefs = take_doubles(ledger, entries)
        worker.successors = <Successor*>take(ledger, links * sizeof(Successor))
        worker.predicted = take_doubles(ledger, solver.largest)
        worker.spare = take_doubles(ledger, solver.largest)
        worker.chosen = <Vector**>take(ledger, links * sizeof(Vector*))
        worker.blends = <Blend*>take(ledger, links * sizeof(Blend))
        worker.shares = <Share*>take(ledger, min(entries, links * MOST_COLUMNS) * sizeof(Share))
        worker.by_action = take_doubles(ledger, solver.actions + 8)
        worker.tallies = <int*>take(ledger, (solver.actions + 16) * sizeof(int))
    if ledger.failed:
        raise MemoryError


cdef void worker_destroy(Worker* worker, Ledger* ledger) noexcept:
    scan_destroy(&worker.scan, ledger)
    mixer_destroy(&worker.mixer, ledger)
    give(ledger, worker.beliefs)
    give(ledger, worker.successors)
    give(ledger, worker.predicted)
    give(ledger, worker.spare)
    give(ledger, worker.chosen)
    give(ledger, worker.blends)
    give(ledger, worker.shares)
    give(ledger, worker.by_action)
    give(ledger, worker.tallies)


cdef void create_roots(Solver* solver, layout) except *:
    cdef Point* point
    solver.roots = <Root*>take_or_raise(&solver.ledger, len(layout.roots) * sizeof(Root))
    for root in layout.roots:
        point = adopt_point(solver, point_create(solver, root.stage, doubles_of(root.belief)), NULL)
        if point == NULL:
            raise MemoryError
        solver.roots[solver.root_count] = Root(point, root.probability, NULL)
        solver.root_count += 1


cdef void solver_destroy(Solver* solver) noexcept:
    cdef Ledger* ledger = &solver.ledger
    cdef Stage* stage
    cdef int index, slot
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        for slot in range(stage.hull.points.count):
            point_destroy(solver, point_at(&stage.hull, slot))
        hull_destroy(ledger, &stage.hull)
        give(ledger, stage.alphas.vectors.items)
        give(ledger, stage.alphas.panels.entries)
        give(ledger, stage.ahead)
    for index in range(solver.layer_count):
        give(ledger, solver.layers[index].items)
    for index in range(solver.vectors.count):
        give(ledger, solver.vectors.items[index])
    for index in range(solver.threads):
        worker_destroy(&solver.workers[index], ledger)
    give(ledger, solver.vectors.items)
    give(ledger, solver.layers)
    give(ledger, solver.stages)
    give(ledger, solver.workers)
    give(ledger, solver.roots)
