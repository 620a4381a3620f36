# A single-precision copy of some vectors, laid out for the scans of simd.h.
#
# Uses: native, memory.

from libc.math cimport fabs

# Smaller numbers are left out of single precision, where products of them would be slow subnormals.
cdef double NEGLIGIBLE = 1e-18


cdef struct Panels:
    float* entries
    int capacity  # columns


cdef inline int panel_count(int columns) noexcept nogil:
    return (columns + PANEL - 1) // PANEL


cdef inline float single(double value) noexcept nogil:
    return <float>value if fabs(value) > NEGLIGIBLE else 0


cdef inline float* column_start(Panels* panels, int size, int column) noexcept nogil:
    return panels.entries + <size_t>(column // PANEL) * size * PANEL + column % PANEL


cdef inline int grown_capacity(int columns) noexcept nogil:
    return PANEL * panel_count(columns + columns // 2)


cdef bint reserve_columns(Ledger* ledger, Panels* panels, int size, int capacity) noexcept nogil:
    cdef size_t column = size * sizeof(float)
    if not enlarge(ledger, &panels.entries, panels.capacity * column, capacity * column):
        return False
    panels.capacity = capacity
    return True


cdef void write_column(Panels* panels, int size, int column, const double* values) noexcept nogil:
    cdef float* entries = column_start(panels, size, column)
    cdef size_t state
    for state in range(<size_t>size):
        entries[state * PANEL] = single(values[state])


cdef void fill_panel(Panels* panels, int size, int column, float value) noexcept nogil:
    """Write `value` from `column` to the end of its panel."""
    cdef float* entries = column_start(panels, size, column)
    cdef size_t state
    cdef int lane
    for state in range(<size_t>size):
        for lane in range(PANEL - column % PANEL):
            entries[state * PANEL + lane] = value
