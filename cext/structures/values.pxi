# Backward induction for one kind of component, over its nodes and the levels of its outlook.
# Values are kept for each z, as ``[position, z, level]``, while a choice may depend on the level
# and the node alone. ``structures.values`` explains the terms. Uses nodes.pxi.

cdef inline void add_scaled(float* out, float factor, const float* values, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += factor * values[i]


cdef inline void add_product(float* out, const float* a, const float* b, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += a[i] * b[i]


cdef class Induction:
    """Fills ``gains[cell, action, level]``, and ``stakes[cell, look, finding, level]``."""

    cdef const float[:, ::1] evidence
    cdef const float[:, :, ::1] before, rise
    cdef const float[:, :, :, ::1] chances, shares
    cdef const int32_t[:, :, :, ::1] edges
    cdef const int32_t[::1] repair, look, cell_nodes, step_starts
    cdef const float[:, ::1] costs, remaining
    cdef const float[::1] failure, emphasis
    cdef const float[:, :, ::1] after_price, before_price, presence, fee_chances, fees
    cdef const float[:, :, :, ::1] passage
    cdef float discount, limit, softness, curiosity
    cdef int actions, outcomes, factors, levels
    cdef float[:, :, ::1] gains, ahead, now, q
    cdef float[:, :, :, ::1] stakes
    cdef float[:, ::1] posterior, means, weights, breach, spare, value

    def __init__(self, moves, layout, terms, gains, stakes):
        self.evidence, self.before, self.rise = moves.evidence, moves.before, moves.rise
        self.chances, self.edges, self.shares = moves.chances, moves.edges, moves.shares
        self.repair, self.look = moves.repair, moves.look
        self.cell_nodes, self.step_starts = layout.cell_nodes, layout.step_starts
        self.costs, self.failure, self.emphasis = terms.costs, terms.failure, terms.emphasis
        self.after_price, self.before_price = terms.after_price, terms.before_price
        self.presence, self.passage, self.remaining = terms.presence, terms.passage, terms.remaining
        self.fee_chances, self.fees = terms.fee_chances, terms.fees
        self.discount, self.curiosity = terms.discount, terms.curiosity
        self.limit, self.softness = terms.limit, terms.softness
        self.gains, self.stakes = gains, stakes
        self.actions, self.outcomes, self.factors = moves.chances.shape[1:]
        self.levels = gains.shape[2]
        most, shape = np.diff(layout.step_starts).max(), (self.factors, self.levels)
        self.ahead, self.now = np.zeros((2, most, *shape), dtype=np.float32)
        self.q = np.zeros((self.actions, *shape), dtype=np.float32)
        self.posterior, self.value = np.zeros((2, *shape), dtype=np.float32)
        self.means, self.weights, self.breach = np.zeros((3, self.actions, self.levels), np.float32)
        self.spare = np.zeros((3, self.levels), dtype=np.float32)

    def run(self):
        """Returns the values of the first step, ``[position, z, level]``."""
        cdef int step, cell, first, last = self.step_starts.shape[0] - 2
        with nogil:
            for step in range(last, -1, -1):
                first = self.step_starts[step]
                if step < last:
                    self._look_back(step)
                for cell in range(first, self.step_starts[step + 1]):
                    self._back_up(step, cell, &self.now[cell - first, 0, 0])
        return np.asarray(self.now[:self.step_starts[1]])

    cdef void _look_back(self, int step) noexcept nogil:
        """The next step's values as seen from each level of this one, discounted."""
        cdef int position
        for position in range(self.step_starts[step + 2] - self.step_starts[step + 1]):
            pass_levels(
                &self.now[position, 0, 0], &self.passage[step, 0, 0, 0], self.discount,
                self.factors, self.levels, &self.ahead[position, 0, 0],
            )

    cdef void _back_up(self, int step, int cell, float* out) noexcept nogil:
        cdef int action, z, level, levels = self.levels, node = self.cell_nodes[cell]
        self._find_posterior(step, node)
        for action in range(self.actions):
            self._value_action(step, cell, action)
            if self.limit < 1:
                self._find_breach(node, action)
            for level in range(levels):
                self.gains[cell, action, level] = self.means[0, level] - self.means[action, level]
        for level in range(levels):
            self.spare[0, level] = self._choose(step, level)
        for z in range(self.factors):
            memcpy(out, &self.spare[0, 0], levels * sizeof(float))
            for action in range(self.actions):
                add_product(out, &self.weights[action, 0], &self.q[action, z, 0], levels)
            out += levels

    cdef void _find_posterior(self, int step, int node) noexcept nogil:
        """The probability of z, given the level and the component's own findings."""
        cdef int z, level, levels = self.levels
        cdef float* totals = &self.spare[0, 0]
        for level in range(levels):
            totals[level] = 1e-30
        for z in range(self.factors):
            add_scaled(totals, self.evidence[node, z], &self.presence[step, z, 0], levels)
        for level in range(levels):
            totals[level] = 1 / totals[level]
        memset(&self.posterior[0, 0], 0, self.factors * levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(
                &self.posterior[z, 0], self.evidence[node, z], &self.presence[step, z, 0], levels
            )
            for level in range(levels):
                self.posterior[z, level] *= totals[level]

    cdef void _value_action(self, int step, int cell, int action) noexcept nogil:
        cdef int z, level, finding, k, levels = self.levels, node = self.cell_nodes[cell]
        cdef int repair = self.repair[action], look = self.look[action]
        cdef float before, after, cost, share
        cdef float* q
        cdef float* value = &self.value[0, 0]
        cdef const float* chances
        for z in range(self.factors):
            q = &self.q[action, z, 0]
            before, after = self.before[node, repair, z], self.rise[node, repair, z]
            cost = self.costs[step, action] + self.failure[step] * after
            before, after = self.emphasis[cell] * before, self.emphasis[cell] * (before + after)
            for level in range(levels):
                q[level] = (
                    cost + after * self.after_price[step, z, level]
                    - before * self.before_price[step, z, level]
                )
        for finding in range(self.outcomes):
            if self.shares[node, action, finding, 0] < 0:
                continue
            memset(value, 0, self.factors * levels * sizeof(float))
            for k in range(BLEND):
                share = self.shares[node, action, finding, k]
                if share > 0:
                    q = &self.ahead[self.edges[node, action, finding, k], 0, 0]
                    add_scaled(value, share, q, self.factors * levels)
            chances = &self.chances[node, action, finding, 0]
            for z in range(self.factors):
                add_scaled(&self.q[action, z, 0], chances[z], value + z * levels, levels)
            if look and not repair:
                self._average(value, &self.stakes[cell, look - 1, finding, 0])
        if look and self.curiosity > 0:
            self._reward_lesson(step, node, action)
        self._average(&self.q[action, 0, 0], &self.means[action, 0])

    cdef inline void _average(self, const float* values, float* out) noexcept nogil:
        cdef int z
        memset(out, 0, self.levels * sizeof(float))
        for z in range(self.factors):
            add_product(out, &self.posterior[z, 0], values + z * self.levels, self.levels)

    cdef void _reward_lesson(self, int step, int node, int action) noexcept nogil:
        """A look is worth more the more it would move the forecast of the structure's cost.

        The measure is the variance of that forecast over the findings, divided by its mean.
        """
        cdef int z, level, finding, levels = self.levels
        cdef float* mean = &self.spare[0, 0]
        cdef float* chance = &self.spare[1, 0]
        cdef float* joint = &self.spare[2, 0]
        cdef float* worth = &self.value[0, 0]
        cdef float p, shift
        memset(mean, 0, levels * sizeof(float))
        memset(worth, 0, levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(mean, self.remaining[step, z], &self.posterior[z, 0], levels)
        for finding in range(self.outcomes):
            memset(chance, 0, 2 * levels * sizeof(float))
            for z in range(self.factors):
                p = self.chances[node, action, finding, z]
                add_scaled(chance, p, &self.posterior[z, 0], levels)
                add_scaled(joint, p * self.remaining[step, z], &self.posterior[z, 0], levels)
            for level in range(levels):
                shift = joint[level] - chance[level] * mean[level]
                worth[level] += shift * shift / (chance[level] * mean[level] + <float>1e-20)
        for z in range(self.factors):
            add_scaled(&self.q[action, z, 0], -self.curiosity, worth, levels)

    cdef void _find_breach(self, int node, int action) noexcept nogil:
        """How likely the action is to be barred. A level only roughly tells the true hazard."""
        cdef int z, level, levels = self.levels, repair = self.repair[action]
        cdef float* rise = &self.spare[0, 0]
        cdef float* sound = &self.spare[1, 0]
        cdef float excess
        if action and repair == self.repair[action - 1]:
            memcpy(&self.breach[action, 0], &self.breach[action - 1, 0], levels * sizeof(float))
            return
        memset(rise, 0, 2 * levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(rise, self.rise[node, repair, z], &self.posterior[z, 0], levels)
            add_scaled(sound, 1 - self.before[node, repair, z], &self.posterior[z, 0], levels)
        for level in range(levels):
            excess = rise[level] / (self.limit * sound[level] + <float>1e-20)
            excess = (excess - 1) / ((excess + 1) * self.softness)
            self.breach[action, level] = min(max(<float>0.5 + excess, 0), 1)

    cdef float _choose(self, int step, int level) noexcept nogil:
        """Sets how often each action is taken at this level, and gives the mean fee paid."""
        cdef int action, k, best = 0, cure = 0
        cdef float chance, fee, paid = 0, forced = self.breach[0, level]
        for action in range(self.actions):
            self.weights[action, level] = 0
            if not action or self.repair[action] and self.breach[action, level] > 0.5:
                continue
            if not best or self.means[action, level] < self.means[best, level]:
                best = action
            if self.repair[action]:
                if not cure or self.means[action, level] < self.means[cure, level]:
                    cure = action
        if not cure:
            forced = 0
        for k in range(self.fees.shape[2]):
            chance, fee = self.fee_chances[step, level, k], self.fees[step, level, k]
            action = best if self.means[0, level] - self.means[best, level] > fee else 0
            self.weights[action, level] += chance * (1 - forced)
            self.weights[cure, level] += chance * forced
            paid += chance * fee * (1 if action else forced)
        return paid
