# The cheapest work that brings a ``LimitedSum`` down to a target: a multiple-choice covering
# knapsack with set-up costs. Uses foresight.pxi.
#
# Each set of campaigns is tried. Within one, the choices on each component's convex hull are taken
# by their relief for the money (Sinha and Zoltners, 1979), and the last is the cheapest that is
# enough (Csirik and others, 1991). Reliefs do not quite add up, so the sum is then worked out
# exactly, and what is still missing is covered likewise. A set takes O(n log n) for n components.

cdef enum:
    MOST_ROUNDS = 12
    MOST_ENDINGS = 8
    MOST_SETS = 64  # with more, calls are dropped from the full set one at a time
cdef double FREE = 1e-9  # the price of work that costs nothing, which still must be ranked
cdef double KNOWN = 0.99  # as in ``pomdp.system.barring``


cdef struct Choice:
    int component, action, needs
    double relief, price


cdef struct Ranked:
    double merit
    int place


cdef int by_merit(const void* a, const void* b) noexcept nogil:
    """The highest first, and equals in their places' order."""
    cdef const Ranked* one = <const Ranked*>a
    cdef const Ranked* other = <const Ranked*>b
    if one.merit != other.merit:
        return 1 if one.merit < other.merit else -1
    return one.place - other.place


cdef void* reserved(list kept, Py_ssize_t size) except NULL:
    kept.append(np.empty(size + 1, dtype=np.uint8))
    return <void*>address(kept[len(kept) - 1], np.uint8)


@cython.final
cdef class Work:
    """What may be done in one ``episode``, and its price. See ``pomdp.system.shield.Work``."""

    cdef const int32_t[::1] kinds, held
    cdef const int32_t[:, ::1] needs
    cdef const double[::1] set_ups
    cdef const double[:, ::1] prices, repair_prices
    cdef const float[:, :, ::1] gains
    cdef const uint8_t[:, :, ::1] barred
    cdef const uint8_t[:, ::1] includes, may_become
    cdef int episode, components, actions
    cdef bint by_gains

    def __init__(self, work):
        self.kinds, self.held, self.needs, self.set_ups, self.prices = work[:5]
        self.repair_prices, self.includes, self.may_become, self.barred, self.gains = work[5:]
        self.components, self.actions = len(self.kinds), len(self.includes)
        self.by_gains = self.gains is not None

    cdef inline bint allows(self, int i, int action) noexcept nogil:
        return self.barred is None or not self.barred[self.episode, i, action]

    cdef inline int needs_of(self, int i, int action) noexcept nogil:
        return self.needs[self.kinds[i], action] & ~self.held[self.episode]

    cdef int calls(self, const int16_t* actions) noexcept nogil:
        cdef int i, calls = 0
        for i in range(self.components):
            calls |= self.needs_of(i, actions[i])
        return calls

    cdef double set_up(self, int calls) noexcept nogil:
        cdef double total = 0
        cdef int call
        for call in range(self.set_ups.shape[0]):
            total += max(self.set_ups[call], FREE) * (calls >> call & 1)
        return total

    cdef inline double price(self, int i, int old, int new) noexcept nogil:
        """Of a change. By gains, it may be less than nothing."""
        if self.by_gains:
            return self.gains[self.episode, i, old] - self.gains[self.episode, i, new] + FREE
        return max(self.prices[self.kinds[i], new] - self.prices[self.kinds[i], old], FREE)


@cython.final
cdef class Cover:
    """Each search starts from some actions, and leaves those that it prefers in ``best``.

    No change may raise the sum of this step, for which ``now`` is its own.
    """

    cdef Work work
    cdef LimitedSum now, total
    cdef list kept
    cdef const int16_t* start
    cdef int16_t* best
    cdef int16_t* tried
    cdef int16_t* filled
    cdef Choice* offered
    cdef Choice* choices
    cdef Ranked* ranked
    cdef int* taken
    cdef int count, paid, unpaid
    cdef double at_start

    def __init__(self, Work work, LimitedSum now):
        cdef Py_ssize_t n = work.components, most = n * work.actions
        self.work, self.now, self.kept = work, now, []
        self.best = <int16_t*>reserved(self.kept, n * sizeof(int16_t))
        self.tried = <int16_t*>reserved(self.kept, n * sizeof(int16_t))
        self.filled = <int16_t*>reserved(self.kept, n * sizeof(int16_t))
        self.offered = <Choice*>reserved(self.kept, most * sizeof(Choice))
        self.choices = <Choice*>reserved(self.kept, most * sizeof(Choice))
        self.ranked = <Ranked*>reserved(self.kept, most * sizeof(Ranked))
        self.taken = <int*>reserved(self.kept, n * sizeof(int))

    cdef void offer(
        self, LimitedSum total, const int16_t* start, int calls, double neglected
    ) noexcept nogil:
        """List what lowers the sum, which has just been evaluated, with no ``calls`` but these.

        Components that have less than ``neglected`` at stake between them are left out.
        """
        cdef int i, old, new, needs
        cdef double relief, price
        self.start, self.at_start, self.count, self.unpaid = start, total.value, 0, 0
        self.paid = self.work.calls(start)
        self.now.evaluate(start)
        for i in range(self.work.components):
            old = start[i]
            if total.at_stake(i, old) * self.work.components <= neglected:
                continue
            for new in range(self.work.actions):
                needs = self.work.needs_of(i, new) & ~self.paid
                if needs & ~calls or not self._may_take(i, new):
                    continue
                relief = total.relief(i, old, new)
                if relief > 1e-12 * total.value:
                    price = max(self.work.price(i, old, new), FREE)
                    self.offered[self.count] = Choice(i, new, needs, relief, price)
                    self.count += 1
                    self.unpaid |= needs

    cdef inline bint _may_take(self, int i, int new) noexcept nogil:
        return (
            self.work.may_become[self.start[i], new]
            and self.work.allows(i, new)
            and self.now.trial(i, self.start[i], new) <= self.now.value * (1 + 1e-12)
        )

    cdef double beyond_help(self, LimitedSum total) noexcept nogil:
        """What the components that surely count add to the sum, even with their best offer."""
        cdef int i, k = 0
        cdef double chance, relief, lost = 0
        for i in range(self.work.components):
            chance, relief = total._chance(i, self.start[i], 0), 0
            while k < self.count and self.offered[k].component == i:
                relief, k = max(relief, self.offered[k].relief), k + 1
            if chance > KNOWN:
                lost += max(total.weights[i] * chance - relief, 0)
        return lost

    cdef void drop_dear_repairs(self, double worth) noexcept nogil:
        """From the offer, those whose full price is more than their relief is ``worth``."""
        cdef int k, count = self.count
        cdef const double* prices
        cdef Choice one
        self.count = self.unpaid = 0
        for k in range(count):
            one = self.offered[k]
            prices = &self.work.repair_prices[self.work.kinds[one.component], 0]
            if prices[one.action] - prices[self.start[one.component]] <= worth * one.relief:
                self.offered[self.count] = one
                self.count += 1
                self.unpaid |= one.needs

    cdef double cheapest(
        self, LimitedSum total, double target, double most, double worth=0
    ) noexcept nogil:
        """The price of what meets the target, or infinity if that is not below ``most``.

        If relief has a ``worth``, there is no target, and all work is done that pays at that rate.
        """
        cdef double price, least = INFINITY
        cdef int calls = self.unpaid, best = self.unpaid, untried = self.unpaid, sets = 1
        while calls:
            calls, sets = calls & (calls - 1), 2 * sets
        calls = self.unpaid
        while True:
            price = self.work.set_up(calls) + self._fill(calls)
            if worth or price < min(least, most) or calls == self.unpaid:
                if worth:
                    price = self._relieve(total, worth, calls)
                else:
                    price = self._cover(total, target, calls)
                if price < min(least, most):
                    least, best = price, calls
                    memcpy(self.best, self.tried, self.work.components * sizeof(int16_t))
                elif price == INFINITY and calls == self.unpaid:
                    return price
            if not calls or not untried:
                return least
            if sets <= MOST_SETS:
                calls = (calls - 1) & self.unpaid
            else:
                calls, untried = best & ~(untried & -untried), untried & (untried - 1)

    cdef double _fill(self, int calls) noexcept nogil:
        """Give ``filled`` the work that gains by itself once these calls are made. Its price."""
        cdef int i, new, needs
        cdef double price, least, total = 0
        memcpy(self.filled, self.start, self.work.components * sizeof(int16_t))
        for i in range(self.work.components if calls and self.work.by_gains else 0):
            least = 0
            for new in range(self.work.actions):
                needs = self.work.needs_of(i, new) & ~self.paid
                price = self.work.price(i, self.start[i], new)
                if needs and not needs & ~calls and price < least and self._may_take(i, new):
                    least, self.filled[i] = price, new
            total += least
        return total

    cdef double _relieve(self, LimitedSum total, double worth, int calls) noexcept nogil:
        """The price of ``tried``, less the worth of its relief."""
        cdef double gain, most = 0
        cdef int k
        cdef const Choice* one
        memcpy(self.tried, self.filled, self.work.components * sizeof(int16_t))
        for k in range(self.count):
            one = self.offered + k
            if not k or one.component != self.offered[k - 1].component:
                most = 0
            gain = worth * one.relief - one.price
            if gain > most and not one.needs & ~calls:
                most, self.tried[one.component] = gain, one.action
        return self._price() - worth * (self.at_start - total.evaluate(self.tried))

    cdef double _price(self) noexcept nogil:
        cdef double price = self.work.set_up(self.work.calls(self.tried) & ~self.paid)
        cdef int i
        for i in range(self.work.components):
            if self.tried[i] != self.start[i]:
                price += self.work.price(i, self.start[i], self.tried[i])
        return price

    cdef double _cover(self, LimitedSum total, double target, int calls) noexcept nogil:
        """The price of ``tried``, which meets the target with these calls. Or else infinity."""
        cdef double beyond, value = self.at_start
        cdef int turn, k, count, old
        cdef Choice one
        cdef size_t size = self.work.components * sizeof(int16_t)
        cdef bint is_filled = memcmp(self.filled, self.start, size)
        memcpy(self.tried, self.filled, size)
        if is_filled:
            value = total.evaluate(self.tried)
        for turn in range(MOST_ROUNDS if value > target else 0):
            count = 0
            for k in range(self.count):
                one = self.offered[k]
                old = self.tried[one.component]
                if one.needs & ~calls or one.action == old:
                    continue
                if turn or is_filled:
                    one.relief = total.relief(one.component, old, one.action)
                    one.price = max(self.work.price(one.component, old, one.action), FREE)
                if one.relief > 1e-12 * value:
                    self.choices[count] = one
                    count += 1
            if not count:
                break
            # Later rounds aim beyond the target, or they might creep up to it for ever.
            beyond = 1 + 0.1 * turn * turn if turn < MOST_ROUNDS - 1 else INFINITY
            self._take(count, (value - target) * beyond)
            value = total.evaluate(self.tried)
            if value <= target:
                self._prune(total, target)
                break
        return self._price() if value <= target else INFINITY

    cdef void _prune(self, LimitedSum total, double target) noexcept nogil:
        """Take back the changes that the target can do without, the dearest first."""
        cdef int i, k, count = 0
        for i in range(self.work.components):
            if self.tried[i] != self.filled[i]:
                self.ranked[count] = Ranked(self.work.price(i, self.filled[i], self.tried[i]), i)
                count += 1
        qsort(self.ranked, count, sizeof(Ranked), by_merit)
        for k in range(count):
            i = self.ranked[k].place
            if total.trial(i, self.tried[i], self.filled[i]) <= target:
                total.follow(self.tried, i, self.filled[i])
                self.tried[i] = self.filled[i]

    cdef int _rank(self, int count) noexcept nogil:
        """The ``choices`` on the hulls, by what each adds to the one before. Returns how many."""
        cdef int k, best, first = 0, stop, ranked = 0
        cdef double relief, price, merit, most
        while first < count:
            stop, relief, price = first, 0, 0
            while stop < count and self.choices[stop].component == self.choices[first].component:
                stop += 1
            self.taken[self.choices[first].component] = -1
            while True:
                best, most = -1, 0
                for k in range(first, stop):
                    merit = self.choices[k].relief - relief
                    merit /= max(self.choices[k].price - price, FREE)
                    if merit > most:
                        best, most = k, merit
                if best < 0:
                    break
                self.ranked[ranked] = Ranked(most, best)
                relief, price = self.choices[best].relief, self.choices[best].price
                ranked += 1
            first = stop
        qsort(self.ranked, ranked, sizeof(Ranked), by_merit)
        return ranked

    cdef inline Choice _added(self, int k) noexcept nogil:
        """A choice, less the one that its component has ``taken``."""
        cdef Choice one = self.choices[k]
        cdef int before = self.taken[one.component]
        if before >= 0:
            one.relief -= self.choices[before].relief
            one.price -= self.choices[before].price
        return one

    cdef void _take(self, int count, double wanted) noexcept nogil:
        """Put into ``tried`` choices whose reliefs sum to what is ``wanted``, or else the most."""
        cdef int place, k, last = -1, endings = 0, ranked = self._rank(count), stop = ranked
        cdef double missing = wanted, price = 0, least = INFINITY
        cdef Choice one
        for place in range(ranked):
            one = self._added(self.ranked[place].place)
            if 0 < one.relief < missing:
                self.taken[one.component] = self.ranked[place].place
                missing, price = missing - one.relief, price + one.price
                continue
            self.ranked[place].merit = 0  # passed over
            for k in range(count if one.relief > 0 else 0):
                one = self._added(k)
                if one.relief >= missing and price + one.price < least:
                    least, last, stop = price + one.price, k, place
            endings += last >= 0
            if endings == MOST_ENDINGS or price >= least:
                break
        for place in range(stop + (last >= 0)):
            if place == stop or self.ranked[place].merit:
                k = last if place == stop else self.ranked[place].place
                self.tried[self.choices[k].component] = self.choices[k].action
