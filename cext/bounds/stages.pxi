# The state of one solve, and its limits. With a horizon, a layer is a step. With none, each cell is
# one stage, and the layers are ordered so that only a renewal leads to an earlier one. Some of
# those layers loop back to themselves.
#
# Threads run tasks that read the bounds and write only their own point. The caller's thread then
# commits the results in order, so that a run does not depend on the timing of its threads.
#
# One backup can take seconds, so each loop over actions or observations asks whether to stop.
#
# Uses: runtime/, model/, alphas, hull.

cdef enum StopReason:
    RUNNING
    GAP_CLOSED
    TIME_UP
    ITERATIONS_DONE
    MEMORY_FULL
    INTERRUPTED

# Where the points of a stage that a renewal leads to get their lower bounds; see search/renewals.
cdef enum:
    SEARCHED = 0  # from points of their own in the steps that follow
    FROM_LATER = 1  # from a later stage of the cell, its source
    SHIFTED = 2  # from the points that follow an earlier stage, shifted in time

cdef enum:
    MAX_SHIFTS = 16

# A gap below this share of the largest possible total is rounding, and counts as closed.
cdef double ROUNDING = 1e-13
# Gains that add up to less than this share of the gap are ignored, which saves many vectors.
cdef double TOLERANCE_SHARE = 0.005
# Python handles Ctrl-C only in a report, so this is how long a user may have to wait.
cdef double SECONDS_BETWEEN_REPORTS = 0.05
# To record a point for a warm start, and to free it.
cdef double SECONDS_PER_POINT = 2e-6
# Reading the clock then costs under 1% of the work.
cdef size_t WORK_BETWEEN_CHECKS = 50000


cdef struct Stage:
    int size
    int cell
    int layer
    const Move* moves
    const double* costs  # [action, state]
    double highest  # no policy costs more, from any state
    double least  # no policy costs less
    double span  # the difference, or a little more than 0
    double* lookahead  # [action, state]: the cost of a step, then the next corners' lower bounds
    int version  # of `lookahead`
    double* action_lowers  # [action, state]
    unsigned char* is_dominated  # for each action: whether it is optimal at no belief
    double* corner_visits  # visits to each corner that is not yet a point
    int64_t raised_at  # the sweep in which a corner last rose
    int64_t updated_at  # the last sweep whose corners `lookahead` knows
    Hull hull
    AlphaSet alphas
    Vector* newest  # among those of the batch `newest_batch`
    int64_t newest_batch
    Stage* later  # the next stage of its cell, or NULL
    int bound_kind  # SEARCHED, FROM_LATER or SHIFTED
    Stage* original  # the earlier stage, if it is SHIFTED


cdef struct CellStages:
    Stage* first
    bint is_renewed  # a renewal leads to it
    bint remembers  # some move leads to it with a belief that depends on the one before
    double age  # the fewest steps since a renewal; infinite if none leads here
    Groups* groups  # the newest
    int grouped_at  # the points that its fullest stage had then


cdef struct Successor:
    double* belief
    double probability
    double upper
    Vector* vector
    int stage
    int arc
    int link


cdef struct Worker:  # one thread's work space
    Scan scan
    Interpolator interpolator
    double* beliefs
    Successor* successors
    int successor_count
    const Matrix* predicted_by  # what `predicted` was made with, so that actions can share it
    double* predicted
    double* spare
    Vector** chosen
    Interpolation* interps
    Share* shares
    double* by_action
    int* tallies
    size_t work  # roughly in processor cycles; budgets use it, as the clock would not repeat
    size_t next_check  # at the limits, in work
    char[64] padding  # against false sharing with the next worker


cdef struct Root:
    Point* point
    double probability
    Vector* vector


ctypedef bint (*Report)(void* listener, double lower, double upper) noexcept nogil


cdef struct Limits:
    double gap
    double deadline
    int64_t iterations
    int64_t memory


cdef struct Solver:
    Ledger ledger
    char[64] padding  # against false sharing: every thread writes to the ledger
    const Kernels* simd
    Team* team
    Worker* workers
    int threads
    int actions
    int largest  # the size of the largest cell
    double* key_weights
    double discount
    double total_discount  # the sum of the steps' discounts; 1 / (1 - discount) with no horizon
    double rounding  # ROUNDING * total_discount
    double early_share  # of `total_discount`; see revelation
    bint finite
    bint drifts  # whether a certain hidden state can become uncertain, other than by a renewal
    Stage* stages
    int stage_count
    CellStages* cells
    int cell_count
    int shifts[MAX_SHIFTS]  # in steps, from the least
    int shift_count
    const int* layer_start
    int layer_count
    const int* loops  # whether each layer leads to itself
    const int* cell_stages  # with no horizon
    bint cyclic  # most stages are in layers that loop
    List* layers  # of points
    List points
    int64_t sweeps
    List vectors  # inactive ones too
    int vectors_kept  # by the last collection
    int epoch
    int oldest_epoch  # vectors that were last used before it become inactive
    int mark
    int64_t batch
    Root* roots
    int root_count
    double lower
    double upper
    double threshold  # the least narrowing of the roots' gap that justifies one more point
    uint64_t random
    int64_t iterations
    Limits limits
    double seconds_per_vector  # to export it
    double seconds_per_shift  # of one point, for the last time
    double policy_bytes  # kept free for the export
    double bytes_per_vector  # more, for each vector since
    double row_bytes  # of one exported vector, without its edges
    int vectors_estimated  # when `policy_bytes` was last found
    double work_per_second  # if above 0, work stands in for the clock, for tests
    int stop
    Report report  # returns whether to go on
    void* listener
    char[64] more_padding
    double started
    double reported


cdef inline const double* cost_of(const Stage* stage, int action) noexcept nogil:
    return stage.costs + <size_t>action * stage.size


cdef inline double* lowers_of(const Stage* stage, int action) noexcept nogil:
    return stage.action_lowers + <size_t>action * stage.size


cdef inline int arcs_in(const Solver* solver, const Stage* stage, int action) noexcept nogil:
    if solver.finite and stage.layer == solver.layer_count - 1:
        return 0
    return stage.moves[action].arc_count


cdef inline int links_in(const Solver* solver, const Stage* stage, int action) noexcept nogil:
    return stage.moves[action].link_count if arcs_in(solver, stage, action) else 0


cdef inline int next_stage(const Solver* solver, const Stage* stage, int cell) noexcept nogil:
    if not solver.finite:
        return solver.cell_stages[cell]
    cdef int low = solver.layer_start[stage.layer + 1], high = solver.layer_start[stage.layer + 2]
    cdef int middle
    while high - low > 1:
        middle = (low + high) // 2
        if solver.stages[middle].cell <= cell:
            low = middle
        else:
            high = middle
    return low


cdef inline bint is_left_out(const Stage* stage, int action, bint narrow) noexcept nogil:
    """Whether the `worst` costs, or the narrow ones, may be too low for a plan that starts so."""
    return stage.is_dominated[action] or (narrow and action == stage.hull.narrow.idle_action)


cdef inline Stage* next_source(Stage* stage) noexcept nogil:
    """The first stage from this one on that is not FROM_LATER. A cell's last stage never is."""
    while stage.bound_kind == FROM_LATER:
        stage = stage.later
    return stage


cdef inline double root_gap(const Solver* solver) noexcept nogil:
    return max(solver.upper - solver.lower, 0)


cdef inline double target_gap(const Solver* solver) noexcept nogil:
    return max(solver.limits.gap * max(fabs(solver.lower), fabs(solver.upper)), solver.rounding)


cdef inline double backup_tolerance(const Solver* solver) noexcept nogil:
    """An error that is small beside the gap, even if it is made in every step."""
    cdef double steps = solver.total_discount
    return max(TOLERANCE_SHARE * root_gap(solver), 0.1 * ROUNDING * steps) / steps


cdef inline size_t work_of(const Worker* worker) noexcept nogil:
    return worker.work + worker.interpolator.work


cdef size_t work_done(const Solver* solver) noexcept nogil:
    cdef size_t total = 0
    cdef int member
    for member in range(solver.threads):
        total += work_of(&solver.workers[member])
    return total


cdef inline void halt(Solver* solver, StopReason reason) noexcept nogil:
    if atomic_get(&solver.stop) == RUNNING:
        atomic_set(&solver.stop, reason)


cdef void tell_listener(Solver* solver, double now) noexcept nogil:
    solver.reported = now
    if not solver.report(solver.listener, solver.lower, solver.upper):
        halt(solver, INTERRUPTED)


cdef inline double seconds_to_finish(const Solver* solver) noexcept nogil:
    cdef double per_point = SECONDS_PER_POINT + solver.shift_count * solver.seconds_per_shift
    return solver.vectors.count * solver.seconds_per_vector + solver.points.count * per_point


cdef inline double bytes_to_finish(const Solver* solver) noexcept nogil:
    cdef int added = max(solver.vectors.count - solver.vectors_estimated, 0)
    return solver.policy_bytes + added * solver.bytes_per_vector


cdef inline double read_clock(const Solver* solver, const Worker* worker) noexcept nogil:
    if solver.work_per_second:
        return work_of(worker) / solver.work_per_second
    return monotonic_seconds()


cdef void check_limits(Solver* solver, Worker* worker) noexcept nogil:
    """Every thread checks the limits. The first is the caller's, and also reports to Python."""
    cdef double now = read_clock(solver, worker)
    cdef int64_t used = atomic_add(&solver.ledger.used, 0)
    worker.next_check = work_of(worker) + WORK_BETWEEN_CHECKS
    if now + seconds_to_finish(solver) >= solver.limits.deadline:
        halt(solver, TIME_UP)
    elif atomic_get(&solver.ledger.failed) or used + bytes_to_finish(solver) > solver.limits.memory:
        halt(solver, MEMORY_FULL)
    elif worker == solver.workers and now > solver.reported + SECONDS_BETWEEN_REPORTS:
        tell_listener(solver, now)


cdef inline bint has_stopped(Solver* solver) noexcept nogil:
    return atomic_get(&solver.stop) != RUNNING


cdef inline bint worker_must_stop(Solver* solver, Worker* worker) noexcept nogil:
    if work_of(worker) >= worker.next_check and not has_stopped(solver):
        check_limits(solver, worker)
    return has_stopped(solver)


cdef inline bint must_stop(Solver* solver, int member) noexcept nogil:
    return worker_must_stop(solver, &solver.workers[member])


cdef void read_bounds(Solver* solver) noexcept nogil:
    cdef double lower = 0, upper = 0
    cdef int index
    cdef Root* root
    cdef Stage* stage
    for index in range(solver.root_count):
        root = &solver.roots[index]
        stage = &solver.stages[root.point.stage]
        root.vector = lowest_exactly(solver.simd, &stage.alphas, root.point.belief)
        root.vector.last_used = solver.epoch
        lower += root.probability * root.point.lower
        upper += root.probability * solver.simd.dot(
            root.vector.values, root.point.belief, stage.size
        )
    solver.lower, solver.upper = lower, upper
    for index in range(solver.threads):
        solver.workers[index].scan.exact = root_gap(solver) < 1e-4 * fabs(upper)


cdef bint begin_iteration(Solver* solver) noexcept nogil:
    """Read the bounds at the roots, and return whether to go on."""
    read_bounds(solver)
    cdef double now = read_clock(solver, solver.workers)
    if root_gap(solver) <= target_gap(solver):
        halt(solver, GAP_CLOSED)
    elif solver.iterations == solver.limits.iterations:
        halt(solver, ITERATIONS_DONE)
    elif now - solver.reported > 0.03 * (now - solver.started):
        tell_listener(solver, now)
    solver.workers.next_check = 0
    if must_stop(solver, 0):
        return False
    solver.iterations += 1
    return True
