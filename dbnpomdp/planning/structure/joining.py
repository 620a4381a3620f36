"""A structure's way into the compiler's join, with no diagram of all its components.

Such a diagram would hold the tables of every kind at once. The chains are compiled where they are
learned, so the join needs only an outline of a component, on which the same costs are stated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.cases.data import CaseData
from dbnpomdp.compiler.couplings import Couplings, couplings_of
from dbnpomdp.compiler.drafts import Draft
from dbnpomdp.compiler.join import Kind, join
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.planning.component.tabulating import ACTION, certain, unchanged
from dbnpomdp.planning.structure.costs import (
    GROUP_RISK,
    Failures,
    Groups,
    collapse_prices,
    joint_costs,
    own_prices,
)
from dbnpomdp.pomdp.system import (
    COST_TERMS,
    Actions,
    Chain,
    CommonFactor,
    Corrective,
    Indices,
    Repair,
    SystemModel,
)

# An outline's hidden state has one state for each quantity of a chain.
_HIDDEN = "quantity"
OUTLINED = Failures(*(ParentTable(((_HIDDEN, 0),), row) for row in np.eye(len(Failures._fields))))


def outlined_couplings(case: CaseData, cases: Sequence[CaseData], groups: Groups) -> Couplings:
    """``cases`` has one for each component."""
    parts = DiagramParts()
    parts.add_decision(ACTION, list(case.actions))
    parts.add_state(_HIDDEN, Failures._fields)
    parts.add_cpds(certain((_HIDDEN, 0), len(OUTLINED), 0), unchanged(_HIDDEN, len(OUTLINED)))
    model = parts.checked()
    draft = Draft(model, model.joint_actions(), dict(enumerate(OUTLINED)))
    stated = joint_costs(case, cases, groups, [OUTLINED] * len(cases))
    couplings = couplings_of(*stated, [draft] * len(cases), case.horizon or 0, case.discount)
    assert len(draft.quantities) == len(OUTLINED), "A count needs a quantity that no chain has."
    return couplings


def joined_chains(
    case: CaseData,
    cases: Sequence[CaseData],
    kind_of: Indices,
    chain_of: Indices,
    chains: Sequence[Chain],
    couplings: Couplings,
    factor: CommonFactor,
) -> SystemModel:
    """``cases`` has one for each kind. In practice a likely failure must be repaired."""
    kinds = [
        Kind(chain, own_prices(own) + collapse_prices(case, own), limit)
        for own, chain in zip(cases, chain_of.tolist(), strict=True)
        for limit in [own.safety.limit if own.safety else 1.0]
    ]
    system = join(kinds, kind_of, chains, couplings, actions_of(case), factor, case.discount)
    corrective = _corrective_of(cases) if case.is_practice and case.can_fail else None
    terms = tuple(term for term in COST_TERMS if case.can_fail or term not in ("risk", GROUP_RISK))
    return replace(system, corrective=corrective, terms=terms)


def actions_of(case: CaseData) -> Actions:
    return Actions(
        case.all_inspections,
        {name: Repair(one.renews) for name, one in case.repairs.items()},
        tuple((one.inspection, one.repair) for one in case.actions.values()),
    )


def _corrective_of(cases: Sequence[CaseData]) -> Corrective:
    names, ranked = [None, *cases[0].repairs], [one.corrective_repairs for one in cases]
    mends = np.array([[name in own for name in names] for own in ranked])
    usual = np.array([names.index(next(iter(own), None)) for own in ranked], dtype=np.int32)
    return Corrective(LIKELY_FAILED, mends, usual)
