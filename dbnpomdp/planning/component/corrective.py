"""A solved policy that repairs what is likely to have failed, and what that adds to its cost.

The rule depends on the belief, so the solver leaves it out. A rule can only add to the cost, so the
lower bound stays true. And a policy that does not know of the rule cannot dodge it by not looking.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.peaks import most_beliefs
from dbnpomdp.planning.component.surveys import falling_due
from dbnpomdp.pomdp import POMDP, Belief, Label, Policy, evaluate
from dbnpomdp.pomdp.frontier import BatchRule, as_batch_rule
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MendingPolicy(Policy):
    """``value`` is that of the ``solved`` policy, and leaves out the repairs that this one adds.

    It also leaves out a survey in the year of the horizon. Unless it ``mends``, that is all.
    """

    model: CaseModel
    solved: Policy
    mends: bool

    @classmethod
    def of(cls, model: CaseModel, solved: Policy) -> Policy:
        """The solved policy itself, where that is enough."""
        if not ((mends := may_leave_failed(model)) or falling_due(model.case)):
            return solved
        arrays = {field.name: getattr(solved, field.name) for field in fields(Policy)}
        return cls(**arrays, model=model, solved=solved, mends=mends)

    def action(self, belief: Belief) -> Label:
        own = np.array([self.actions.index(self.solved.action(belief))])
        if self.mends:
            own = self.model.corrected(np.array([belief.block]), belief.probabilities[None], own)
        return self.actions[int(self.model.surveying.taken(belief.step, belief.block, own[0]))]

    def value(self, belief: Belief) -> float:
        return self.solved.value(belief)

    def as_batch(self, pomdp: POMDP) -> "_Mending":
        return _Mending(self.model, as_batch_rule(pomdp, self.solved), self.mends)


@dataclass(eq=False)
class _Mending:
    model: CaseModel
    rule: BatchRule
    mends: bool = True
    has_mended: bool = False

    def choose(self, step: int, blocks: Integers, beliefs: Floats, memory: NDArray) -> Integers:
        own = self.rule.choose(step, blocks, beliefs, memory)
        actions = self.model.corrected(blocks, beliefs, own) if self.mends else own
        self.has_mended |= bool((actions != own).any())
        return self.model.surveying.taken(step, blocks, actions)

    def remember(self, memory: NDArray, actions: Integers, observations: Integers) -> NDArray:
        return memory

    def as_batch(self, pomdp: POMDP) -> "_Mending":
        return self


def may_leave_failed(model: CaseModel) -> bool:
    """Whether the solver's policy may leave a failed component that the conventions repair."""
    if not model.case.is_practice or model.case.failure.noticed or not model.mends_failure.any():
        return False
    is_open = (model.mends_failure & model.admissible).any(axis=1)
    return not (model.is_corrective and is_open.all())


def cost_with_corrective_repairs(model: CaseModel, solved: Policy) -> float | None:
    """None if no history needs one. Where the tree is too large, the top of its 95% interval."""
    if not may_leave_failed(model):
        return None
    rule = _Mending(model, as_batch_rule(model.pomdp, solved))
    found = evaluate(model.pomdp, rule, max_beliefs=most_beliefs(model))  # type: ignore[arg-type]
    return found.mean + found.ci95 if rule.has_mended else None
