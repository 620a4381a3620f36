"""The model of a system: its components by kind, their costs, and the rules that bind them."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.actions import Actions
from dbnpomdp.pomdp.system.chain import FAILED, FAILING, Chain
from dbnpomdp.pomdp.system.couplings import Campaigns, Group, Limits
from dbnpomdp.pomdp.system.demands import Demands
from dbnpomdp.pomdp.system.factor import CommonFactor
from dbnpomdp.pomdp.system.pool import NONE, ZERO, Flags, Indices
from dbnpomdp.pomdp.system.starts import Starts
from dbnpomdp.pomdp.tables import Floats

# With no horizon, a simulation ends where the steps that are left weigh this share of all.
_TAIL, _FEWEST_STEPS = 1e-5, 36
_FEWER_AHEAD = 8
_ONE_AT_A_TIME = threading.Lock()  # or each thread would work out the same tables


def steps_for(discount: float) -> int:
    """How far a model with no horizon is simulated."""
    return max(math.ceil(math.log(_TAIL) / math.log(discount)), _FEWEST_STEPS)


class Cost(NamedTuple):
    """A component pays ``prices[step, kind, action]``, valued at the step's start, to a ``term``.

    That is times a ``quantity`` of its chain, if one is named. One action may stand for all.
    """

    term: str
    prices: Floats
    quantity: int = NONE


class FailingAhead(NamedTuple):
    """``FAILED`` and ``FAILING`` some steps on, if left alone, as ``tables[table, both, state]``.

    Each is 0 outside its ``spans[table]``. ``table_of[chain, block]`` says which applies.
    """

    tables: Floats
    spans: Indices
    table_of: Indices


class Corrective(NamedTuple):
    """A component that has failed with more than this ``probability`` must be repaired.

    That takes an admissible one of ``mends[kind, repair]``, or else ``usual[kind]``, which is 0
    for a kind that has none.
    """

    probability: float
    mends: Flags
    usual: Indices

    def of_kinds(self, kinds: np.ndarray) -> "Corrective":
        return Corrective(self.probability, self.mends[kinds], self.usual[kinds])


@dataclass(frozen=True, eq=False, repr=False)
class SystemModel:
    """Component i is of the kind ``kinds[i]``, whose chain is ``chains[chain_of[kind]]``.

    Components of one kind are interchangeable: they have the same costs and limit, and are in like
    groups. If the model ``is_endless``, all steps have the same prices, and the ``horizon`` is only
    where simulations stop. ``terms`` names the parts of the cost: any that are given, and the rest.
    Without ``starts``, each component starts where its chain does.
    """

    kinds: Indices
    chain_of: Indices
    chains: tuple[Chain, ...]
    factor: CommonFactor
    actions: Actions
    costs: tuple[Cost, ...]
    campaigns: Campaigns
    groups: tuple[Group, ...]
    limits: Limits
    discount: float
    corrective: Corrective | None = None
    is_endless: bool = False
    terms: tuple[str, ...] = ()
    demands: Demands = Demands()  # noqa: RUF009  # a tuple
    starts: Starts | None = None

    def __post_init__(self) -> None:
        set_ups = () if self.campaigns.is_free else self.campaigns.terms
        names = dict.fromkeys([*self.terms, *set_ups, *(c.term for c in self.costs + self.groups)])
        object.__setattr__(self, "terms", tuple(names))

    def __getstate__(self) -> dict[str, object]:
        """Without the kernel, which cannot be pickled, and is made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def horizon(self) -> int:
        return len(self.campaigns.cost)

    @property
    def kind_count(self) -> int:
        return len(self.chain_of)

    def chain(self, component: int) -> Chain:
        return self.chains[self.chain_of[self.kinds[component]]]

    @cached_property
    def group_of(self) -> Indices:
        """For each component the place of the first of ``groups`` that holds it, or ``NONE``."""
        places = np.full(len(self), NONE, dtype=np.int32)
        for place, group in reversed([*enumerate(self.groups)]):
            places[group.members] = place
        return places

    @cached_property
    def counts(self) -> list[tuple[int, tuple[int, ...]]]:
        """The different ``parts`` of the groups."""
        return sorted({part for group in self.groups for part in group.parts})

    @cached_property
    def group_costs(self) -> Floats:
        """``[step, component]``: what the failure of its group costs, or 0."""
        costs = [*(group.cost for group in self.groups), np.zeros(self.horizon)]
        return np.column_stack(costs).take(self.group_of, axis=1)

    @cached_property
    def paid_costs(self) -> list[Cost]:
        return [one for one in self.costs if one.prices.any()]

    @cached_property
    def own_prices(self) -> Floats:
        """``[step, kind, action, 1 + quantity]``: all ``costs``. Plain prices come first."""
        steps, quantities = 1 if self.is_endless else self.horizon, self.chains[0].quantities
        table = np.zeros((steps, self.kind_count, len(self.actions), 1 + quantities.shape[2]))
        for cost in self.costs:
            table[..., 1 + cost.quantity] += cost.prices[:steps]
        return np.broadcast_to(table, (self.horizon, *table.shape[1:]))

    @cached_property
    def work_costs(self) -> tuple[Floats, Floats]:
        """``[step, kind, action]``: what its inspection and its repair add to the plain price."""
        plain, actions = self.own_prices[..., 0], self.actions
        repair = np.maximum(plain[..., actions.of_repair[actions.repair_of]] - plain[..., :1], 0)
        return np.maximum(plain - plain[..., :1] - repair, 0) * (actions.inspection_of > 0), repair

    @property
    def failure_costs(self) -> Floats:
        """``[step, kind]``: the price of ``FAILING``."""
        return self.own_prices[:, :, 0, 1 + FAILING]

    @cached_property
    def limit_of(self) -> Floats:
        """For each component the limit on its hazard, or 1."""
        return self.limits.by_kind[self.kinds]

    @cached_property
    def campaigns_of(self) -> Indices:
        """``[kind, action]``: the calls that it needs, as bits."""
        if (needs := self.campaigns.needs) is None:
            repairs, inspects = self.actions.repair_of > 0, self.actions.inspection_of > 0
            needs = repairs | inspects << len(self.campaigns) * self.campaigns.by_year
        return np.broadcast_to(needs, (self.kind_count, len(self.actions))).astype(np.int32, "C")

    @cached_property
    def inspection_calls(self) -> int:
        """The bits of the calls that inspections need."""
        return int(np.bitwise_or.reduce(self.campaigns_of[:, self.actions.repair_of == 0], None))

    @cached_property
    def may_become(self) -> Flags:
        """``[action, other]``: whether the shield may put the other in its place, to add work.

        The other does more, or it does what cannot be joined to the action, and keeps any survey.
        Only a repair displaces a repair.
        """
        includes, surveys = self.actions.includes, self.demands.surveys
        repairs = self.actions.repair_of > 0
        displaces = ~(includes.T @ includes) & (repairs >= repairs[:, None])
        if surveys:
            keeps = ~(surveys.makes @ ~surveys.makes.T)
            displaces &= keeps | ~(keeps @ includes)
        return np.ascontiguousarray((includes.T | displaces) & ~includes)

    @property
    def has_system_limit(self) -> bool:
        return self.demands.limit is not None and self.demands.limit.limit < math.inf

    @cached_property
    def importance(self) -> Floats:
        """For each component, its weight in the limited sum, with an even share of its groups'."""
        if (limit := self.demands.limit) is None:
            return np.zeros(len(self))
        weights = limit.weights[self.kinds].astype(np.float64)
        for group, weight in zip(self.groups, limit.group_weights, strict=True):
            weights[group.members] += weight * np.ptp(group.by_count) / max(len(group.members), 1)
        return weights

    @cached_property
    def limit_penalty(self) -> Floats:
        """``[step]``: what a search pays if the limited sum is past its limit. It is no real cost.

        That is about what it would cost to mobilise again at once: each kind of campaign, the
        dearest inspection of every component, and the dearest repair of one.
        """
        inspections, repairs = (one.max(axis=2) for one in self.work_costs)
        work = inspections @ np.bincount(self.kinds) + repairs.max(axis=1)
        total = np.maximum(self.campaigns.cost, 0).sum(axis=1) + work
        return np.where(total > 0, total, 1.0)

    @cached_property
    def keeps_system_limit(self) -> bool:
        """Whether the shield can keep the limit on the sum after any findings.

        That is proved if whatever adds to the sum always has a repair that leaves none of it.
        """
        if (limit := self.demands.limit) is None or not self.has_system_limit:
            return True
        groups = [one for one, n in zip(self.groups, limit.group_weights, strict=True) if n]
        if any(one.by_count[0] or (np.diff(one.by_count) < 0).any() for one in groups):
            return False
        counted = [*{*limit.counted, *(n for one in groups for n in one.counted)}]
        closed = 0 if self.campaigns.closed is None else np.bitwise_or.reduce(self.campaigns.closed)
        is_safe = self.campaigns_of & closed == 0
        if surveys := self.demands.surveys:
            is_safe &= ~((surveys.every > 0) @ ~surveys.makes.T)
        if (corrective := self.corrective) is not None:
            mends = corrective.mends | (corrective.usual == 0)[:, None]
            is_safe &= mends[:, self.actions.repair_of]
        for kind in np.unique(self.kinds[self.importance != 0]):
            chain = self.chains[self.chain_of[kind]]
            leaves_none = (chain.quantities[..., [*counted, FAILING]] == ZERO).all(axis=2)
            # The shield may have to join the repair to any work that the policy chose.
            is_spoilt = ~(leaves_none & chain.admissible).all(axis=0) @ self.actions.includes
            if not (is_safe[kind] & ~is_spoilt).any():
                return False
        return True

    @cached_property
    def allowed(self) -> Flags:
        """``[chain, block, action]``: the chains' ``admissible``."""
        most = max(chain.blocks for chain in self.chains)
        table = np.ones((len(self.chains), most, len(self.actions)), dtype=bool)
        for own, chain in zip(table, self.chains, strict=True):
            own[: chain.blocks] = chain.admissible
        return table

    @cached_property
    def admissible(self) -> Flags:
        """``[chain, block, repair]``: whether any action that makes the repair is allowed."""
        makes = self.actions.repair_of[:, None] == np.arange(len(self.actions.of_repair))
        return self.allowed @ makes

    @cached_property
    def expires(self) -> Flags:
        """``[chain, block, action]``: its repair is admissible now, but not after an idle step."""
        table = self.admissible.copy()
        for own, chain in zip(table, self.chains, strict=True):
            own[: chain.blocks] &= ~own[chain.next_block[:, 0, 0]]
        return table.take(self.actions.repair_of, axis=2)

    @cached_property
    def bars_inspections(self) -> bool:
        """Whether the repairs that are ``admissible`` do not tell which actions are."""
        return bool((self.admissible[..., self.actions.repair_of] != self.allowed).any())

    @cached_property
    def is_riskless(self) -> Flags:
        """``[chain, repair]``."""
        return np.array([chain.is_riskless[self.actions.of_repair] for chain in self.chains])

    @cached_property
    def has_safe_repair(self) -> bool:
        """Whether each limit can be kept after any findings."""
        own = set(zip(self.chain_of.tolist(), self.limits.by_kind.tolist(), strict=True))
        return all(self.can_keep(chain, limit) for chain, limit in own if limit < 1)

    def can_keep(self, number: int, limit: float) -> bool:
        """Whether a chain always has an action that keeps the limit, whatever its hidden state.

        Against failure, only a repair that fills its step counts, as any margin leaves that safe.
        """
        chain = self.chains[number]
        if chain.is_of_failure:
            return bool((self.is_riskless[number] & self.admissible[number].all(axis=0)).any())
        pairs, places = np.unique(
            chain.quantities[..., :2].reshape(-1, 2), axis=0, return_inverse=True
        )
        vectors = (map(chain.pool.vector, pair) for pair in pairs)
        is_safe = np.array(
            [(failing <= limit * (1 - failed) + 1e-15).all() for failed, failing in vectors]
        )
        return bool(
            (is_safe[places.reshape(chain.blocks, -1)] & chain.admissible).any(axis=1).all()
        )

    @property
    def limits_need_findings(self) -> bool:
        """Whether a limit may be passed because no finding allows a repair."""
        return not (self.has_safe_repair or self.admissible.all())

    @cached_property
    def is_noticed(self) -> Flags:
        """For each kind, whether its failure shows at once."""
        return np.array([chain.noticed for chain in self.chains])[self.chain_of]

    @cached_property
    def failure_findings(self) -> Indices:
        """For each component, the finding of a noticed failure, or ``NONE``."""
        last = np.array([chain.outcomes - 1 for chain in self.chains], dtype=np.int32)
        return np.where(self.is_noticed, last[self.chain_of], NONE)[self.kinds]

    @cached_property
    def kernel(self) -> _kernels.Chains:
        return _kernels.Chains(self.chains)

    def lifetime_failure_probability(self, number: int) -> float:
        """That of a new part on this chain, if it is left alone."""
        chain, weights = self.chains[number], self.factor.weights
        failed = chain.left_alone(FAILED, [self.horizon], weights)
        return float(failed[chain.idle_class[chain.first_block], 0] @ chain.initial @ weights)

    def failing_ahead(self, steps: int) -> FailingAhead:
        with _ONE_AT_A_TIME:
            if steps not in self._failing_ahead:
                # Towards the horizon, a policy will look ever fewer steps ahead.
                fewer = () if self.is_endless else range(max(steps - _FEWER_AHEAD, 1), steps)
                missing = sorted({*fewer, steps} - {*self._failing_ahead})
                tables, table_of = self.left_alone((FAILED, FAILING), missing)
                for number, one in zip(missing, tables, strict=True):
                    spans = _kernels.spans_of(abs(one).sum(axis=1))
                    self._failing_ahead[number] = FailingAhead(one, spans, table_of)
        return self._failing_ahead[steps]

    def left_alone(
        self, quantities: Sequence[int | tuple[int, ...]], steps: list[int]
    ) -> tuple[Floats, Indices]:
        """The chains' ``[steps, table, quantity, state]``, and ``table_of[chain, block]``."""
        table_of, used = np.zeros(self.allowed.shape[:2], np.int32), np.unique(self.chain_of)
        firsts = np.cumsum([0, *(self.chains[number].idle_class.max() + 1 for number in used)])
        tables = np.zeros((len(steps), firsts[-1], len(quantities), self.kernel.width))
        for number, first in zip(used, firsts, strict=False):
            chain = self.chains[number]
            table_of[number, : chain.blocks] = first + chain.idle_class
            for place, quantity in enumerate(quantities):
                own = chain.left_alone(quantity, steps, self.factor.weights).swapaxes(0, 1)
                tables[:, first : first + own.shape[1], place, : chain.states] = own
        return tables, table_of

    @cached_property
    def _failing_ahead(self) -> dict[int, FailingAhead]:
        return {}
