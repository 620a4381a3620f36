"""Backward induction on a soft minimum over calendars of campaigns, for one kind of component.

With shares alone, each component holds a campaign just when it needs one. But one decision cannot
suit many independent components at once. Here the cost-to-go of a system of ``Nodes`` is bounded by

    softmin_j sum_i v[j](node_i),   where softmin_j x_j = -log(sum_j exp(-theta x_j)) / theta,

and j runs over the classes of a ``Partition`` of the calendars. Backward induction keeps that form:

1. Discount. g softmin(x) is the soft minimum of g x at theta / g, which is at least that at any
   lower theta. So a step's theta times g must be at most the next step's.
2. Chance. For any function u, Jensen's inequality and independence put the mean of the soft minimum
   above softmin_j sum_i (E u - log(E exp(-theta (v[j] - u))) / theta). This is the maximal
   inequality behind Massart's lemma (2000). u is a control variate, and takes out the luck that is
   the same under all calendars.
3. Actions. Each component takes its best one for each j, of those that the step's campaigns allow.
4. Campaigns. A minimum is at least a soft one, so each choice of campaigns brings its own set of j.
5. Merging. By Hoelder's inequality, any of those can be one class, whose v is the soft minimum of
   theirs at theta times the number of components.

With one class and a large theta, this is the Lagrangian bound. A step takes O(classes * entries of
the nodes' transitions).
"""

from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Singles
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.bounds import _kernels
from dbnpomdp.solvers.systems.bounds.nodes import Nodes
from dbnpomdp.solvers.systems.bounds.partition import Partition
from dbnpomdp.solvers.systems.bounds.relaxation import Relaxation

# These keep the numbers finite. Each of them can only lower the bound.
_HUGE, _LEAST_POWER = 1e200, -70.0
# The corrections of u take this share of a step of Sinkhorn's iteration, and slowly fade.
_CORRECTION_STEP, _CORRECTION_KEPT, _MOST_CORRECTION = 0.18, 0.98, 10.0
_LEAST_FLOW = 1e-12


class Record(NamedTuple):
    """What ``forward`` needs of a step: the kernel's tables, and the next cells' uncorrected u."""

    tilts: Singles
    scales: Floats
    baseline: Floats


class Met(NamedTuple):
    """What ``forward`` meets in a step: the classes' ``masses``, and the kernel's ``losses``.

    The bound falls by the ``entropy`` of merging over theta. It rises by the Kullback-Leibler
    ``divergence`` of the tilted chances from the real ones over theta, for each component.
    """

    masses: Floats
    losses: Floats
    entropy: float
    divergence: float


class Induction:
    """The kind's ``cells[step]`` are nodes, and ``firsts[start, z]`` are cells of step 0.

    ``costs[step]`` and the transitions ``onward[step]`` have a row for each cell and action. Each
    cell of the next step has ``corrections[step][cell, is held]``, which are added to theta u.
    """

    def __init__(self, relaxation: Relaxation, kind: int, nodes: Nodes, partition: Partition):
        self.relaxation, self.kind, self.nodes, self.partition = relaxation, kind, nodes, partition
        steps, campaigns = relaxation.setups.shape
        self.corrections = [np.zeros((0, campaigns))] * steps
        is_held, bits = np.transpose(partition.options)
        self._holds_next = np.array([one.holds_next for one in partition.options])
        pays = (bits - is_held)[:, None] >> np.arange(campaigns) & 1
        barred = np.where(relaxation.components[kind].calls & ~bits[:, None], np.inf, 0)
        self._paid = (relaxation.shared(kind, capped=False) @ pays.T)[..., None] + barred
        self.update()

    def update(self) -> None:
        """After the nodes have grown."""
        nodes, own = self.nodes, self.relaxation.components[self.kind]
        self.cells, self.costs, self.onward = nodes.by_step(own)
        self.firsts = self.cells[0].searchsorted(nodes.starts).reshape(len(own.starts.counts), -1)
        for step, onward in enumerate(self.onward):
            added = onward.shape[1] - len(self.corrections[step])
            self.corrections[step] = np.pad(self.corrections[step], ((0, added), (0, 0)))

    def backward(self, thetas: Floats, tape: list[Record] | None = None) -> Floats:
        """``[start, z, j]``, for a soft minimum at ``thetas[0]``."""
        discount, count = self.relaxation.discount, self.relaxation.counts.sum()
        values = np.zeros((1, len(self.partition.held[-1])))
        for step, theta in reversed(list(enumerate(thetas))):
            tilts, baselines = self._tilted(step, values, theta * discount)
            later = (self.onward[step] @ baselines).reshape(*self.costs[step].shape, -1)
            costs = discount * later[..., self._holds_next].swapaxes(1, 2) + self._paid[step]
            costs = np.minimum(costs + self.costs[step][:, None], _HUGE, order="C")
            least = costs.min(axis=(1, 2), keepdims=True)
            scales = np.exp(theta * (least - costs))
            values, sums = self._step(step, tilts, scales).backward()
            np.log(values, out=values)
            values += np.divide(np.log(sums, out=sums), count, out=sums)
            values /= -theta
            values += least[:, 0]
            if tape is not None:
                plain = baselines[:, -1] - self.corrections[step][:, -1] / (theta * discount)
                tape.append(Record(tilts.astype(np.float32), scales, plain))
        return values[self.firsts][..., self.partition.spans(0)[0]]

    def _tilted(self, step: int, values: Floats, theta: float) -> tuple[Floats, Floats]:
        """The next step's ``values`` become exp(-theta (v - u)). Also gives ``u[cell, is held]``.

        u is the soft minimum over the classes at their odds, with its correction.
        """
        baselines = np.empty(self.corrections[step].shape)
        for held, span in enumerate(self.partition.spans(step + 1)):
            own, least = values[:, span], values[:, span].min(axis=1)
            own -= least[:, None]
            own *= -theta
            np.exp(np.maximum(own, _LEAST_POWER, out=own), out=own)
            means = np.einsum("cj,j->c", own, self.partition.odds[step + 1][span])
            factors = np.exp(self.corrections[step][:, held]) / means
            own *= factors[:, None]
            baselines[:, held] = least + np.log(factors) / theta
        return values, baselines

    def _step(self, step: int, tilts: Floats, scales: Floats) -> _kernels.Step:
        count = int(self.relaxation.counts.sum())
        return _kernels.Step(self.onward[step], tilts, scales, self.partition.layer(step), count)

    def forward(self, first: Floats, tape: list[Record]) -> list[Met]:
        """From the probabilities ``first[start, z, j]``, by the derivatives of ``backward``.

        The nodes and the corrections learn from that.
        """
        nodes, found = self.nodes, []
        flows, (worth, weights) = np.zeros(nodes.policy.shape), np.zeros((2, len(nodes)))
        here = np.zeros((len(self.cells[0]), len(self.partition.held[0])))
        here[self.firsts, : first.shape[-1]] = first
        for step, cells in enumerate(self.cells):
            tilts, scales, baseline = tape.pop()
            masses, kernel = here.sum(axis=0), self._step(step, tilts.astype(float), scales)
            taken, here, losses, log_shares, log_means = kernel.forward(here)
            here *= tilts
            divergence = np.einsum("cj,cj", here, np.log(tilts)) - log_means
            found.append(Met(masses, losses, -log_shares, divergence))
            flows[cells] += self.relaxation.discounts[step] * taken.sum(axis=1)
            # u is at its best where the tilts leave each cell as likely as it really is.
            for held, span in enumerate(self.partition.spans(step + 1)):
                real = self.onward[step].T @ taken[:, self._holds_next == held].sum(axis=1).ravel()
                ratios = (here[:, span].sum(axis=1) + _LEAST_FLOW) / (real + _LEAST_FLOW)
                own = self.corrections[step][:, held]
                own[:] = _CORRECTION_KEPT * own - np.log1p(_CORRECTION_STEP * (ratios - 1))
                own.clip(-_MOST_CORRECTION, _MOST_CORRECTION, out=own)
            if step + 1 < len(self.cells):
                # The nodes of a block are compared with each other, so they weigh the steps alike.
                later = self.cells[step + 1]
                blocks = nodes.blocks[later]
                weight = np.bincount(blocks, here.sum(axis=1))[blocks] + _LEAST_FLOW
                worth[later] += weight * baseline
                weights[later] += weight
        nodes.learn(flows, worth / np.maximum(weights, _LEAST_FLOW))
        return found
