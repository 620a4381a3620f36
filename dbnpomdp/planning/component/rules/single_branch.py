"""The classic approximation of a rule's cost, along one branch of its tree of outcomes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.planning.component.rules.batch import RuleBatch
from dbnpomdp.pomdp import Belief
from dbnpomdp.pomdp.tables import Floats

if TYPE_CHECKING:
    from dbnpomdp.planning.component.rules.rule import Rule


def single_branch_cost(rule: Rule, batch: RuleBatch) -> float:
    """Charge each repair by its probability, and go on as if none had been called for."""
    pomdp, case = rule.model.pomdp, rule.model.case
    if rule.detections > 1 or rule.has_threshold or rule.at_limit:
        raise InputError(
            "A single branch has a meaning only for a rule that repairs after one detection, "
            "and at no other time. Use evaluate(model.pomdp, rule)."
        )
    if pomdp.horizon is None or case.failure.noticed or rule.model.log or case.surveys:
        raise InputError(
            "A single branch needs a finite horizon, a failure that stays hidden, no log and no "
            "demanded survey. Use evaluate(model.pomdp, rule)."
        )
    responses, start, total = rule.repairs_by_outcome, pomdp.initial_belief(), 0.0
    # A crack that was found and is only watched has a block of its own.
    masses = {start.block: start.probabilities}
    for step in range(pomdp.first_step, pomdp.horizon):
        weight = pomdp.discount ** (step - pomdp.first_step)
        left_alone: dict[int, Floats] = {}
        for block, mass in masses.items():
            belief = Belief(mass / (share := float(mass.sum())), block, step)
            blocks, beliefs = np.array([block]), belief.probabilities[None]
            action = int(batch.choose(step, blocks, beliefs, batch.starts)[0])
            total += weight * float(mass @ pomdp.immediate(block, action, step))
            for chance, outcome, after in pomdp.outcomes(belief, action):
                reached = share * chance * after.probabilities
                if outcome not in responses:
                    left_alone[after.block] = left_alone.get(after.block, 0.0) + reached
                elif step + 1 < pomdp.horizon:
                    repair = pomdp.actions.index(case.action(repair=responses[str(outcome)]))
                    costs = pomdp.terms["repair"].at(after.block, repair, step + 1)
                    total += weight * pomdp.discount * float(reached @ costs)
        if not (left := sum(mass.sum() for mass in left_alone.values())):
            raise InputError(
                f"A repair is certain in year {step + 1}, so no branch goes on without one. "
                "Use evaluate(model.pomdp, rule)."
            )
        masses = {block: mass / left for block, mass in left_alone.items() if mass.any()}
    return total
