# Renewals in a finite horizon. Each step in which a renewal can come starts a life of its own, and
# to prove them all would take as many points as steps times ages. But with the same costs in every
# step, a longer life costs at least as much as a shorter one from the same belief, plus the least
# that its further steps can cost. So most renewed stages borrow their lower bounds from a later
# stage of their cell, and send it their visits. Only the few that lend need points after them.
#
# A stage stops borrowing for good once that pays. As the gap closes, all of them do.
#
# Uses: bounds/.

from libc.math cimport fabs

# A stage gets a life of its own when that would narrow the gap by this share. The new life takes
# about this share of the time so far, before it beats what was borrowed.
cdef double WORTH_A_LIFE = 0.1
# The lives are spaced for the gap that was asked for, down to this share of the present one.
cdef double LOOK_AHEAD = 0.3


cdef void link_to_lender(Solver* solver, Stage* stage, Stage* lender) noexcept nogil:
    """Give each point a twin in the lender's stage."""
    cdef Point* point
    cdef int slot, index = lender - solver.stages
    for slot in range(stage.hull.points.count):
        point = point_at(&stage.hull, slot)
        if point.lender == NULL or point.lender.stage != index:
            point.lender = adopt_point(solver, point_create(solver, index, point.belief), NULL)


cdef double visits_to(const Stage* stage) noexcept nogil:
    cdef double visits = 0
    cdef int slot
    for slot in range(stage.hull.points.count):
        visits += point_at(&stage.hull, slot).visits
    return visits


cdef Stage* next_lender(Stage* stage) noexcept nogil:
    """A cell's last stage never borrows."""
    while stage.borrows:
        stage = stage.later
    return stage


cdef void split_borrowers(Solver* solver, Stage* stage, Stage* lender, double price) noexcept nogil:
    """Make a lender of the stage that would save most, if that is over `price`.

    A life's cost above the least is taken to grow with its discounted steps, as `span` does.
    """
    cdef double rate = (solver.upper - solver.stages.least) / solver.stages.span, visits = 0
    cdef Stage* best = NULL
    while stage != lender:
        visits += visits_to(stage)
        if visits * rate * (stage.span - lender.span) > price:
            best, price = stage, visits * rate * (stage.span - lender.span)
        stage = stage.later
    if best != NULL:
        best.borrows = False


cdef void link_borrowers(Solver* solver) noexcept nogil:
    cdef Stage* stage
    cdef Stage* lender
    cdef int index
    for index in range(solver.cell_count):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        while stage != NULL:
            lender = next_lender(stage)
            while stage != lender:
                link_to_lender(solver, stage, lender)
                stage = stage.later
            stage = lender.later


cdef void choose_lenders(Solver* solver) noexcept nogil:
    cdef double gap = max(solver.limits.gap * fabs(solver.upper), LOOK_AHEAD * root_gap(solver))
    # If borrowing loses more than it seems to, the search stalls, and the price of points falls.
    cdef double price = WORTH_A_LIFE * min(gap, solver.price * (solver.points.count + 100))
    cdef Stage* stage
    cdef Stage* lender
    cdef int index
    for index in range(solver.cell_count):
        stage = solver.cells[index].first if solver.cells[index].is_renewed else NULL
        while stage != NULL:
            lender = next_lender(stage)
            split_borrowers(solver, stage, lender, price)
            stage = lender.later
    link_borrowers(solver)
