# The Bayes filter of many episodes. Components with the same history share a row.
# Uses chains.pxi and hazards.pxi.

cdef enum:
    FAILED, FAILING  # the first two quantities
cdef enum:
    KIND, CHAIN, AGE, BLOCK  # the labels of a row


@cython.final
cdef class Rows:
    """The arrays of ``pomdp.system.beliefs.Rows``, with scratch memory."""

    cdef Chains chains
    cdef double[:, :, ::1] conditional, summary
    cdef double[:, ::1] marginal
    cdef int32_t[:, ::1] labels
    cdef double[::1] scratch, totals
    cdef int factors, quantities, kept_row, kept_move
    cdef const double* kept
    cdef Py_ssize_t size

    def __init__(self, Chains chains, rows):
        self.chains, self.quantities = chains, chains.quantities
        self.conditional, self.summary, self.marginal, self.labels = rows
        self.factors = self.conditional.shape[2]
        self.size = <Py_ssize_t>chains.widest * self.factors
        self.scratch, self.totals = np.empty(3 * self.size), np.empty(self.factors)
        self.kept_row = -1

    def summarise(self, int first, int stop):
        """Work out the summary and the marginal of rows whose beliefs and evidence are set."""
        for row in range(first, stop):
            self._summarise(row)

    def forecast(
        self, const int32_t[::1] rows, const int16_t[::1] actions, double[:, :, ::1] amounts,
        double[:, :, ::1] likelihood, uint8_t[::1] is_informative,
    ):
        """For each pair, given z: each quantity, and the probability of each finding."""
        cdef Py_ssize_t pair
        with nogil:
            for pair in range(rows.shape[0]):
                if pair + 1 < rows.shape[0] and actions[pair + 1]:
                    self._prefetch(rows[pair + 1])
                is_informative[pair] = self._forecast(
                    rows[pair], actions[pair], &amounts[pair, 0, 0], &likelihood[pair, 0, 0]
                )

    def look_ahead(self, int count, Outlook outlook):
        """Fill it in for so many rows."""
        cdef int row
        with nogil:
            for row in range(count):
                self._look_ahead(row, outlook)

    def advance(
        self, const int32_t[::1] rows, const int16_t[::1] actions, const int32_t[:, ::1] children,
        Outlook near=None, Outlook far=None,
    ):
        """Fill ``children[pair, finding]``, and any outlooks for them.

        The beliefs do not fit in the cache, so all that comes of one row is done together,
        and so are the rows of one chain.
        """
        cdef Py_ssize_t pair, finding, first = 0, stop, place
        cdef int child, turn, row
        parents = np.asarray(rows)
        by_chain = np.asarray(self.labels)[parents, CHAIN].astype(np.int64) << 32 | parents
        cdef const Py_ssize_t[::1] order = by_chain.argsort()
        with nogil:
            while first < order.shape[0]:
                row, stop = rows[order[first]], first
                while stop < order.shape[0] and rows[order[stop]] == row:
                    stop += 1
                if stop < order.shape[0]:
                    self._prefetch(rows[order[stop]])
                for turn in range(2):  # the child that takes its parent's row comes last
                    for place in range(first, stop):
                        pair = order[place]
                        for finding in range(children.shape[1]):
                            child = children[pair, finding]
                            if child >= 0 and (child == row) == turn:
                                self._advance(row, actions[pair], finding, child)
                                self._look_ahead(child, near)
                                self._look_ahead(child, far)
                first = stop

    cdef inline void _look_ahead(self, int row, Outlook outlook) noexcept nogil:
        if outlook is not None:
            outlook.fill(
                row, self.labels[row, CHAIN], self.labels[row, BLOCK], &self.conditional[row, 0, 0]
            )

    cdef inline void _prefetch(self, int row) noexcept nogil:
        prefetch(&self.conditional[row, 0, 0], self.chains.width * self.factors)

    cdef inline const Chain* _chain(self, int row) noexcept nogil:
        return self.chains.chains + self.labels[row, CHAIN]

    cdef inline double* evidence(self, int row) noexcept nogil:
        return &self.summary[row, self.quantities, 0]

    cdef inline const double* _moved(self, int row, int move) noexcept nogil:
        """The latest is kept, as a row's findings and its inspections mostly share their move."""
        cdef const double* belief = &self.conditional[row, 0, 0]
        if row != self.kept_row or move != self.kept_move:
            self.kept = moved(self._chain(row), move, belief, &self.scratch[0], self.size)
            self.kept_row, self.kept_move = row, move
        return self.kept

    cdef bint _forecast(
        self, int row, int action, double* amounts, double* likelihood
    ) noexcept nogil:
        """Returns whether the step can have any finding but the first."""
        cdef const Chain* c = self._chain(row)
        cdef int q, z, finding, vector, factors = self.factors, last = c.outcomes - 1
        cdef Py_ssize_t idle = <Py_ssize_t>self.labels[row, BLOCK] * c.actions
        cdef Py_ssize_t place = idle + action
        cdef const int32_t* findings = c.likelihood + place * c.outcomes
        cdef const double* belief = &self.conditional[row, 0, 0]
        cdef bint shows_only_failure = c.renewal >= 0
        for q in range(c.quantities):
            vector = c.amounts[place * c.quantities + q]
            if vector == c.amounts[idle * c.quantities + q]:
                for z in range(factors):
                    amounts[q * factors + z] = self.summary[row, q, z]
            else:
                expect(c, vector, belief, amounts + q * factors)
        for z in range(self.chains.outcomes * factors):
            likelihood[z] = z < factors
        if not c.is_informative[place]:
            return False
        for finding in range(1, last):
            shows_only_failure = shows_only_failure and findings[finding] == ZERO
        if shows_only_failure:  # which spares the move
            for z in range(factors):
                likelihood[last * factors + z] = amounts[FAILING * factors + z]
                likelihood[z] = max(1 - amounts[FAILING * factors + z], 0)
            return True
        if c.outcomes == 2 and c.move[2 * place] == c.move[2 * place + 1]:
            expect_two(c, findings, self._moved(row, c.move[2 * place]), likelihood)
            return True
        for finding in range(c.outcomes):
            if findings[finding] != ZERO:
                belief = self._moved(row, c.move[place * c.outcomes + finding])
            expect(c, findings[finding], belief, likelihood + finding * factors)
        return True

    cdef void _advance(self, int row, int action, int finding, int child) noexcept nogil:
        cdef const Chain* c = self._chain(row)
        cdef Py_ssize_t taken = <Py_ssize_t>self.labels[row, BLOCK] * c.actions + action
        cdef Py_ssize_t place = taken * c.outcomes + finding
        cdef int z, block = c.next_block[place], age = self.labels[row, AGE] + 1
        cdef bint is_renewed = c.renewal >= 0 and finding == c.outcomes - 1
        cdef double* out = &self.conditional[child, 0, 0]
        cdef const double* belief = self._moved(row, c.move[place])
        if child == row:
            self.kept_row = -1
        self.labels[child, KIND] = self.labels[row, KIND]
        self.labels[child, CHAIN] = self.labels[row, CHAIN]
        self.labels[child, AGE] = age if c.age[block] < 0 else min(age, c.age[block])
        self.labels[child, BLOCK] = block
        if child != row:  # its memory may hold anything
            for z in range(c.states, self.chains.width):
                memset(out + z * self.factors, 0, self.factors * sizeof(double))
                self.marginal[child, z] = 0
        if belief == out and not (c.is_informative[taken] or is_renewed):
            self._find_quantities(child)  # the state is static, and so its marginal stands
            return
        for z in range(self.factors):
            self.evidence(child)[z] = self.evidence(row)[z]
        if c.is_informative[taken]:
            self._observe(child, belief, c.likelihood[place])
        elif belief != out:
            memcpy(out, belief, c.states * self.factors * sizeof(double))
        if is_renewed:
            memmove(out, self._moved(child, c.renewal), c.states * self.factors * sizeof(double))
            self.kept_row = -1
        self._summarise(child)

    cdef void _observe(self, int row, const double* belief, int vector) noexcept nogil:
        """Bayes' rule for each z. Where the finding is impossible, the belief stays as it was."""
        cdef const Chain* c = self._chain(row)
        cdef int s, z, factors = self.factors
        cdef double* out = &self.conditional[row, 0, 0]
        cdef double* totals = &self.totals[0]
        cdef bint is_possible = True, by_z = vector >= c.plain_vectors
        cdef const double* weights = (
            vector_by_z(c, vector) if by_z else c.vectors + <Py_ssize_t>vector * c.states
        )
        expect(c, vector, belief, totals)
        reweigh(self.evidence(row), totals, factors)
        for z in range(factors):
            is_possible = is_possible and totals[z] > 1e-300
            totals[z] = 1 / totals[z] if totals[z] > 1e-300 else 0
        if is_possible and not by_z:
            scale_both_ways(belief, weights, totals, c.states, factors, out)
            return
        for s in range(c.states):
            for z in range(factors):
                out[z] = belief[z]
                if totals[z]:
                    out[z] *= weights[s * factors + z if by_z else s] * totals[z]
            out += factors
            belief += factors

    cdef inline void _find_quantities(self, int row) noexcept nogil:
        cdef const Chain* c = self._chain(row)
        cdef Py_ssize_t place = <Py_ssize_t>self.labels[row, BLOCK] * c.actions
        cdef const int32_t* vectors = c.amounts + place * c.quantities
        cdef int q, z
        expect_two(c, vectors, &self.conditional[row, 0, 0], &self.summary[row, 0, 0])
        for q in range(2, c.quantities):
            if vectors[q] == vectors[0]:
                for z in range(self.factors):
                    self.summary[row, q, z] = self.summary[row, 0, z]
            else:
                expect(c, vectors[q], &self.conditional[row, 0, 0], &self.summary[row, q, 0])

    cdef void _summarise(self, int row) noexcept nogil:
        self._find_quantities(row)
        sum_factors(
            self.evidence(row), &self.conditional[row, 0, 0], self._chain(row).states, self.factors,
            &self.marginal[row, 0],
        )


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    """Four sums side by side, which a compiler may not make of one by itself."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int i = 0
    while i + 4 <= count:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < count:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef inline void reweigh(double* weights, const double* likelihood, int factors) noexcept nogil:
    """Bayes' rule for the common factor. A finding that no z allows teaches nothing."""
    cdef double total = dot(weights, likelihood, factors)
    cdef int z
    if total > 1e-300:
        total = 1 / total
        for z in range(factors):
            weights[z] *= likelihood[z] * total


def number_pairs(
    const int32_t[::1] rows, const int16_t[::1] actions, int32_t[:, ::1] numbers,
    int32_t[::1] pair_of,
):
    """Number the pairs of a row and an action. Doing nothing has the number of its row."""
    cdef Py_ssize_t i
    cdef int count = numbers.shape[0]
    with nogil:
        for i in range(rows.shape[0]):
            pair_of[i] = rows[i]
            if actions[i]:
                if numbers[rows[i], actions[i]] < 0:
                    numbers[rows[i], actions[i]] = count
                    count += 1
                pair_of[i] = numbers[rows[i], actions[i]]
    return count


def number_children(
    const int32_t[:, ::1] pair_of, const int16_t[:, ::1] findings, const int32_t[::1] parents,
    int count, int32_t[:, ::1] children, int32_t[:, ::1] rows,
):
    """Give a row to each pair and finding that occurs. A row's first child inherits it."""
    cdef Py_ssize_t episode, i, pair, finding
    cdef uint8_t[::1] is_inherited = np.zeros(count, dtype=np.uint8)
    with nogil:
        for episode in range(pair_of.shape[0]):
            for i in range(pair_of.shape[1]):
                children[pair_of[episode, i], findings[episode, i]] = 0
        for pair in range(children.shape[0]):
            for finding in range(children.shape[1]):
                if children[pair, finding] < 0:
                    continue
                children[pair, finding] = count if is_inherited[parents[pair]] else parents[pair]
                count += is_inherited[parents[pair]]
                is_inherited[parents[pair]] = True
        for episode in range(pair_of.shape[0]):
            for i in range(pair_of.shape[1]):
                rows[episode, i] = children[pair_of[episode, i], findings[episode, i]]
    return count


def update_factor(
    const int32_t[:, ::1] pair_of, const int16_t[:, ::1] findings,
    const double[:, :, ::1] likelihood, const uint8_t[::1] is_informative, double[:, ::1] weights,
):
    """Update ``weights[episode, z]`` by the findings of the pairs that are informative."""
    cdef Py_ssize_t episode, i
    cdef int pair, factors = weights.shape[1]
    with nogil:
        for episode in range(pair_of.shape[0]):
            for i in range(pair_of.shape[1]):
                pair = pair_of[episode, i]
                if is_informative[pair]:
                    reweigh(
                        &weights[episode, 0], &likelihood[pair, findings[episode, i], 0], factors
                    )


def factor_means(
    const double[:, :] table, const int32_t[:, ::1] rows, const double[:, ::1] weights,
    double[:, ::1] out,
):
    """The mean over z of ``table[rows[episode, i], z]``, whose last axis is contiguous."""
    cdef Py_ssize_t episode, i
    cdef int factors = weights.shape[1]
    with nogil:
        for episode in range(rows.shape[0]):
            for i in range(rows.shape[1]):
                out[episode, i] = dot(&table[rows[episode, i], 0], &weights[episode, 0], factors)


cdef inline double uniform(uint64_t key) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood, 2014): the same key gives the same draw to any policy."""
    key *= 0x9E3779B97F4A7C15ULL
    key = (key ^ (key >> 30)) * 0xBF58476D1CE4E5B9ULL
    key = (key ^ (key >> 27)) * 0x94D049BB133111EBULL
    return ((key ^ (key >> 31)) >> 11) * 1.1102230246251565e-16


def draw_findings(
    const int32_t[:, ::1] pair_of, const int32_t[::1] stratum, const double[:, :, ::1] forecast,
    const double[:, :, ::1] likelihood, const uint8_t[::1] is_informative, uint64_t key,
    int16_t[:, ::1] findings, double[:, :, ::1] amounts,
):
    """Draw each finding at the episode's true z, and note the quantities there."""
    cdef Py_ssize_t episode, i, q, finding
    cdef int pair, z
    cdef double left
    with nogil:
        for episode in range(pair_of.shape[0]):
            z = stratum[episode]
            for q in range(amounts.shape[0]):
                for i in range(pair_of.shape[1]):
                    amounts[q, episode, i] = forecast[pair_of[episode, i], q, z]
            for i in range(pair_of.shape[1]):
                pair = pair_of[episode, i]
                finding = 0
                if is_informative[pair]:
                    left = uniform(key + episode * pair_of.shape[1] + i)
                    finding = likelihood.shape[1] - 1
                    while finding and left >= likelihood[pair, finding, z]:
                        left -= likelihood[pair, finding, z]
                        finding -= 1
                findings[episode, i] = <int16_t>finding
