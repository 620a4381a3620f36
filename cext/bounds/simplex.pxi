# The small LP behind the lower bound: maximise sum(w[i] * gain[i]) subject to w >= 0 and
# sum(w[i] * point[i]) <= limit, over points that are added as it goes. Every iterate is feasible,
# so it may stop anywhere.
#
# Rows are divided by the limit and columns by their largest entry. The entries then lie in [0, 1]
# however many orders of magnitude a belief spans. The tableau is condensed: it holds the values of
# the basic variables (column 0) and one column for each variable outside the basis.
#
# Uses: runtime/.

from libc.string cimport memcpy, memset

cdef enum:
    MOST_COLUMNS = 160  # few blends need more points, and a pivot's cost grows with them


cdef struct Variable:
    int label  # a point's own number, or -1 - state for the slack of that state
    double scale  # weight for each unit of the variable


cdef struct Simplex:
    const Kernels* simd
    int rows
    int stride
    int columns
    int pivots
    double* inverse  # 1 / limit
    double* tableau
    double* spare  # one column
    Variable* basic
    Variable[MOST_COLUMNS] idle
    double[MOST_COLUMNS] gains  # reduced


cdef inline int padded(int rows) noexcept nogil:
    return (rows + ROW_PADDING - 1) // ROW_PADDING * ROW_PADDING


cdef inline double* tableau_column(Simplex* lp, int column) noexcept nogil:
    return lp.tableau + <size_t>column * lp.stride


cdef void simplex_create(Simplex* lp, Ledger* ledger, const Kernels* simd, int rows) noexcept nogil:
    lp.simd = simd
    lp.inverse = allocate_doubles(ledger, rows)
    lp.tableau = allocate_doubles(ledger, <size_t>padded(rows) * MOST_COLUMNS)
    lp.spare = allocate_doubles(ledger, padded(rows))
    lp.basic = <Variable*>allocate(ledger, rows * sizeof(Variable))


cdef void simplex_destroy(Simplex* lp, Ledger* ledger) noexcept nogil:
    release(ledger, lp.inverse)
    release(ledger, lp.tableau)
    release(ledger, lp.spare)
    release(ledger, lp.basic)


cdef void simplex_start(Simplex* lp, const double* belief, int rows, double margin) noexcept nogil:
    """Begin with no points, and the limit `belief + margin`, which must be positive."""
    cdef int row
    lp.rows, lp.stride, lp.columns, lp.pivots = rows, padded(rows), 1, 0
    lp.gains[0] = 0
    for row in range(lp.stride):
        lp.tableau[row] = 1
    for row in range(rows):
        lp.inverse[row] = 1 / (belief[row] + margin)
        lp.basic[row] = Variable(-1 - row, 0)


cdef void simplex_add(Simplex* lp, int label, const double* point, double gain) noexcept nogil:
    """Offer a point. There must be fewer than MOST_COLUMNS columns."""
    cdef double* column = tableau_column(lp, lp.columns)
    cdef double scale = 1 / lp.simd.product(lp.spare, 1, point, lp.inverse, lp.rows)
    cdef double entry
    cdef int row, other, slack
    memset(column + lp.stride - ROW_PADDING, 0, ROW_PADDING * sizeof(double))
    for row in range(lp.rows):
        slack = lp.basic[row].label
        column[row] = lp.spare[-1 - slack] * scale if slack < 0 else 0
    gain *= scale
    for other in range(1, lp.columns):
        slack = lp.idle[other].label
        if slack < 0:
            entry = lp.spare[-1 - slack] * scale
            lp.simd.add_scaled(column, entry, tableau_column(lp, other), lp.stride)
            gain += entry * lp.gains[other]
    lp.idle[lp.columns] = Variable(label, scale)
    lp.gains[lp.columns] = gain
    lp.columns += 1


cdef void simplex_pivot(Simplex* lp, int row, int entering) noexcept nogil:
    cdef double* column = tableau_column(lp, entering)
    cdef double pivot = column[row], gain = lp.gains[entering]
    lp.tableau[row] = max(lp.tableau[row], 0)
    memcpy(lp.spare, column, lp.stride * sizeof(double))
    lp.spare[row] = pivot - 1  # so that elimination leaves each column's factor in this row
    # The leaving variable's column is the unit vector, before elimination.
    memset(column, 0, lp.stride * sizeof(double))
    column[row] = 1
    lp.gains[entering] = 0
    lp.simd.eliminate(lp.tableau, lp.stride, lp.columns, lp.gains, lp.spare, gain, row, 1 / pivot)
    lp.basic[row], lp.idle[entering] = lp.idle[entering], lp.basic[row]
    lp.pivots += 1


cdef void simplex_climb(Simplex* lp, double tolerance) noexcept nogil:
    """Pivot until no column gains more than `tolerance`, then drop the points left unused."""
    cdef int entering, row, _, column, kept = 1
    for _ in range(4 * lp.columns):  # a degenerate problem could cycle
        entering = lp.simd.entering(lp.tableau, lp.stride, lp.columns, lp.gains, tolerance)
        if entering < 0:
            break
        row = lp.simd.leaving(tableau_column(lp, entering), lp.tableau, lp.stride)
        if row < 0:
            lp.gains[entering] = 0  # only rounding can make a column look unbounded
        else:
            simplex_pivot(lp, row, entering)
    for column in range(1, lp.columns):
        if lp.idle[column].label < 0:
            if kept < column:
                memcpy(
                    tableau_column(lp, kept), tableau_column(lp, column), lp.stride * sizeof(double)
                )
                lp.idle[kept], lp.gains[kept] = lp.idle[column], lp.gains[column]
            kept += 1
    lp.columns = kept


cdef inline double simplex_value(Simplex* lp) noexcept nogil:
    return -lp.gains[0]
