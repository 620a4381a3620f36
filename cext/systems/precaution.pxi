# Work that keeps a limit on a sum even if the step's inspections find something. Uses cover.pxi.
#
# A finding tells of z, and so raises the part of every component that was not inspected. Covering
# those too is often far cheaper than the penalty is likely to be. This is a one-step lookahead over
# a few covers of the sum, each under the z of the outcomes that would still pass the limit.

cdef enum:
    PRECAUTIONS = 2  # rounds
    TOLD_APART = 2  # among up to so many findings, it matters whose the first is
    MOST_FINDINGS = 2000
# Outcomes that count as one differ by about this share of the sum, so the limit is this soft.
cdef double BLUR = 0.3
cdef double SLIGHT_RISK = 1e-3


@cython.final
cdef class Precaution:
    """It leaves in ``best`` the actions whose price and expected ``penalty`` are least together."""

    cdef Work work
    cdef Cover cover
    cdef LimitedSum soon, stressed
    cdef double penalty, least
    cdef int16_t[::1] best
    cdef double[::1] passing, expected, chances
    cdef double[:, ::1] finds

    def __init__(self, Work work, Cover cover, LimitedSum soon, terms, double penalty):
        self.work, self.cover, self.soon, self.penalty = work, cover, soon, penalty
        self.stressed = LimitedSum(soon.foresight, terms, soon.steps)
        self.passing, self.expected, self.chances = np.empty((3, soon.factors))
        self.stressed.learns, self.stressed.prior = False, &self.passing[0]
        self.finds = np.empty((work.components, soon.factors))
        self.best = np.empty(work.components, dtype=np.int16)

    cdef bint improves(self, const int16_t* start, const int16_t* plain) noexcept nogil:
        """Whether any cover from the ``start`` beats the ``plain`` one, which keeps the limit."""
        cdef int _turn
        cdef double risk, before, worth
        self.least, self.stressed.rows = INFINITY, self.soon.rows
        risk = self._try(start, plain)
        before = self.least
        for _turn in range(PRECAUTIONS):
            if risk < SLIGHT_RISK:
                break
            worth = 2 * self.penalty * risk / self.stressed.evaluate(start)
            self.cover.offer(self.stressed, start, -1, 0.03)
            if self.cover.cheapest(self.stressed, 1 - BLUR / 2, self.least) < INFINITY:
                risk = self._try(start, self.cover.best)
            else:
                self.cover.cheapest(self.stressed, 0, INFINITY, worth)
                self._try(start, self.cover.best)
                break
        return self.least < before

    cdef double _try(self, const int16_t* start, const int16_t* actions) noexcept nogil:
        """Gives their risk, or 0 if they fail to keep the limit even where nothing is found."""
        cdef int i
        cdef double risk, price
        if self.soon.evaluate(actions) > 1 + 1e-10:
            return 0
        risk = self._risk(actions)
        price = self.work.set_up(self.work.calls(actions) & ~self.work.calls(start))
        for i in range(self.work.components):
            if actions[i] != start[i]:
                price += self.work.price(i, start[i], actions[i])
        if price + self.penalty * risk < self.least:
            self.least = price + self.penalty * risk
            memcpy(&self.best[0], actions, self.work.components * sizeof(int16_t))
        return risk

    cdef double _risk(self, const int16_t* actions) noexcept nogil:
        """The probability that findings take the evaluated sum past the limit.

        Given z their number is taken as Poisson. It sets ``passing``, the z of those outcomes.
        """
        cdef int i, k, z, count = 0, factors = self.soon.factors
        cdef const double* nothing
        cdef double left, risk = 0
        for z in range(factors):
            self.passing[z] = self.expected[z] = 0
        for i in range(self.work.components):
            if actions[i] or self.soon._shows(i):
                nothing = &self.soon.foresight.likelihood[self.soon.rows[i], actions[i], 0]
                for z in range(factors):
                    self.finds[count, z] = max(1 - nothing[z], 0)
                    self.expected[z] += self.finds[count, z]
                count += 1
        left = 1
        for z in range(factors):
            self.chances[z] = self.soon.prior[z] * exp(-min(self.expected[z], 600))
            left -= self.chances[z]
        for k in range(1, MOST_FINDINGS):
            if left < SLIGHT_RISK / 10:
                break
            for z in range(factors):
                self.chances[z] /= k
            for i in range(count if k <= TOLD_APART else 0):
                risk += self._outcome(&self.finds[i, 0])
            if k > TOLD_APART:
                risk += self._outcome(&self.expected[0])
            for z in range(factors):
                self.chances[z] *= min(self.expected[z], 600)
                left -= self.chances[z]
        for z in range(factors if risk else 0):
            self.passing[z] /= risk
        return risk

    cdef inline double _outcome(self, const double* rates) noexcept nogil:
        """The probability of the ``chances`` times these, if that takes the sum past the limit."""
        cdef int z
        cdef double share, mass = 0, total = 0
        for z in range(self.soon.factors):
            mass += self.chances[z] * rates[z]
            total += self.chances[z] * rates[z] * self.soon.given_z[z]
        if total <= (1 - BLUR / 2) * mass:
            return 0
        share = min(0.5 + (total / mass - 1) / BLUR, 1)
        for z in range(self.soon.factors):
            self.passing[z] += share * self.chances[z] * rates[z]
        return share * mass
