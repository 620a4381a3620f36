# The sum that a ``SystemLimit`` binds, now and some steps on if nothing new is found.
# Uses beliefs.pxi and groups.pxi.

# Below this chance of finding nothing, as for a crack that stays found, the likeliest finding is
# what counts as nothing new.
cdef double LEAST_CHANCE = 0.1
cdef double IMPOSSIBLE = 1e-100
cdef Py_ssize_t MOST_PULLED_BACK = 2**22  # numbers


@cython.final
cdef class Foresight:
    """For a row and an action, worked out when first asked for.

    ``chances[row, action, steps, count, z]`` is the probability of being counted so many steps on,
    if the action finds nothing new, and ``likelihood[row, action, z]`` that it does. The other
    arrays are those of ``pomdp.system.foresight.CountedAhead``.

    A belief is moved forward, unless many rows take the same action in the same block. Then it is
    quicker to pull the tables back, once: ``pulled[slots[chain, block, action] - 1]``. Until then,
    a slot counts its rows downwards from 0.
    """

    cdef Rows rows
    cdef const double[:, :, :, ::1] tables
    cdef const int32_t[:, :, :, ::1] spans
    cdef const int32_t[:, ::1] table_of
    cdef const uint8_t[:, ::1] counted, is_exact
    cdef double[:, :, :, :, ::1] chances
    cdef double[:, :, ::1] likelihood
    cdef int16_t[:, ::1] known
    cdef double[::1] joint, means
    cdef double[:, :, ::1] pulled
    cdef int32_t[:, :, ::1] slots
    cdef int factors, counts, furthest, used

    def __init__(self, Rows rows, int count, int actions, ahead, int furthest):
        self.tables, self.spans, self.table_of, self.counted, self.is_exact = ahead
        self.rows, self.factors, self.counts = rows, rows.factors, len(self.counted)
        self.furthest = furthest
        self.chances = np.empty((count, actions, furthest + 1, self.counts, self.factors))
        self.likelihood = np.empty((count, actions, self.factors))
        self.known = np.zeros((count, actions), dtype=np.int16)
        self.joint, self.means = np.empty(3 * rows.size), np.empty(self.factors)
        vectors, width = 1 + furthest * self.counts, rows.chains.width
        most = min(MOST_PULLED_BACK // (vectors * width), count * actions) if furthest else 0
        self.pulled, self.used = np.empty((most, vectors, width)), 0
        self.slots = np.zeros((*ahead.table_of.shape, actions), dtype=np.int32)

    cdef inline const double* of(self, int row, int action, int steps) noexcept nogil:
        """``[count, z]``. From one step on, this fills in the ``likelihood`` too."""
        if self.known[row, action] <= steps:
            self._fill(row, action, steps)
        return &self.chances[row, action, steps, 0, 0]

    cdef void _fill(self, int row, int action, int steps) noexcept nogil:
        cdef int k, z, chain = self.rows.labels[row, CHAIN], block = self.rows.labels[row, BLOCK]
        cdef const double* belief = &self.rows.conditional[row, 0, 0]
        if not self.known[row, action]:
            self._count(row, block, action, belief, True, &self.chances[row, action, 0, 0, 0])
            self.known[row, action] = 1
        if steps and (action or not self.is_exact[chain, block]):
            if not self._by_tables(row, action):
                self._step(row, action)
            self.known[row, action] = self.furthest + 1
        elif steps:
            for z in range(self.factors):
                self.likelihood[row, 0, z] = 1
            for k in range(self.known[row, 0], steps + 1):
                self._left_alone(chain, block, k, belief, &self.chances[row, 0, k, 0, 0])
            self.known[row, 0] = steps + 1

    cdef void _count(
        self, int row, int block, int action, const double* belief, bint is_own, double* out
    ) noexcept nogil:
        """Within one step. The means of a belief that ``is_own`` are mostly in its summary."""
        cdef const Chain* c = self.rows._chain(row)
        cdef const int32_t* idle = c.amounts + <Py_ssize_t>block * c.actions * c.quantities
        cdef const double* means
        cdef int count, q, z
        memset(out, 0, self.counts * self.factors * sizeof(double))
        for count in range(self.counts):
            for q in range(c.quantities):
                if self.counted[count, q]:
                    means = &self.rows.summary[row, q, 0]
                    if not is_own or idle[action * c.quantities + q] != idle[q]:
                        means = &self.means[0]
                        expect(c, idle[action * c.quantities + q], belief, &self.means[0])
                    for z in range(self.factors):
                        out[count * self.factors + z] += means[z]

    cdef void _left_alone(
        self, int chain, int block, int steps, const double* belief, double* out
    ) noexcept nogil:
        cdef int count, first, table = self.table_of[chain, block]
        for count in range(self.counts):
            first = self.spans[steps, table, count, 0]
            mean_by_state(
                &self.tables[steps, table, count, first], belief + first * self.factors,
                self.spans[steps, table, count, 1] - first, self.factors,
                out + count * self.factors,
            )

    cdef double _chance(self, int row, int action, Py_ssize_t place) noexcept nogil:
        """That of one finding, on the row's own evidence."""
        cdef const Chain* c = self.rows._chain(row)
        cdef const double* belief = self.rows._moved(row, c.move[place])
        expect(c, c.likelihood[place], belief, &self.likelihood[row, action, 0])
        return dot(self.rows.evidence(row), &self.likelihood[row, action, 0], self.factors)

    cdef Py_ssize_t _nothing_new(self, int row, int action) noexcept nogil:
        """The finding's place in the chain's tables. Its likelihood is filled in."""
        cdef const Chain* c = self.rows._chain(row)
        cdef Py_ssize_t place, first = self.rows.labels[row, BLOCK]
        cdef Py_ssize_t best = (first * c.actions + action) * c.outcomes
        cdef double chance, most = self._chance(row, action, best)
        if most < LEAST_CHANCE:
            first = best
            for place in range(first + 1, first + c.outcomes - (c.renewal >= 0)):
                chance = self._chance(row, action, place) if c.likelihood[place] != ZERO else 0
                if chance > most:
                    best, most = place, chance
            self._chance(row, action, best)
        return best

    cdef void _step(self, int row, int action) noexcept nogil:
        cdef const Chain* c = self.rows._chain(row)
        cdef Py_ssize_t place = self._nothing_new(row, action)
        cdef int k, z, factors = self.factors, vector = c.likelihood[place]
        cdef int chain = self.rows.labels[row, CHAIN], block = c.next_block[place]
        cdef double* likelihood = &self.likelihood[row, action, 0]
        cdef double* joint = &self.joint[0]
        cdef double* scale = &self.means[0]
        cdef const double* belief = self.rows._moved(row, c.move[place])
        for z in range(factors):
            likelihood[z] = max(likelihood[z], IMPOSSIBLE)
            scale[z] = 1 / likelihood[z]
        if vector < c.plain_vectors:
            scale_both_ways(
                belief, c.vectors + <Py_ssize_t>vector * c.states, scale, c.states, factors, joint
            )
        else:
            for k in range(c.states * factors):
                joint[k] = belief[k] * vector_by_z(c, vector)[k] * scale[k % factors]
        self._count(row, block, 0, joint, False, &self.chances[row, action, 1, 0, 0])
        for k in range(2, self.furthest + 1):
            self._left_alone(chain, block, k - 1, joint, &self.chances[row, action, k, 0, 0])

    cdef bint _by_tables(self, int row, int action) noexcept nogil:
        """Whether the tables could be used in place of a step."""
        cdef const Chain* c = self.rows._chain(row)
        cdef int chain = self.rows.labels[row, CHAIN], block = self.rows.labels[row, BLOCK]
        cdef int k, z, factors = self.factors, vectors = self.pulled.shape[1]
        cdef int32_t* slot = &self.slots[chain, block, action]
        if slot[0] <= 0:
            slot[0] -= 1
            if slot[0] != -vectors or self.used == self.pulled.shape[0]:
                return False
            if not self._pull_back(c, chain, <Py_ssize_t>block * c.actions + action):
                return False
            self.used = slot[0] = self.used + 1
        cdef const double* belief = &self.rows.conditional[row, 0, 0]
        cdef double* likelihood = &self.likelihood[row, action, 0]
        cdef double* out = &self.chances[row, action, 1, 0, 0]
        mean_by_state(&self.pulled[slot[0] - 1, 0, 0], belief, c.states, factors, likelihood)
        if dot(self.rows.evidence(row), likelihood, factors) < LEAST_CHANCE:
            return False
        for z in range(factors):
            likelihood[z] = max(likelihood[z], IMPOSSIBLE)
        for k in range(1, vectors):
            mean_by_state(&self.pulled[slot[0] - 1, k, 0], belief, c.states, factors, out)
            for z in range(factors):
                out[z] /= likelihood[z]
            out += factors
        return True

    cdef bint _pull_back(self, const Chain* c, int chain, Py_ssize_t taken) noexcept nogil:
        """For the first finding, into the next free slot. That fails if anything depends on z."""
        cdef Py_ssize_t place = taken * c.outcomes
        cdef int k, s, block = c.next_block[place], table = self.table_of[chain, block]
        cdef const double* likelihood = c.vectors + <Py_ssize_t>c.likelihood[place] * c.states
        cdef const double* later
        cdef double* values
        if c.likelihood[place] >= c.plain_vectors:
            return False
        for k in range(c.quantities):
            if c.amounts[<Py_ssize_t>block * c.actions * c.quantities + k] >= c.plain_vectors:
                return False
        for k in range(self.pulled.shape[1]):
            values = <double*>memcpy(
                &self.pulled[self.used, k, 0], likelihood, c.states * sizeof(double)
            )
            if k:
                later = &self.tables[(k - 1) // self.counts, table, (k - 1) % self.counts, 0]
                for s in range(c.states):
                    values[s] *= later[s]
            if not pull_back(c, c.move[place], values, &self.joint[0], self.rows.size):
                return False
        return True


@cython.final
cdef class LimitedSum:
    """Its ``value`` in one episode so many ``steps`` on, as a share of the limit.

    Given z it is multilinear in the components' chances, so ``trial`` is exact for one change. A
    member's ``slopes[component, count, z]`` are its weight and its Birnbaum importance. The other
    arrays are those of ``pomdp.system.foresight.Terms``.
    """

    cdef Foresight foresight
    cdef const double[::1] weights, values
    cdef const int32_t[::1] members
    cdef const int32_t[:, ::1] groups, groups_of
    cdef double[:, :, ::1] slopes
    cdef double[:, ::1] earlier
    cdef double[::1] later, posterior, given_z
    cdef const int32_t* rows
    cdef const double* prior
    cdef int steps, factors, counts
    cdef bint learns
    cdef double value

    def __init__(self, Foresight foresight, terms, int steps):
        self.weights, self.groups, self.members, self.values, self.groups_of = terms
        self.foresight, self.factors, self.counts = foresight, foresight.factors, foresight.counts
        self.steps, self.learns = steps, True
        members, size = np.diff(terms.groups, axis=0).max(axis=0, initial=0)[:2]
        self.slopes = np.empty((len(self.weights) if members else 0, self.counts, self.factors))
        self.earlier, self.later = np.zeros((members + 1, size + 1)), np.empty(size + 1)
        self.posterior, self.given_z = np.empty((2, self.factors))

    def evaluate_all(
        self, const int32_t[:, ::1] rows, const double[:, ::1] priors, const int16_t[:, ::1] actions
    ):
        """For each episode."""
        out = np.empty(len(rows))
        for episode in range(len(rows)):
            self.rows, self.prior = &rows[episode, 0], &priors[episode, 0]
            out[episode] = self.evaluate(&actions[episode, 0])
        return out

    cdef double evaluate(self, const int16_t* actions) noexcept nogil:
        cdef int i, z, group, factors = self.factors
        cdef double* posterior = &self.posterior[0]
        cdef double* given_z = &self.given_z[0]
        cdef const double* chances
        memcpy(posterior, self.prior, factors * sizeof(double))
        memset(given_z, 0, factors * sizeof(double))
        for i in range(self.weights.shape[0]):
            chances = self.foresight.of(self.rows[i], actions[i], self.steps)
            for z in range(factors):
                given_z[z] += self.weights[i] * chances[z]
            if self.steps and self.learns and (actions[i] or self._shows(i)):
                reweigh(posterior, &self.foresight.likelihood[self.rows[i], actions[i], 0], factors)
            if self._is_member(i):
                memset(&self.slopes[i, 0, 0], 0, self.counts * factors * sizeof(double))
        for group in range(self.groups.shape[0] - 1):
            for z in range(factors):
                given_z[z] += self._group(group, actions, z, 1)
        self.value = dot(posterior, given_z, factors)
        return self.value

    cdef inline bint _is_member(self, int i) noexcept nogil:
        return self.groups_of[i, 0] >= 0

    cdef inline bint _shows(self, int i) noexcept nogil:
        """Whether a component that is left alone may tell of z."""
        cdef const int32_t* labels = &self.foresight.rows.labels[self.rows[i], 0]
        return not self.foresight.is_exact[labels[CHAIN], labels[BLOCK]]

    cdef double _group(self, int group, const int16_t* actions, int z, int sign) noexcept nogil:
        """Its term given z. Adds its part to its members' slopes, as in ``count_slopes``."""
        cdef const int32_t* members = &self.members[self.groups[group, 0]]
        cdef const double* values = &self.values[self.groups[group, 1]]
        cdef int i, j, count = self.groups[group, 2], place = count * self.factors + z
        cdef int size = self.groups[group + 1, 1] - self.groups[group, 1] - 1
        cdef int length = self.groups[group + 1, 0] - self.groups[group, 0]
        cdef double* later = &self.later[0]
        cdef double p, slope, total = values[0]
        self.earlier[0, 0] = 1
        for j in range(size):
            later[j] = values[j + 1] - values[j]
        later[size] = 0
        for i in range(length):
            p = self.foresight.of(self.rows[members[i]], actions[members[i]], self.steps)[place]
            add_member(&self.earlier[i, 0], p, size - 1, &self.earlier[i + 1, 0])
            total += p * dot(&self.earlier[i, 0], later, size)
        for i in range(length - 1, -1, -1):
            p = self.foresight.of(self.rows[members[i]], actions[members[i]], self.steps)[place]
            slope = 0
            for j in range(size):
                slope += self.earlier[i, j] * later[j]
                later[j] += p * (later[j + 1] - later[j])
            self.slopes[members[i], count, z] += sign * slope
        return total

    cdef inline double _weighted(self, int i, const double* chances, int z) noexcept nogil:
        cdef double total = self.weights[i] * chances[z]
        cdef int count
        for count in range(self.counts * self._is_member(i)):
            total += self.slopes[i, count, z] * chances[count * self.factors + z]
        return total

    cdef inline double _chance(self, int i, int action, int count) noexcept nogil:
        cdef const double* chances = self.foresight.of(self.rows[i], action, self.steps)
        return dot(&self.posterior[0], chances + count * self.factors, self.factors)

    cdef double at_stake(self, int i, int action) noexcept nogil:
        """The most by which a component's own chances can lower the value."""
        if self._is_member(i):
            return INFINITY
        return fabs(self.weights[i]) * self._chance(i, action, 0)

    cdef double relief(self, int i, int old, int new) noexcept nogil:
        """The fall of the value. A group that holds too many failures may need several repairs
        before any gives relief, so a member's always gives a trace of it.
        """
        cdef double fall = 0
        cdef int count
        for count in range(self.counts * self._is_member(i)):
            fall += self._chance(i, old, count) - self._chance(i, new, count)
        return self.value * (1 + 1e-9 * fall) - self.trial(i, old, new)

    cdef void follow(self, int16_t* actions, int i, int new) noexcept nogil:
        """Take in a change that is about to be made to the evaluated actions."""
        cdef int place, z, old = actions[i]
        self.trial(i, old, new, True)
        for place in range(self.groups_of.shape[1]):
            for z in range(self.factors if self.groups_of[i, place] >= 0 else 0):
                actions[i] = new
                self._group(self.groups_of[i, place], actions, z, 1)
                actions[i] = old
                self._group(self.groups_of[i, place], actions, z, -1)

    cdef double trial(self, int i, int old, int new, bint keeps=False) noexcept nogil:
        """The value with one action changed."""
        cdef int z, row = self.rows[i]
        cdef const double* before = self.foresight.of(row, old, self.steps)
        cdef const double* after = self.foresight.of(row, new, self.steps)
        cdef const double* was = &self.foresight.likelihood[row, old, 0]
        cdef const double* becomes = &self.foresight.likelihood[row, new, 0]
        cdef double weight, given_z, total = 0, mass = 0
        for z in range(self.factors):
            weight = self.posterior[z]
            if self.steps and self.learns:
                weight *= becomes[z] / was[z]
            given_z = self.given_z[z] + self._weighted(i, after, z) - self._weighted(i, before, z)
            total, mass = total + weight * given_z, mass + weight
            if keeps:
                self.posterior[z], self.given_z[z] = weight, given_z
        if keeps:
            self.value = total / mass
            for z in range(self.factors):
                self.posterior[z] /= mass
        return total / mass
