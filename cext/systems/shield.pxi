# What the shield does for a whole system: it adds the work that a limit on a sum forces, and puts
# off what the budget cannot pay. Uses cover.pxi.

cdef enum:  # of ``pomdp.system.shield.Reason``
    SYSTEM_LIMIT = 8
    AHEAD = 16
    PUT_OFF = 32
cdef enum:
    ALL_CALLS = -1
cdef double ROUNDING = 1e-10
# The share of the limit that may lie in components for which no work is considered.
cdef double NEGLECTED = 1e-3, NEGLECTED_AHEAD = 0.03


@cython.final
cdef class LimitKeeper:
    """Keeps the sums of this step, of the next, and of the first after any closed campaigns.

    The arguments are those of ``pomdp.system.shield._limit_keeper``.
    """

    cdef Work work
    cdef Cover cover
    cdef LimitedSum now, soon, far, ahead
    cdef int open_later, lookahead
    cdef double share, worth, penalty, material
    cdef int16_t[::1] wished

    def __init__(self, Work work, Foresight foresight, terms, steps, guard, prices):
        soon, far, self.open_later = steps
        self.share, self.lookahead, worth, learns = guard
        self.penalty, self.material = prices
        self.worth = -1 if worth is None else min(worth, 1e6 * self.penalty)
        self.now, self.soon, self.far, self.ahead = [
            LimitedSum(foresight, terms, one) for one in (0, soon, far, 0)
        ]
        self.ahead.learns = learns
        self.work, self.cover = work, Cover(work, self.now)
        self.wished = np.empty(work.components, dtype=np.int16)

    cdef void begin(self, const int32_t* rows, const double* prior) noexcept nogil:
        self.now.rows = self.soon.rows = self.far.rows = self.ahead.rows = rows
        self.now.prior = self.soon.prior = self.far.prior = self.ahead.prior = prior

    cdef void keep(self, int16_t* actions, uint8_t* reasons, bint wishes) noexcept nogil:
        self._force(self.now, actions, reasons)
        if wishes and self.lookahead and (self.lookahead > 1 or self.share < 1):
            self._wish(actions, reasons)
        if self.far.steps > 1:
            self._force(self.far, actions, reasons)
        if self.soon.steps:
            self._force(self.soon, actions, reasons)

    cdef void _force(self, LimitedSum total, int16_t* actions, uint8_t* reasons) noexcept nogil:
        cdef int i, needs
        cdef bint can_wait
        if total.evaluate(actions) <= 1 + ROUNDING:
            return
        self.cover.offer(total, actions, ALL_CALLS, NEGLECTED)
        if self.cover.cheapest(total, 1, INFINITY) == INFINITY:
            self.cover.safest(total, self.material)
        for i in range(self.work.components):
            needs = self.work.needs[self.work.kinds[i], self.cover.best[i]]
            can_wait = total.steps > 1 and not needs & ~self.open_later
            if self.cover.best[i] != actions[i] and not can_wait:
                actions[i] = self.cover.best[i]
                reasons[i] |= SYSTEM_LIMIT

    cdef void _wish(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        """The work that costs least for each step that it lasts (Silver and Meal, 1973)."""
        cdef int i, steps, lasts = 0, calls = ALL_CALLS, paid = self.work.calls(actions)
        cdef double price, most, least = 0, sunk = self.work.set_up(paid)
        cdef size_t size = self.work.components * sizeof(int16_t)
        memcpy(&self.wished[0], actions, size)
        for steps in range(1, self.lookahead + 1):
            self.ahead.steps, price = steps, 0
            if self.ahead.evaluate(actions) > self.share:
                most = steps * self.penalty
                if lasts and self.worth < 0:
                    most = min(most, (least + sunk) * steps / lasts - sunk)
                elif lasts:
                    most = min(most, least + self.worth * (steps - lasts))
                self.cover.offer(self.ahead, actions, calls, NEGLECTED_AHEAD * self.share)
                price = self.cover.cheapest(self.ahead, self.share, most)
                if price < INFINITY:
                    memcpy(&self.wished[0], self.cover.best, size)
            elif steps == 1:
                calls = 0
                if not paid:
                    return
            if price < INFINITY:
                least, lasts = max(price, least), steps
            elif steps > lasts + 1:
                break
        for i in range(self.work.components):
            reasons[i] |= AHEAD * (actions[i] != self.wished[i])
            actions[i] = self.wished[i]

    cdef int evaluate(self, const int16_t* actions) noexcept nogil:
        """How many of the sums of this step and the next are past the limit."""
        self.far.evaluate(actions)
        self.soon.evaluate(actions)
        return (self.now.evaluate(actions) > 1 + ROUNDING) + (self.soon.value > 1 + ROUNDING)

    cdef bint change(self, int16_t* actions, int i, int new) noexcept nogil:
        """Make one change to the evaluated actions, unless it raises a sum past the limit."""
        cdef int old = actions[i]
        if (
            self.now.trial(i, old, new) > max(self.now.value * (1 + 1e-14), 1)
            or self.soon.trial(i, old, new) > max(self.soon.value * (1 + 1e-14), 1)
            or self.far.trial(i, old, new) > max(self.far.value * (1 + 1e-14), 1)
        ):
            return False
        actions[i] = new
        if self.now.is_member[i]:
            self.evaluate(actions)
        else:
            self.now.trial(i, old, new, True)
            self.soon.trial(i, old, new, True)
            self.far.trial(i, old, new, True)
        return True


@cython.final
cdef class BudgetKeeper:
    """Puts off work, the least gain for the money first, as far as any ``limit`` allows.

    A *line* is a component's work in one of the two years. It is cut down to the ``least`` that is
    allowed. The arrays are those of ``pomdp.system.shield.Money``.
    """

    cdef Work work
    cdef LimitKeeper limit
    cdef const double[:, ::1] rooms, priorities
    cdef const double[:, :, ::1] prices
    cdef const double[::1] set_ups
    cdef const int32_t[::1] calls_of
    cdef int16_t[::1] wanted, least, other
    cdef uint8_t[::1] other_reasons
    cdef int32_t[::1] users
    cdef list kept
    cdef Ranked* ranked
    cdef int year, lines
    cdef double left

    def __init__(self, Work work, LimitKeeper limit, money):
        self.work, self.limit, self.kept = work, limit, []
        self.rooms, self.prices, self.set_ups, self.calls_of, self.priorities = money
        self.wanted, self.least, self.other = np.empty((3, work.components), dtype=np.int16)
        self.other_reasons = np.empty(work.components, dtype=np.uint8)
        self.users = np.empty(len(self.set_ups), dtype=np.int32)
        self.ranked = <Ranked*>reserved(self.kept, work.components * sizeof(Ranked))

    cdef void keep(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        cdef int turn, i, was_added
        # The cheapest way to keep the limit may be to spend this year's money for the next's.
        for turn in range(3):
            self.year = turn % 2
            if self._count(actions) >= 0:
                continue
            self._rank(actions)
            self._put_off(actions)
            if self.left < 0 and self.limit is not None and turn < 2:
                self._start_afresh(actions, reasons)
            self._restore(actions, ALL_CALLS)
            if self.work.gains is not None:
                self._cancel_campaigns(actions)
            for i in range(self.work.components):
                if not self.work.includes[actions[i], self.wanted[i]]:
                    # What the shield itself had added was no work of the policy's.
                    was_added = reasons[i] & (AHEAD | SYSTEM_LIMIT)
                    reasons[i] &= ~(AHEAD | SYSTEM_LIMIT * (actions[i] == self.least[i]))
                    reasons[i] |= PUT_OFF * (not was_added)
                if self.left < 0 and actions[i] != self.least[i]:
                    reasons[i] = reasons[i] & ~AHEAD | SYSTEM_LIMIT

    cdef inline double _price(self, int i, int action) noexcept nogil:
        return self.prices[self.work.kinds[i], action, self.year]

    cdef inline int _needs(self, int i, int action) noexcept nogil:
        return self.work.needs_of(i, action) & self.calls_of[self.year]

    cdef void _book(self, int i, int action, int sign) noexcept nogil:
        cdef int call, needs = self._needs(i, action)
        self.left -= sign * self._price(i, action)
        for call in range(self.users.shape[0] if needs else 0):
            if needs >> call & 1:
                self.users[call] += sign
                self.left -= sign * self.set_ups[call] * (self.users[call] == (sign > 0))

    cdef double _count(self, const int16_t* actions) noexcept nogil:
        """The money that is ``left``."""
        cdef int i
        self.left = self.rooms[self.work.episode, self.year]
        memset(&self.users[0], 0, self.users.shape[0] * sizeof(int32_t))
        for i in range(self.work.components):
            self._book(i, actions[i], 1)
        return self.left

    cdef inline double _gain(self, int i) noexcept nogil:
        if self.work.gains is None:
            return self.priorities[self.work.episode, i]
        cdef const float* gains = &self.work.gains[self.work.episode, i, 0]
        return gains[self.wanted[i]] - gains[self.least[i]]

    cdef void _rank(self, const int16_t* actions) noexcept nogil:
        cdef int i, action, least
        cdef double saved, most
        self.lines = 0
        for i in range(self.work.components):
            least, most = actions[i], 0
            for action in range(self.work.actions if actions[i] else 0):
                if self.work.includes[actions[i], action] and self.work.allows(i, action):
                    saved = self._price(i, actions[i]) - self._price(i, action)
                    saved += FREE * (self._needs(i, actions[i]) & ~self._needs(i, action) != 0)
                    if saved > most or 0 < saved == most and self.work.includes[action, least]:
                        least, most = action, saved
            self.wanted[i], self.least[i] = actions[i], least
            if most:
                self.ranked[self.lines] = Ranked(self._gain(i) / most, i)
                self.lines += 1
        qsort(self.ranked, self.lines, sizeof(Ranked), by_merit)
        if self.limit is not None:
            self.limit.evaluate(actions)

    cdef bint _change(self, int16_t* actions, int i, int new) noexcept nogil:
        cdef int old = actions[i]
        if self.limit is not None and not self.limit.change(actions, i, new):
            return False
        actions[i] = new
        self._book(i, old, -1)
        self._book(i, new, 1)
        return True

    cdef void _put_off(self, int16_t* actions) noexcept nogil:
        cdef int line, i
        for line in range(self.lines - 1, -1, -1):
            i = self.ranked[line].place
            if self.left < 0:
                self._change(actions, i, self.least[i])

    cdef void _start_afresh(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        """The policy's way to keep the limit is past the budget, so try the cheapest."""
        cdef int i, passed = self.limit.evaluate(actions)
        cdef double left = self.left
        self.other[:] = self.least
        memset(&self.other_reasons[0], 0, self.work.components)
        self.work.by_gains = False
        self.limit.keep(&self.other[0], &self.other_reasons[0], False)
        self.work.by_gains = self.work.gains is not None
        if self._count(&self.other[0]) > left and self.limit.evaluate(&self.other[0]) <= passed:
            for i in range(self.work.components):
                actions[i] = self.other[i]
                reasons[i] |= self.other_reasons[i]
        self._count(actions)
        self.limit.evaluate(actions)
        self._put_off(actions)

    cdef void _restore(self, int16_t* actions, int calls) noexcept nogil:
        """Lines for which there is money after all, with no ``calls`` but these."""
        cdef int line, i
        cdef bint fits
        for line in range(self.lines):
            i = self.ranked[line].place
            if actions[i] == self.least[i] and not self._needs(i, self.wanted[i]) & ~calls:
                self._book(i, self.least[i], -1)
                self._book(i, self.wanted[i], 1)
                fits = self.left >= 0
                self._book(i, self.wanted[i], -1)
                self._book(i, self.least[i], 1)
                if fits and self.ranked[line].merit >= 0:
                    self._change(actions, i, self.wanted[i])

    cdef void _cancel_campaigns(self, int16_t* actions) noexcept nogil:
        """Those that have lost work, and are no longer paid for by the rest."""
        cdef int call, line, i, users
        cdef double gain
        cdef bint has_lost
        for call in range(self.users.shape[0]):
            gain, users, has_lost = 0, 0, False
            for line in range(self.lines):
                i = self.ranked[line].place
                if (self._needs(i, self.wanted[i]) & ~self._needs(i, self.least[i])) >> call & 1:
                    has_lost |= actions[i] != self.wanted[i]
                    users += actions[i] == self.wanted[i]
                    gain += self._gain(i) * (actions[i] == self.wanted[i])
            if not (has_lost and 0 < users == self.users[call] and gain < self.work.set_ups[call]):
                continue
            memcpy(&self.other[0], actions, self.work.components * sizeof(int16_t))
            for line in range(self.lines):
                i = self.ranked[line].place
                if self._needs(i, actions[i]) >> call & 1:
                    self._change(actions, i, self.least[i])
            if self.users[call]:  # the limit needs it
                memcpy(actions, &self.other[0], self.work.components * sizeof(int16_t))
                self._count(actions)
                if self.limit is not None:
                    self.limit.evaluate(actions)
            else:
                self._restore(actions, self.work.calls(actions))


def keep_demands(
    Work work, LimitKeeper limit, BudgetKeeper budget, const int32_t[:, ::1] rows,
    const double[:, ::1] weights, int16_t[:, ::1] actions, uint8_t[:, ::1] reasons,
):
    """Change the ``actions[episode, component]``, and note why. Either keeper may be ``None``."""
    cdef int episode
    with nogil:
        for episode in range(rows.shape[0]):
            work.episode = episode
            if limit is not None:
                limit.begin(&rows[episode, 0], &weights[episode, 0])
                limit.keep(&actions[episode, 0], &reasons[episode, 0], True)
            if budget is not None:
                budget.keep(&actions[episode, 0], &reasons[episode, 0])
