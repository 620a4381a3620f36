# The work that the shield adds for a limit on a sum. Uses cover.pxi and precaution.pxi.

cdef enum:  # of ``pomdp.system.shield.Reason``
    SYSTEM_LIMIT = 8
    AHEAD = 16
    PUT_OFF = 32
    CANNOT_WAIT = 64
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
    cdef Precaution precaution
    cdef LimitedSum now, soon, far, ahead
    cdef int open_later, lookahead
    cdef bint is_trusted
    cdef double share, worth, penalty, material
    cdef int16_t[::1] wished
    cdef uint8_t[::1] earlier_reasons

    def __init__(self, Work work, Foresight foresight, terms, steps, settings, prices):
        soon, far, self.open_later, self.is_trusted = steps
        self.share, self.lookahead, worth, learns, caution = settings
        self.penalty, self.material = prices
        self.worth = -1 if worth is None else min(worth, 1e6 * self.penalty)
        self.now, self.soon, self.far, self.ahead = [
            LimitedSum(foresight, terms, one) for one in (0, soon, far, 0)
        ]
        self.ahead.learns = learns
        self.work, self.cover = work, Cover(work, LimitedSum(foresight, terms, 0))
        self.wished = np.empty(work.components, dtype=np.int16)
        if caution and soon:
            self.earlier_reasons = np.empty(work.components, dtype=np.uint8)
            self.precaution = Precaution(work, self.cover, self.soon, terms, caution * self.penalty)

    cdef void begin(self, const int32_t* rows, const double* prior) noexcept nogil:
        self.now.rows = self.soon.rows = self.far.rows = self.ahead.rows = rows
        self.cover.now.rows, self.cover.now.prior = rows, prior
        self.now.prior = self.soon.prior = self.far.prior = self.ahead.prior = prior

    cdef void keep(self, int16_t* actions, uint8_t* reasons, bint wishes) noexcept nogil:
        self._force(self.now, actions, reasons)
        if wishes and self.lookahead and (self.lookahead > 1 or self.share < 1):
            self._wish(actions, reasons)
        if self.far.steps > 1:
            self._force(self.far, actions, reasons)
        if wishes and self.precaution is not None:
            self._take_care(actions, reasons)
        elif self.soon.steps:
            self._force(self.soon, actions, reasons)

    cdef void _take_care(self, int16_t* actions, uint8_t* reasons) noexcept nogil:
        """Keep the next step's sum, and after findings too where that is worth its price."""
        cdef int i
        cdef size_t size = self.work.components
        memcpy(&self.wished[0], actions, size * sizeof(int16_t))
        memcpy(&self.earlier_reasons[0], reasons, size)
        self._force(self.soon, actions, reasons)
        if self.precaution.improves(&self.wished[0], actions):
            for i in range(self.work.components):
                if self.precaution.best[i] != actions[i]:
                    actions[i], reasons[i] = self.wished[i], self.earlier_reasons[i]
                    if self.precaution.best[i] != actions[i]:
                        self._put(actions, reasons, i, self.precaution.best[i], AHEAD)

    cdef void _force(self, LimitedSum total, int16_t* actions, uint8_t* reasons) noexcept nogil:
        cdef int i, needs
        cdef bint can_wait
        if total.evaluate(actions) <= 1 + ROUNDING:
            return
        self.cover.offer(total, actions, ALL_CALLS, NEGLECTED)
        if self.cover.cheapest(total, 1, INFINITY) == INFINITY:
            self._come_near(total, actions)
        for i in range(self.work.components):
            needs = self.work.needs[self.work.kinds[i], self.cover.best[i]]
            can_wait = total.steps > 1 and not needs & ~self.open_later
            if self.cover.best[i] != actions[i] and not can_wait:
                self._put(actions, reasons, i, self.cover.best[i], SYSTEM_LIMIT)

    cdef void _come_near(self, LimitedSum total, const int16_t* actions) noexcept nogil:
        """Where nothing keeps the limit, the cover takes the work that lowers the sum materially.

        But if known failures alone pass it in a later step, the rest is only kept within the limit,
        ready for their repair. Or all would be inspected in every year until then.
        """
        cdef double lost = 0
        if total.steps:
            total.evaluate(actions)
            lost = self.cover.beyond_help(total)
        self.cover.drop_dear_repairs(self.penalty)
        if lost <= 1 or self.cover.cheapest(total, 1 + lost, INFINITY) == INFINITY:
            self.cover.cheapest(total, 1, INFINITY, self.material)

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
                    most = min(most, least + max(least + sunk, 0) * (steps - lasts) / lasts)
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
                least, lasts = price, steps
            elif steps > lasts + 1:
                break
        for i in range(self.work.components):
            if self.wished[i] != actions[i]:
                self._put(actions, reasons, i, self.wished[i], AHEAD)

    cdef inline void _put(
        self, int16_t* actions, uint8_t* reasons, int i, int new, int reason
    ) noexcept nogil:
        """Work that gains by itself, once its campaign is called, counts as the policy's."""
        reasons[i] |= reason * (self.work.price(i, actions[i], new) > 0)
        actions[i] = new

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
        self.now.follow(actions, i, new)
        self.soon.follow(actions, i, new)
        self.far.follow(actions, i, new)
        actions[i] = new
        return True
