"""``compile_pomdp``: one joint model, or one whose components are kept apart."""

import math
from dataclasses import replace
from functools import cache, partial

from dbnpomdp import lazy
from dbnpomdp.arguments import checked_flag
from dbnpomdp.compiler.compile import checked_horizon, compile_flat
from dbnpomdp.compiler.separation import Separation, separated
from dbnpomdp.compiler.system import compile_system
from dbnpomdp.compiler.ties import ties_in_words
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.demands import Survey
from dbnpomdp.network.model import MAX_ACTIONS, Model
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.factored import FactoredPOMDP

# Up to so many joint states times joint actions, the flat solver does well, and proves its policy.
# It is the branching that defeats it, so with few joint actions it takes many more states.
_SMALL, _FEW_ACTIONS, _SMALL_WITH_FEW_ACTIONS = 10_000, 16, 2_000_000


def compile_pomdp(
    diagram: "lazy.DynamicInfluenceDiagram",
    discount: float,
    horizon: int | None = None,
    *,
    flat: bool | None = None,
) -> POMDP:
    """The POMDP of an influence diagram, in mixed-observability form (a MOMDP).

    The states that the planner knows become blocks: those marked observed, and those that follow
    for certain from them and the actions, such as an age. Each cost and reward becomes one of
    ``terms``. A hidden variable that nothing carries into the next step, such as a yearly load, is
    summed out exactly, unless it was declared with ``prune=False``. A model that would not fit in
    memory is refused first, with its size.

    A diagram of several components, joined only by hidden static parents, costs on counts,
    campaigns, a budget and a limit on a sum, gives a ``FactoredPOMDP``, which keeps them apart. A
    small one is flattened all the same, so that ``solve`` can prove its policy's cost too.

    Parameters
    ----------
    diagram : DynamicInfluenceDiagram
    discount : float
        Above 0 and at most 1. Step t counts ``discount ** t``. A discount of 1 needs a horizon,
        or a model that ends in a terminal state.
    horizon : int, optional
        The number of steps. Without one the model runs for ever, or for as long as a diagram
        lasts whose CPDs change with time. A cost with ``by_step`` needs one.
    flat : bool, optional
        True for one joint model, and False to keep the components apart, whatever their size.

    Returns
    -------
    POMDP

    Examples
    --------
    >>> from dbnpomdp import DynamicInfluenceDiagram, SparseCPD
    >>> diagram = DynamicInfluenceDiagram()
    >>> diagram.add_state("pump", ["sound", "worn"])
    >>> diagram.add_decision("action", ["run", "renew"])
    >>> moves = [[0.9, 0, 1, 1], [0.1, 1, 0, 0]]
    >>> diagram.add_cpds(
    ...     SparseCPD(("pump", 0), 2, [[1], [0]]),
    ...     SparseCPD(("pump", 1), 2, moves, [("action", 0), ("pump", 0)], [2, 2]),
    ... )
    >>> diagram.add_cost("leak", [("pump", 0)], [0, 10], by_step=[1, 1, 2])
    >>> compile_pomdp(diagram, discount=0.95, horizon=3).immediate(block=0, action=0, step=2)
    array([ 0., 20.])
    """
    from dbnpomdp.network.diagram import checked_model  # loads pgmpy

    model = checked_model(diagram)
    horizon = checked_horizon(model, discount, horizon)
    if flat is None:
        return _by_size(model, discount, horizon)
    return _compiled(model, discount, horizon, checked_flag("flat", flat))


def _by_size(model: Model, discount: float, horizon: int | None) -> POMDP:
    parts, obstacle = cache(lambda: separated(model)), None
    is_system = len(model.names("decision")) > 1 and parts().controlled > 1
    if is_system and not _is_small(model, parts()):
        try:
            return _factored(model, parts(), discount, horizon)
        except InputError as error:
            obstacle = str(error)
    try:
        flat = compile_flat(model, discount, horizon)
        if is_system and not obstacle:
            vars(flat)["apart"] = partial(_factored, model, parts(), discount, horizon)
        return flat
    except LimitError as error:
        if reason := ties_in_words(model, parts()) or obstacle:
            raise LimitError(f"The diagram is too large for one joint model. {reason}") from error
        own = (set(one.names("state")).difference(parts().shared) for one in parts().components)
        if sum(map(bool, own)) < 2 or not parts().controlled:
            raise
    return _factored(model, parts(), discount, horizon)


def _is_small(model: Model, parts: Separation) -> bool:
    actions = math.prod(model.cards(model.names("decision"), 0).values())
    states = math.prod(model.cards(set(model.names("state")) - parts.certain, 0).values())
    states *= math.prod(
        steps for one in model.demands.values() if isinstance(one, Survey) for steps in one.every
    )
    return states * actions <= (_SMALL if actions > _FEW_ACTIONS else _SMALL_WITH_FEW_ACTIONS)


def _compiled(model: Model, discount: float, horizon: int | None, flat: bool) -> POMDP:
    if flat:
        return compile_flat(model, discount, horizon)
    return _factored(model, separated(model), discount, horizon)


def _factored(model: Model, parts: Separation, discount: float, horizon: int | None) -> POMDP:
    factoring = compile_system(model, parts, discount, horizon)
    actions = factoring.actions
    if model.bans and math.prod(actions.shape) <= MAX_ACTIONS:
        actions = replace(actions, members=model.joint_actions().astype("int64"))
    again = partial(_recompiled, model, discount)
    return FactoredPOMDP(replace(factoring, actions=actions, recompile=again))


def _recompiled(model: Model, discount: float, horizon: int | None, flat: bool) -> POMDP:
    """Only ``with_horizon`` brings another horizon, and it keeps the components apart."""
    checked = horizon if flat else checked_horizon(model, discount, horizon)
    return _compiled(model, discount, checked, flat)
