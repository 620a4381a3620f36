# Point-based value iteration (Pineau, Gordon and Thrun, 2003) under constraints.
#
# An alpha vector is the cost of a conditional plan. The beliefs from which that plan keeps the
# limits after every history form a convex cone: each history gives a linear inequality, or facet.
# So a backup picks, for each outcome, the lowest vector whose cone holds the belief that follows.
# The new cone has the action's own limits, and the facets of those cones, taken back one step.
#
# Two facets are implied by their elementwise maximum, however each is scaled. Merging them so keeps
# their number small, and can only shrink the cone.
#
# Uses: runtime/, model.

cdef enum:
    MAX_FACETS = 12

# A facet is raised by this share in each backup, which is more than rounding can take from it.
cdef double FACET_ROUNDING = 1e-14
# What a merge loses is measured at the point, mixed with this share of the uniform belief.
cdef double BLUR = 0.02


@cython.final
cdef class Vectors:
    """Those of one step, in costs. A block's are the rows `first[block]` to `end[block]`."""

    cdef int count
    cdef int[::1] first, end, blocks, actions, facet_counts
    cdef double[:, ::1] values
    cdef double[:, :, ::1] facets

    def __init__(self, Model model, int room):
        self.first, self.end = np.zeros((2, model.blocks), dtype=np.intc)
        self.blocks, self.actions, self.facet_counts = np.zeros((3, room), dtype=np.intc)
        self.values = np.empty((room, model.hidden))
        self.facets = np.empty((room, MAX_FACETS, model.hidden))

    cdef trim(self):
        """Give back the room that was not needed."""
        self.values = np.array(self.values[:self.count])
        self.facets = np.array(self.facets[:self.count])

    @property
    def bytes_used(self):
        return self.values.nbytes + self.facets.nbytes

    def arrays(self):
        """Of each vector its block, action, values and number of facets; and all the facets."""
        counts = np.array(self.facet_counts[:self.count])
        return (
            np.array(self.blocks[:self.count]),
            np.array(self.actions[:self.count]),
            np.asarray(self.values),
            counts,
            np.asarray(self.facets)[np.arange(MAX_FACETS) < counts[:, None]],
        )


@cython.final
cdef class Backups:
    cdef Model model
    cdef int64_t products
    cdef double[::1] predicted, observed, uniform, blurred, weighted, tightness
    cdef double[:, ::1] candidates  # for the facets of a new vector

    def __init__(self, Model model):
        room = np.max(model.outcomes) * MAX_FACETS + model.excess_index.shape[0]
        self.model, self.uniform = model, np.full(model.hidden, 1.0 / model.hidden)
        self.predicted, self.observed, self.blurred, self.weighted = np.empty((4, model.hidden))
        self.candidates, self.tightness = np.empty((room, model.hidden)), np.empty(room)

    @property
    def work(self):
        """In the units of the search."""
        return self.products * (self.model.hidden + 8) // 500

    def successors(
        self, int layer, const int64_t[::1] blocks, const double[:, ::1] beliefs,
        const double[::1] weights, Vectors guide, double exploration,
    ):
        """The block, belief and weight after each outcome of each action that keeps the limits.

        An action other than the `guide`'s, or else the relaxation's, counts by `exploration`.
        """
        cdef Model model = self.model
        room = np.sum(model.outcomes, axis=1)[np.asarray(blocks)].sum() + 1
        cdef int64_t[::1] reached = np.empty(room, dtype=np.int64)
        cdef double[:, ::1] after = np.empty((room, model.hidden))
        cdef double[::1] masses = np.empty(room)
        cdef uint8_t[::1] allowed = np.empty(model.actions, dtype=np.uint8)
        cdef const double* belief
        cdef int64_t pair, branch, count = 0
        cdef int point, block, action, seen, chosen
        cdef double mass, unused
        for point in range(len(blocks)):
            block, belief = <int>blocks[point], &beliefs[point, 0]
            for action in range(model.actions):
                allowed[action] = model.keeps_limits(block, action, belief)
            chosen = self.lowest(guide, block, belief, &unused)
            if chosen == NONE:
                chosen = model.lowest_vector(layer, block, belief, &allowed[0], &unused)
            else:
                chosen = guide.actions[chosen]
            for action in range(model.actions):
                pair = <int64_t>block * model.actions + action
                if not allowed[action]:
                    continue
                for branch in range(model.branch_start[pair], model.branch_start[pair + 1]):
                    model.predict(branch, belief, &self.predicted[0])
                    for seen in range(model.observations):
                        if not model.possible[model.branch_emission[branch], seen]:
                            continue
                        mass = model.observe(branch, seen, &self.predicted[0], &after[count, 0])
                        masses[count] = weights[point] * mass
                        masses[count] *= 1 if action == chosen else exploration
                        reached[count] = model.branch_block[branch]
                        count += masses[count] > 0
        self.products += 30 * count  # with the caller's sampling
        return np.asarray(reached[:count]), np.asarray(after[:count]), np.asarray(masses[:count])

    def back_up(
        self, int layer, const int64_t[::1] blocks, const double[:, ::1] beliefs,
        const double[::1] tolerances, Vectors later,
    ):
        """The vectors of some points, which are sorted by block.

        A point gets none of its own if an earlier one serves it within its relative tolerance.
        """
        cdef Vectors made = Vectors(self.model, len(blocks))
        cdef const double* belief
        cdef int point, block, action, best
        cdef double cost, least
        for point in range(len(blocks)):
            block, belief = <int>blocks[point], &beliefs[point, 0]
            if point == 0 or block != blocks[point - 1]:
                made.first[block] = made.end[block] = made.count
            best = NONE
            if self.lowest(made, block, belief, &least) != NONE:
                least -= tolerances[point] * fabs(least)
            for action in range(self.model.actions):
                if self.model.keeps_limits(block, action, belief):
                    cost = self.cost_of(layer, block, action, belief, later)
                    if cost < least:
                        best, least = action, cost
            if best != NONE:
                self.add(made, layer, block, best, belief, later)
        made.trim()
        return made

    def cost(self, Vectors vectors, int block, const double[::1] belief):
        """Infinite if no cone holds the belief."""
        cdef double cost
        self.lowest(vectors, block, &belief[0], &cost)
        return cost

    cdef int lowest(self, Vectors vectors, int block, const double* belief, double* cost) noexcept:
        """The lowest vector whose cone holds a belief, or NONE."""
        cdef int row, facet, best = NONE, hidden = self.model.hidden
        cdef double value, least = INFINITY
        if vectors is not None:
            self.products += vectors.end[block] - vectors.first[block] + 8
            for row in range(vectors.first[block], vectors.end[block]):
                value = short_dot(belief, &vectors.values[row, 0], hidden)
                if value >= least:
                    continue
                for facet in range(vectors.facet_counts[row]):
                    self.products += 2
                    if short_dot(belief, &vectors.facets[row, facet, 0], hidden) > 0:
                        break
                else:
                    best, least = row, value
        cost[0] = least
        return best

    cdef inline const double* worst_after(self, int layer, int64_t branch) noexcept:
        """What any policy costs at most. The shield takes over at that where no cone holds."""
        layer += not self.model.endless
        return &self.model.most[layer, self.model.branch_block[branch], 0]

    cdef inline int64_t end_of(self, int layer, int64_t pair) noexcept:
        """Of an action's branches. Nothing follows the last step."""
        return self.model.branch_start[pair + (self.model.endless or layer + 1 < self.model.layers)]

    cdef double cost_of(
        self, int layer, int block, int action, const double* belief, Vectors later
    ) noexcept:
        cdef int64_t branch, pair = <int64_t>block * self.model.actions + action
        cdef double mass, cost, total = self.model.cost(layer, block, action, belief)
        cdef double* after = &self.observed[0]
        cdef int seen, target
        for branch in range(self.model.branch_start[pair], self.end_of(layer, pair)):
            self.model.predict(branch, belief, &self.predicted[0])
            target = <int>self.model.branch_block[branch]
            for seen in range(self.model.observations):
                if not self.model.possible[self.model.branch_emission[branch], seen]:
                    continue
                mass = self.model.observe(branch, seen, &self.predicted[0], after)
                if mass == 0:
                    continue
                if self.lowest(later, target, after, &cost) == NONE and self.model.sure[target]:
                    cost = self.model.mean(after, self.worst_after(layer, branch))
                total += self.model.discount * mass * cost
        return total

    cdef void add(
        self, Vectors made, int layer, int block, int action, const double* belief, Vectors later
    ) noexcept:
        cdef Model model = self.model
        cdef int64_t branch, pair = <int64_t>block * model.actions + action
        cdef double* values = &made.values[made.count, 0]
        cdef int seen, row, facet, count = <int>model.excess_index.shape[0]
        model.write_costs(layer, block, action, values)
        for facet in range(count):
            memcpy(
                &self.candidates[facet, 0],
                &model.excess_pool[model.excess_index[facet, block, action], 0],
                model.hidden * sizeof(double),
            )
        for branch in range(model.branch_start[pair], self.end_of(layer, pair)):
            for seen in range(model.observations):
                if not model.possible[model.branch_emission[branch], seen]:
                    continue
                row = self.next_vector(branch, seen, belief, later)
                if row != NONE:
                    self.take_back(branch, seen, &later.values[row, 0], 0, values)
                    for facet in range(later.facet_counts[row]):
                        count = self.propose(branch, seen, &later.facets[row, facet, 0], count)
                    continue
                self.take_back(branch, seen, self.worst_after(layer, branch), 0, values)
                if not model.sure[model.branch_block[branch]]:  # so the outcome must not happen
                    count = self.propose(branch, seen, &model.ones[0], count)
        made.facet_counts[made.count] = self.merge(count, belief, &made.facets[made.count, 0, 0])
        made.blocks[made.count], made.actions[made.count] = block, action
        made.count += 1
        made.end[block] = made.count

    cdef int next_vector(
        self, int64_t branch, int seen, const double* belief, Vectors later
    ) noexcept:
        """An outcome that the point rules out may follow other beliefs, so it gets one too."""
        cdef double unused
        self.model.predict(branch, belief, &self.predicted[0])
        if self.model.observe(branch, seen, &self.predicted[0], &self.observed[0]) == 0:
            self.model.predict(branch, &self.uniform[0], &self.predicted[0])
            if self.model.observe(branch, seen, &self.predicted[0], &self.observed[0]) == 0:
                return NONE
        return self.lowest(later, <int>self.model.branch_block[branch], &self.observed[0], &unused)

    cdef void take_back(
        self, int64_t branch, int seen, const double* values, double raised, double* out
    ) noexcept:
        """Add the discounted expectation of some values, over the ways to one outcome."""
        cdef const double* chance = &self.model.likelihoods[
            self.model.branch_emission[branch], seen, 0
        ]
        cdef int state
        for state in range(self.model.hidden):
            self.weighted[state] = chance[state] * (values[state] + raised * fabs(values[state]))
        self.model.add_expected(branch, &self.weighted[0], out)
        self.products += 2 * self.model.hidden

    cdef int propose(self, int64_t branch, int seen, const double* facet, int count) noexcept:
        fill(&self.candidates[count, 0], self.model.hidden, 0)
        self.take_back(branch, seen, facet, FACET_ROUNDING, &self.candidates[count, 0])
        return count + 1

    cdef int merge(self, int count, const double* belief, double* facets) noexcept:
        """Write a few facets that imply all candidates, the tightest first. Returns how many."""
        cdef int state, index, best, kept = 0, hidden = self.model.hidden
        cdef double* candidate
        for state in range(hidden):
            self.blurred[state] = belief[state] + BLUR / hidden
        for index in range(count):
            self.tightness[index] = self.scale(&self.candidates[index, 0], belief)
        while True:
            best = 0
            for index in range(count):
                if self.tightness[index] > self.tightness[best]:
                    best = index
            if self.tightness[best] == -INFINITY:
                return kept
            self.tightness[best], candidate = -INFINITY, &self.candidates[best, 0]
            self.products += 3 * kept + count // 4
            for index in range(kept):
                if implies(facets + index * hidden, candidate, hidden):
                    break
            else:
                if kept == MAX_FACETS:
                    self.absorb(candidate, belief, facets)
                else:
                    memcpy(facets + kept * hidden, candidate, hidden * sizeof(double))
                    kept += 1

    cdef double scale(self, double* facet, const double* belief) noexcept:
        """To a mean size of 1. Returns its value at the point, or -inf if it always holds."""
        cdef double size = 0, highest = 0
        cdef int state
        for state in range(self.model.hidden):
            size += self.blurred[state] * fabs(facet[state])
            highest = max(highest, facet[state])
        if highest == 0:
            return -INFINITY
        for state in range(self.model.hidden):
            facet[state] /= max(size, DBL_MIN)
        return short_dot(belief, facet, self.model.hidden)

    cdef void absorb(self, const double* candidate, const double* belief, double* facets) noexcept:
        """Raise one facet to a multiple of the candidate: that which loses least of its slack."""
        cdef int index, state, other, hidden = self.model.hidden
        cdef double factor, loss, slack, least = INFINITY, best_factor = 1
        cdef double* facet
        cdef double* best = facets + (MAX_FACETS - 1) * hidden
        for index in range(MAX_FACETS):
            facet = facets + index * hidden
            slack = max(-short_dot(belief, facet, hidden), FACET_ROUNDING)
            for state in range(hidden):  # the loss is piecewise linear, and bends where they meet
                if facet[state] * candidate[state] <= 0:
                    continue
                factor, loss = facet[state] / candidate[state], 0
                for other in range(hidden):
                    loss += self.blurred[other] * max(factor * candidate[other] - facet[other], 0)
                if loss < least * slack and factor < INFINITY:
                    least, best, best_factor = loss / slack, facet, factor
        for state in range(hidden):
            best[state] = max(best[state], best_factor * candidate[state])
        self.products += MAX_FACETS * hidden


cdef inline bint implies(const double* facet, const double* other, int size) noexcept nogil:
    """Whether some multiple of a facet is nowhere below the other."""
    cdef double low = 0, high = DBL_MAX
    cdef int state
    for state in range(size):
        if facet[state] > 0:
            low = max(low, other[state] / facet[state])
        elif other[state] > 0:
            return False
        elif facet[state] < 0:
            high = min(high, other[state] / facet[state])
    return low <= high
