# The vectors and the moves of a ``pomdp.system.Chain``, on a belief ``[state, z]`` given each value
# of the common factor. Uses by_factor.h.

cdef enum:
    ZERO = 0  # the first vector of a pool
    PLUS = -2  # between the products of a move


cdef struct Chain:
    int states, factors, actions, outcomes, quantities, renewal, plain_vectors, plain_entries
    int stages
    const double* vectors
    const double* vectors_by_z
    const double* data
    const double* data_by_z
    const int32_t* spans
    const int32_t* moves
    const int32_t* matrices
    const int32_t* indptr
    const int32_t* indices
    const int32_t* move
    const int32_t* likelihood
    const int32_t* next_block
    const int32_t* amounts
    const int32_t* age
    const uint8_t* is_informative
    # With at least four z, the plain matrices by columns too. See ``by_columns``.
    const int32_t* first_column
    const int32_t* column_starts
    const int32_t* sources
    const double* column_data


cdef const void* address(array, dtype) except? NULL:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"A kernel needs a contiguous array of {dtype}.")
    return <const void*><size_t>array.ctypes.data


def spans_of(const double[:, ::1] vectors):
    """For each vector, the first state and the last but one between which it is not 0."""
    spans = np.empty((vectors.shape[0], 2), dtype=np.int32)
    cdef int32_t[:, ::1] out = spans
    cdef int number, first, stop
    for number in range(vectors.shape[0]):
        first, stop = 0, vectors.shape[1]
        while stop and vectors[number, stop - 1] == 0:
            stop -= 1
        while first < stop and vectors[number, first] == 0:
            first += 1
        out[number, 0], out[number, 1] = first, stop
    return spans


cdef by_columns(Chain* c, int matrices):
    """Transposes the plain matrices. Returns the memory, which must be kept."""
    cdef int m, s, k, place, column, columns = 0
    cdef const int32_t* own
    cdef int32_t[::1] firsts = np.empty(matrices + 1, dtype=np.int32)
    for m in range(matrices):
        firsts[m] = columns
        columns += c.matrices[4 * m + 1] * (not c.matrices[4 * m + 3])
    cdef int32_t[::1] starts = np.zeros(columns + 2, dtype=np.int32)
    for m in range(matrices):
        own = c.matrices + 4 * m
        if not own[3]:
            for k in range(c.indptr[own[2]], c.indptr[own[2] + own[0]]):
                starts[firsts[m] + c.indices[k] + 2] += 1
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    cdef int32_t[::1] sources = np.empty(starts[columns + 1] + 1, dtype=np.int32)
    cdef double[::1] data = np.empty(len(sources))
    for m in range(matrices):
        own = c.matrices + 4 * m
        for s in range(own[0] * (not own[3])):
            for k in range(c.indptr[own[2] + s], c.indptr[own[2] + s + 1]):
                column = firsts[m] + c.indices[k]
                place = starts[column + 1]  # which so moves on to the next column's start
                starts[column + 1] += 1
                sources[place], data[place] = s, c.data[k]
    c.first_column, c.column_starts = &firsts[0], &starts[0]
    c.sources, c.column_data = &sources[0], &data[0]
    return firsts, starts, sources, data


cdef class Chains:
    """A belief has at most ``width`` states, and ``widest`` between the stages of a move."""

    cdef Chain* chains
    cdef readonly int width, widest, outcomes, quantities
    cdef object kept

    def __init__(self, chains):
        cdef Chain* one
        cdef uint8_t[::1] memory = np.zeros(len(chains) * sizeof(Chain), dtype=np.uint8)
        self.kept, self.chains = [chains, memory], <Chain*>&memory[0]
        self.width = max([chain.states for chain in chains])
        self.widest = max([chain.pool.matrices[:, 1].max(initial=self.width) for chain in chains])
        self.outcomes = max([chain.outcomes for chain in chains])
        self.quantities = chains[0].quantities.shape[2]
        for number, chain in enumerate(chains):
            one, pool = self.chains + <int>number, chain.pool
            self.kept.append(spans := spans_of(pool.vectors))
            one.states, one.factors = chain.initial.shape
            one.actions, one.outcomes = chain.move.shape[1:]
            one.quantities, one.renewal = chain.quantities.shape[2], chain.renewal
            one.plain_vectors, one.plain_entries = len(pool.vectors), len(pool.data)
            one.stages = pool.moves.shape[1]
            one.vectors = <const double*>address(pool.vectors, np.float64)
            one.vectors_by_z = <const double*>address(pool.vectors_by_z, np.float64)
            one.data = <const double*>address(pool.data, np.float64)
            one.data_by_z = <const double*>address(pool.data_by_z, np.float64)
            one.spans = <const int32_t*>address(spans, np.int32)
            one.moves = <const int32_t*>address(pool.moves, np.int32)
            one.matrices = <const int32_t*>address(pool.matrices, np.int32)
            one.indptr = <const int32_t*>address(pool.indptr, np.int32)
            one.indices = <const int32_t*>address(pool.indices, np.int32)
            one.move = <const int32_t*>address(chain.move, np.int32)
            one.likelihood = <const int32_t*>address(chain.likelihood, np.int32)
            one.next_block = <const int32_t*>address(chain.next_block, np.int32)
            one.amounts = <const int32_t*>address(chain.quantities, np.int32)
            one.age = <const int32_t*>address(chain.age, np.int32)
            one.is_informative = <const uint8_t*>address(chain.is_informative, np.bool_)
            if one.factors >= 4:
                self.kept.append(by_columns(one, len(pool.matrices)))


cdef inline void mean_by_state(
    const double* amounts, const double* belief, int states, int factors, double* out
) noexcept nogil:
    if factors == 1:
        sum_factors(amounts, belief, 1, states, out)
    else:
        sum_states(amounts, belief, states, factors, out)


cdef inline void two_means_by_state(
    const double* one, const double* other, const double* belief, int first, int stop, int factors,
    double* out,
) noexcept nogil:
    """``out[which, z]``, of two vectors that are 0 outside these states."""
    belief += first * factors
    if factors >= 4:
        sum_states_twice(one + first, other + first, belief, stop - first, factors, out)
    else:
        mean_by_state(one + first, belief, stop - first, factors, out)
        mean_by_state(other + first, belief, stop - first, factors, out + factors)


cdef inline const double* vector_by_z(const Chain* c, int vector) noexcept nogil:
    return c.vectors_by_z + <Py_ssize_t>(vector - c.plain_vectors) * c.states * c.factors


cdef void expect(const Chain* c, int vector, const double* belief, double* out) noexcept nogil:
    """``out[z]``: the mean of a vector of the pool."""
    cdef int s, z, first
    cdef const double* amounts
    if vector < c.plain_vectors:
        first = c.spans[2 * vector]
        mean_by_state(
            c.vectors + <Py_ssize_t>vector * c.states + first, belief + first * c.factors,
            c.spans[2 * vector + 1] - first, c.factors, out,
        )
        return
    amounts = vector_by_z(c, vector)
    memset(out, 0, c.factors * sizeof(double))
    for s in range(c.states):
        for z in range(c.factors):
            out[z] += amounts[s * c.factors + z] * belief[s * c.factors + z]


cdef void expect_two(
    const Chain* c, const int32_t* vectors, const double* belief, double* out
) noexcept nogil:
    """``out[which, z]``: the means of two vectors, in one pass where they overlap."""
    cdef Py_ssize_t a = vectors[0], b = vectors[1]
    cdef int first, stop
    if max(a, b) < c.plain_vectors:
        first = min(c.spans[2 * a], c.spans[2 * b])
        stop = max(c.spans[2 * a + 1], c.spans[2 * b + 1])
        if max(c.spans[2 * a], c.spans[2 * b]) < min(c.spans[2 * a + 1], c.spans[2 * b + 1]):
            two_means_by_state(
                c.vectors + a * c.states, c.vectors + b * c.states, belief, first, stop, c.factors,
                out,
            )
            return
    expect(c, vectors[0], belief, out)
    expect(c, vectors[1], belief, out + c.factors)


cdef void multiply(const Chain* c, int matrix, const double* belief, double* out) noexcept nogil:
    cdef const int32_t* own = c.matrices + 4 * matrix
    cdef const int32_t* starts = c.indptr + own[2]
    cdef const double* shares
    if c.sources and not own[3]:
        starts = c.column_starts + c.first_column[matrix]
        gather_states(belief, starts, c.sources, c.column_data, own[1], c.factors, out)
        return
    memset(out, 0, sizeof(double) * own[1] * c.factors)
    if own[3]:
        shares = c.data_by_z + <Py_ssize_t>(starts[0] - c.plain_entries) * c.factors
        move_states_by_factor(belief, starts, c.indices, shares, own[0], c.factors, out)
    else:
        move_states(belief, starts, c.indices, c.data, own[0], c.factors, out)


cdef const double* moved(
    const Chain* c, int move, const double* belief, double* scratch, Py_ssize_t size
) noexcept nogil:
    """The belief itself for no move, and else one of three parts of ``scratch``, of this size."""
    cdef const double* now = belief
    cdef double* out
    cdef double* total = NULL
    cdef int i, k, matrix, count = c.states * c.factors
    if move < 0:
        return belief
    for k in range(c.stages + 1):
        matrix = c.moves[move * c.stages + k] if k < c.stages else PLUS
        if matrix >= 0:
            out = scratch + size * (now == scratch)
            multiply(c, matrix, now, out)
            now = out
        elif matrix == PLUS and total:
            for i in range(count):
                total[i] += now[i]
            now = belief
        elif matrix == PLUS and k < c.stages:
            total = <double*>memcpy(scratch + 2 * size, now, count * sizeof(double))
            now = belief
    return <const double*>total if total else now


cdef bint pull_back(
    const Chain* c, int move, double* values, double* scratch, Py_ssize_t size
) noexcept nogil:
    """Turn ``values[next state]`` into their means by state, unless the move depends on z.

    The ``scratch`` has three parts of this size.
    """
    cdef const double* now = values
    cdef const int32_t* own
    cdef double* out
    cdef double* total = <double*>memset(scratch + 2 * size, 0, c.states * sizeof(double))
    cdef double mean
    cdef int k, s, entry, matrix
    for k in range(c.stages - 1 if move >= 0 else -1, -2, -1):
        matrix = c.moves[move * c.stages + k] if k >= 0 else PLUS
        if matrix == PLUS:
            for s in range(c.states):
                total[s] += now[s]
            now = values
        elif matrix >= 0:
            own, out = c.matrices + 4 * matrix, scratch + size * (now == scratch)
            if own[3]:
                return False
            for s in range(own[0]):
                mean = 0
                for entry in range(c.indptr[own[2] + s], c.indptr[own[2] + s + 1]):
                    mean += c.data[entry] * now[c.indices[entry]]
                out[s] = mean
            now = out
    memcpy(values, total, c.states * sizeof(double))
    return True
