# The default search. It alternates rounds, which raise the lower bound along the optimistic policy,
# with rollouts, which lower the upper bound along the greedy policy. The work is divided between
# the two by their recent gains.
#
# Uses: bounds/, renewals, revealing, first_cycle, rollouts, rounds.

# The epsilon of the epsilon-greedy rollouts: small, so that a rollout stays near the policy.
cdef double EXPLORATION = 0.12
# The chance in each step that a rollout takes a guide, which then leads it for several steps.
cdef double GUIDANCE = 0.06
# A better policy saves money and a tighter lower bound does not, so its gains count more.
cdef double POLICY_GAIN_WEIGHT = 1.5
# Work on rollouts, for each unit of work on rounds. Gains come in bursts, so neither ever gets
# none.
cdef double MIN_ROLLOUT_SHARE = 0.11
cdef double MAX_ROLLOUT_SHARE = 1
# Rollouts are needed less where the first cycle's beliefs are backed up in the later cycles. That
# is done each time that the points have grown by the second factor.
cdef double MAX_SHARE_IF_REPEATING = 0.15
cdef double GROWTH_TO_REPEAT = 1.5
# The most probabilities in the beliefs of one batch of rollouts, which keeps it to 160 MB.
cdef double MAX_ROLLOUT_ENTRIES = 2e7
# Rounds for which an unused vector stays active. One round's rollouts miss most rare beliefs.
cdef int EPOCHS_KEPT = 5
# A warm start with n points begins with the threshold gap / (this * n). That is twice a cold
# search's, since new weights close part of its gap more cheaply than new points.
cdef double WARM_THRESHOLD = 0.1
# Once the gap is within this factor of its target, the rollouts get a few turns of their own. Each
# takes a share of the work so far, but no more than about 25 ms. They go on while one narrows the
# gap by the last share.
cdef double NEARLY_CLOSED = 1.2
cdef int SETTLING_TURNS = 4
cdef double SETTLING_SHARE = 0.15
cdef double MAX_SETTLING_WORK = 5e7
cdef double SETTLED = 0.01
# For each state, action and shift of a point.
cdef double SECONDS_TO_SHIFT = 2e-10


cdef struct Effort:  # exponentially weighted sums
    double work
    double gain


cdef struct Budget:
    Effort rollouts
    Effort rounds
    double credit  # work that the rollouts may still use
    double work_per_particle


cdef inline void record(Effort* effort, double work, double gain) noexcept nogil:
    effort.work, effort.gain = 0.8 * effort.work + work, 0.8 * effort.gain + gain


cdef double rollout_share(const Budget* budget, double most) noexcept nogil:
    cdef double rollout_rate = POLICY_GAIN_WEIGHT * budget.rollouts.gain / budget.rollouts.work
    cdef double round_rate = budget.rounds.gain / budget.rounds.work
    if rollout_rate >= most * round_rate:
        return most if rollout_rate > 0 else MIN_ROLLOUT_SHARE
    return max(rollout_rate / round_rate, MIN_ROLLOUT_SHARE)


cdef void improve_policy(Solver* solver, Batch* batch, Budget* budget) noexcept nogil:
    cdef double widest = min(
        MAX_ROLLOUT_ENTRIES / solver.largest / rollout_depth(solver), LARGEST_BATCH
    )
    cdef double upper, work
    cdef Rollouts rollouts
    cdef int width
    while budget.credit > 0 and not must_stop(solver, 0):
        upper, work = solver.upper, work_done(solver)
        width = <int>max(min(max(budget.credit / budget.work_per_particle, 4), widest), 1)
        rollouts = roll_out(solver, width, EXPLORATION, GUIDANCE)
        back_up_rollouts(&rollouts, batch)
        rollouts_destroy(&rollouts)
        read_bounds(solver)
        work = work_done(solver) - work + 1000
        record(&budget.rollouts, work, upper - solver.upper)
        budget.credit -= work
        budget.work_per_particle = work / width


cdef void settle_policy(Solver* solver, Batch* batch, Budget* budget) noexcept nogil:
    """The lower bound can close the gap while the policy still gains cheaply."""
    cdef double upper, credit = min(SETTLING_SHARE * work_done(solver), MAX_SETTLING_WORK)
    cdef int _
    for _ in range(SETTLING_TURNS):
        upper, budget.credit = solver.upper, credit
        improve_policy(solver, batch, budget)
        if upper - solver.upper <= SETTLED * root_gap(solver):
            return


cdef void search_auto(Solver* solver) noexcept nogil:
    cdef Budget budget = Budget(Effort(1, 0), Effort(1, 0), 1, 1e9)
    cdef LastShift last_shift = LastShift(0, 0)
    cdef Expansion expansion
    cdef Batch batch
    cdef double gap, work
    cdef int repeated_at = 0, costly_rounds = 0
    cdef bint is_settled = False
    cdef bint ready = expansion_create(&expansion, solver)
    batch_start(&batch, solver)
    solver.seconds_per_shift = SECONDS_TO_SHIFT * (solver.actions + 1) * solver.largest
    solver.threshold = root_gap(solver) / (10 + WARM_THRESHOLD * solver.points.count)
    while ready and begin_iteration(solver):
        team_start_side_task(solver.team, prioritise_points, &expansion)
        improve_policy(solver, &batch, &budget)
        team_finish_side_task(solver.team)
        gap, work = root_gap(solver), work_done(solver)
        finish_round(solver, &expansion, &batch)
        work = work_done(solver) - work + 1000
        record(&budget.rounds, work, gap - root_gap(solver))
        budget.credit += work * rollout_share(
            &budget, MAX_SHARE_IF_REPEATING if can_repeat(solver) else MAX_ROLLOUT_SHARE
        )
        end_epoch(solver, EPOCHS_KEPT)
        if has_stopped(solver):
            break
        regroup(solver)
        choose_bound_kinds(solver, &last_shift)
        if can_repeat(solver) and solver.points.count > GROWTH_TO_REPEAT * repeated_at:
            repeat_first_cycle(solver, &batch)
            repeated_at = solver.points.count
        reveal_less_if_costly(solver, &costly_rounds)
        if solver.iterations in (3, 10, 30):  # by then the upper bound has all but settled
            lower_worst_costs(solver)
        gap = root_gap(solver)
        if not is_settled and solver.rounding < gap <= NEARLY_CLOSED * target_gap(solver):
            settle_policy(solver, &batch, &budget)
            is_settled = True
    expansion_destroy(&expansion)
    shift_for_the_last_time(solver)
