"""Constraints that depend on nothing hidden, and so only say which actions a block admits.

They need no search of their own. An inadmissible action is replaced by a costlier copy of an
admissible one, which leaves the optimum as it is.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from dbnpomdp.pomdp.constraints import Constraint
from dbnpomdp.pomdp.data import ModelData
from dbnpomdp.pomdp.policy import Policy
from dbnpomdp.pomdp.tables import Branches, Integers, Mask, Shared
from dbnpomdp.pomdp.terms import Term

AnyModel = TypeVar("AnyModel", bound=ModelData)
_PENALTY = "inadmissible"
# Enough for the engine to see that a copy is dominated. A policy that repeats one action then takes
# the stand-ins at their own cost, so a search starts from policies that hold the demanded surveys.
SLIGHT_PENALTY = 1e-9


@dataclass(frozen=True, eq=False)
class Admissible:
    """``stand_in[block, action]`` is the action itself, unless one of ``constraints`` bars it.

    ``emissions`` is the index of the model's own, once each copy shows what its stand-in does.
    """

    constraints: dict[str, Constraint]
    stand_in: Integers
    emissions: Integers

    @classmethod
    def of(cls, model: ModelData) -> Self:
        """It takes no constraint if some barred action has no stand-in.

        Observations belong to the next block and the action. So a copy must have those of its
        stand-in, or else lead only to blocks that the action never leads to, as a survey's do.
        """
        own = np.tile(np.arange(len(model.actions)), (len(model.known), 1))
        if not (bans := bans_of(model)):
            return cls({}, own, model.emissions.index)
        barred = np.logical_or.reduce(list(bans.values()))
        shown, later = model.emissions.index, model.branches.block
        pairs = np.arange(own.size).repeat(np.diff(model.branches.start))
        blocks, actions = np.divmod(pairs, len(model.actions))
        stand_in, emissions = np.where(barred, -1, own), shown.copy()
        for action in np.flatnonzero(barred.any(axis=0)):
            is_fixed = np.zeros(len(own), dtype=bool)
            is_fixed[later[(actions == action) & ~barred[blocks, action]]] = True
            for other in np.argsort((shown != shown[:, [action]]).any(axis=0), kind="stable"):
                origins, ends = blocks[actions == other], later[actions == other]
                serves = (stand_in[:, action] < 0) & ~barred[:, other]
                clashes = is_fixed & (emissions[:, action] != shown[:, other])
                serves[origins[clashes[ends]]] = False
                ends, stand_in[serves, action] = ends[serves[origins]], other
                emissions[ends, action], is_fixed[ends] = shown[ends, other], True
        if (stand_in < 0).any():
            return cls({}, own, shown)
        return cls({name: model.constraints[name] for name in bans}, stand_in, emissions)

    @property
    def barred(self) -> Mask:
        return np.asarray(self.stand_in != np.arange(self.stand_in.shape[1]))

    def replaced(self, model: AnyModel, penalty: float = 1.0) -> AnyModel:
        """The model with the copies, and without these constraints.

        A copy costs more than its stand-in by ``penalty`` times the model's largest amount.
        """
        if not self.constraints:
            return model
        blocks, old = np.arange(len(self.stand_in))[:, None], model.branches
        pairs = (blocks * len(model.actions) + self.stand_in).ravel()
        counts = np.diff(old.start)[pairs]
        start = np.append(0, np.cumsum(counts))
        taken = np.arange(start[-1]) + (old.start[pairs] - start[:-1]).repeat(counts)
        used, matrix = np.unique(old.matrix[taken], return_inverse=True)
        matrices = tuple(old.matrices[number] for number in used)
        terms = {
            name: replace(term, index=term.index[..., blocks, self.stand_in])
            for name, term in model.terms.items()
        }
        penalty *= max(abs(extreme) for term in terms.values() for extreme in term.extremes())
        amounts = np.outer([0, model.cost_sign * penalty], np.ones(len(model.hidden)))
        return replace(
            model,
            branches=Branches(start, old.block[taken], old.weight[taken], matrix, matrices),
            emissions=Shared(self.emissions, model.emissions.pool),
            terms={_PENALTY: Term(self.barred.astype(np.int64), amounts)} | terms,
            constraints={
                n: one for n, one in model.constraints.items() if n not in self.constraints
            },
        )

    def relabelled(self, policy: Policy) -> Policy:
        """A policy of the ``replaced`` model, for the model itself."""
        if not self.constraints:
            return policy
        return replace(policy, choices=self.stand_in[policy.blocks, policy.choices])


def bans_of(model: ModelData) -> dict[str, Mask]:
    """For each constraint that depends on nothing hidden, what it bars by ``[block, action]``."""
    bans = {}
    for name, constraint in model.constraints.items():
        excess = constraint.excess()
        passes = excess.pool > 0
        if (passes.any(axis=1) == passes.all(axis=1)).all():
            bans[name] = passes[:, 0][excess.index]
    return bans
