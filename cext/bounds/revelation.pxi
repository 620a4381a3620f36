# An information relaxation (Brown, Smith and Sun, 2010) that lowers the penalties of interpolation.
#
# After a renewal that keeps something, no one upper bound holds, so the `worst` costs must allow
# for a renewal in every step. The lower bound is therefore found for an easier model. In it, a
# renewal that comes soon after the last one reveals the hidden state with some probability. What
# follows then costs only the optimum from that state, which lies between its corner's bounds.
#
# That optimum is the same whatever the plan, so a run of early renewals soon ends, and `worst` is
# several times lower. A good policy seldom renews so early, and so the bound loses little. Where it
# loses much, search/revealing makes the probability smaller, and in the end 0.
#
# The probability depends on the cells alone, so bounds can still be shared between steps.
#
# Uses: stages.

# A renewal is early within this share of the discounted steps of the last: 7 years at 0.95.
cdef double EARLY_SHARE = 0.35


cdef inline double unrevealed(const Solver* solver, const Stage* stage, int cell) noexcept nogil:
    """The probability that a move to the cell leaves the state hidden.

    It discounts each early cycle about as much as one that is just not early.
    """
    if not (solver.cells[cell].is_renewed and solver.cells[cell].remembers):
        return 1
    cdef double share = (solver.cells[stage.cell].age + 1) / solver.total_discount
    return exp(min(share - solver.early_share, 0))
