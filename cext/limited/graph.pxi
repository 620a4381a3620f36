# The graph of beliefs: growing it, and backing up its bounds.
#
# Only actions that keep the limits get edges. A leaf is bounded below by a planner who sees the
# state, and where that is worth an LP, by the guide's lower bound. Above, it is bounded by the
# dearest of all policies if its block is sure, since the shield can then take over, and otherwise
# not at all. So a finite upper bound proves a plan safe.
#
# Uses: model, store.

# The gap of a node with no safe plan yet. It is finite so that weights can still rank such nodes.
cdef double NO_PLAN = 1e200
# The lower bound at a leaf is expected to rise this many times as far as to the guide's cost, and
# at least by this share of its range.
cdef double HOPED_RISE = 1.2, LEAST_RISE = 0.0005
# Among untried actions, the guide's favourite goes first by this share of the range.
cdef double TIE_BREAK = 1e-9

# What moving a belief on and solving an LP take, in products with a belief, as measured.
cdef int PRODUCTS_IN_A_STEP = 20, PRODUCTS_IN_AN_LP = 400

cdef struct Outlook:  # of one action
    double lower, estimate, upper
    double[AIMS] priority

cdef Outlook NO_WAY = Outlook(INFINITY, INFINITY, INFINITY, [0, 0, 0])


@cython.final
cdef class Graph:
    cdef Model model
    cdef Store store
    cdef double inflation  # a leaf's estimate is least + inflation * (guess - least)
    cdef bint loyal  # whether estimates follow the guide's action wherever it is allowed
    cdef int64_t expansions
    cdef int64_t work  # in backups, or what takes as long
    cdef int[::1] newest  # the last node of each layer
    cdef int[:, :, ::1] renewals  # [stage, action]: the first and count of edges that all share
    cdef double[::1] predicted, observed
    cdef uint8_t[::1] allowed
    cdef double[::1] asked, answered
    cdef object asked_array, answered_array
    # What the last backup chose for each aim, and by how much it beat the next action.
    cdef int[AIMS] focus
    cdef double[AIMS] margin

    def __init__(self, Model model, Store store):
        self.model, self.store, self.inflation = model, store, 1
        self.newest = np.full(model.layers, NONE, dtype=np.intc)
        self.renewals = np.full((model.layers * model.blocks, model.actions, 2), NONE, np.intc)
        self.predicted, self.observed = np.empty((2, model.hidden))
        self.allowed = np.empty(model.actions, dtype=np.uint8)
        self.asked = self.asked_array = np.empty(model.hidden)
        self.answered = self.answered_array = np.empty(model.actions)

    cdef int node_at(self, int layer, int block, const double* belief) noexcept:
        """The node of a belief, which is made a leaf if it is new."""
        cdef Node* node = &self.store.nodes[self.store.node_count]
        self.model.fingerprint(layer, block, belief, node.fingerprint)
        cdef int index = self.store.find(node.fingerprint)
        if index != NONE:
            return index
        index = <int>self.store.node_count
        self.store.node_count += 1
        self.store.enter(index)
        node.layer, node.block, node.mark = layer, block, 0
        node.is_bounded = self.model.lower_bound is None
        node.options = node.choice = NONE
        node.previous, self.newest[layer] = self.newest[layer], index
        node.lower = node.guess = node.least = self.model.mean(
            belief, &self.model.least[layer, block, 0]
        )
        node.most = max(self.model.mean(belief, &self.model.most[layer, block, 0]), node.least)
        node.upper = node.most if self.model.sure[block] else INFINITY
        node.favourite = self.model.ask_guide(layer, block, belief, NULL, &node.guess)
        node.guess = min(max(node.guess, node.least), node.most)
        cdef const int64_t* vectors = &self.model.vector_start[layer * self.model.blocks + block]
        self.work += self.model.work_of(PRODUCTS_IN_A_STEP + vectors[1] - vectors[0])
        self.back_up(node)
        return index

    cdef void open(self, Node* node, const double* belief) noexcept:
        """Give a leaf its options. Those whose edges cost nothing to find are expanded at once."""
        cdef Option* options = &self.store.options[self.store.option_count]
        cdef bint is_last = not self.model.endless and node.layer + 1 == self.model.layers
        cdef const double* regrets = &self.model.regret[node.layer, node.block, 0]
        cdef double unused
        cdef int action
        node.options = <int>self.store.option_count
        self.store.option_count += self.model.actions
        self.expansions += 1
        self.work += self.model.work_of(4 * self.model.actions)
        for action in range(self.model.actions):
            self.allowed[action] = self.model.keeps_limits(node.block, action, belief)
            options[action] = Option(0, node.least + regrets[action], 0, FORBIDDEN)
            if self.allowed[action]:
                options[action].cost = self.model.cost(node.layer, node.block, action, belief)
                options[action].count = 0 if is_last else NONE
                if not is_last and self.model.renews[node.block, action]:
                    self.renew(node, action, belief)
        if node.favourite != NONE and not self.allowed[node.favourite]:
            node.favourite = self.model.ask_guide(
                node.layer, node.block, belief, &self.allowed[0], &unused
            )

    cdef void bound(self, Node* node, const double* belief) noexcept:
        """Raise the lower bound of each option to the guide's."""
        cdef Option* options = &self.store.options[node.options]
        cdef int action
        node.is_bounded = True
        self.expansions += 1
        self.work += self.model.work_of(PRODUCTS_IN_AN_LP)
        memcpy(&self.asked[0], belief, self.model.hidden * sizeof(double))
        self.model.lower_bound(node.layer, node.block, self.asked_array, self.answered_array)
        for action in range(self.model.actions):
            options[action].lower = max(options[action].lower, self.answered[action])

    cdef void renew(self, Node* node, int action, const double* belief) noexcept:
        cdef Option* option = &self.store.options[node.options + action]
        cdef int* shared = &self.renewals[node.layer * self.model.blocks + node.block, action, 0]
        if shared[1] == NONE:
            self.expand(node, action, belief)
            shared[0], shared[1] = option.first, option.count
        option.first, option.count = shared[0], shared[1]

    cdef void expand(self, Node* node, int action, const double* belief) noexcept:
        """Give an option an edge for each of its outcomes, however unlikely."""
        cdef Option* option = &self.store.options[node.options + action]
        cdef int64_t branch, pair = <int64_t>node.block * self.model.actions + action
        cdef int64_t first = self.model.branch_start[pair]
        cdef int seen, block, layer = 0 if self.model.endless else node.layer + 1
        cdef double mass
        option.first, option.count = <int>self.store.edge_count, 0
        self.expansions += 1
        for branch in range(first, self.model.branch_start[pair + 1]):
            self.model.predict(branch, belief, &self.predicted[0])
            block = <int>self.model.branch_block[branch]
            for seen in range(self.model.observations):
                if not self.model.possible[self.model.branch_emission[branch], seen]:
                    continue
                mass = self.model.observe(branch, seen, &self.predicted[0], &self.observed[0])
                if mass > 0:
                    self.store.edges[option.first + option.count] = Edge(
                        self.model.discount * mass,
                        self.node_at(layer, block, &self.observed[0]),
                        <int>(branch - first) * self.model.observations + seen,
                    )
                    option.count += 1
        self.store.edge_count += option.count

    cdef void follow(
        self, Node* node, int action, Edge* edge, const double* belief, double* after
    ) noexcept:
        """The belief at the end of an edge."""
        cdef int64_t branch = self.model.branch_start[node.block * self.model.actions + action]
        self.work += self.model.work_of(PRODUCTS_IN_A_STEP)
        branch += edge.outcome // self.model.observations
        self.model.predict(branch, belief, &self.predicted[0])
        self.model.observe(
            branch, edge.outcome % self.model.observations, &self.predicted[0], after
        )

    cdef inline void look_at_leaf(self, Node* node, double lower, Outlook* outlook) noexcept:
        cdef double range_ = node.most - node.least, rise = node.guess - node.least
        outlook.lower, outlook.upper = lower, INFINITY
        outlook.estimate = max(node.least + self.inflation * rise, lower)
        outlook.priority[PROVE] = max(
            node.least + HOPED_RISE * rise - lower, (HOPED_RISE - 1) * rise, LEAST_RISE * range_
        )
        outlook.priority[IMPROVE] = outlook.priority[CLOSE] = NO_PLAN

    cdef inline void look_at(self, Node* node, int action, Outlook* outlook) noexcept:
        cdef Option* option = &self.store.options[node.options + action]
        cdef Edge* edge
        cdef Node* child
        cdef int k, aim
        if option.count == NONE:
            self.look_at_leaf(node, option.lower, outlook)
            if action != node.favourite:
                outlook.estimate += TIE_BREAK * (node.most - node.least)
            return
        outlook.lower = outlook.estimate = outlook.upper = option.cost
        outlook.priority[PROVE] = outlook.priority[IMPROVE] = outlook.priority[CLOSE] = 0
        for k in range(option.count):
            edge = &self.store.edges[option.first + k]
            child = &self.store.nodes[edge.node]
            outlook.lower += edge.weight * child.lower
            outlook.estimate += edge.weight * child.estimate
            outlook.upper += edge.weight * child.upper
            for aim in range(AIMS):
                outlook.priority[aim] = max(
                    outlook.priority[aim], edge.weight * child.priority[aim]
                )
        outlook.lower = max(outlook.lower, option.lower)
        outlook.estimate = max(outlook.estimate, option.lower)

    cdef void back_up(self, Node* node) noexcept:
        cdef Outlook best
        self.work += 1 + self.model.actions // 4
        if node.options == NONE:
            self.look_at_leaf(node, node.least, &best)
        else:
            self.compare_actions(node, &best)
        node.lower = min(max(node.lower, best.lower), node.upper)
        node.estimate = min(max(best.estimate, node.lower), node.upper)
        if node.lower == INFINITY:
            node.priority[PROVE] = node.priority[IMPROVE] = node.priority[CLOSE] = 0
            return
        cdef double gap = NO_PLAN if node.upper == INFINITY else node.upper - node.estimate
        node.priority[PROVE] = min(best.priority[PROVE], node.upper - node.lower)
        node.priority[CLOSE] = min(best.priority[CLOSE], gap)
        node.priority[IMPROVE] = max(min(best.priority[IMPROVE], gap), node.priority[CLOSE])

    cdef inline void compare_actions(self, Node* node, Outlook* best) noexcept:
        """Lower the node's upper bound, and find the best action for each aim."""
        cdef Outlook outlook, favourite
        cdef double blind_estimate = INFINITY
        cdef int64_t outcomes, fewest = INT64_MAX
        cdef int action
        best[0] = favourite = NO_WAY
        self.margin[PROVE] = self.margin[IMPROVE] = self.margin[CLOSE] = INFINITY
        for action in range(self.model.actions):
            if self.store.options[node.options + action].count == FORBIDDEN:
                continue
            self.look_at(node, action, &outlook)
            if outlook.lower == INFINITY:
                continue
            if outlook.upper < node.upper:
                node.upper, node.choice = outlook.upper, action
            if self.beats(PROVE, action, outlook.lower, &best.lower):
                best.priority[PROVE] = outlook.priority[PROVE]
            if self.beats(IMPROVE, action, outlook.estimate, &best.estimate):
                best.priority[IMPROVE] = outlook.priority[IMPROVE]
            outcomes = self.model.outcomes[node.block, action]
            if outcomes < fewest or outcomes == fewest and outlook.estimate < blind_estimate:
                fewest, blind_estimate, self.focus[CLOSE] = outcomes, outlook.estimate, action
                best.priority[CLOSE] = outlook.priority[CLOSE]
            if action == node.favourite:
                favourite = outlook
        if self.loyal and favourite.lower < INFINITY:
            best.estimate, best.priority[IMPROVE] = favourite.estimate, favourite.priority[IMPROVE]
            self.focus[IMPROVE], self.margin[IMPROVE] = node.favourite, INFINITY
            if node.upper < INFINITY:
                best.priority[CLOSE] = 0

    cdef inline bint beats(self, int aim, int action, double value, double* best) noexcept:
        if value >= best[0]:
            self.margin[aim] = min(self.margin[aim], value - best[0])
            return False
        self.focus[aim], self.margin[aim], best[0] = action, best[0] - value, value
        return True

    cdef void sweep(self) noexcept:
        """Back up every node, so that each parent of a shared node learns what was found there."""
        cdef int layer, index
        for layer in reversed(range(self.model.layers)):
            index = self.newest[layer]
            while index != NONE:
                self.back_up(&self.store.nodes[index])
                index = self.store.nodes[index].previous

    cdef int accept_safe_cycles(self) except -1:
        """Bound the nodes whose plans go round for ever, which no backup can do.

        They are the largest set of nodes that each have an action which stays in the set, or
        leads to nodes that are known to be safe.
        """
        cdef int[::1] choices = np.zeros(self.store.node_count, dtype=np.intc)
        cdef bint shrinks = True
        cdef int index
        while shrinks:
            shrinks = False
            for index in reversed(range(self.store.node_count)):
                if self.store.nodes[index].upper == INFINITY and choices[index] != NONE:
                    choices[index] = self.staying_action(&self.store.nodes[index], &choices[0])
                    shrinks |= choices[index] == NONE
        for index in range(self.store.node_count):
            if self.store.nodes[index].upper == INFINITY and choices[index] != NONE:
                self.store.nodes[index].upper = self.store.nodes[index].most
                self.store.nodes[index].choice = choices[index]
        return 0

    cdef int staying_action(self, Node* node, const int* choices) noexcept:
        cdef Option* option
        cdef int action, k
        if node.options == NONE:
            return NONE
        for action in range(self.model.actions):
            option = &self.store.options[node.options + action]
            if option.count < 0:
                continue
            for k in range(option.count):
                if choices[self.store.edges[option.first + k].node] == NONE:
                    break
            else:
                return action
        return NONE
