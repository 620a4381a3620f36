# Hazards, now and some steps ahead, which rules and policies under a limit ask for in every step.
# Uses chains.pxi.


@cython.final
cdef class Outlook:
    """``means[row, quantity, z]``: FAILED and FAILING some steps on, if a row is left alone.

    The other arrays are those of ``pomdp.system.model.FailingAhead``.
    """

    cdef const double[:, :, ::1] tables
    cdef const int32_t[:, ::1] spans, table_of
    cdef double[:, :, ::1] means

    def __init__(self, ahead, means):
        self.tables, self.spans, self.table_of = ahead
        self.means = means

    cdef inline void fill(
        self, int row, int chain, int block, const double* belief
    ) noexcept nogil:
        cdef int table = self.table_of[chain, block]
        two_means_by_state(
            &self.tables[table, 0, 0], &self.tables[table, 1, 0], belief, self.spans[table, 0],
            self.spans[table, 1], self.means.shape[2], &self.means[row, 0, 0],
        )


def hazards(
    const double[:, :, ::1] table, const int32_t[:, ::1] of, const double[:, ::1] weights,
    double[:, ::1] failed, double[:, ::1] out,
):
    """By ``[episode, i]``: FAILED, and FAILING given survival, in ``table[of[episode, i]]``."""
    cdef Py_ssize_t episode
    with nogil:
        for episode in range(of.shape[0]):
            mean_hazards(
                &table[0, 0, 0], table.shape[1] * table.shape[2], &of[episode, 0], of.shape[1],
                &weights[episode, 0], weights.shape[1], &failed[episode, 0], &out[episode, 0],
            )
