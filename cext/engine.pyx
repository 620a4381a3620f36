# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""The compiled solver. Its parts are included in one module, so that they can be inlined."""

from cpython.exc cimport PyErr_CheckSignals

include "native.pxi"
include "memory.pxi"
include "blocks.pxi"
include "panels.pxi"
include "simplex.pxi"
include "alphas.pxi"
include "hull.pxi"
include "stages.pxi"
include "backup.pxi"
include "floor.pxi"
include "points.pxi"
include "batch.pxi"
include "sweeps.pxi"
include "pruning.pxi"
include "first_bounds.pxi"
include "flow.pxi"
include "growth.pxi"
include "walks.pxi"
include "rounds.pxi"
include "auto.pxi"
include "trials.pxi"
include "sarsop.pxi"
include "frtdp.pxi"
include "perseus.pxi"
include "setup.pxi"
include "export.pxi"
include "probes.pxi"

ctypedef void (*Search)(Solver* solver) noexcept nogil

cdef size_t LEAST_WORK = 100000000  # before any limit applies: trivial bounds help nobody

STOP_REASONS = {
    GAP_CLOSED: "gap",
    TIME_UP: "time",
    ITERATIONS_DONE: "iterations",
    MEMORY_FULL: "memory",
    INTERRUPTED: "interrupt",
}


def kernel_names():
    """The instruction sets that this processor can run, fastest first."""
    names = []
    while available_kernels(len(names)) != NULL:
        names.append(available_kernels(len(names)).name.decode())
    return names


cdef const Kernels* kernels_named(name) except NULL:
    return available_kernels(0 if name is None else kernel_names().index(name))


cdef Search search_named(method) except NULL:
    if method == "sarsop":
        return search_sarsop
    if method == "frtdp":
        return search_frtdp
    if method == "perseus":
        return search_perseus
    return search_auto


cdef bint report_to(void* engine, double floor, double ceiling) noexcept nogil:
    with gil:
        return (<Engine>engine).report(floor, ceiling)


cdef class Engine:
    """One solve of a `Layout`: call `run` once, and then `policy` once."""

    cdef Solver solver
    cdef Tables tables
    cdef object layout, listener, error

    def __init__(self, layout, int threads, seed, kernels=None, int64_t fail_at=0):
        cdef Solver* solver = &self.solver
        self.layout = layout
        solver.simd, solver.ledger.fail_at = kernels_named(kernels), fail_at
        solver.actions, solver.discount, solver.random = layout.actions, layout.discount, seed
        solver.finite, solver.drifts = layout.finite, layout.drifts
        solver.lifetime = layout.lifetime
        solver.seconds_per_vector = 3e-7 + 4e-9 * layout.hidden
        read_tables(&self.tables, &solver.ledger, layout)
        create_stages(solver, &self.tables, layout)
        create_workers(solver, &self.tables, len(layout.moves), threads)

    def __dealloc__(self):
        solver_destroy(&self.solver)
        tables_destroy(&self.tables, &self.solver.ledger)

    cdef bint report(self, double floor, double ceiling) noexcept:
        try:
            PyErr_CheckSignals()
            if self.solver.root_count:
                self.listener(floor, ceiling)
        except KeyboardInterrupt:
            return False
        except BaseException as error:
            self.error = error
            return False
        return True

    def run(self, method, double gap, double seconds, int64_t iterations, int64_t memory, listener):
        """Returns the floor, the ceiling, why it stopped, and the iterations made."""
        cdef Solver* solver = &self.solver
        cdef Search search = search_named(method)
        self.listener, solver.listener, solver.report = listener, <void*>self, report_to
        solver.started = solver.reported = monotonic_seconds()
        solver.next_look = LEAST_WORK
        solver.limits = Limits(gap, solver.started + seconds, iterations, memory)
        with nogil:
            set_first_bounds(solver)
        if solver.ledger.failed:
            raise MemoryError
        create_roots(solver, self.layout)
        solver.team = team_start(solver.threads)
        if solver.team == NULL:
            raise MemoryError
        with nogil:
            read_bounds(solver)
            tell_listener(solver, monotonic_seconds())
            search(solver)
            team_stop(solver.team)
            read_bounds(solver)
        if self.error is not None:
            raise self.error
        if solver.ledger.failed:
            raise MemoryError
        return solver.floor, solver.ceiling, STOP_REASONS[solver.stop], solver.iterations

    def policy(self, double unit, Py_ssize_t budget):
        return export_policy(&self.solver, self.layout, unit, budget)

    @property
    def allocations(self):
        return self.solver.ledger.allocations
