"""A public function refuses a plausible wrong argument, with an error of our own."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pgmpy.models import DiscreteBayesianNetwork

import dbnpomdp as dp
from dbnpomdp.arguments import checked_count
from dbnpomdp.environment import Environment
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, cpd, machine, network_of
from tests.wrong_arguments import (
    EMPTY,
    LABELS,
    NUMBERS,
    WORDS,
    Call,
    check_call,
    faults,
    public_names,
)

X0, X1, A0, O1 = ("x", 0), ("x", 1), ("a", 0), ("o", 1)
PATHS = {"x": [[0, 0, 1], [1, 1, 0]], "w": [1, 2]}
RECORDS = pd.DataFrame({"id": 7, "year": [0, 1, 2, 3], "x": [0, 0, 1, 1], "a": 0, "o": 1, "w": 2})
QUICK = {"time_limit": 1.0, "max_iterations": 2, "threads": 1}

# Results, whose constructors are not documented.
NEVER_CALLED = {
    "FitResult",
    "Saving",
    "Sweep",
    "WorldSimulation",
    "POMDP",
    "FactoredPOMDP",
    "FactoredPolicy",
    "SampledSolution",
    "Constraint",
    "Policy",
    "ShieldedPolicy",
    "Solution",
    "Term",
}


def changing(member, *arguments, **keywords):
    """A call that changes a fresh diagram, which is then used."""
    diagram = machine()
    call = Call(getattr(diagram, member), *arguments, **keywords)
    return call.then(lambda _: (repr(diagram), hash(diagram), dp.compile_pomdp(diagram, 0.9, 2)))


def budgeting():
    diagram = machine()
    diagram.add_cost("work", [A0], [0, 3])
    call = Call(diagram.add_budget, "c", {"work": 1.5}, [5.0, 9.0], ahead=["work"])
    return call.then(lambda _: (hash(diagram), dp.compile_pomdp(diagram, 0.9, 2)))


def adding(table):
    diagram = machine()
    diagram.add_cpds(table)
    diagram.check_model()


def from_arrays(**more):
    names = {"states": ["good", "bad"], "actions": ["wait"], "observations": ["quiet", "alarm"]}
    moves, signals = [np.transpose(MOVES).tolist()], [np.transpose(SIGNAL).tolist()]
    call = Call(dp.POMDP.from_arrays, moves, signals, discount=0.9, horizon=2, **names, **more)
    return call.then(lambda pomdp: (repr(pomdp), pomdp.tensors()))


def from_pgmpy():
    cpds = cpd("x_0", PRIOR), cpd("x_1", MOVES, "x_0"), cpd("o_1", SIGNAL, "x_1")
    network = network_of(*cpds, kind=DiscreteBayesianNetwork)
    call = Call(
        dp.from_pgmpy, network, slices={"x_0": X0, "x_1": X1, "o_1": O1}, observations=["o"]
    )
    return call.then(lambda diagram: diagram.check_model())


def acting_on(t):
    def use(belief):
        t.pomdp.update(belief, "wait", "quiet")
        t.policy.action(belief)

    return use


# A name may have several entries, as in "learn_cpd: from records".
def fit_result():
    return machine().fit(RECORDS, [X0], sequence="id", time="year").fit_result


CALLS = {
    "DynamicInfluenceDiagram": lambda t: Call(dp.DynamicInfluenceDiagram, [(X0, X1)]).then(repr),
    "DynamicInfluenceDiagram.add_state": lambda t: Call(machine().add_state, "y", ["low", "high"]),
    "DynamicInfluenceDiagram.add_decision": lambda t: changing("add_decision", "b", ["no", "yes"]),
    "DynamicInfluenceDiagram.add_observation": lambda t: Call(machine().add_observation, "y", 2),
    "DynamicInfluenceDiagram.add_cpds": lambda t: changing("add_cpds", cpd(X0, PRIOR)),
    "DynamicInfluenceDiagram.add_cost": lambda t: changing(
        "add_cost", "c", [X1], [0, 1], by_step=[1, 2]
    ),
    "DynamicInfluenceDiagram.add_reward": lambda t: changing("add_reward", ("r", 1), [X1], [0, 1]),
    "DynamicInfluenceDiagram.add_constraint": lambda t: changing(
        "add_constraint", "c", [X1], [0, 1], limit=0.9, given=[1, 1]
    ),
    "DynamicInfluenceDiagram.replicate": lambda t: Call(t.diagram.replicate, 2).then(repr),
    "DynamicInfluenceDiagram.from_components": lambda t: Call(
        dp.DynamicInfluenceDiagram.from_components, [t.diagram, t.diagram], ["a"]
    ),
    "DynamicInfluenceDiagram.add_count_cost": lambda t: changing(
        "add_count_cost", "c", [([X1], [0, 1])], [0, 1], since={X0: "bad"}, by_step=[1, 2]
    ),
    "DynamicInfluenceDiagram.add_campaign": lambda t: changing(
        "add_campaign", "c", {A0: "repair"}, [1.0, 2.0], ahead={A0: "repair"}, closed=[1]
    ),
    "DynamicInfluenceDiagram.add_survey": lambda t: changing(
        "add_survey", "c", {A0: "repair"}, 3, last=4
    ),
    "DynamicInfluenceDiagram.add_budget": lambda t: budgeting(),
    "DynamicInfluenceDiagram.add_sum_constraint": lambda t: changing(
        "add_sum_constraint", "c", {X1: "bad"}, [0.5], limit=0.9, counts=[({X0: "bad"}, [0, 1])]
    ),
    "DynamicInfluenceDiagram.forbid": lambda t: changing("forbid", {"a": ["repair"]}),
    "DynamicInfluenceDiagram.get_cpds": lambda t: Call(t.diagram.get_cpds, time_slice=[0]),
    "DynamicInfluenceDiagram.remove_cpds": lambda t: Call(machine().remove_cpds, O1),
    "DynamicInfluenceDiagram.remove_node": lambda t: changing("remove_node", O1),
    "DynamicInfluenceDiagram.fit": lambda t: changing(
        "fit", RECORDS, [X0], sequence="id", time="year", estimator="MLE"
    ),
    "DynamicInfluenceDiagram.unroll": lambda t: Call(t.diagram.unroll, 2, ["wait", "repair"]),
    "SparseCPD": lambda t: Call(dp.SparseCPD, X1, 2, MOVES, [X0], [2], {X0: ["good", "bad"]}).then(
        adding
    ),
    "SparseCPD.deterministic": lambda t: Call(dp.SparseCPD.deterministic, X1, 2, [0, 1], [X0]).then(
        adding
    ),
    "SparseCPD.switch": lambda t: Call(
        dp.SparseCPD.switch, A0, {"wait": cpd(X1, MOVES, X0), "repair": cpd(X1, PRIOR)}
    ).then(adding),
    "FitResult.intervals": lambda t: Call(fit_result().intervals, X0),
    "FitResult.draws": lambda t: Call(fit_result().draws, 2),
    "learn_cpd": lambda t: Call(dp.learn_cpd, X1, PATHS, [X0], weights="w"),
    "learn_cpd: from records": lambda t: Call(
        dp.learn_cpd, X1, [RECORDS], [X0], states={"x": [0, 1]}, sequence="id", time="year"
    ),
    "from_pgmpy": lambda t: from_pgmpy(),
    "infer": lambda t: Call(
        dp.infer,
        t.diagram,
        2,
        actions={1: "wait"},
        evidence={O1: "alarm"},
        likelihoods={X0: [1, 2]},
    ),
    "infer: predicted": lambda t: Call(t.posterior.predicted, "x"),
    "infer: filtered": lambda t: Call(t.posterior.filtered, "x"),
    "infer: smoothed": lambda t: Call(t.posterior.smoothed, "x"),
    "infer: query": lambda t: Call(t.posterior.query, [X0, X1], evidence={O1: "alarm"}),
    "compile_pomdp": lambda t: Call(dp.compile_pomdp, t.diagram, 0.9, 2),
    "POMDP.from_arrays": lambda t: from_arrays(cost=[[0, 5]], initial=[0.9, 0.1]),
    "POMDP.from_arrays: with rewards": lambda t: from_arrays(reward=[[0, 5]], by_step=[1, 2]),
    "POMDP.tensors": lambda t: Call(t.pomdp.tensors),
    "POMDP.with_horizon": lambda t: Call(t.pomdp.with_horizon, 2),
    "POMDP.with_start": lambda t: Call(t.pomdp.with_start, t.pomdp.initial_belief()),
    "POMDP.with_terms": lambda t: Call(t.pomdp.with_terms, {"more": t.term}),
    "POMDP.with_constraints": lambda t: Call(t.pomdp.with_constraints, {"worn": t.constraint}),
    "POMDP.immediate": lambda t: Call(t.pomdp.immediate, 0, 1),
    "POMDP.initial_belief": lambda t: Call(t.pomdp.initial_belief),
    "POMDP.update": lambda t: Call(t.pomdp.update, t.belief, "wait", "quiet"),
    "POMDP.outcomes": lambda t: Call(t.pomdp.outcomes, t.belief, "wait"),
    "Term.from_array": lambda t: Call(dp.Term.from_array, [[0, 1], [2, 3]], by_step=[1, 2]),
    "Term.times": lambda t: Call(t.term.times, [1, 2]),
    "Term.at": lambda t: Call(t.term.at, 0, 1),
    "Constraint.from_array": lambda t: Call(dp.Constraint.from_array, [[0, 1]], 1, given=[[1, 1]]),
    "Belief": lambda t: Call(dp.Belief, [0.5, 0.5]).sparing("trail", "spaces").then(acting_on(t)),
    "Belief: as a start": lambda t: (
        Call(dp.Belief, [0.5, 0.5])
        .sparing("trail", "spaces")
        .then(lambda belief: dp.solve(t.pomdp, start=belief, **QUICK))
    ),
    "solve": lambda t: Call(dp.solve, t.pomdp, **QUICK),
    "Policy.action": lambda t: Call(t.policy.action, t.belief),
    "Policy.value": lambda t: Call(t.policy.value, t.belief),
    "FactoredPolicy.action": lambda t: Call(t.sampled.policy.action, t.system.initial_belief()),
    "POMDP.update: of a system": lambda t: Call(
        t.system.update, t.system.initial_belief(), ("wait", "wait"), ("quiet", "alarm")
    ),
    "Belief.marginal: of a system": lambda t: Call(t.system.initial_belief().marginal, "x[1]"),
    "solve: a system": lambda t: Call(dp.solve, t.system, **QUICK).until(
        "dbnpomdp.solvers.systems.solving.Evaluator"
    ),
    "simulate: a system": lambda t: Call(dp.simulate, t.system, t.sampled.policy, episodes=4),
    "ShieldedPolicy.action": lambda t: Call(t.shielded.action, t.belief),
    "ShieldedPolicy.value": lambda t: Call(t.shielded.value, t.belief),
    "simulate": lambda t: Call(dp.simulate, t.pomdp, t.policy, episodes=4),
    "evaluate": lambda t: Call(dp.evaluate, t.pomdp, t.policy),
    "load": lambda t: Call(dp.load, t.folder / "model.pomdp"),
    "read_pomdp": lambda t: Call(dp.read_pomdp, t.folder / "model.pomdp"),
    "write_pomdp": lambda t: Call(dp.write_pomdp, t.endless, t.folder / "written.pomdp"),
    "read_policy": lambda t: Call(dp.read_policy, t.folder / "policy.alpha", t.endless),
    "write_policy": lambda t: Call(
        dp.write_policy, t.endless_policy, t.folder / "written.alpha", t.endless
    ),
    "GenerativeModel": lambda t: Call(dp.GenerativeModel, print, print),
    "value_of_information": lambda t: Call(dp.value_of_information, t.pomdp, **QUICK),
    "sweep_cost": lambda t: Call(dp.sweep_cost, t.pomdp, "upkeep", [2.0], **QUICK),
    "Belief.marginal": lambda t: Call(t.belief.marginal, "x"),
    "Belief.mean": lambda t: Call(t.belief.mean, "x"),
    "read_diagram": lambda t: Call(dp.read_diagram, t.folder / "stored.diagram"),
    "write_diagram": lambda t: Call(dp.write_diagram, t.diagram, t.folder / "written.diagram"),
    "simulate: in a world": lambda t: Call(dp.simulate, t.pomdp, t.policy, 10, world=t.pomdp),
    "Environment": lambda t: Call(Environment, t.pomdp).then(lambda made: made.reset(seed=0)),
}

SLICES = "ebunch/*/1 parents/0/1 evidence/0/1 nodes/0/1 selector/1 slices/*/1 name/1 time_slice/0"
SLICES += " events/0/0/0/1"
AMOUNTS = "values/*[0-9] cost/0/1 reward/0/1 by_step/1"
POSITIONS = "block known action actions actions/1 observation evidence/* choices/a* since/*"
POSITIONS += " action/1 observation/1"
OBJECTS = ("a diagram", "a pgmpy network", "a CPD", "a POMDP", "a Belief", "a Solution", "a Policy")
# The values that are valid in some places, beyond what their types say.
VALID = {
    "None": "initial given by_step states actions observations evidence* likelihoods state_names "
    "options/max_iterations options/threads sequence time weights estimator",
    "zero": f"{SLICES} {AMOUNTS} {POSITIONS} seed step until pseudo_count gap limit max_iterations "
    "events/0/1/1 factors/* given/* outcomes/* data/w/* likelihoods/*/* probabilities/* time_slice",
    "a negative": f"{AMOUNTS} limit until",
    "infinity": "time_limit",
    "NaN": "evidence/*",  # a missing reading
    NUMBERS: f"{AMOUNTS} events/0/1/1 factors/* given/* data/w data/w/* likelihoods/*/*",
    ("True", "a whole number of numpy's"): POSITIONS,
    WORDS: "name path",
    EMPTY: "ebunch time_slice nodes evidence observed decisions known choices/a observations "
    "actions shared fixed",
    "an empty dict": "actions edges states state_names likelihoods terms constraints",
    "a list of numbers": "values values/1 cost/0 reward/0 values/0 by_step data/w likelihoods/* "
    "probabilities factors",
    "a vector": "by_step factors states",
    "a DataFrame": "values data/w",
    ("a list of numbers", "a tuple"): "ebunch/0/1 name",  # a node
    ("a whole number", "a list of numbers", "a list of words", "a tuple"): "states states/x "
    "observations variable_card",
    (
        *LABELS,
        *OBJECTS,
    ): "states/1 states/x/1 actions/0 observations/1 data/x/* sequence time",  # any hashable
    "a dict": "states edges",  # of a variable that this table does not use
    "a CPD": "cpds/0",
    "a Policy": "policy",
    "a whole number": "action observation",  # a position among the joint ones
    "an empty list": "since/*",
}
# For campaigns and demands, which take one number in place of a list, and a state's position.
CHOICES = "work/* ahead/(* events/*"
VALID_IN_DEMANDS = {
    ("None",): "work",
    (
        "zero",
    ): f"{CHOICES} cost cost/* closed/* last costs/* limit/* weights weights/* counts/0/1/*",
    ("a whole number of numpy's",): CHOICES,
    (*NUMBERS, "a number as text"): "cost limit weights counts/0/1/*",
    ("a list of numbers", "a vector"): "cost limit counts/0/1",
    ("a list of numbers", "a set"): "closed",
    ("an empty dict", "an empty list"): "closed counts costs ahead",
    ("an empty list",): "events/*",
}


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    """Good arguments, which no call changes."""
    t = SimpleNamespace(diagram=machine(), folder=tmp_path_factory.mktemp("files"))
    t.posterior = dp.infer(t.diagram, 2, actions="wait")
    t.pomdp, t.endless = (dp.compile_pomdp(t.diagram, 0.9, horizon) for horizon in (2, None))
    t.belief, t.term = t.pomdp.initial_belief(), dp.Term.from_array([[0, 1], [2, 3]])
    t.solution = dp.solve(t.pomdp, threads=1)
    t.constraint = dp.Constraint.from_array([[0, 1], [0, 0]], 0.2)
    t.shielded = dp.solve(t.pomdp.with_constraints({"worn": t.constraint}), threads=1).policy
    t.policy, t.endless_policy = t.solution.policy, dp.solve(t.endless, threads=1).policy
    t.system = dp.compile_pomdp(t.diagram.replicate(2), 0.9, 2, flat=False)
    t.sampled = dp.solve(t.system, **QUICK)
    dp.write_diagram(t.diagram, t.folder / "stored.diagram")
    dp.write_pomdp(t.endless, t.folder / "model.pomdp")
    dp.write_policy(t.endless_policy, t.folder / "policy.alpha", t.endless)
    t.lookalikes = {
        "a diagram": t.diagram,
        "a pgmpy network": t.diagram.to_pgmpy(),
        "a CPD": cpd(X0, PRIOR),
        "a POMDP": t.pomdp,
        "a Belief": t.belief,
        "a Solution": t.solution,
        "a Policy": t.policy,
    }
    return t


def test_every_public_name_has_an_entry():
    assert public_names(dp) - {name.partition(":")[0] for name in CALLS} == NEVER_CALLED


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_refused_in_our_words(name, things, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A wrong word can be a good file name.
    is_demand = name.endswith(("add_campaign", "add_survey", "add_budget", "add_sum_constraint"))
    valid = VALID | VALID_IN_DEMANDS if is_demand else VALID
    if name.startswith("FitResult."):
        valid = valid | {("zero",): "node/1 count"}
    check_call(name, lambda: CALLS[name](things), things.lookalikes, valid)


def test_an_unchecked_argument_would_be_found():
    def mean(numbers, digits=1):
        return round(sum(numbers) / len(numbers), digits)

    found = faults(lambda: Call(mean, [1, 2]), {}, {})
    assert "an empty list: ZeroDivisionError" in " ".join(found["numbers"])
    assert "a word: TypeError" in " ".join(found["digits"])
    assert "numbers/1" in found


def test_nonsense_that_is_taken_would_be_found():
    def lax(count: int, probability: float | None = None):
        pass

    def strict(count: int):
        checked_count("count", count)

    found = faults(lambda: Call(lax, 2), {}, {"zero": "count"})
    assert {"a negative: taken", "a word: taken", "None: taken"} <= set(found["count"])
    assert not {"zero: taken", "a whole number: taken"} & set(found["count"])
    assert "a decimal: taken" in found["probability"]
    assert faults(lambda: Call(strict, 2), {}, {}) == {"count": ["zero: taken"]}
    assert faults(lambda: Call(strict, 2), {}, {"zero": "count"}) == {}
