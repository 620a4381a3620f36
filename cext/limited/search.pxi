# Where to grow the graph: passes from the start, down to the leaves that have most to offer.
#
# It is best-first search of an AND/OR graph (AO*), with priorities as in Ross and Chaib-draa's
# AEMS. To save climbing back to the start after each leaf, a pass stays below a node for as long as
# the actions that led there are still the best.
#
# Uses: model, store, graph.

# A pass takes every leaf that offers this share of the best one.
cdef double PASS_SHARE = 0.3
# An action is kept until it falls behind by this share of the pass's threshold. Without that, two
# that nearly tie would take turns at every leaf.
cdef double PATIENCE = 0.1
# A sweep follows each time that the search has done this many times a sweep's work. Its backups
# miss the cache and take several times as long as others, so sweeps get about a tenth of the time.
cdef int WORK_BETWEEN_SWEEPS = 40


@cython.final
cdef class Search:
    cdef Model model
    cdef Store store
    cdef Graph graph
    cdef int[::1] roots
    cdef const double[::1] chances
    cdef const double[:, ::1] starts
    cdef double[:, ::1] beliefs  # along the path
    cdef double threshold
    cdef int64_t stop_at, next_sweep, expanded_before
    cdef int passes
    cdef bint all_sure
    cdef readonly bint is_full

    def __init__(self, arrays, chances, blocks, starts, memory_limit):
        cdef int root
        self.model, self.store = Model(arrays), Store()
        self.store.tolerance, self.store.memory_limit = self.model.tolerance, memory_limit
        self.store.burst = max(np.sum(self.model.outcomes, axis=1).max(), len(chances)) + 1
        self.store.make_room()
        self.graph = Graph(self.model, self.store)
        self.chances, self.starts, self.all_sure = chances, starts, np.all(self.model.sure)
        self.beliefs = np.empty((self.model.depth + 1, self.model.hidden))
        self.roots = np.empty(len(chances), dtype=np.intc)
        for root in range(len(chances)):
            self.roots[root] = self.graph.node_at(0, blocks[root], &self.starts[root, 0])

    @property
    def nodes(self):
        return self.store.node_count

    @property
    def expansions(self):
        """How often a node was opened, bounded or given edges."""
        return self.graph.expansions

    @property
    def work(self):
        """A clock that runs alike on every machine."""
        return self.graph.work

    def values(self):
        """The lower bound, the estimate and the upper bound at the start, and its dearest cost."""
        cdef double lower = 0, estimate = 0, upper = 0, most = 0
        cdef Node* node
        cdef int root
        for root in range(len(self.roots)):
            node = &self.store.nodes[self.roots[root]]
            lower += self.chances[root] * node.lower
            estimate += self.chances[root] * node.estimate
            upper += self.chances[root] * node.upper
            most += self.chances[root] * node.most
        return lower, estimate, upper, most

    def steer(self, double inflation, bint loyal):
        """Change how leaves are estimated."""
        self.graph.inflation, self.graph.loyal = inflation, loyal
        self.sweep()

    def bound_by(self, lower_bound):
        """Ask another lower bound from now on, also at the nodes that have asked the last one."""
        cdef int index
        self.model.lower_bound = lower_bound
        for index in range(self.store.node_count):
            self.store.nodes[index].is_bounded = lower_bound is None

    def sweep(self):
        cdef int64_t before = self.graph.work
        if self.model.endless and not self.all_sure:
            self.graph.accept_safe_cycles()
        self.graph.sweep()
        self.next_sweep = self.graph.work + WORK_BETWEEN_SWEEPS * (self.graph.work - before)

    def prove(self, int64_t work):
        return self.run(PROVE, work, 0)

    def improve(self, int64_t work, double enough):
        return self.run(IMPROVE, work, enough)

    cdef bint run(self, int aim, int64_t work, double enough) except -1:
        """Do about this much work. True if, before that, no leaf offers more than `enough`."""
        cdef double best
        cdef int root
        self.stop_at, self.expanded_before = self.graph.work + work, self.graph.expansions
        while self.graph.work < self.stop_at:
            if not self.store.has_room() and not self.store.make_room():
                self.is_full = True
                return False
            if self.graph.work > self.next_sweep:
                self.sweep()
            best = 0
            for root in range(len(self.roots)):
                best = max(
                    best, self.chances[root] * self.store.nodes[self.roots[root]].priority[aim]
                )
            if best <= enough:
                return True
            # While there is no safe plan, every branch that lacks one counts, however rare.
            self.threshold = min(PASS_SHARE * best, sqrt(NO_PLAN))
            self.passes += 1
            for root in range(len(self.roots)):
                self.beliefs[0, :] = self.starts[root, :]
                self.descend(
                    &self.store.nodes[self.roots[root]], 0, self.chances[root], aim, INFINITY
                )
        return False

    cdef inline bint may_go_on(self) noexcept:
        # However little work is asked for, a pass must be let reach one leaf.
        return self.store.has_room() and (
            self.graph.work < self.stop_at or self.graph.expansions == self.expanded_before
        )

    cdef void descend(self, Node* node, int depth, double weight, int aim, double slack) noexcept:
        """Grow the graph below a node, until its value has risen by more than `slack`."""
        cdef const double* belief = &self.beliefs[depth, 0]
        cdef int64_t before, at_first = self.graph.expansions
        cdef double highest = value_for(node, aim) + slack
        cdef int now
        node.mark = self.passes
        self.graph.back_up(node)
        while self.may_go_on() and value_for(node, aim) <= highest:
            now = aim
            if aim == IMPROVE and weight * node.priority[CLOSE] > self.threshold:
                now = CLOSE
            if weight * node.priority[now] <= self.threshold:
                break
            before = self.graph.expansions
            if node.options == NONE:
                self.graph.open(node, belief)
            elif now == PROVE and not node.is_bounded:
                self.graph.bound(node, belief)
            elif self.store.options[node.options + self.graph.focus[now]].count == NONE:
                self.graph.expand(node, self.graph.focus[now], belief)
            elif depth < self.model.depth:
                self.visit_children(node, depth, weight, now, highest - value_for(node, aim))
            self.graph.back_up(node)
            if self.graph.expansions == before:
                break
        if self.graph.expansions > at_first:
            node.mark = 0

    cdef void visit_children(
        self, Node* node, int depth, double weight, int aim, double slack
    ) noexcept:
        cdef int k, action = self.graph.focus[aim]
        cdef Option* option = &self.store.options[node.options + action]
        cdef Edge* edge
        cdef Node* child
        cdef double before
        slack = min(slack, self.graph.margin[aim] + PATIENCE * self.threshold / weight)
        # Models tend to list their worst outcomes last, and those rule out an action soonest.
        for k in reversed(range(option.count)):
            edge = &self.store.edges[option.first + k]
            child = &self.store.nodes[edge.node]
            if child.mark == self.passes:
                continue
            if weight * edge.weight * child.priority[aim] <= self.threshold:
                continue
            self.graph.follow(
                node, action, edge, &self.beliefs[depth, 0], &self.beliefs[depth + 1, 0]
            )
            before = value_for(child, aim)
            self.descend(child, depth + 1, weight * edge.weight, aim, slack / edge.weight)
            slack -= edge.weight * (value_for(child, aim) - before)
            if not (slack >= 0 and self.may_go_on()):
                return

    def decisions(self):
        """The fingerprint, the action and the upper bound of each node that the plan can reach."""
        cdef int[::1] queue = np.empty(self.store.node_count, dtype=np.intc)
        cdef uint8_t[::1] seen = np.zeros(self.store.node_count, dtype=np.uint8)
        cdef int index, k, done = 0, count = 0
        cdef Node* node
        cdef Option* option
        for k in range(len(self.roots)):
            count = self.enqueue(self.roots[k], &queue[0], count, &seen[0])
        while done < count:
            node = &self.store.nodes[queue[done]]
            option = &self.store.options[node.options + node.choice]
            for k in range(option.count):
                index = self.store.edges[option.first + k].node
                count = self.enqueue(index, &queue[0], count, &seen[0])
            done += 1
        cdef uint64_t[:, ::1] prints = np.empty((count, SUMS), dtype=np.uint64)
        cdef int64_t[::1] actions = np.empty(count, dtype=np.int64)
        cdef double[::1] values = np.empty(count)
        for index in range(count):
            node = &self.store.nodes[queue[index]]
            memcpy(&prints[index, 0], node.fingerprint, sizeof(node.fingerprint))
            actions[index], values[index] = node.choice, node.upper
        return np.asarray(prints).view(np.int64), np.asarray(actions), np.asarray(values)

    cdef inline int enqueue(self, int index, int* queue, int count, uint8_t* seen) noexcept:
        if seen[index] or self.store.nodes[index].choice == NONE:
            return count
        seen[index], queue[count] = True, index
        return count + 1


cdef inline double value_for(Node* node, int aim) noexcept:
    return node.lower if aim == PROVE else node.estimate
