# What each life does this year, from the gains of its components. Uses beliefs.pxi and nodes.pxi.

cdef struct Table:
    int states, steps, looks, outcomes
    const double* probes
    const double* floors
    const float* nodes
    const int32_t* layer_starts
    const int32_t* step_starts
    const float* gains
    const float* loads
    const float* stakes


cdef enum:
    BARRED = 1  # the other nonzero flag bars an action only once a campaign is held


cdef struct Bid:
    float gain
    int member


cdef int by_gain(const void* a, const void* b) noexcept nogil:
    cdef const Bid* one = <const Bid*>a
    cdef const Bid* other = <const Bid*>b
    if one.gain == other.gain:
        return one.member - other.member
    return -1 if one.gain > other.gain else 1


cdef class Tables:
    """The nodes of each kind of component, with the gain and the load of each action there."""

    cdef Table* tables
    cdef object kept

    def __init__(self, layouts, values):
        cdef Table* one
        cdef uint8_t[::1] room = np.zeros(len(layouts) * sizeof(Table), dtype=np.uint8)
        self.kept, self.tables = (layouts, values, room), <Table*>&room[0]
        for number, (layout, value) in enumerate(zip(layouts, values)):
            one = self.tables + <int>number
            one.states, one.steps = layout.probes.shape[2], len(layout.step_starts) - 1
            one.probes = <const double*>address(layout.probes, np.float64)
            one.floors = <const double*>address(layout.floors, np.float64)
            one.nodes = <const float*>address(layout.nodes, np.float32)
            one.layer_starts = <const int32_t*>address(layout.layer_starts, np.int32)
            one.step_starts = <const int32_t*>address(layout.step_starts, np.int32)
            one.gains = <const float*>address(value.gains, np.float32)
            if value.loads is not None:
                one.loads = <const float*>address(value.loads, np.float32)
            if value.stakes is not None and value.stakes.size:
                one.stakes = <const float*>address(value.stakes, np.float32)
                one.looks, one.outcomes = value.stakes.shape[1:3]

    def look_up(
        self, Rows rows, int step, const double[::1] points, int32_t[:, ::1] cells,
        float[:, ::1] shares, float[:, :, ::1] gains, float[:, ::1] loads, float[::1] leanings,
    ):
        """For each row: its blend of cells, their gains and loads, and its own mean of z."""
        cdef int row, k, age, layer, first, count, actions = gains.shape[1]
        cdef int size = actions * gains.shape[2]
        cdef float features[FEATURES]
        cdef const Table* t
        cdef Py_ssize_t cell
        with nogil:
            for row in range(cells.shape[0]):
                t, age = self.tables + rows.labels[row, KIND], rows.labels[row, AGE]
                describe(
                    &rows.marginal[row, 0], &rows.summary[row, EVIDENCE, 0], t.states, rows.factors,
                    t.probes + age * (FEATURES - 1) * t.states, t.floors, &points[0], features,
                )
                layer = age + t.steps * (age == step)
                first = t.layer_starts[layer]
                count = t.layer_starts[layer + 1] - first
                blend(features, t.nodes + first * FEATURES, count, &cells[row, 0], &shares[row, 0])
                leanings[row] = features[FEATURES - 1]
                for k in range(BLEND):
                    cells[row, k] += t.step_starts[step] + t.layer_starts[age]
                    cell = cells[row, k]
                    if shares[row, k] > 0:
                        add_scaled(&gains[row, 0, 0], shares[row, k], t.gains + cell * size, size)
                        if t.loads:
                            add_scaled(
                                &loads[row, 0], shares[row, k], t.loads + cell * actions, actions
                            )

    def luck(
        self, const int32_t[::1] kinds, const int32_t[:, ::1] rows, const int32_t[:, ::1] cells,
        const float[:, ::1] shares, const int16_t[:, ::1] levels, int level_count,
        const int32_t[::1] looks, const int32_t[:, ::1] moves, const double[:, :, ::1] chances,
        const int32_t[::1] factor, const int16_t[:, ::1] findings, double[::1] out,
    ):
        """By how much each life's findings raised its expected cost. Its mean is exactly 0."""
        cdef Py_ssize_t life, i, place
        cdef int row, move, finding, k
        cdef double surprise
        cdef const Table* t
        with nogil:
            for life in range(moves.shape[0]):
                for i in range(moves.shape[1]):
                    move, row, t = moves[life, i], rows[life, i], self.tables + kinds[i]
                    if not looks[move] or not t.stakes:
                        continue
                    for finding in range(t.outcomes):
                        surprise = finding == findings[life, i]
                        surprise -= chances[move, finding, factor[life]]
                        for k in range(BLEND):
                            place = <Py_ssize_t>cells[row, k] * t.looks + looks[move] - 1
                            place = (place * t.outcomes + finding) * level_count + levels[life, i]
                            out[life] += surprise * shares[row, k] * t.stakes[place]


cdef class Auction:
    """One step's choice in many lives. A level is ``factor level * rungs + rung``."""

    cdef const int32_t[:, ::1] rows
    cdef const float[:, :, ::1] gains
    cdef const float[:, ::1] loads, ladder, whims
    cdef const float[::1] leanings, marks
    cdef const double[::1] mean, variance, threshold
    cdef const int32_t[::1] group
    cdef const uint8_t[:, :, ::1] barred
    cdef bint has_limit
    cdef int rungs, actions
    cdef int16_t[:, ::1] chosen, levels
    cdef float[:, ::1] worth
    cdef double[::1] total, group_loads
    cdef float[::1] offers

    def __init__(self, rows, found, setting, barred, decision):
        self.rows = rows
        self.gains, self.loads, self.leanings = found.gains, found.loads, found.leanings
        self.mean, self.variance, self.marks = setting.mean, setting.variance, setting.marks
        self.group, self.ladder, self.rungs = setting.group, setting.ladder, setting.rungs
        self.threshold, self.actions = setting.threshold, self.gains.shape[1]
        self.whims = setting.whims
        self.has_limit = barred is not None
        if self.has_limit:
            self.barred = barred
        self.chosen, self.levels = decision.actions, decision.workings.levels
        self.worth, self.total = decision.gains, decision.total
        self.group_loads = np.zeros(len(self.ladder))
        self.offers = np.zeros(self.actions, dtype=np.float32)

    def run(self, int sweeps):
        cdef uint8_t[::1] room = np.zeros(self.rows.shape[1] * sizeof(Bid), dtype=np.uint8)
        cdef Py_ssize_t life
        with nogil:
            for life in range(self.rows.shape[0]):
                self._decide(life, <Bid*>&room[0], sweeps)

    cdef void _decide(self, Py_ssize_t life, Bid* bids, int sweeps) noexcept nogil:
        """Members answer each other in turn, the keenest first, starting from no work at all."""
        cdef int i, k, best, count = 0, members = self.rows.shape[1]
        cdef double total = 0
        cdef bint has_changed = True, is_forced = False
        self._add_loads(life)
        for i in range(members):
            best = self._offer(life, i)
            if best:
                bids[count].gain, bids[count].member = self.offers[best], i
                self.worth[life, i] = self.offers[best]
                count += 1
                is_forced = is_forced or self.has_limit and self.barred[life, i, 0] & BARRED
        if self.rungs > 1:
            qsort(bids, count, sizeof(Bid), by_gain)
        else:
            sweeps = 1
        while has_changed and sweeps:
            has_changed, sweeps = False, sweeps - 1
            for k in range(count):
                i = bids[k].member
                best = self._offer(life, i)
                self.worth[life, i] = self.offers[best]
                if best != self.chosen[life, i]:
                    total += self.offers[best] - self.offers[self.chosen[life, i]]
                    self._take(life, i, best)
                    has_changed = True
        self.total[life] = total
        if total <= self.threshold[life] and not is_forced:
            for k in range(count):
                self._take(life, bids[k].member, 0)
        if count and self.rungs > 1:
            for i in range(members):
                self._offer(life, i)

    cdef inline void _add_loads(self, Py_ssize_t life) noexcept nogil:
        cdef int i
        if self.rungs > 1:
            memset(&self.group_loads[0], 0, self.group_loads.shape[0] * sizeof(double))
            for i in range(self.rows.shape[1]):
                if self.group[i] >= 0:
                    self.group_loads[self.group[i]] += self.loads[self.rows[life, i], 0]

    cdef inline void _take(self, Py_ssize_t life, int i, int action) noexcept nogil:
        cdef const float* loads = &self.loads[self.rows[life, i], 0]
        if self.group[i] >= 0:
            self.group_loads[self.group[i]] += loads[action] - loads[self.chosen[life, i]]
        self.chosen[life, i] = <int16_t>action

    cdef inline int _offer(self, Py_ssize_t life, int i) noexcept nogil:
        """Sets the member's level and its gain from each action, and gives the best one."""
        cdef int action, best = -1, row = self.rows[life, i], group = self.group[i]
        cdef int rung = 0, mark = 0, rungs = self.rungs, marks = self.marks.shape[0]
        cdef float up = 0, along = 0, place, gain
        cdef const float* gains
        if rungs > 1 and group >= 0:
            place = <float>self.group_loads[group] - self.loads[row, self.chosen[life, i]]
            place = (logf(max(place, <float>1e-30)) - self.ladder[group, 0]) * self.ladder[group, 1]
            place = min(max(place, 0), rungs - 1)
            rung = min(<int>place, rungs - 2)
            up = place - rung
        if marks > 1:
            # The mean of z without this member's own findings, which its node holds already.
            place = <float>(self.mean[life] - self.variance[life] * self.leanings[row])
            while mark < marks - 2 and place > self.marks[mark + 1]:
                mark += 1
            along = (place - self.marks[mark]) / (self.marks[mark + 1] - self.marks[mark])
            along = min(max(along, 0), 1)
        self.levels[life, i] = <int16_t>((mark + (along > 0.5)) * rungs + rung + (up > 0.5))
        for action in range(self.actions):
            gain = 0
            if action:
                gains = &self.gains[row, action, mark * rungs + rung]
                gain = between(gains, up)
                if along > 0:
                    gain += along * (between(gains + rungs, up) - gain)
                gain += self.whims[life, action]
            self.offers[action] = gain
            if self.has_limit and self.barred[life, i, action]:
                continue
            if best < 0 or gain > self.offers[best]:
                best = action
        return max(best, 0)


cdef inline float between(const float* values, float share) noexcept nogil:
    return values[0] + share * (values[1] - values[0]) if share > 0 else values[0]


def tally_levels(
    const int32_t[::1] outlooks, const int32_t[::1] factor, const double[::1] weights,
    const int16_t[:, ::1] earlier, const int16_t[:, ::1] levels, const double[:, ::1] before,
    const double[:, ::1] after, const float[:, ::1] gains, const double[::1] total,
    const double[::1] threshold, double[:, :, :, ::1] passages, double[:, :, :, ::1] prices,
    double[:, :, :, ::1] fees,
):
    """Count what the members of many lives met in one step, as ``structures.outlook`` needs it."""
    cdef Py_ssize_t life, i
    cdef int z, level, outlook, band, bands = fees.shape[2]
    cdef double fee
    with nogil:
        for life in range(levels.shape[0]):
            z = factor[life]
            for i in range(levels.shape[1]):
                outlook, level = outlooks[i], levels[life, i]
                passages[outlook, z, level, earlier[life, i]] += 1
                prices[outlook, z, level, 0] += before[life, i]
                prices[outlook, z, level, 1] += after[life, i]
                fee = min(max(threshold[life] - total[life] + gains[life, i], 0), threshold[life])
                band = 0
                if fee > 0:
                    band = 1 + min(<int>((bands - 1) * fee / threshold[life]), bands - 2)
                fees[outlook, level, band, 0] += weights[life]
                fees[outlook, level, band, 1] += weights[life] * fee
