"""One component as an ordinary POMDP, for the point-based solver."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp import POMDP, Belief, Constraint, Term
from dbnpomdp.pomdp.graph_values import tightened
from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    NEXT_CAMPAIGN,
    Beliefs,
    Chain,
    SystemModel,
    WrittenOut,
    written_out,
)
from dbnpomdp.pomdp.system.beliefs import AGE, BLOCK
from dbnpomdp.pomdp.tables import Integers
from dbnpomdp.solvers.solution import Solution
from dbnpomdp.solvers.solving import solve_flat
from dbnpomdp.solvers.systems.bounds.memory import remembering

_TERMS = "campaign", "next campaign"
# A structure's plan improves until its time is up, unless only so little is left to gain.
_GAP = 1e-4


class _Alone(NamedTuple):
    """Block b of ``pomdp`` is the chain's ``blocks[b]``, after so many ``renewals[b]``.

    ``is_held[b]`` says that an inspection has called the step's campaign. Either of the two is
    ``None`` where it plays no part.
    """

    pomdp: POMDP
    blocks: Integers
    renewals: Integers | None
    is_held: Integers | None


def _alone(model: SystemModel) -> _Alone:
    """The only component, which pays for every campaign and for the failure of any group."""
    chain, margins = model.chain(0), model.limits.margins
    helds = 1 + (model.campaigns.by_year and not model.campaigns.is_free)
    counts = 1 if margins is None else margins.shape[1]
    calls = (model.campaigns_of[0][:, None] >= NEXT_CAMPAIGN) * (helds - 1)
    is_failure = np.arange(chain.outcomes) == model.failure_findings[0]
    renews = model.actions.renews[:, None] | is_failure
    later = np.minimum(np.arange(counts).repeat(helds)[:, None, None] + renews, counts - 1)
    written = written_out(replace(model, chains=(remembering(chain, later * helds + calls),)), 0)
    memory, blocks = np.divmod(written.blocks, chain.blocks)
    renewals, is_held = np.divmod(memory, helds)
    terms, called = dict(written.pomdp.terms), model.campaigns_of[0] & ~is_held[:, None]
    amounts = np.outer([0.0, 1.0], np.ones(chain.states))
    for number, (name, setup) in enumerate(zip(_TERMS, model.campaigns.costs.T, strict=False)):
        if setup.any():
            terms[name] = Term(called >> number & 1, amounts).times(setup)
    for group in model.groups:
        terms["group risk"] = written.term(FAILING).times(group.cost)
    constraints = {**written.pomdp.constraints, **_corrective_constraint(written, model)}
    pomdp = replace(written.pomdp, terms=terms, constraints=constraints)
    return _Alone(pomdp, blocks, renewals if counts > 1 else None, is_held if helds > 1 else None)


def _corrective_constraint(written: WrittenOut, model: SystemModel) -> dict[str, Constraint]:
    """A repair that is added to a solved policy could lead to where a limit cannot be kept."""
    corrective, chain = model.corrective, written.chain
    if not (model.limits.exist and corrective and corrective.usual[0]) or chain.noticed:
        return {}
    mends, failed = corrective.mends[0, model.actions.repair_of], written.term(FAILED)
    can_mend = (mends & chain.admissible[written.blocks]).any(axis=1, keepdims=True)
    index = np.where(~mends & can_mend, failed.index[:, :1], len(failed.pool))
    always = Term(np.zeros_like(index), np.ones((1, chain.states)))
    amount = Term(index, np.pad(failed.pool, ((0, 1), (0, 0))))
    return {"corrective": Constraint(amount, always, corrective.probability)}


def _with_margins(component: _Alone, model: SystemModel) -> POMDP:
    pomdp = component.pomdp
    margins, renews, limit = model.limits.margins, model.actions.renews, pomdp.constraints["limit"]
    assert margins is not None and component.renewals is not None
    renewals = np.minimum(component.renewals[:, None] + renews, margins.shape[1] - 1)
    factors = margins[0, renewals, model.chain(0).age[component.blocks, None] * ~renews]
    pairs = np.column_stack([limit.amount.index.ravel(), factors.ravel()])
    rows, index = np.unique(pairs, axis=0, return_inverse=True)
    pool = limit.amount.pool[rows[:, 0].astype(int)] * rows[:, 1:]
    raised = replace(limit, amount=Term(index.reshape(factors.shape), pool))
    return replace(pomdp, constraints={**pomdp.constraints, "limit": raised})


@dataclass(frozen=True, eq=False)
class ComponentPolicy:
    """The solver's policy for a system's only component, asked about the system's beliefs.

    The POMDP's block b is the ``known[b]``-th of the chain's blocks of the age ``ages[b]``. Its
    hidden states are the chain's ``states[b]``. The rest is as in ``_Alone``.
    """

    pomdp: POMDP
    solution: Solution
    ages: Integers
    states: Integers
    known: Integers | None = None
    is_held: Integers | None = None
    renewals: Integers | None = None

    @staticmethod
    def can_take(model: SystemModel) -> bool:
        """Any other single component is planned as a few are, which keeps all demands."""
        campaigns, (_, surveys, budget) = model.campaigns, model.demands
        has_demands = model.has_system_limit or surveys or budget or campaigns.closed is not None
        has_counts = any(
            one.parts != [(-1, (FAILED,)), (1, (FAILED, FAILING))] for one in model.groups
        )
        return len(model) == len(campaigns) == 1 and not (has_demands or has_counts)

    @classmethod
    def solved(cls, model: SystemModel, **options: Any) -> Self:
        """``options`` are those of ``solve``. The lower bound is that with no margins."""
        component, chain = _alone(model), model.chain(0)
        pomdp, options = component.pomdp, {"gap": _GAP, **options}
        if component.renewals is None:
            solution = solve_flat(pomdp, **options)
        else:
            options["time_limit"] = options["time_limit"] and options["time_limit"] / 2
            first, pomdp = solve_flat(pomdp, **options), _with_margins(component, model)
            solution = solve_flat(pomdp, warm_start=first, **options)
            solution = replace(solution, lower=min(first.lower, solution.value))
        solution = replace(solution, policy=tightened(pomdp, solution.policy))
        known = np.array([_place_in_its_age(chain, block) for block in component.blocks])
        states = np.tile(np.arange(chain.states), (len(known), 1))
        ages, memory = chain.age[component.blocks], (component.is_held, component.renewals)
        return cls(pomdp, solution, ages.astype(np.int64), states, known, *memory)

    def action(self, beliefs: Beliefs, episode: int) -> int | None:
        """``None`` for a belief that the POMDP cannot reach."""
        row, step, policy = beliefs.row_of[episode, 0], beliefs.step, self.solution.policy
        labels, belief = beliefs.rows.labels[row], beliefs.rows.marginal[row]
        matches = self.ages == min(labels[AGE], self.ages.max())
        if self.known is not None:
            matches &= self.known == _place_in_its_age(beliefs.model.chain(0), labels[BLOCK])
        if self.is_held is not None:
            matches &= self.is_held == (beliefs.held > 0)[episode]
        if self.renewals is not None:
            matches &= self.renewals == min(beliefs.renewals[episode, 0], self.renewals.max())
        found = []
        for block in np.flatnonzero(matches).tolist():
            own = Belief(belief[self.states[block]], block, step)
            if abs(own.probabilities.sum() - 1) < 1e-9:
                try:
                    found.append((policy.value(own), self.pomdp.actions.index(policy.action(own))))
                except InputError:  # this block of the age does not occur in the step
                    continue
        return min(found)[1] if found else None


def _place_in_its_age(chain: Chain, block: int) -> int:
    return int((chain.age[:block] == chain.age[block]).sum())
