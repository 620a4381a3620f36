"""A model whose components are kept apart, its policy and its solution, as archive content."""

from dataclasses import replace

import numpy as np

from dbnpomdp.files.archive import Content
from dbnpomdp.formats.packing import pack_space, unpack_objective, unpack_space
from dbnpomdp.formats.stored_arrays import indices, require, shaped
from dbnpomdp.formats.systems.model import pack_system, unpack_system
from dbnpomdp.formats.systems.solution import pack_system_policy, unpack_system_policy
from dbnpomdp.pomdp import Space
from dbnpomdp.pomdp.factored import (
    Component,
    FactoredBelief,
    FactoredPolicy,
    FactoredPOMDP,
    Factoring,
)
from dbnpomdp.pomdp.factored.factoring import Counters, Limit
from dbnpomdp.pomdp.system import NONE, Beliefs, Chain, Compliance, SystemModel
from dbnpomdp.solvers import Progress, SampledSolution

# The archives of all three have this key, and those of a joint model do not.
FACTORED = "components"
_SPACES = "known", "hidden", "actions", "observations"
_MEMORY = "held", "spent", "waited"
_FIGURES = "lower", "upper", "solve_seconds", "mean", "ci95"


def pack_factored(stored: FactoredPOMDP | FactoredPolicy | SampledSolution) -> Content:
    if isinstance(stored, FactoredPolicy):
        return _pack_factoring(stored.factoring) | {"policy": pack_system_policy(stored.planned)}
    if isinstance(stored, FactoredPOMDP):
        start = _pack_belief(stored.start) if stored.is_restarted else None
        return _pack_factoring(stored.factoring) | {"start": start}
    assert isinstance(stored.pomdp, FactoredPOMDP) and isinstance(stored.policy, FactoredPolicy)
    return {
        **pack_factored(stored.pomdp),
        **{key: getattr(stored, key) for key in (*_FIGURES, "stopped", "iterations", "episodes")},
        "compliance": stored.compliance,
        "policy": pack_system_policy(stored.policy.planned),
        "history": np.array(stored.history, dtype=np.float64).reshape(-1, 3),
    }


def unpack_factored_model(content: Content) -> FactoredPOMDP:
    factoring = _unpack_factoring(content)
    start = content.get("start")
    return FactoredPOMDP(factoring, None if start is None else _unpack_belief(start, factoring))


def unpack_factored_policy(content: Content, factoring: Factoring | None = None) -> FactoredPolicy:
    factoring = factoring or _unpack_factoring(content)
    return FactoredPolicy(factoring, unpack_system_policy(content["policy"], factoring.system))


def unpack_sampled_solution(content: Content) -> SampledSolution:
    pomdp = unpack_factored_model(content)
    return SampledSolution(
        objective=pomdp.objective,
        policy=unpack_factored_policy(content, pomdp.factoring),  # type: ignore[arg-type]
        stopped=content["stopped"],
        method="auto",
        iterations=int(content["iterations"]),
        history=tuple(Progress(*map(float, row)) for row in content["history"].tolist()),
        pomdp=pomdp,
        episodes=int(content["episodes"]),
        compliance=Compliance(*kept) if (kept := content.get("compliance")) else None,
        **{key: float(content[key]) for key in _FIGURES},  # type: ignore[arg-type]
    )


def _pack_factoring(factoring: Factoring) -> Content:
    """The components of one chain differ only in their names."""
    system = factoring.system
    firsts = np.unique(system.chain_of[system.kinds], return_index=True)[1]
    return {
        "system": pack_system(system),
        "spaces": [
            {"choices": one.choices, **{key: pack_space(getattr(one, key)) for key in _SPACES}}
            for one in map(factoring.components.__getitem__, firsts)
        ],
        FACTORED: [
            {
                **{key: getattr(one, key).names for key in _SPACES},
                "summed_out": one.hidden.summed_out,
                "terms": list(one.terms.items()),
                "limit": one.limit,
            }
            for one in factoring.components
        ],
        **{key: pack_space(getattr(factoring, key)) for key in ("shared", *_SPACES[2:])},
        "joint_terms": list(factoring.joint_terms.items()),
        "objective": factoring.objective,
        "counters": factoring.counters,
    }


def _unpack_factoring(content: Content) -> Factoring:
    system = unpack_system(content["system"])
    pairs = zip(content["spaces"], system.chains, strict=True)
    forms = [_unpack_form(spaces, chain, system) for spaces, chain in pairs]
    own = zip(content[FACTORED], system.chain_of[system.kinds], strict=True)
    components = tuple(_named(forms[number], names) for names, number in own)
    shared, actions, seen = (unpack_space(content[key]) for key in ("shared", *_SPACES[2:]))
    for key, joint in (("actions", actions), ("observations", seen)):
        variables = {v for one in components for v in getattr(one, key).variables}
        require(variables == set(joint.variables), f"the {key} are not those of the components")
    require(len(shared) == len(system.factor), "the shared variables have other states")
    terms = {str(term): str(name) for term, name in content["joint_terms"]}
    parts = system, components, shared, actions, seen, terms, unpack_objective(content)
    return Factoring(*parts, counters=_unpack_counters(content, system))


def _unpack_counters(content: Content, system: SystemModel) -> Counters:
    called, waited, spent = content.get("counters", Counters())
    own = tuple(tuple(map(str, names)) for names in waited)
    surveys = system.demands.surveys
    lengths = [len(surveys.names)] * len(system) if surveys else []
    fits = [*map(len, own)] == lengths and len(called) <= len(system.campaigns)
    require(fits, "the counters do not fit the demands")
    return Counters(tuple(map(str, called)), own, str(spent))


def _unpack_form(content: Content, chain: Chain, system: SystemModel) -> Component:
    known, hidden, actions, seen = (unpack_space(content[key]) for key in _SPACES)
    choices = indices(content["choices"] - NONE, (len(system.actions),), len(actions) + 1) + NONE
    shown = chain.outcomes - 1 if chain.observation is None else chain.observation.max()
    fits = (len(known), len(hidden)) == (chain.blocks, chain.states) and shown < len(seen)
    require(bool(fits), "the names of a component do not fit its tables")
    return Component(known, hidden, actions, seen, choices, {})


def _named(form: Component, content: Content) -> Component:
    def renamed(key: str) -> Space:
        pairs = zip((space := getattr(form, key)).variables, content[key], strict=True)
        summed_out = tuple(map(str, content["summed_out"])) * (key == "hidden")
        return Space(tuple(replace(v, name=str(n)) for v, n in pairs), space.members, summed_out)

    known, hidden, actions, seen = map(renamed, _SPACES)
    terms, limit = {str(term): str(name) for term, name in content["terms"]}, content["limit"]
    limit = limit and Limit(str(limit[0]), float(limit[1]), float(limit[2]))
    return Component(known, hidden, actions, seen, form.choices, terms, limit)


def _pack_belief(belief: FactoredBelief) -> Content:
    conditionals = np.concatenate([*map(belief.conditional, range(len(belief.blocks)))])
    parts = {
        key: getattr(belief, key) for key in ("step", "weights", "blocks", "evidence", "findings")
    }
    memory = {key: getattr(belief.alone(), key) for key in _MEMORY}
    return parts | memory | {"conditionals": conditionals}


def _unpack_belief(content: Content, factoring: Factoring) -> FactoredBelief:
    system, step = factoring.system, content["step"]
    chains, factors = [*map(system.chain, range(len(system)))], len(system.factor)
    blocks, ends = (
        indices(content["blocks"], (len(chains),), None),
        np.cumsum([c.states for c in chains]),
    )
    is_inside = all(block < chain.blocks for block, chain in zip(blocks, chains, strict=True))
    require(is_inside and isinstance(step, int) and step >= 0, "the start is not in the model")
    conditionals = np.split(shaped(content["conditionals"], (int(ends[-1]), factors)), ends[:-1])
    weights = shaped(content["weights"], (factors,))
    evidence = shaped(content["evidence"], (len(chains), factors))
    beliefs = Beliefs.of(system, step, weights, [*blocks], conditionals, evidence)
    beliefs.findings[0] = indices(content["findings"], (len(chains),), system.kernel.outcomes)
    for key in filter(content.__contains__, _MEMORY):
        own = getattr(beliefs, key)
        own[:] = shaped(content[key], own.shape)
    return FactoredBelief(factoring, beliefs)
