# One step of ``mean_field.policy`` in many episodes. Uses beliefs.pxi and grid.pxi.

cdef struct Table:
    int states, first, steps, watched, outcomes
    const double* feature_weights
    const double* offsets
    const double* shifts
    const float* nodes
    const int32_t* weights_of
    const int32_t* layer_starts
    const int32_t* step_starts
    const float* gains
    const float* downtime
    const float* continuation


cdef enum:
    BARRED = 1  # the other nonzero flag bars an action only where an inspection can be had instead
    ALL_SETS_OF = 3  # so many calls are tried
    MOST_TRIED = 64  # sets whose choices are kept


cdef struct Candidate:
    float gain
    int member


cdef int by_gain(const void* a, const void* b) noexcept nogil:
    cdef const Candidate* one = <const Candidate*>a
    cdef const Candidate* other = <const Candidate*>b
    if one.gain == other.gain:
        return one.member - other.member
    return -1 if one.gain > other.gain else 1


cdef class Tables:
    """The nodes of each kind of component, with the gain and the downtime of each action there."""

    cdef Table* tables
    cdef object kept

    def __init__(self, layouts, values):
        cdef Table* one
        cdef uint8_t[::1] memory = np.zeros(len(layouts) * sizeof(Table), dtype=np.uint8)
        self.kept, self.tables = (layouts, values, memory), <Table*>&memory[0]
        for number, (layout, value) in enumerate(zip(layouts, values)):
            one, features = self.tables + <int>number, layout.features
            one.states, one.first, one.steps = features.weights.shape[2], layout.first, layout.steps
            one.feature_weights = <const double*>address(features.weights, np.float64)
            one.weights_of = <const int32_t*>address(features.weights_of, np.int32)
            one.offsets = <const double*>address(features.offsets, np.float64)
            one.shifts = <const double*>address(features.shifts, np.float64)
            one.nodes = <const float*>address(layout.nodes, np.float32)
            one.layer_starts = <const int32_t*>address(layout.layer_starts, np.int32)
            one.step_starts = <const int32_t*>address(layout.step_starts, np.int32)
            one.gains = <const float*>address(value.gains, np.float32)
            if value.downtime is not None:
                one.downtime = <const float*>address(value.downtime, np.float32)
            if value.continuation is not None and value.continuation.size:
                one.continuation = <const float*>address(value.continuation, np.float32)
                one.watched, one.outcomes = value.continuation.shape[1:3]

    def look_up(
        self, Rows rows, int step, int elapsed, const double[::1] points, int32_t[:, ::1] cells,
        float[:, ::1] weights, float[:, :, ::1] gains, float[:, ::1] downtime, float[::1] own_means,
    ):
        """For each row: its interpolation, the gains and downtime there, and its own mean of z.

        The tables are those of ``step``. With no horizon, more steps may have ``elapsed``.
        """
        cdef int row, k, age, oldest, block, layer, first, count, actions = gains.shape[1]
        cdef int size = actions * gains.shape[2]
        cdef float features[FEATURES]
        cdef const Table* t
        cdef Py_ssize_t cell
        cdef float w
        with nogil:
            for row in range(cells.shape[0]):
                t, block = self.tables + rows.labels[row, KIND], rows.labels[row, BLOCK]
                features_of(
                    &rows.marginal[row, 0], rows.evidence(row), t.states, rows.factors,
                    t.feature_weights + <Py_ssize_t>t.weights_of[block] * (FEATURES - 1) * t.states,
                    t.offsets, &points[0], t.shifts[block], features,
                )
                age = rows.labels[row, AGE]
                oldest = step - t.first
                age = oldest if age >= elapsed - t.first else min(age, oldest - 1)
                layer = age + t.steps * (age == oldest)
                first = t.layer_starts[layer]
                count = t.layer_starts[layer + 1] - first
                interpolate(
                    features, t.nodes + first * FEATURES, count, &cells[row, 0], &weights[row, 0]
                )
                own_means[row] = features[FEATURES - 1] - t.shifts[block]
                for k in range(NEIGHBOURS):
                    cells[row, k] += t.step_starts[step] + t.layer_starts[age]
                    cell, w = cells[row, k], weights[row, k]
                    if w > 0:
                        add_scaled(&gains[row, 0, 0], w, t.gains + cell * size, size)
                        if t.downtime:
                            add_scaled(&downtime[row, 0], w, t.downtime + cell * actions, actions)

    def control_variate(
        self, const int32_t[::1] kinds, const int32_t[:, ::1] rows, const int32_t[:, ::1] cells,
        const float[:, ::1] weights, const int16_t[:, ::1] levels, int level_count,
        const int32_t[::1] watched, const int32_t[:, ::1] pair_of,
        const double[:, :, ::1] likelihood, const int32_t[::1] stratum,
        const int16_t[:, ::1] findings, const float[::1] sizes, double[::1] out,
    ):
        """Sums each finding's innovation times the cost-to-go after it. The mean is exactly 0."""
        cdef Py_ssize_t episode, i, place
        cdef int row, pair, finding, k, level
        cdef double innovation
        cdef const Table* t
        with nogil:
            for episode in range(pair_of.shape[0]):
                for i in range(pair_of.shape[1]):
                    pair, t = pair_of[episode, i], self.tables + kinds[i]
                    if watched[pair] < 0 or not t.continuation:
                        continue
                    row, level = rows[episode, i], levels[episode, i]
                    for finding in range(t.outcomes):
                        innovation = finding == findings[episode, i]
                        innovation -= likelihood[pair, finding, stratum[episode]]
                        innovation *= sizes[kinds[i]]
                        for k in range(NEIGHBOURS if innovation else 0):
                            place = <Py_ssize_t>cells[row, k] * t.watched + watched[pair]
                            place = (place * t.outcomes + finding) * level_count + level
                            out[episode] += innovation * weights[row, k] * t.continuation[place]


cdef class IteratedBestResponse:
    """Fills a ``Decision``. A level is ``factor bin * downtime_bins + downtime bin``.

    Each set of calls that is tried in an episode has a place. There each member has one of the
    ``choices``, and its gain among the ``stakes``, which is minus infinity if it has no action.
    """

    cdef const int32_t[:, ::1] rows, needs
    cdef const float[:, :, ::1] gains, credits
    cdef const float[:, ::1] downtime, downtime_scale, noise
    cdef const float[::1] own_means, factor_bins
    cdef const double[::1] mean, variance
    cdef const double[:, ::1] thresholds
    cdef const int32_t[::1] group, kinds
    cdef const uint8_t[:, :, ::1] barred
    cdef const uint8_t[:, ::1] makes
    cdef bint has_limit, has_unpaid
    cdef int downtime_bins, actions, calls, inspecting, sweeps, count, tried
    cdef int16_t[:, ::1] chosen, levels, choices
    cdef float[:, :, ::1] all_gains
    cdef double[:, :, ::1] unpaid
    cdef float[:, ::1] chosen_gains, stakes
    cdef double[::1] group_downtime
    cdef Candidate* candidates
    cdef float* own_gains
    cdef int sets[MOST_TRIED]
    cdef int stranded[MOST_TRIED]
    cdef double totals[MOST_TRIED]

    def __init__(self, rows, lookup, context, barred, decision):
        self.rows, self.kinds, self.needs = rows, context.kinds, context.campaigns_of
        self.gains, self.downtime, self.own_means = lookup.gains, lookup.downtime, lookup.own_means
        self.mean, self.variance, self.group = context.mean, context.variance, context.group
        self.factor_bins, self.downtime_bins = context.factor_bins, context.downtime_bins
        self.thresholds, self.actions = context.thresholds, self.gains.shape[1]
        self.inspecting, self.calls = context.inspecting, context.thresholds.shape[1]
        self.downtime_scale, self.noise = context.downtime_scale, context.noise
        self.credits, self.makes = context.credits, context.makes
        self.has_limit, self.has_unpaid = barred is not None, decision.details.unpaid is not None
        if self.has_limit:
            self.barred = barred
        if self.has_unpaid:
            self.unpaid = decision.details.unpaid
        self.chosen, self.levels = decision.actions, decision.details.levels
        self.chosen_gains, self.all_gains = decision.gains, decision.details.gains
        places = min(1 << self.calls, MOST_TRIED), self.rows.shape[1]
        self.choices, self.stakes = np.zeros(places, np.int16), np.zeros(places, np.float32)
        self.group_downtime = np.zeros(len(self.downtime_scale))

    def run(self, int sweeps):
        cdef uint8_t[::1] memory = np.zeros(self.rows.shape[1] * sizeof(Candidate), dtype=np.uint8)
        cdef Py_ssize_t episode
        self.candidates = <Candidate*>&memory[0]
        self.sweeps = sweeps if self.downtime_bins > 1 else 1
        with nogil:
            for episode in range(self.rows.shape[0]):
                # With room for one episode, the gains are not kept.
                self.own_gains = &self.all_gains[episode % self.all_gains.shape[0], 0, 0]
                self._decide(episode)

    cdef void _decide(self, Py_ssize_t episode) noexcept nogil:
        """Holds the set of campaigns that gains most beyond its cost."""
        cdef int i, k, best, held, place, every = (1 << self.calls) - 1
        self.count = self.tried = 0
        self._sum_downtime(episode)
        for i in range(self.rows.shape[1]):
            self._look(episode, i)
            best = self._best(episode, i, every)
            if best > 0:
                self.candidates[self.count].gain = self.own_gains[i * self.actions + best]
                self.candidates[self.count].member = i
                self.count += 1
        if self.downtime_bins > 1:
            qsort(self.candidates, self.count, sizeof(Candidate), by_gain)
        held = self._best_set(episode)
        if self.has_unpaid:
            for k in range(self.calls):
                self._find_unpaid(episode, held, k)
        place = self._try(episode, held or every)
        for k in range(self.count):
            self.chosen_gains[episode, self.candidates[k].member] = self.stakes[place, k]
        place = self._try(episode, held)
        for k in range(self.count):
            self._take(episode, self.candidates[k].member, self.choices[place, k])
        if self.downtime_bins > 1 and self.count:
            for i in range(self.rows.shape[1]):
                self._look(episode, i)

    cdef int _best_set(self, Py_ssize_t episode) noexcept nogil:
        """Among all sets of a few calls. With more, by the drop and add heuristic."""
        cdef int call, held, other, better, free = 0, size = 0, some = 0
        cdef int stake = self._stake(episode) if self.calls > 2 else (1 << self.calls) - 1
        cdef double gain, most = -INFINITY
        for call in range(self.calls):
            if self.calls > 2 and self.thresholds[episode, call] <= 0:
                free |= stake & 1 << call
            else:
                size += stake >> call & 1
        better, stake = stake, stake & ~free
        while size <= ALL_SETS_OF:
            gain = self._net_gain(episode, free | some)
            if gain > most:
                better, most = free | some, gain
            some = (some - stake) & stake  # the next subset
            if not some:
                return better
        held, most = -1, self._net_gain(episode, better)
        while better != held:
            held = better
            for call in range(self.calls):
                if stake >> call & 1:
                    other = held ^ 1 << call
                    gain = self._net_gain(episode, other)
                    if gain > most:
                        better, most = other, gain
        return held

    cdef int _stake(self, Py_ssize_t episode) noexcept nogil:
        """The calls that a member may be unable to do without, or that all gains could pay for."""
        cdef int i, k, action, call, needs, stake = 0
        cdef double sums[MOST_CALLS]
        cdef float gain
        memset(sums, 0, sizeof(sums))
        for k in range(self.count):
            i = self.candidates[k].member
            for action in range(1, self.actions):
                if self.has_limit and self.barred[episode, i, action] & BARRED:
                    continue
                needs = self.needs[self.kinds[i], action]
                gain = self.own_gains[i * self.actions + action]
                if self.has_limit and self.barred[episode, i, 0]:
                    stake |= needs
                elif gain > 0:
                    for call in range(self.calls):
                        sums[call] += (needs >> call & 1) * gain
        for call in range(self.calls):
            stake |= (sums[call] > self.thresholds[episode, call]) << call
        return stake

    cdef double _net_gain(self, Py_ssize_t episode, int offered) noexcept nogil:
        cdef int call, place = self._try(episode, offered)
        cdef double gain = self.totals[place]
        for call in range(self.calls):
            gain -= (offered >> call & 1) * self.thresholds[episode, call]
        return -INFINITY if self.stranded[place] else gain

    cdef void _find_unpaid(self, Py_ssize_t episode, int held, int call) noexcept nogil:
        """What the others' gains leave unpaid of a call, given the choice on the other calls."""
        cdef int i, k, more, fewer
        cdef bint is_stranded
        cdef double rest
        if self.tried > MOST_TRIED - 2:
            self.tried = 0
        fewer, more = self._try(episode, held & ~(1 << call)), self._try(episode, held | 1 << call)
        rest = self.thresholds[episode, call] - self.totals[more] + self.totals[fewer]
        for i in range(self.rows.shape[1]):
            self.unpaid[call, episode, i] = 0 if self.stranded[fewer] else rest
        for k in range(self.count):
            is_stranded = self.stakes[fewer, k] == -INFINITY
            if self.stranded[fewer] == is_stranded:
                self.unpaid[call, episode, self.candidates[k].member] = (
                    rest + self.stakes[more, k] - (0 if is_stranded else self.stakes[fewer, k])
                )

    cdef int _try(self, Py_ssize_t episode, int offered) noexcept nogil:
        """The place of a set. Members respond to it in turn, by falling gain, from no work."""
        cdef int i, k, best, place, sweeps = self.sweeps
        cdef const float* gains
        cdef double total = 0
        cdef bint has_changed = True
        for place in range(self.tried):
            if self.sets[place] == offered:
                return place
        place = self.tried % MOST_TRIED
        self.sets[place], self.tried = offered, place + 1
        for k in range(self.count):
            self._take(episode, self.candidates[k].member, 0)
        while has_changed and sweeps:
            has_changed, sweeps, self.stranded[place] = False, sweeps - 1, 0
            for k in range(self.count):
                i = self.candidates[k].member
                if self.downtime_bins > 1:
                    self._look(episode, i)
                best, gains = self._best(episode, i, offered), self.own_gains + i * self.actions
                self.stakes[place, k] = gains[best] if best >= 0 else -INFINITY
                self.choices[place, k] = <int16_t>max(best, 0)
                self.stranded[place] += best < 0
                if best >= 0 and best != self.chosen[episode, i]:
                    total += gains[best] - gains[self.chosen[episode, i]]
                    self._take(episode, i, best)
                    has_changed = True
        self.totals[place] = total
        return place

    cdef inline void _sum_downtime(self, Py_ssize_t episode) noexcept nogil:
        cdef int i
        if self.downtime_bins > 1:
            memset(&self.group_downtime[0], 0, self.group_downtime.shape[0] * sizeof(double))
            for i in range(self.rows.shape[1]):
                if self.group[i] >= 0:
                    self.group_downtime[self.group[i]] += self.downtime[self.rows[episode, i], 0]

    cdef inline void _take(self, Py_ssize_t episode, int i, int action) noexcept nogil:
        cdef const float* downtime = &self.downtime[self.rows[episode, i], 0]
        cdef int group = self.group[i]
        if group >= 0:
            self.group_downtime[group] += downtime[action] - downtime[self.chosen[episode, i]]
        self.chosen[episode, i] = <int16_t>action

    cdef inline void _look(self, Py_ssize_t episode, int i) noexcept nogil:
        """Sets the member's level, and its gain from each action."""
        cdef int action, survey, row = self.rows[episode, i], group = self.group[i]
        # The gains are bilinear between the bins d, d + 1 of downtime and f, f + 1 of the factor.
        cdef int d = 0, f = 0, bins = self.downtime_bins, factor_bins = self.factor_bins.shape[0]
        cdef float past_d = 0, past_f = 0, place, gain
        cdef const float* gains
        if bins > 1 and group >= 0:
            place = <float>self.group_downtime[group] - self.downtime[row, self.chosen[episode, i]]
            place = logf(max(place, <float>1e-30)) - self.downtime_scale[group, 0]
            place = min(max(place * self.downtime_scale[group, 1], 0), bins - 1)
            d = min(<int>place, bins - 2)
            past_d = place - d
        if factor_bins > 1:
            # The mean of z without this member's own findings, which its node holds already.
            place = <float>(self.mean[episode] - self.variance[episode] * self.own_means[row])
            while f < factor_bins - 2 and place > self.factor_bins[f + 1]:
                f += 1
            past_f = (place - self.factor_bins[f]) / (self.factor_bins[f + 1] - self.factor_bins[f])
            past_f = min(max(past_f, 0), 1)
        self.levels[episode, i] = <int16_t>((f + (past_f > 0.5)) * bins + d + (past_d > 0.5))
        for action in range(1, self.actions):
            gains = &self.gains[row, action, f * bins + d]
            gain = lerp(gains, past_d)
            if past_f > 0:
                gain += past_f * (lerp(gains + bins, past_d) - gain)
            for survey in range(self.makes.shape[1]):
                gain += self.makes[action, survey] * self.credits[episode, i, survey]
            self.own_gains[i * self.actions + action] = gain + self.noise[episode, action]

    cdef inline int _best(self, Py_ssize_t episode, int i, int offered) noexcept nogil:
        """The member's best action that needs only the ``offered`` calls, or -1."""
        cdef int action, flag, best = -1, unflagged = -1, calls = 0
        cdef const int32_t* needs = &self.needs[self.kinds[i], 0]
        cdef const float* gains = self.own_gains + i * self.actions
        for action in range(self.actions):
            flag = self.barred[episode, i, action] if self.has_limit else 0
            if needs[action] & ~offered or flag & BARRED:
                continue
            if best < 0 or gains[action] > gains[best]:
                best = action
            if not flag:
                calls |= needs[action]
                if unflagged < 0 or gains[action] > gains[unflagged]:
                    unflagged = action
        return unflagged if calls & self.inspecting else best


cdef inline float lerp(const float* values, float share) noexcept nogil:
    return values[0] + share * (values[1] - values[0]) if share > 0 else values[0]


def count_levels(
    const int32_t[::1] class_of, const int32_t[::1] stratum, const double[::1] weights,
    const int16_t[:, ::1] earlier, const int16_t[:, ::1] levels, const double[:, :, ::1] met,
    const double[:, :, ::1] unpaid, const double[:, ::1] costs,
    double[:, :, :, ::1] transitions, double[:, :, :, ::1] prices, double[:, :, :, :, ::1] setups,
):
    """Add one step of many episodes to the ``Statistics`` of a mean field.

    Of ``costs[campaign, episode]``, the others' gains leave ``unpaid[campaign, episode, i]``.
    """
    cdef Py_ssize_t episode, i, k
    cdef int z, level, number, setup_bin, bins = setups.shape[3]
    cdef double setup, whole
    with nogil:
        for episode in range(levels.shape[0]):
            z = stratum[episode]
            for i in range(levels.shape[1]):
                number, level = class_of[i], levels[episode, i]
                transitions[number, z, level, earlier[episode, i]] += 1
                for k in range(met.shape[0]):
                    prices[number, z, level, k] += met[k, episode, i]
                for k in range(costs.shape[0]):
                    whole = costs[k, episode]
                    setup, setup_bin = min(max(unpaid[k, episode, i], 0), whole), 0
                    if setup > 0:
                        setup_bin = 1 + min(<int>((bins - 1) * setup / whole), bins - 2)
                    setups[number, level, k, setup_bin, 0] += weights[episode]
                    setups[number, level, k, setup_bin, 1] += weights[episode] * setup
