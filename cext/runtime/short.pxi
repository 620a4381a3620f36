# Loops over a few numbers, for which a call of a vector kernel would take longer than the work.

cdef inline double short_dot(const double* first, const double* second, int size) noexcept nogil:
    cdef double total = 0
    cdef int index
    for index in range(size):
        total += first[index] * second[index]
    return total
