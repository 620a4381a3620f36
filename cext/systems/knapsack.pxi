# The work that gains most for a year's money: a multiple-choice knapsack. Uses cover.pxi.
#
# The steps on each component's convex hull are taken by their gain for the money, which solves the
# linear relaxation (Sinha and Zoltners, 1979). The first that does not fit may be a large piece of
# work, so each of its component's actions is tried in turn (branch and bound), to a fixed depth.

cdef enum:
    DEEPEST = 6
    MOST_BRANCHES = 300
cdef double CLOSE = 1e-4  # to the relaxation, as a share of the gain


@cython.final
cdef class Knapsack:
    """``gains[episode, component, action]`` are minus infinity for what is barred."""

    cdef const float[:, :, ::1] all_gains
    cdef const double[:, ::1] prices
    cdef const float* gains
    cdef int16_t[::1] least, tried
    cdef uint8_t[::1] is_fixed
    cdef int16_t* best
    cdef list kept
    cdef Ranked* ranked
    cdef Line* line
    cdef int components, actions, lines, branches
    cdef double most

    def __init__(self, const float[:, :, ::1] gains, const double[:, ::1] prices):
        """``prices[component, action]``."""
        self.all_gains, self.prices, self.kept = gains, prices, []
        self.components, self.actions = prices.shape[0], prices.shape[1]
        self.least, self.tried = np.empty((2, self.components), dtype=np.int16)
        self.is_fixed = np.zeros(self.components, dtype=np.uint8)
        cdef Py_ssize_t most = <Py_ssize_t>self.components * self.actions
        self.ranked = <Ranked*>reserved(self.kept, most * sizeof(Ranked))
        self.line = <Line*>reserved(self.kept, most * sizeof(Line))

    def pack(self, const double[::1] rooms, int16_t[:, ::1] actions):
        """Cut each episode's best ``actions`` down to its room, or to the cheapest of all."""
        cdef int episode, i
        cdef double left
        with nogil:
            for episode in range(rooms.shape[0]):
                self.gains, self.best = &self.all_gains[episode, 0, 0], &actions[episode, 0]
                left = rooms[episode]
                for i in range(self.components):
                    left -= self.prices[i, self.best[i]]
                if left < 0:
                    self.most, self.branches = -INFINITY, 0
                    self._branch(self._rank(rooms[episode]), 0, 0)

    cdef inline double _gain(self, int i, int action) noexcept nogil:
        return self.gains[i * self.actions + action]

    cdef inline double _merit(self, int i, int lower, int upper) noexcept nogil:
        cdef double price = self.prices[i, upper] - self.prices[i, lower]
        return (self._gain(i, upper) - self._gain(i, lower)) / price

    cdef double _rank(self, double room) noexcept nogil:
        """Gives the money that is left after the ``least`` actions."""
        cdef int i, action, lower, upper
        cdef double merit, price
        for i in range(self.components):
            lower = self.best[i]
            for action in range(self.actions):
                price = self.prices[i, action] - self.prices[i, lower]
                if self._gain(i, action) > (self._gain(i, lower) if price == 0 else -INFINITY):
                    lower = action if price <= 0 else lower
            self.least[i] = lower
            room -= self.prices[i, lower]
        self.lines = 0
        for i in range(self.components):
            lower = self.least[i]
            while lower != self.best[i]:
                upper, merit = lower, 0
                for action in range(self.actions):
                    price = self.prices[i, action]
                    if self.prices[i, lower] < price <= self.prices[i, self.least[i]] + room:
                        if self._merit(i, lower, action) > merit:
                            upper, merit = action, self._merit(i, lower, action)
                if upper == lower:
                    break
                self.line[self.lines] = Line(i, lower, upper)
                self.ranked[self.lines] = Ranked(merit, self.lines)
                lower, self.lines = upper, self.lines + 1
        qsort(self.ranked, self.lines, sizeof(Ranked), by_merit)
        return room

    cdef void _branch(self, double room, double gained, int depth) noexcept nogil:
        """Fill the ``room``, around the components whose ``least`` action is fixed."""
        cdef int place, i, action, usual, critical = -1
        cdef double price, left = room, gain = gained, bound = 0
        cdef Line one
        self.branches += 1
        memcpy(&self.tried[0], &self.least[0], self.components * sizeof(int16_t))
        for place in range(self.lines):
            one = self.line[self.ranked[place].place]
            i = one.component
            if self.is_fixed[i] or self.tried[i] != one.lower:
                continue
            price = self.prices[i, one.upper] - self.prices[i, one.lower]
            if price <= left:
                self.tried[i], left = one.upper, left - price
                gain += price * self.ranked[place].merit
            elif critical < 0:
                critical, bound = i, gain + left * self.ranked[place].merit
        if gain > self.most:
            self.most = gain
            memcpy(self.best, &self.tried[0], self.components * sizeof(int16_t))
        if critical < 0 or depth == DEEPEST:
            return
        i, usual = critical, self.least[critical]
        self.is_fixed[i] = True
        for action in range(self.actions - 1, -1, -1):
            if bound <= self.most * (1 + CLOSE) or self.branches >= MOST_BRANCHES:
                break
            price = self.prices[i, action] - self.prices[i, usual]
            if price <= room and self._is_efficient(i, action):
                self.least[i], gain = action, self._gain(i, action) - self._gain(i, usual)
                self._branch(room - price, gained + gain, depth + 1)
        self.least[i], self.is_fixed[i] = usual, False

    cdef bint _is_efficient(self, int i, int action) noexcept nogil:
        """Whether no other gains more for no more money."""
        cdef int other
        for other in range(self.actions):
            if self.prices[i, other] <= self.prices[i, action]:
                if self._gain(i, other) > self._gain(i, action):
                    return False
        return self._gain(i, action) > -INFINITY
