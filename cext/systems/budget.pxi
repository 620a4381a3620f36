# The work that the shield puts off for a budget. Uses limit.pxi.


cdef struct Line:
    int component, lower, upper


@cython.final
cdef class BudgetKeeper:
    """Puts off work, the least gain for the money first, as far as any ``limit`` allows.

    In each of the two years, a component's work may be cut from what is ``wanted`` to the ``least``
    that is allowed. A *line* is one step between them, on the convex hull of gain against money.
    The arrays are those of ``pomdp.system.shield.Money``.
    """

    cdef Work work
    cdef LimitKeeper limit
    cdef const double[:, ::1] rooms, priorities
    cdef const double[:, :, ::1] prices
    cdef const double[::1] set_ups
    cdef const int32_t[::1] calls_of
    cdef const uint8_t[:, :, ::1] expires
    cdef const uint8_t[::1] is_counted
    cdef int16_t[::1] wanted, least, other
    cdef uint8_t[::1] other_reasons
    cdef int32_t[::1] users
    cdef list kept
    cdef Ranked* ranked
    cdef Line* line
    cdef int year, lines
    cdef double left

    def __init__(self, Work work, LimitKeeper limit, money):
        self.work, self.limit, self.kept = work, limit, []
        self.rooms, self.prices, self.set_ups, self.calls_of, self.priorities = money[:5]
        self.expires, self.is_counted = money[5:]
        self.wanted, self.least, self.other = np.empty((3, work.components), dtype=np.int16)
        self.other_reasons = np.empty(work.components, dtype=np.uint8)
        self.users = np.empty(len(self.set_ups), dtype=np.int32)
        cdef Py_ssize_t most = <Py_ssize_t>work.components * work.actions
        self.ranked = <Ranked*>reserved(self.kept, most * sizeof(Ranked))
        self.line = <Line*>reserved(self.kept, most * sizeof(Line))

    cdef void keep(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        cdef int turn
        cdef double settled = 0
        # The cheapest way to keep the limit may be to spend this year's money for the next's.
        for turn in range(3):
            self.year = turn % 2
            if self._count(actions) >= (settled if turn == 2 else 0):
                continue
            self._rank(actions)
            self._put_off(actions)
            if self.left < 0 and self.limit is not None and turn < 2:
                self._start_afresh(actions, reasons)
            self._restore(actions, ALL_CALLS)
            if self.work.gains is not None:
                self._cancel_campaigns(actions)
            self._note(actions, reasons)
            if self.work.gains is not None and not self.year:
                self._restore_in_part(actions, reasons, not turn)
            if not turn:
                settled = min(self._count(actions), 0)

    cdef void _note(self, const int16_t* actions, uint8_t* reasons) noexcept nogil:
        cdef int i, was_added
        for i in range(self.work.components):
            if not self.work.includes[actions[i], self.wanted[i]]:
                # What the shield itself had added was no work of the policy's.
                was_added = reasons[i] & (AHEAD | SYSTEM_LIMIT)
                reasons[i] &= ~(AHEAD | SYSTEM_LIMIT * (actions[i] == self.least[i]))
                reasons[i] &= ~(CANNOT_WAIT * (not self.year))
                reasons[i] |= PUT_OFF * (not was_added)
            if self.left < 0 and actions[i] != self.least[i]:
                if self.year or not reasons[i] & CANNOT_WAIT:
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

    cdef inline double _gain(self, int i, int lower, int upper) noexcept nogil:
        if self.work.gains is None:
            return self.priorities[self.work.episode, i]
        return self.work.price(i, upper, lower)

    cdef int _least(self, int i, int wanted) noexcept nogil:
        """The part of an action that saves the most money this year, and keeps the rest.

        If no part is allowed, it is any other action that is, and needs no more.
        """
        cdef int action, least = wanted, calls = self.work.needs_of(i, wanted)
        cdef double saved, most = 0
        for action in range(self.work.actions if wanted else 0):
            if self.work.includes[wanted, action] and self.work.allows(i, action):
                saved = self._price(i, wanted) - self._price(i, action)
                saved += FREE * (self._needs(i, wanted) & ~self._needs(i, action) != 0)
                if saved > most or 0 < saved == most and self.work.includes[action, least]:
                    least, most = action, saved
        for action in range(0 if most or self.work.allows(i, 0) else self.work.actions):
            if self._price(i, action) < self._price(i, least):
                least = action if self._may(i, wanted, action, calls) else least
        return least

    cdef inline bint _may(self, int i, int wanted, int action, int calls) noexcept nogil:
        """Whether it is allowed, and needs no other ``calls`` and no more in the other year."""
        cdef const double* prices = &self.prices[self.work.kinds[i], 0, 1 - self.year]
        return (
            self.work.allows(i, action)
            and prices[2 * action] <= prices[2 * wanted]
            and not self.work.needs_of(i, action) & ~calls
        )

    cdef inline double _merit(self, int i, int lower, int upper) noexcept nogil:
        cdef double price = self._price(i, upper) - self._price(i, lower)
        return self._gain(i, lower, upper) / max(price, FREE)

    cdef int _next(self, int i, int lower, int calls) noexcept nogil:
        """The action after this one on the hull."""
        cdef int action, wanted = self.wanted[i], best = wanted
        for action in range(self.work.actions if self.work.gains is not None else 0):
            if (
                self._price(i, lower) < self._price(i, action) < self._price(i, wanted)
                and self.work.includes[action, self.least[i]]
                and self._may(i, wanted, action, calls)
                and self._merit(i, lower, action) > self._merit(i, lower, best)
            ):
                best = action
        return best

    cdef void _rank(self, const int16_t* actions) noexcept nogil:
        cdef int i, lower, upper, calls = self.work.calls(actions)
        self.lines = 0
        for i in range(self.work.components):
            lower = self._least(i, actions[i])
            self.wanted[i], self.least[i] = actions[i], lower
            while lower != actions[i]:
                upper = self._next(i, lower, calls)
                self.line[self.lines] = Line(i, lower, upper)
                self.ranked[self.lines] = Ranked(self._merit(i, lower, upper), self.lines)
                lower, self.lines = upper, self.lines + 1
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
        cdef int place, i
        cdef Line one
        for place in range(self.lines - 1, -1, -1):
            one = self.line[self.ranked[place].place]
            i = one.component
            if self.left < 0 and actions[i] in (one.upper, self.wanted[i]):
                self._change(actions, i, one.lower)

    cdef void _start_afresh(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        """The policy's way to keep the limit is past the budget, so try the cheapest."""
        cdef int i, passed = self.limit.evaluate(actions)
        cdef double left = -FREE if self.limit.is_trusted else self.left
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
        cdef int place, i
        cdef Line one
        cdef bint fits
        for place in range(self.lines):
            one = self.line[self.ranked[place].place]
            i = one.component
            if actions[i] == one.lower and not self._needs(i, one.upper) & ~calls:
                self._book(i, one.lower, -1)
                self._book(i, one.upper, 1)
                fits = self.left >= 0
                self._book(i, one.upper, -1)
                self._book(i, one.lower, 1)
                if fits and self.ranked[place].merit >= 0:
                    self._change(actions, i, one.upper)

    cdef void _restore_in_part(
        self, int16_t* actions, uint8_t* reasons, bint may_book
    ) noexcept nogil:
        """Give a component whose repair is put off the best work that it can still have.

        That is an inspection, if next year's money ``may_book`` one. Or, where safety has passed
        the budget anyway, it is a repair that cannot wait, whose campaign is there. That must gain
        its price again, as searches count money past the budget twice.
        """
        cdef int i, old, new, best, needs, calls = self.work.calls(actions)
        cdef double price, gain, most
        for i in range(self.work.components):
            old, best, most = actions[i], actions[i], 0
            for new in range(0 if self.work.includes[old, self.wanted[i]] else self.work.actions):
                needs = self.work.needs_of(i, new) & ~calls
                price = self._price(i, new) - self._price(i, old)
                gain = self._gain(i, old, new) - price - self.work.set_up(needs)
                if (
                    gain > most
                    and self.work.includes[new, old]
                    and not needs & self.calls_of[0]
                    and (self.work.allows(i, new) if may_book else self._may(i, old, new, calls))
                    and (price <= 0 or self.left < 0 and self._cannot_wait(i, new))
                ):
                    best, most = new, gain
            if best != old and self._change(actions, i, best):
                calls |= self.work.needs_of(i, best)
                if self._price(i, best) > self._price(i, old):
                    reasons[i] |= CANNOT_WAIT
                if self._price(i, best) >= self._price(i, self.wanted[i]):
                    reasons[i] &= ~PUT_OFF

    cdef inline bint _cannot_wait(self, int i, int action) noexcept nogil:
        """Whether it counts in the limited sum, and this repair is not allowed next year."""
        if self.limit is None or not self.is_counted[i]:
            return False
        cdef int row = self.limit.now.rows[i]
        cdef const int32_t* labels = &self.limit.now.foresight.rows.labels[row, 0]
        return self.expires[labels[CHAIN], labels[BLOCK], action]

    cdef void _cancel_campaigns(self, int16_t* actions) noexcept nogil:
        """Those that have lost work, and are no longer paid for by the rest."""
        cdef int call, i, users
        cdef double gain
        cdef bint has_lost
        for call in range(self.users.shape[0]):
            gain, users, has_lost = 0, 0, False
            for i in range(self.work.components if self.users[call] else 0):
                has_lost |= self._needs(i, self.wanted[i]) >> call & (actions[i] != self.wanted[i])
                if (self._needs(i, actions[i]) & ~self._needs(i, self.least[i])) >> call & 1:
                    gain, users = gain + self._gain(i, self.least[i], actions[i]), users + 1
            if not (has_lost and 0 < users == self.users[call] and gain < self.work.set_ups[call]):
                continue
            memcpy(&self.other[0], actions, self.work.components * sizeof(int16_t))
            for i in range(self.work.components):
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
