"""The compiler's front: check, rewrite, size, and only then build."""

import math
import warnings
from collections.abc import Iterable

from dbnpomdp.compiler import blocks
from dbnpomdp.compiler.process import Process, as_process
from dbnpomdp.compiler.readings import Emissions, sized_term
from dbnpomdp.compiler.transitions import Transitions
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.network.diagram import DynamicInfluenceDiagram, checked_model
from dbnpomdp.network.model import Model
from dbnpomdp.network.parent_table import Integers
from dbnpomdp.pomdp import POMDP, Objective, Space, Variable
from dbnpomdp.pomdp.model import check_timing


def compile_pomdp(
    diagram: DynamicInfluenceDiagram, discount: float, horizon: int | None = None
) -> POMDP:
    """The POMDP of a diagram. Step t counts ``discount ** t``.

    Without a ``horizon`` it runs for ever, or for as long as an unrolled diagram lasts. The states
    that the planner knows become blocks: those marked observed, and those that follow for certain
    from them and the actions, such as an age. Each cost and reward becomes one of ``terms``.

    A model that would not fit in memory is refused first, with its size.
    """
    model = checked_model(diagram)
    horizon = model.steps if horizon is None else horizon
    check_timing(discount, horizon)
    _check_amounts(model, horizon)
    kinds = {name: amount.kind for name, amount in model.amounts.items()}
    objective: Objective = "reward" if "reward" in kinds.values() else "cost"

    process = as_process(model)
    layout = blocks.lay_out(process, model.joint_actions())
    start = blocks.first_states(layout)
    codes = blocks.reachable_blocks(layout, start)
    transitions, emissions = Transitions(layout, codes), Emissions(layout, codes)
    terms = {n: sized_term(layout, codes, n, 1 if kinds[n] == objective else -1) for n in kinds}
    return POMDP(
        known=_space(process, layout.known, layout.members(codes)),
        hidden=_space(process, layout.hidden),
        actions=_space(process, process.names("decision"), layout.actions),
        observations=_space(process, process.names("observation")),
        initial=blocks.initial(layout, start, codes),
        branches=transitions.build(),
        emissions=emissions.build(),
        terms={name: term.build() for name, term in terms.items()},
        objective=objective,
        discount=float(discount),
        horizon=None if horizon is None else int(horizon),
    )


def _check_amounts(model: Model, horizon: int | None) -> None:
    if not model.amounts:
        raise InputError("The diagram has nothing to optimise. Call add_cost or add_reward.")
    if horizon is None:
        return
    model.check_length(horizon)
    for name, amount in model.amounts.items():
        if all(step is not None and step >= horizon for step in amount.tables):
            warnings.warn(
                f"The {amount.kind} {name!r} never counts, as the last step is {horizon - 1}. For "
                f"an amount at the end, use that step with parents in slice {horizon}.",
                DbnPomdpWarning,
                stacklevel=3,
            )


def _space(process: Process, names: Iterable[str], members: Integers | None = None) -> Space:
    variables = tuple(Variable(name, process.variables[name].states) for name in names)
    if members is None or len(members) == math.prod(len(v.states) for v in variables):
        return Space(variables)
    return Space(variables, members.astype("int64"))
