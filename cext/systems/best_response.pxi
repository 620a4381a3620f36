# Backward induction for one kind of component, over its nodes and the levels of the mean field.
# Values are kept for each z, as ``[position, z, level]``, while a choice may depend on the level
# and the node alone. ``mean_field.best_response`` explains the arrays. Uses grid.pxi.
# Where a step can call the next one's campaigns, there is a table of values for each set of them
# that the component's own inspection may have called, and that its next repair could use.

cdef enum:
    MOST_CALLS = 32
    MOST_DRAWN = 4  # calls whose set-up costs are drawn from their bins; others have their mean


cdef inline void add_scaled(float* out, float factor, const float* values, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += factor * values[i]


cdef inline void add_product(float* out, const float* a, const float* b, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += a[i] * b[i]


cdef distinct(sets):
    """The different ones, from the empty set up, and the place of each among those."""
    different = np.union1d(sets, 0).astype(np.int32)
    return different, np.searchsorted(different, sets).astype(np.int32)


cdef class BackwardInduction:
    """Fills the ``gains`` and the ``continuation`` of ``ActionValues``."""

    cdef const float[:, ::1] evidence
    cdef const float[:, :, :, ::1] amounts, likelihood, edge_weights, prices
    cdef const int32_t[:, :, :, ::1] edges
    cdef const int32_t[::1] repair, inspection, effect, watched, needs, cell_nodes, step_starts
    # An action needs ``bundles[bundle_of[action]]`` of calls, and leaves ``held[held_of[action]]``.
    cdef const int32_t[::1] bundles, bundle_of, held, held_of, closed
    cdef int32_t[::1] best
    cdef float[::1] best_gains
    cdef float setups[MOST_CALLS]
    cdef const uint8_t[:, ::1] admissible
    cdef const float[:, ::1] cost_to_go, priced
    cdef const float[::1] price_weights
    cdef const float[:, :, ::1] costs, occupancy
    cdef const float[:, :, :, ::1] setup_probabilities, setup_costs, level_transition
    cdef float discount, limit, smoothing, information_bonus
    cdef int actions, outcomes, factors, levels, calls
    cdef float[:, :, ::1] gains, q
    cdef float[:, :, :, ::1] ahead, now, continuation
    cdef float[:, ::1] posterior, means, weights, violation, scratch, value

    def __init__(self, transitions, layout, problem, gains, continuation):
        self.watched = transitions.watched
        self.evidence, self.likelihood = transitions.evidence, transitions.likelihood
        self.amounts, self.effect = transitions.amounts, transitions.effect_of
        self.edges, self.edge_weights = transitions.edges, transitions.edge_weights
        self.repair, self.inspection = transitions.repair_of, transitions.inspection_of
        self.cell_nodes, self.step_starts = layout.cell_nodes, layout.step_starts
        self.costs, self.needs = problem.costs, problem.campaigns_of
        self.admissible, self.calls = transitions.admissible, problem.setup_costs.shape[2]
        self.bundles, self.bundle_of = distinct(problem.campaigns_of)
        self.held, self.held_of = distinct(problem.pays_for)
        self.closed, self.best = problem.closed, np.zeros(len(self.bundles), dtype=np.int32)
        self.best_gains = np.zeros(len(self.bundles), dtype=np.float32)
        self.price_weights, self.cost_to_go = problem.price_weights, problem.cost_to_go
        self.prices, self.priced = problem.prices, problem.priced
        self.occupancy, self.level_transition = problem.occupancy, problem.level_transition
        self.setup_probabilities = problem.setup_probabilities
        self.setup_costs = problem.setup_costs
        self.discount, self.information_bonus = problem.discount, problem.information_bonus
        self.limit, self.smoothing = problem.limit, problem.smoothing
        self.gains, self.continuation = gains, continuation
        self.actions, self.outcomes, self.factors = transitions.likelihood.shape[1:]
        self.levels = gains.shape[2]
        most, shape = np.diff(layout.step_starts).max(), (self.factors, self.levels)
        self.ahead, self.now = np.zeros((2, len(self.held), most, *shape), dtype=np.float32)
        self.q = np.zeros((self.actions, *shape), dtype=np.float32)
        self.posterior, self.value = np.zeros((2, *shape), dtype=np.float32)
        self.means, self.weights, self.violation = np.zeros((3, self.actions, self.levels), "f4")
        self.scratch = np.zeros((3, self.levels), dtype=np.float32)

    def run(self, int start):
        """Goes back to this step, and returns its values ``[position, z, level]``."""
        cdef int step, cell, first, last = self.step_starts.shape[0] - 2
        with nogil:
            for step in range(last, start - 1, -1):
                first = self.step_starts[step]
                if step < last:
                    self._propagate_levels(step)
                for cell in range(first, self.step_starts[step + 1]):
                    self._back_up(step, cell, cell - first)
        return np.asarray(self.now[0, :self.step_starts[start + 1] - self.step_starts[start]])

    cdef void _propagate_levels(self, int step) noexcept nogil:
        """The next step's values as seen from each level of this one, discounted."""
        cdef int held, position
        for held in range(self.held.shape[0]):
            for position in range(self.step_starts[step + 2] - self.step_starts[step + 1]):
                pass_levels(
                    &self.now[held, position, 0, 0], &self.level_transition[step, 0, 0, 0],
                    self.discount, self.factors, self.levels, &self.ahead[held, position, 0, 0],
                )

    cdef void _back_up(self, int step, int cell, int position) noexcept nogil:
        cdef int action, held, z, level, levels = self.levels, node = self.cell_nodes[cell]
        cdef float* out
        cdef float extra
        self._find_posterior(step, node)
        for action in range(self.actions):
            if self.limit < 1:
                self._find_violation(node, action)
            if action and not self.admissible[node, action]:
                extra = max(self.costs[step, action, 0] - self.costs[step, 0, 0], 0)
                for level in range(levels):
                    self.gains[cell, action, level] = -extra
                continue
            self._value_action(step, cell, action)
            for level in range(levels):
                self.gains[cell, action, level] = self.means[0, level] - self.means[action, level]
        for held in range(self.held.shape[0]):
            out = &self.now[held, position, 0, 0]
            for level in range(levels):
                self.scratch[0, level] = self._choose(step, node, level, self.held[held])
            for z in range(self.factors):
                memcpy(out, &self.scratch[0, 0], levels * sizeof(float))
                for action in range(self.actions):
                    if not action or self.admissible[node, action]:
                        add_product(out, &self.weights[action, 0], &self.q[action, z, 0], levels)
                out += levels

    cdef void _find_posterior(self, int step, int node) noexcept nogil:
        """The probability of z, given the level and the component's own findings."""
        cdef int z, level, levels = self.levels
        cdef float* totals = &self.scratch[0, 0]
        for level in range(levels):
            totals[level] = 1e-30
        for z in range(self.factors):
            add_scaled(totals, self.evidence[node, z], &self.occupancy[step, z, 0], levels)
        for level in range(levels):
            totals[level] = 1 / totals[level]
        memset(&self.posterior[0, 0], 0, self.factors * levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(
                &self.posterior[z, 0], self.evidence[node, z], &self.occupancy[step, z, 0], levels
            )
            for level in range(levels):
                self.posterior[z, level] *= totals[level]

    cdef void _value_action(self, int step, int cell, int action) noexcept nogil:
        cdef int z, level, finding, k, levels = self.levels, node = self.cell_nodes[cell]
        cdef int watched = self.watched[action], inspection = self.inspection[action]
        cdef int held = self.held_of[action]
        cdef int n, effect = self.effect[action], quantities = self.amounts.shape[2]
        cdef float cost, weight
        cdef float* q
        cdef float* value = &self.value[0, 0]
        cdef const float* likelihood
        for z in range(self.factors):
            q, cost = &self.q[action, z, 0], self.costs[step, action, 0]
            for n in range(quantities):
                cost += self.costs[step, action, 1 + n] * self.amounts[node, effect, n, z]
            for level in range(levels):
                q[level] = cost
            for k in range(self.priced.shape[0]):
                weight = 0
                for n in range(quantities):
                    weight += self.priced[k, n] * self.amounts[node, effect, n, z]
                weight *= self.price_weights[cell]
                add_scaled(q, weight, &self.prices[step, z, k, 0], levels)
        for finding in range(self.outcomes):
            if self.edge_weights[node, action, finding, 0] < 0:
                continue
            memset(value, 0, self.factors * levels * sizeof(float))
            for k in range(NEIGHBOURS):
                weight = self.edge_weights[node, action, finding, k]
                if weight > 0:
                    q = &self.ahead[held, self.edges[node, action, finding, k], 0, 0]
                    add_scaled(value, weight, q, self.factors * levels)
            likelihood = &self.likelihood[node, action, finding, 0]
            for z in range(self.factors):
                add_scaled(&self.q[action, z, 0], likelihood[z], value + z * levels, levels)
            if watched >= 0:
                self._average(value, &self.continuation[cell, watched, finding, 0])
        if inspection and self.information_bonus > 0:
            self._add_information_bonus(step, node, action)
        self._average(&self.q[action, 0, 0], &self.means[action, 0])

    cdef inline void _average(self, const float* values, float* out) noexcept nogil:
        cdef int z
        memset(out, 0, self.levels * sizeof(float))
        for z in range(self.factors):
            add_product(out, &self.posterior[z, 0], values + z * self.levels, self.levels)

    cdef void _add_information_bonus(self, int step, int node, int action) noexcept nogil:
        """A proxy for the value of an inspection's information to the other components.

        It is the variance over the findings of the system's expected cost, divided by its mean.
        """
        cdef int z, level, finding, levels = self.levels
        cdef float* mean = &self.scratch[0, 0]
        cdef float* probability = &self.scratch[1, 0]
        cdef float* joint = &self.scratch[2, 0]
        cdef float* bonus = &self.value[0, 0]
        cdef float p, shift
        memset(mean, 0, levels * sizeof(float))
        memset(bonus, 0, levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(mean, self.cost_to_go[step, z], &self.posterior[z, 0], levels)
        for finding in range(self.outcomes):
            memset(probability, 0, 2 * levels * sizeof(float))
            for z in range(self.factors):
                p = self.likelihood[node, action, finding, z]
                add_scaled(probability, p, &self.posterior[z, 0], levels)
                add_scaled(joint, p * self.cost_to_go[step, z], &self.posterior[z, 0], levels)
            for level in range(levels):
                shift = joint[level] - probability[level] * mean[level]
                bonus[level] += shift * shift / (probability[level] * mean[level] + <float>1e-20)
        for z in range(self.factors):
            add_scaled(&self.q[action, z, 0], -self.information_bonus, bonus, levels)

    cdef void _find_violation(self, int node, int action) noexcept nogil:
        """How likely the action is to be barred. A level only roughly tells the true hazard."""
        cdef int z, level, levels = self.levels, effect = self.effect[action]
        cdef float* failing = &self.scratch[0, 0]
        cdef float* survival = &self.scratch[1, 0]
        cdef float excess, sound
        if action and effect == self.effect[action - 1]:
            for level in range(levels):
                self.violation[action, level] = self.violation[action - 1, level]
            return
        memset(failing, 0, 2 * levels * sizeof(float))
        for z in range(self.factors):
            add_scaled(
                failing, self.amounts[node, effect, FAILING, z], &self.posterior[z, 0], levels
            )
            sound = 1 - self.amounts[node, effect, FAILED, z]
            add_scaled(survival, sound, &self.posterior[z, 0], levels)
        for level in range(levels):
            excess = failing[level] / (self.limit * survival[level] + <float>1e-20)
            excess = (excess - 1) / ((excess + 1) * self.smoothing)
            self.violation[action, level] = min(max(<float>0.5 + excess, 0), 1)

    cdef float _choose(self, int step, int node, int level, int held) noexcept nogil:
        """Sets how often each action is taken at this level, and gives the mean set-up cost."""
        cdef int action, bundle, call, fallback = 0, stake = 0
        cdef int closed = self.closed[step] & ~held
        cdef int32_t* best = &self.best[0]
        cdef float paid = 0
        cdef bint can_wait = self.admissible[node, 0]
        cdef float forced = self.violation[0, level] if can_wait else 1
        memset(best, 0, self.best.shape[0] * sizeof(int32_t))
        for action in range(self.actions):
            self.weights[action, level] = 0
            if not action or not self.admissible[node, action] or self.needs[action] & closed:
                continue
            if can_wait and self.repair[action] and self.violation[action, level] > 0.5:
                continue
            bundle = self.bundle_of[action]
            if not best[bundle] or self.means[action, level] < self.means[best[bundle], level]:
                best[bundle] = action
            if self.repair[action] or not can_wait:
                if not fallback or self.means[action, level] < self.means[fallback, level]:
                    fallback = action
        if not fallback:
            forced = 0
        for bundle in range(self.best.shape[0]):
            self.best_gains[bundle] = self.means[0, level] - self.means[best[bundle], level]
            if self.best_gains[bundle] > 0:
                stake |= self.bundles[bundle]
        memset(self.setups, 0, self.calls * sizeof(float))
        if forced:
            self.weights[fallback, level] = forced
            for call in range(self.calls):
                if (self.needs[fallback] & ~held) >> call & 1:
                    paid += forced * self._mean_setup(step, level, call)
        return paid + self._draw(step, level, stake & ~held, MOST_DRAWN, 1 - forced)

    cdef float _draw(
        self, int step, int level, int calls, int most, float probability
    ) noexcept nogil:
        """The same, over all set-up costs of these ``calls``, given the ``setups`` of the rest."""
        cdef int bundle, k, call = 0, action = 0
        cdef float chance, setup, highest = 0, paid = 0, too_dear = 0
        if not calls:
            for bundle in range(self.best.shape[0]):
                if self.best_gains[bundle] > highest:
                    setup = 0
                    for call in range(self.calls):
                        setup += (self.bundles[bundle] >> call & 1) * self.setups[call]
                    if self.best_gains[bundle] - setup > highest:
                        action, highest = self.best[bundle], self.best_gains[bundle] - setup
                        paid = setup
            self.weights[action, level] += probability
            return probability * paid
        while not calls >> call & 1:
            call += 1
        calls ^= 1 << call
        if not most:
            self.setups[call] = self._mean_setup(step, level, call)
            return self._draw(step, level, calls, 0, probability)
        for bundle in range(self.best.shape[0]):
            if self.bundles[bundle] >> call & 1:
                highest = max(highest, self.best_gains[bundle])
        for k in range(self.setup_costs.shape[3]):
            chance = probability * self.setup_probabilities[step, level, call, k]
            self.setups[call] = self.setup_costs[step, level, call, k]
            if self.setups[call] >= highest:
                too_dear += chance
            elif chance:
                paid += self._draw(step, level, calls, most - 1, chance)
        if too_dear:
            self.setups[call] = 2 * highest
            paid += self._draw(step, level, calls, most, too_dear)
        return paid

    cdef inline float _mean_setup(self, int step, int level, int call) noexcept nogil:
        cdef int k
        cdef float mean = 0
        for k in range(self.setup_costs.shape[3]):
            mean += (
                self.setup_probabilities[step, level, call, k]
                * self.setup_costs[step, level, call, k]
            )
        return mean
