# One step of the induction over calendars. solvers/systems/bounds/induction.py has the proof.

cimport cython
from libc.math cimport log
from libc.string cimport memcpy, memset

# Nothing falls below this, so that nothing underflows. To raise a number only lowers the bound.
cdef double FLOOR = 1e-100
cdef double LEAST_FLOW = 1e-10


@cython.final
cdef class Step:
    """Numbers here are exp(-theta * cost), up to a factor for each cell, so the best is highest.

    A candidate's is the highest, over the actions, of ``scales[cell, option, action]`` times the
    mean of ``tilts[next cell, its target]``. A class has the ``count``-norm of its candidates'.
    """

    cdef const int[::1] indptr, indices
    cdef const double[::1] chances
    cdef const double[:, ::1] tilts
    cdef const double[:, :, ::1] scales
    cdef const int64_t[::1] targets, by_option, by_class
    cdef int64_t[::1] class_of
    cdef Py_ssize_t count, classes, actions, width
    # Of the cell in hand. The powers are those of the ratios to the top of the class.
    cdef double[:, ::1] means
    cdef double[::1] best, ratios, powers

    def __init__(self, onward, tilts, scales, layer, count):
        self.indptr, self.indices = onward.indptr.astype(np.intc), onward.indices.astype(np.intc)
        self.chances, self.tilts, self.scales, self.count = onward.data, tilts, scales, count
        self.targets, self.by_option, self.by_class = layer
        self.classes, self.actions = len(self.by_class) - 1, scales.shape[2]
        self.class_of = np.arange(self.classes).repeat(np.diff(self.by_class))
        self.width = tilts.shape[1]
        self.means = np.empty((self.actions, self.width))
        self.best, self.ratios, self.powers = np.empty((3, len(self.targets)))

    def backward(self):
        """``tops`` and ``sums`` by ``[cell, class]``: the norm is ``top * sum ** (1 / count)``."""
        cdef Py_ssize_t cells = self.scales.shape[0], cell
        tables = np.zeros((cells, self.classes)), np.zeros((cells, self.classes))
        cdef double[:, ::1] tops = tables[0], sums = tables[1]
        with nogil:
            for cell in range(cells):
                self.back_up(cell, &tops[cell, 0], &sums[cell, 0])
        return tables

    cdef void back_up(self, Py_ssize_t cell, double* tops, double* sums) noexcept nogil:
        """``tops`` and ``sums`` come as zeros."""
        cdef Py_ssize_t size = self.targets.shape[0], action, option, row, k, first, bit = 1
        cdef double* best = &self.best[0]
        cdef double* ratios = &self.ratios[0]
        cdef double* powers = &self.powers[0]
        cdef const int64_t* class_of = &self.class_of[0]
        cdef double* means
        cdef double scale, least = FLOOR ** (1.0 / self.count)
        for action in range(self.actions):
            row, means = cell * self.actions + action, &self.means[action, 0]
            memset(means, 0, self.width * sizeof(double))
            for k in range(self.indptr[row], self.indptr[row + 1]):
                simd.add_scaled(means, self.chances[k], &self.tilts[self.indices[k], 0], self.width)
        for k in range(size):
            best[k] = FLOOR
        for option in range(self.scales.shape[1]):
            first = self.by_option[option]
            for action in range(self.actions):
                scale = self.scales[cell, option, action]
                means = &self.means[action, self.targets[first]]
                for k in range(self.by_option[option + 1] - first if scale > 0 else 0):
                    best[first + k] = max(best[first + k], scale * means[k])
        for k in range(size):
            tops[class_of[k]] = max(tops[class_of[k]], best[k])
        for k in range(size):
            ratios[k] = max(best[k] / tops[class_of[k]], least)
        memcpy(powers, ratios, size * sizeof(double))
        while 2 * bit <= self.count:
            bit *= 2
        while bit > 1:
            bit //= 2
            simd.product(powers, 1, powers, powers, size)
            if self.count & bit:
                simd.product(powers, 1, powers, ratios, size)
        for k in range(size):
            sums[class_of[k]] += powers[k]

    def forward(self, const double[:, ::1] flows):
        """Pass ``flows[cell, class]`` on, in the shares of the derivatives.

        Gives ``taken[cell, option, action]``, and ``onward[next cell, class]`` before the tilts.
        Then come sums over the flows. ``losses[side, candidate]`` is that of the logarithm of the
        class's share before the candidate, and of the rest. The last two are those of the
        logarithms of the candidates' shares and of their means.
        """
        cdef Py_ssize_t cell, action, option, row, j, k, target
        shapes = np.shape(self.scales), np.shape(self.tilts), (2, len(self.targets))
        tables = tuple(map(np.zeros, shapes))
        cdef double[:, :, ::1] taken = tables[0]
        cdef double[:, ::1] onward = tables[1], losses = tables[2]
        cdef double[:, ::1] leaving = np.empty_like(self.means), own = np.empty((2, self.classes))
        cdef const double[::1] totals = np.sum(flows, axis=1)
        cdef double flow, share, before = 0, log_shares = 0, log_means = 0
        with nogil:
            for cell in range(flows.shape[0]):
                if totals[cell] < LEAST_FLOW:
                    continue
                own[:], leaving[:] = 0, 0
                self.back_up(cell, &own[0, 0], &own[1, 0])
                for option in range(self.scales.shape[1]):
                    for k in range(self.by_option[option], self.by_option[option + 1]):
                        j, target = self.class_of[k], self.targets[k]
                        if flows[cell, j] < LEAST_FLOW:
                            continue
                        if k == self.by_class[j]:
                            before = 0
                        else:
                            losses[0, k] += flows[cell, j] * log(before)
                            losses[1, k] += flows[cell, j] * log(max(1 - before, 1e-15))
                        share = self.powers[k] / own[1, j]
                        before, flow = before + share, flows[cell, j] * share
                        action = self.choice(cell, option, target) if flow > LEAST_FLOW else -1
                        if action >= 0:
                            taken[cell, option, action] += flow
                            leaving[action, target] += flow / self.means[action, target]
                            log_shares += flow * log(share)
                            log_means += flow * log(self.means[action, target])
                for action in range(self.actions):
                    row = cell * self.actions + action
                    for k in range(self.indptr[row], self.indptr[row + 1]):
                        simd.add_scaled(
                            &onward[self.indices[k], 0], self.chances[k], &leaving[action, 0],
                            self.width,
                        )
        return *tables, log_shares, log_means

    cdef inline Py_ssize_t choice(
        self, Py_ssize_t cell, Py_ssize_t option, Py_ssize_t target
    ) noexcept nogil:
        """The best action, or -1 if the option leaves none."""
        cdef Py_ssize_t action, chosen = -1
        cdef double value, best = 0
        for action in range(self.actions):
            value = self.scales[cell, option, action] * self.means[action, target]
            if value > best:
                chosen, best = action, value
        return chosen
