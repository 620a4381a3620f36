"""Exact Bayesian filtering of a system, for many episodes at once.

Given the common factor z the components are independent. So the joint belief is a weight for each
z, and for each component a belief given each z. Components of one kind with the same history share
that belief, as one *row*. A step costs O(rows * values of z * entries of a transition matrix).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.accounts import Accounts, Codes, Outlay
from dbnpomdp.pomdp.system.chain import FAILED, FAILING, numbered
from dbnpomdp.pomdp.system.memory import Spare
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import NONE, Indices
from dbnpomdp.pomdp.system.starts import Starts
from dbnpomdp.pomdp.tables import Floats

# The fields of ``Beliefs`` whose first axis is the episode.
BY_EPISODE = "weights", "row_of", "findings", "renewals", "held", "spent", "waited"

EVIDENCE = -1
KIND, CHAIN, AGE, BLOCK = range(4)


class Rows(NamedTuple):
    """The distinct beliefs of single components, ``conditional[row, state, z]``.

    ``summary[row, :, z]`` holds the chain's quantities in a step with no action, and last the
    posterior of z on the component's own ``EVIDENCE``. ``marginal[row, state]`` is the belief on
    that evidence. ``labels[row]`` are its ``KIND``, ``CHAIN``, ``AGE`` and ``BLOCK``.
    """

    conditional: Floats
    summary: Floats
    marginal: Floats
    labels: Indices

    @classmethod
    def blank(cls, count: int, width: int, factors: int, quantities: int) -> "Rows":
        shapes = (count, width, factors), (count, quantities + 1, factors), (count, width)
        conditional, summary, marginal = map(np.zeros, shapes)
        return cls(conditional, summary, marginal, np.zeros((count, 4), dtype=np.int32))

    def take(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(*(getattr(self, name)[rows] for name in self._fields))

    def with_capacity(self, used: int, capacity: int, spare: Spare | None = None) -> "Rows":
        """A copy of the first rows, with room for the kernel to write more."""
        empty: Callable[..., np.ndarray] = spare.empty if spare else np.empty

        def larger(old: np.ndarray) -> np.ndarray:
            new = empty((capacity, *old.shape[1:]), old.dtype)
            new[:used] = old[:used]
            return new

        return Rows(*(larger(getattr(self, name)) for name in self._fields))


@dataclass(frozen=True, eq=False)
class Forecast:
    """The filter's prediction. ``pair_of[episode, component]`` is a pair of a row and an action.

    Given z, ``amounts[pair, quantity, z]`` are the means of the chain's quantities, and
    ``likelihood[pair, finding, z]`` is the probability of each finding. A pair ``is_informative``
    if it can have any but the first.
    """

    pair_of: Indices
    rows: Indices
    actions: Codes
    amounts: Floats
    likelihood: Floats
    is_informative: NDArray[np.uint8]

    @property
    def already_failed(self) -> Floats:
        return self.amounts[:, FAILED]

    @property
    def failing(self) -> Floats:
        return self.amounts[:, FAILING]


def forecast_rows(
    chains: _kernels.Chains, rows: Rows, which: Indices, actions: Codes
) -> tuple[Floats, Floats, NDArray[np.uint8]]:
    """The last three fields of a ``Forecast``, for pairs of a row and an action."""
    count, factors = len(which), rows.conditional.shape[2]
    amounts, likelihood = (
        np.empty((count, n, factors)) for n in (chains.quantities, chains.outcomes)
    )
    is_informative = np.empty(count, dtype=np.uint8)
    _kernels.Rows(chains, rows).forecast(which, actions, amounts, likelihood, is_informative)
    return amounts, likelihood, is_informative


@dataclass(eq=False, repr=False)
class Beliefs(Accounts):
    """What is known in each of some episodes, at the start of ``step``. ``advance`` changes it.

    ``weights[episode, z]`` is the probability of z, and ``row_of[episode, component]`` one of the
    first ``count`` of ``rows``. ``findings`` are those of the last step. The ``renewals`` so far
    are counted only for a model with margins. Those two, and what methods give, are by ``[episode,
    component]`` unless they say otherwise. Copies take their rows' memory from any ``spare``.
    """

    weights: Floats
    row_of: Indices
    rows: Rows
    count: int
    findings: Codes
    renewals: Codes
    spare: Spare | None = None
    # For a number of steps ahead, the rows' ``[row, quantity, z]``. And those that were asked for.
    _ahead: dict[int, Floats] = field(default_factory=dict, init=False)
    _asked: tuple[int, ...] = field(default=(), init=False)

    @classmethod
    def at_start(cls, model: SystemModel) -> "Beliefs":
        """One episode, in step 0."""
        if model.starts is not None:
            return cls._of_starts(model, model.starts)
        chains = [model.chains[number] for number in model.chain_of]
        blocks, beliefs = [one.first_block for one in chains], [one.initial for one in chains]
        own = np.arange(model.kind_count), blocks, beliefs
        return cls._of_rows(model, 0, model.factor.weights, model.kinds, *own)

    @classmethod
    def _of_starts(cls, model: SystemModel, starts: Starts) -> "Beliefs":
        row_of = numbered(np.column_stack([model.kinds, starts.of]))
        _, first, counts = np.unique(row_of, return_index=True, return_counts=True)
        own, prior = starts.of[first], model.factor.weights
        chances = np.array([one.sum(axis=0) for one in starts.beliefs]).clip(1e-300)[own]
        logs = counts @ np.log(chances)
        weights, evidence = prior * np.exp(logs - logs.max()), prior * chances
        beliefs = (starts.beliefs[n] / total for n, total in zip(own, chances, strict=True))
        rows = model.kinds[first], starts.blocks[own].tolist(), beliefs
        evidence /= evidence.sum(axis=1, keepdims=True)
        start = cls._of_rows(model, 0, weights / weights.sum(), row_of, *rows, evidence)
        start.waited[:] = np.minimum(starts.ages[starts.of, None], 0)
        return start

    @classmethod
    def of(
        cls,
        model: SystemModel,
        step: int,
        weights: Floats,
        blocks: Sequence[int],
        conditionals: Sequence[Floats],
        evidence: Floats | None = None,
    ) -> "Beliefs":
        """One episode, from the ``weights`` of z, and each component's block and ``[state, z]``.

        ``evidence[component, z]`` is the posterior on each one's own findings. Without it, what the
        findings have told of z counts as known from the others.
        """
        evidence = np.tile(model.factor.weights, (len(model), 1)) if evidence is None else evidence
        keys = zip(model.kinds.tolist(), blocks, evidence, conditionals, strict=True)
        row_of = numbered([np.append(one, (kind, block, *z)) for kind, block, z, one in keys])
        first = np.unique(row_of, return_index=True)[1]
        own = model.kinds[first], [blocks[n] for n in first], [conditionals[n] for n in first]
        return cls._of_rows(model, step, weights, row_of, *own, evidence[first])

    @classmethod
    def _of_rows(
        cls,
        model: SystemModel,
        step: int,
        weights: Floats,
        row_of: Indices,
        kinds: np.ndarray,
        blocks: Sequence[int],
        conditionals: Iterable[Floats],
        evidence: Floats | None = None,
    ) -> "Beliefs":
        kernel, count = model.kernel, len(kinds)
        rows = Rows.blank(count, kernel.width, len(model.factor), kernel.quantities)
        for row, (kind, block, belief) in enumerate(zip(kinds, blocks, conditionals, strict=True)):
            age = model.chains[model.chain_of[kind]].age[block]
            rows.labels[row] = kind, model.chain_of[kind], age if 0 <= age < step else step, block
            rows.conditional[row, : len(belief)] = belief
        rows.summary[:, EVIDENCE] = model.factor.weights if evidence is None else evidence
        _kernels.Rows(kernel, rows).summarise(0, count)
        findings, renewals = np.zeros((2, 1, len(row_of)), np.int16)
        state = np.array([weights], dtype=np.float64), row_of[None].copy(), rows, count
        surveys = len(model.demands.surveys.names) if model.demands.surveys else 0
        waited = np.zeros((1, len(row_of), surveys), np.int16)
        accounts = np.zeros(1, np.int32), np.zeros(1), waited, None
        return cls(model, step, *accounts, *state, findings, renewals)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_at_start(self) -> bool:
        """Whether this is one episode in which each component is still where its chain starts."""
        if self.model.starts is not None or self.made is not None:
            return False
        new, own = Beliefs.at_start(self.model), self.rows.take(slice(self.count))
        has_past = self.step or self.held.any() or self.spent.any() or self.waited.any()
        is_alike = not has_past and np.array_equal(self.row_of, new.row_of)
        pairs = (own.conditional, new.rows.conditional), (own.labels, new.rows.labels)
        return is_alike and all(
            np.array_equal(*one) for one in (*pairs, (self.weights, new.weights))
        )

    def repeated(self, episodes: int = 1) -> "Beliefs":
        """So many copies of each episode, which share no memory with these beliefs."""
        copies = {name: getattr(self, name).repeat(episodes, 0) for name in BY_EPISODE}
        capacity = max(self.count, copies["row_of"].size if self.spare else 0)
        return replace(
            self, rows=self.rows.with_capacity(self.count, capacity, self.spare), **copies
        )

    def ages(self) -> Indices:
        return self.rows.labels[self.row_of, AGE]

    def blocks(self) -> Indices:
        return self.rows.labels[self.row_of, BLOCK]

    def by_block(self, table: np.ndarray) -> np.ndarray:
        """``[episode, component, ...]``, from ``table[chain, block, ...]``."""
        labels = self.rows.labels[: self.count]
        return table[labels[:, CHAIN], labels[:, BLOCK]].take(self.row_of, axis=0)

    def limited_sum(self, forecast: Forecast | None = None) -> Floats:
        """For each episode, what the ``SystemLimit`` binds, without its margin.

        It is that under the forecast's actions, and with no forecast under none.
        """
        model, limit = self.model, self.model.demands.limit
        assert limit is not None
        amounts, of = self.rows.summary[: self.count], self.row_of
        if forecast is not None:
            amounts, of = forecast.amounts, forecast.pair_of

        def chances(quantities: tuple[int, ...]) -> Floats:
            return amounts[:, list(quantities)].sum(axis=1)

        total = np.einsum(
            "lc,c->l", self.mean(chances(limit.counted), of), limit.weights[model.kinds]
        )
        for place in np.flatnonzero(limit.group_weights).tolist():
            group = model.groups[place]
            for given_z, weights in zip(chances(group.counted).T, self.weights.T, strict=True):
                total += limit.group_weights[place] * weights * group.expected(given_z[of])
        return total

    def factor_moments(self) -> tuple[Floats, Floats]:
        """For each episode, the mean and the variance of z."""
        points = self.model.factor.points
        mean = np.einsum("lz,z->l", self.weights, points)
        return mean, np.einsum("lz,z->l", self.weights, points**2) - mean**2

    def failure_probability(self) -> Floats:
        """The probability of having failed, given the findings on all."""
        return self.mean(self.rows.summary[:, FAILED], self.row_of)

    def annual_failure_probability(self, forecast: Forecast | None = None) -> Floats:
        """The hazard: the probability of failing in this step, given survival so far.

        It is that under the forecast's actions, and with no forecast under none.
        """
        if forecast is None:
            return self.hazards(self.rows.summary, self.row_of)[1]
        return self.hazards(forecast.amounts, forecast.pair_of)[1]

    def hazards(self, table: Floats, of: Indices) -> tuple[Floats, Floats]:
        """``FAILED``, and the hazard, from ``table[of[episode, component], quantity, z]``."""
        failed, hazards = np.empty(of.shape), np.empty(of.shape)
        _kernels.hazards(table, of, self.weights, failed, hazards)
        return failed, hazards

    def margins(self, steps: int = 0, is_renewed: np.ndarray | bool = False) -> Floats | float:
        """The model's, for the parts in place so many steps on, or else for their successors."""
        if (table := self.model.limits.margins) is None:
            return 1.0
        renewals = np.minimum(self.renewals + is_renewed, table.shape[1] - 1)
        ages = np.where(is_renewed, 0, np.minimum(self.ages() + steps, table.shape[2] - 1))
        return table[self.model.kinds, renewals, ages]

    def hazard_with_margin(self, forecast: Forecast | None = None) -> Floats:
        """The hazard times any margin, which is what a limit is compared with."""
        hazard = self.annual_failure_probability(forecast)
        if self.model.limits.margins is None:
            return hazard
        is_renewed = False if forecast is None else self._is_renewed(forecast)
        return hazard * self.margins(0, is_renewed)

    def _is_renewed(self, forecast: Forecast) -> np.ndarray:
        return self.model.actions.renews[forecast.actions][forecast.pair_of]

    def annual_ahead(self, *steps: int) -> list[Floats]:
        """The hazard for each of so many steps on, if nothing is done or found until then."""
        return [self.hazards(one, self.row_of)[1] for one in self._looked_ahead(steps)]

    def failed_ahead(self, *steps: int) -> list[Floats]:
        """Likewise, the probability of lying failed at the end of each of those steps."""
        return [self.mean(one.sum(axis=1), self.row_of) for one in self._looked_ahead(steps)]

    def _looked_ahead(self, steps: tuple[int, ...]) -> list[Floats]:
        for n in sorted({*steps} - {*self._ahead}, reverse=True):
            outlook = self._outlook(n)
            _kernels.Rows(self.model.kernel, self.rows).look_ahead(self.count, outlook)
        self._asked = steps
        return [self._ahead[n] for n in steps]

    def _outlook(self, steps: int) -> _kernels.Outlook:
        """For the kernel to fill in."""
        self._ahead[steps] = np.empty((self.count, 2, len(self.model.factor)))
        return _kernels.Outlook(self.model.failing_ahead(steps), self._ahead[steps])

    def group_failure_probability(self, forecast: Forecast | None = None) -> Floats:
        """``[before or after the step, episode, group]``: the probability of too many failures."""
        forecast = forecast or self.forecast(np.zeros(self.row_of.shape, dtype=np.int16))
        out = np.zeros((2, len(self), len(self.model.groups)))
        for z, weights in enumerate(self.weights.T):
            before = forecast.already_failed[:, z]
            for when, failed in enumerate([before, before + forecast.failing[:, z]]):
                failed = failed[forecast.pair_of]
                for place, group in enumerate(self.model.groups):
                    out[when, :, place] += weights * group.expected(failed)
        return out

    def distribution(self, component: int, episode: int = 0) -> Floats:
        """The probability of each hidden state of one component, given the findings on all."""
        row, states = self.row_of[episode, component], self.model.chain(component).states
        return self.rows.conditional[row, :states] @ self.weights[episode]

    def mean(self, table: Floats, of: Indices) -> Floats:
        """The mean over z of ``table[of[episode, component], z]``."""
        out = np.empty(of.shape)
        _kernels.factor_means(table, of, self.weights, out)
        return out

    def forecast(self, actions: Codes) -> Forecast:
        """What a step with these actions may bring."""
        model = self.model
        numbers = np.full((self.count, len(model.actions)), NONE, dtype=np.int32)
        pair_of = np.empty_like(self.row_of)
        flat = np.ascontiguousarray(actions, dtype=np.int16).reshape(-1)
        count = _kernels.number_pairs(self.row_of.reshape(-1), flat, numbers, pair_of.reshape(-1))
        rows, taken = np.arange(count, dtype=np.int32), np.zeros(count, dtype=np.int16)
        acting = np.nonzero(numbers >= 0)
        rows[numbers[acting]], taken[numbers[acting]] = acting
        return Forecast(pair_of, rows, taken, *forecast_rows(model.kernel, self.rows, rows, taken))

    def advance(self, forecast: Forecast, findings: Codes, outlay: Outlay | None = None) -> None:
        """The filter's update, to the next step. A finding that is impossible changes nothing.

        ``outlay`` is that of the forecast's actions, if it is at hand.
        """
        children = np.full(forecast.likelihood.shape[:2], NONE, dtype=np.int32)
        used = self.count
        self.count = _kernels.number_children(
            forecast.pair_of, findings, forecast.rows, used, children, self.row_of
        )
        if self.count > len(self.rows.conditional):
            self.rows = self.rows.with_capacity(used, min(4 * self.count, self.row_of.size))
        # A policy will look as far ahead again. That costs least while a row is in the cache.
        left = np.inf if self.model.is_endless else self.model.horizon - self.step - 2
        steps = {int(min(n, left)) for n in self._asked[:2] if left > 0}
        self._ahead, self._asked = {}, ()
        rows = _kernels.Rows(self.model.kernel, self.rows)
        rows.advance(forecast.rows, forecast.actions, children, *map(self._outlook, steps))
        if len(self.model.factor) > 1:
            seen = forecast.pair_of, findings, forecast.likelihood, forecast.is_informative
            _kernels.update_factor(*seen, self.weights)
        if self.model.limits.margins is not None:
            self.renewals += self._is_renewed(forecast) | (findings == self.model.failure_findings)
        self.findings = findings
        self.carry_forward(outlay or self.outlay(forecast.actions.take(forecast.pair_of)))

    def observe(
        self, component: int | list[int], likelihood: Floats | sparse.csr_array, block: int
    ) -> float:
        """Bayes' rule for one more finding on a component of the only episode, in the same step.

        ``likelihood`` is by state or by ``[state, z]``, or a sparse ``[from, to]`` if the
        inspection moves the state. The component is then in this ``block``. Returns the probability
        that the finding had. If that is 0, nothing changes. Several components of one row may each
        have had it, and then still share a row.
        """
        components = np.atleast_1d(component)
        row = self.row_of[0, components[0]]
        belief = self.rows.conditional[row, : likelihood.shape[0]]
        if sparse.issparse(likelihood):
            joint = likelihood.T @ belief
        else:
            joint = belief * likelihood.reshape(len(belief), -1)
        given_z = joint.sum(axis=0)
        if not (probability := float(given_z @ self.weights[0])) > np.finfo(float).tiny:
            return 0.0
        if np.count_nonzero(self.row_of == row) > len(components):
            if self.count == len(self.rows.labels):
                self.rows = self.rows.with_capacity(
                    self.count, min(2 * self.count, self.row_of.size)
                )
            for table in self.rows:
                table[self.count] = table[row]
            row = self.row_of[0, components] = self.count
            self.count += 1
        np.divide(joint, given_z, out=self.rows.conditional[row, : len(joint)], where=given_z > 0)
        for weights in (*[self.weights[0]] * len(components), self.rows.summary[row, EVIDENCE]):
            weights *= given_z / (given_z @ weights)
        self.rows.labels[row, BLOCK], self._ahead = block, {}
        _kernels.Rows(self.model.kernel, self.rows).summarise(row, row + 1)
        return probability


def given_survival(failing: Floats, failed: Floats) -> Floats:
    """The probability of failing, for a component that has not. 0 for one that surely has."""
    return np.minimum(failing / np.maximum(1 - failed, 1e-12), 1)
