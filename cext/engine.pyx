# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Point-based value iteration (Pineau, Gordon and Thrun, 2003), with an upper and a lower bound.

The solver minimises costs, so the bounds are the mirror image of those in papers on rewards. Alpha
vectors give the upper bound (bounds/alphas), and interpolation between belief points gives the
lower one (bounds/hull). A search (search/) chooses the beliefs at which to back them up.

    cell    a set of hidden states that holds a whole belief; the planner knows its cell
    stage   a cell in one step; it has its own alpha vectors and points
    layer   the stages of one step
    link    one outcome of an action: the next cell and an observation
    corner  a belief that is certain of one state; a corner of the belief simplex
    visits  a point's discounted occupancy: the discounted number of times that it is reached
    work    rough processor cycles; unlike the clock, they are the same in every run

The files are included in one module, so that they can be inlined. Each uses only those before it.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ceil, exp, log, pow, sqrt, sqrtf
from libc.stdint cimport INT64_MAX
from libc.string cimport memcmp

import numpy as np

include "runtime/native.pxi"
include "runtime/memory.pxi"
include "runtime/panels.pxi"
include "model/tables.pxi"
include "model/low_rank.pxi"
include "bounds/simplex.pxi"
include "bounds/groups.pxi"
include "bounds/alphas.pxi"
include "bounds/hull.pxi"
include "bounds/stages.pxi"
include "bounds/revelation.pxi"
include "bounds/backups.pxi"
include "bounds/lower_backups.pxi"
include "bounds/points.pxi"
include "bounds/batch.pxi"
include "bounds/sweeps.pxi"
include "bounds/shifting.pxi"
include "bounds/regrouping.pxi"
include "bounds/graphs.pxi"
include "bounds/pruning.pxi"
include "bounds/dominance.pxi"
include "bounds/worst.pxi"
include "bounds/initial_bounds.pxi"
include "search/visits.pxi"
include "search/renewals.pxi"
include "search/revealing.pxi"
include "search/first_cycle.pxi"
include "search/expansion.pxi"
include "search/rollouts.pxi"
include "search/rounds.pxi"
include "search/auto.pxi"
include "search/trials.pxi"
include "search/sarsop.pxi"
include "search/frtdp.pxi"
include "search/perseus.pxi"
include "interface/setup.pxi"
include "interface/export.pxi"
include "interface/record.pxi"
include "interface/warm_policy.pxi"
include "interface/warm_points.pxi"
include "interface/probes.pxi"

ctypedef void (*Search)(Solver* solver) noexcept nogil

# About 50 ms of work are done before any limit applies, since the trivial bounds are useless.
cdef size_t MIN_WORK = 100000000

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


cdef bint report_to(void* engine, double lower, double upper) noexcept nogil:
    with gil:
        return (<Engine>engine).report(lower, upper)


cdef class Engine:
    """One solve of a `Layout`: call `run` once, and then `policy` and `points` once.

    Dense copies of matrices and further threads are optional, and take `spare_bytes` at most.
    `kernels`, `fail_at` and `work_per_second` are for tests.
    """

    cdef Solver solver
    cdef Tables tables
    cdef object layout, costs, listener, error

    def __init__(
        self, layout, costs, int threads, seed, double spare_bytes=INFINITY, kernels=None,
        int64_t fail_at=0, double work_per_second=0,
    ):
        cdef Solver* solver = &self.solver
        self.layout, self.costs = layout, costs
        solver.simd, solver.ledger.fail_at = kernels_named(kernels), fail_at
        solver.actions, solver.discount = layout.graph.moves.shape[1], layout.discount
        solver.random = seed
        solver.finite = layout.steps is not None
        solver.total_discount, solver.rounding = costs.lifetime, ROUNDING * costs.lifetime
        solver.seconds_per_vector = 3e-7 + 4e-9 * layout.hidden
        solver.row_bytes, solver.work_per_second = 8 * layout.hidden + 64, work_per_second
        read_tables(solver.simd, &self.tables, &solver.ledger, layout.graph, spare_bytes / 2)
        create_stages(solver, &self.tables, layout, costs)
        create_cells(solver, layout)
        create_workers(solver, &self.tables, layout.graph.moves.size // 2, threads, spare_bytes / 2)

    def __dealloc__(self):
        solver_destroy(&self.solver)
        tables_destroy(&self.tables, &self.solver.ledger)

    cdef bint report(self, double lower, double upper) noexcept:
        try:
            PyErr_CheckSignals()
            if self.solver.root_count:
                self.listener(lower, upper)
        except KeyboardInterrupt:
            return False
        except BaseException as error:
            self.error = error
            return False
        return True

    def run(
        self, method, double gap, double seconds, int64_t iterations, int64_t memory, listener,
        earlier_policy=None, earlier_points=None,
    ):
        """Returns the lower bound, the upper bound, why it stopped, and the iterations made."""
        cdef Solver* solver = &self.solver
        cdef Search search = search_named(method)
        self.listener, solver.listener, solver.report = listener, <void*>self, report_to
        solver.started = solver.reported = read_clock(solver, solver.workers)
        solver.workers.next_check = MIN_WORK
        solver.limits = Limits(gap, solver.started + seconds, iterations, memory)
        solver.early_share = EARLY_SHARE if search == search_auto else 0
        with nogil:
            set_initial_bounds(solver)
        if earlier_policy is not None and not solver.ledger.failed:
            restore_policy(solver, self.layout, self.costs.unit, earlier_policy)
        if solver.ledger.failed:
            raise MemoryError
        with nogil:
            prepare_interpolation(solver)
        create_roots(solver, self.layout)
        read_bounds(solver)
        estimate_policy_bytes(solver)
        solver.team = team_start(solver.threads)
        if solver.team == NULL:
            raise MemoryError
        try:
            if earlier_points is not None and solver.stop == RUNNING:
                restore_points(solver, self.tables.moves, self.layout, earlier_points)
            with nogil:
                tell_listener(solver, read_clock(solver, solver.workers))
                search(solver)
                read_bounds(solver)
        finally:
            team_stop(solver.team)
        if self.error is not None:
            raise self.error
        if solver.ledger.failed:
            raise MemoryError
        return solver.lower, solver.upper, STOP_REASONS[solver.stop], solver.iterations

    def points(self, double room):
        """The arrays of `record.Points`. They are empty if they would take over `room` bytes."""
        return record_points(&self.solver, self.layout, self.solver.points.count, room)

    def policy(self, Py_ssize_t budget):
        return export_policy(&self.solver, self.layout, self.costs, budget)

    @property
    def bytes_used(self):
        return self.solver.ledger.used

    @property
    def work(self):
        return work_done(&self.solver)

    @property
    def allocations(self):
        return self.solver.ledger.allocations

    @property
    def early_share(self):
        return self.solver.early_share

    @property
    def grouped_stages(self):
        cdef int index, count = 0
        for index in range(self.solver.stage_count):
            count += self.solver.stages[index].hull.groups != NULL
        return count


include "interface/lower_bound.pxi"
