# Renewals in a finite horizon. Each step in which a renewal can come starts a life of its own, and
# to prove them all would take as many points as steps times ages. But with the same costs in every
# step, a longer life costs at least as much as a shorter one from the same belief, plus the least
# that its further steps can cost. So most renewed stages borrow their lower bounds from a later
# stage of their cell, and send it their visits. A lender that is not far shorter than an earlier
# life has that life's points shifted to it. Only the few others need points after them.
#
# A stage goes from borrowed to shifted to a life of its own, as that pays. As the gap closes, all
# of them get there.
#
# Uses: bounds/.

from libc.math cimport INFINITY, fabs

# A stage gets a life of its own when that would narrow the gap by this share. The new life takes
# about this share of the time so far, before it beats what was borrowed.
cdef double WORTH_A_LIFE = 0.1
# A shift costs this share of a life. It needs this share of the earlier life's discounted steps,
# as points that were placed for a much longer life serve its last years badly.
cdef double PRICE_OF_SHIFT = 0.1
cdef double LEAST_SHIFTED = 0.5
# A shifted stage's gap is mostly its policy's, so it must be worth this many lives to get its own.
cdef double WORTH_LEAVING_A_SHIFT = 3
# A shift is taken to lose at least this share of its gap. An original that is sure to lead to it
# has the very same gap, and the stage would otherwise never get a life of its own.
cdef double LEAST_LOST = 0.001
# A shifted life's own renewals get no visits, so their bounds stay rough. Nothing is shifted where
# the start brings this many renewals, discounted.
cdef double MANY_RENEWALS = 0.9
# The points are shifted again once they have grown by this factor, or after this many rounds.
cdef double GROWTH_TO_SHIFT = 1.6
cdef int ROUNDS_TO_SHIFT = 6
# The lives are spaced for the gap that was asked for, down to this share of the present one.
cdef double LOOK_AHEAD = 0.3


cdef struct Lending:  # as of the last shift
    int points
    int64_t iteration


cdef struct Lives:  # those of their own
    int count
    double visits  # by renewals


cdef Point* twin_in(Solver* solver, const Stage* stage, Point* point, Point* twin) noexcept nogil:
    """The point's belief in another stage of its cell, which `twin` may be already."""
    cdef int index = stage - solver.stages
    if twin != NULL and twin.stage == index:
        return twin
    return adopt_point(solver, point_create(solver, index, point.belief), NULL)


cdef void link_borrowers(Solver* solver) noexcept nogil:
    cdef Stage* stage
    cdef Point* point
    cdef int index, slot
    for index in range(solver.cell_count):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        while stage != NULL:
            for slot in range(stage.hull.points.count):
                point = point_at(&stage.hull, slot)
                if stage.borrows == BORROWED:
                    point.lender = twin_in(solver, next_lender(stage), point, point.lender)
                elif stage.borrows == SHIFTED:
                    point.original = twin_in(solver, stage.original, point, point.original)
            stage = stage.later


cdef void lend_to_borrowers(Solver* solver) noexcept nogil:
    """Without waiting for a sweep."""
    cdef Stage* stage
    cdef int index, slot
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        for slot in range(stage.hull.points.count if stage.borrows == BORROWED else 0):
            update_lower(solver, solver.workers, point_at(&stage.hull, slot))
            publish(&stage.hull, point_at(&stage.hull, slot))


cdef double visits_to(const Stage* stage) noexcept nogil:
    cdef double visits = 0
    cdef int slot
    for slot in range(stage.hull.points.count):
        visits += point_at(&stage.hull, slot).visits
    return visits


cdef bint can_shift(const Solver* solver, const Stage* original, const Stage* stage) noexcept nogil:
    """Not where renewals remember: each of their many beliefs would bring the original more."""
    return (
        original != NULL and solver.shift_count < MOST_SHIFTS
        and not solver.cells[stage.cell].remembers
        and stage.span >= LEAST_SHIFTED * original.span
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
    stage.borrows, stage.original = SHIFTED, original
    add_shift(solver, stage.layer - original.layer)


cdef void split_borrowers(
    Solver* solver, Stage* stage, Stage* lender, Stage* original, double price
) noexcept nogil:
    """Make a lender of the stage that would save most for its price.

    A life's cost above the least is taken to grow with its discounted steps, as `span` does.
    """
    cdef double rate = (solver.upper - solver.stages.least) / solver.stages.span, visits = 0
    cdef double saving
    cdef Stage* best = NULL
    while stage != lender:
        visits += visits_to(stage)
        saving = visits * rate * (stage.span - lender.span)
        if can_shift(solver, original, stage):
            saving /= PRICE_OF_SHIFT
        if saving > price:
            best, price = stage, saving
        stage = stage.later
    if best == NULL:
        return
    if can_shift(solver, original, best):
        shift_to(solver, original, best)
    else:
        best.borrows = OWN_LIFE


cdef double lost_by_shifting(const Stage* stage) noexcept nogil:
    """At most how much wider its gap is than the original's, and how much lower its bound."""
    cdef double gap, wider, lower, lost = 0
    cdef const Point* point
    cdef int slot
    for slot in range(stage.hull.points.count):
        point = point_at(&stage.hull, slot)
        if point.original != NULL:
            gap = point.upper - point.lower
            wider = gap - (point.original.upper - point.original.lower)
            lower = point.original.lower - stage.original.least - (point.lower - stage.least)
            lost += point.visits * max(min(wider, lower), LEAST_LOST * gap)
    return lost


cdef void shift_lives(Solver* solver, double price) noexcept nogil:
    """Find the shifted bounds, and give a life of its own to each stage that they serve badly."""
    cdef Stage* stage
    cdef int index
    sweep_shifted(solver)
    solver.shift_count = 0
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        if stage.borrows != SHIFTED:
            continue
        if lost_by_shifting(stage) > WORTH_LEAVING_A_SHIFT * price:
            stage.borrows = OWN_LIFE
        else:
            add_shift(solver, stage.layer - stage.original.layer)


cdef Lives count_lives(const Solver* solver) noexcept nogil:
    """Each renewal's visits end in one life of its own, whatever they borrow on the way."""
    cdef Lives lives = Lives(0, 0)
    cdef const Stage* stage
    cdef int index
    for index in range(solver.stage_count):
        stage = &solver.stages[index]
        if solver.cells[stage.cell].is_renewed and stage.borrows == OWN_LIFE:
            lives.count += 1
            lives.visits += visits_to(stage)
    for index in range(solver.root_count):
        if solver.cells[solver.stages[solver.roots[index].point.stage].cell].is_renewed:
            lives.visits -= solver.roots[index].probability
    return lives


cdef void choose_lenders(Solver* solver, Lending* lending) noexcept nogil:
    cdef Lives lives = count_lives(solver)
    cdef double gap = max(solver.limits.gap * fabs(solver.upper), LOOK_AHEAD * root_gap(solver))
    # If borrowing loses more than it seems to, the search stalls, and the price of points falls.
    cdef double price = WORTH_A_LIFE * min(gap, solver.price * (solver.points.count + 100))
    price /= max(lives.count - 1, 1)  # the more there are, the smaller is one's share of the time
    cdef bint may_shift = lives.visits < MANY_RENEWALS
    cdef bint is_due = (
        solver.points.count > GROWTH_TO_SHIFT * lending.points
        or solver.iterations >= lending.iteration + ROUNDS_TO_SHIFT
    )
    cdef Stage* stage
    cdef Stage* lender
    cdef Stage* original
    cdef int index
    for index in range(solver.cell_count):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        original = NULL
        while stage != NULL:
            lender = next_lender(stage)
            split_borrowers(solver, stage, lender, original, price)
            if lender.borrows == OWN_LIFE and may_shift:
                original = lender
            stage = lender.later
    link_borrowers(solver)
    if is_due and solver.shift_count:
        shift_lives(solver, price if may_shift else -INFINITY)
        lending[0] = Lending(solver.points.count, solver.iterations)
