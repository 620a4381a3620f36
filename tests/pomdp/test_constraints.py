"""Constraints as part of a model: from diagrams and arrays, in files, and their fingerprints."""

from pathlib import Path

import numpy as np
import pytest
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp
from dbnpomdp.pomdp.fingerprints import Fingerprinter
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.peaks import find_peaks
from tests.solvers.limited.brute_force import excess, random_model
from tests.solvers.oracles import solve_for

SAMPLES = Path(__file__).parents[1] / "formats" / "samples"
WEAR = np.array([[0.8, 0.19, 0.01], [0, 0.8, 0.2], [0, 0, 1]])


def pump(limit=0.05):
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("pump", ["good", "worn", "failed"])
    diagram.add_decision("action", ["run", "renew"])
    diagram.add_observation("noise", ["quiet", "loud"])
    moves = np.vstack([WEAR, [[1, 0, 0]] * 3]).T
    diagram.add_cpds(
        TabularCPD(("pump", 0), 3, [[1], [0], [0]]),
        TabularCPD(("pump", 1), 3, moves, [("action", 0), ("pump", 0)], [2, 3]),
        TabularCPD(("noise", 1), 2, [[0.9, 0.4, 0.4], [0.1, 0.6, 0.6]], [("pump", 1)], [3]),
    )
    diagram.add_cost("work", [("action", 0)], [0, 10])
    diagram.add_cost("outage", [("pump", 1)], [0, 0, 5])
    fails, sound = np.tile([0, 0, 1], (3, 1)), np.tile([[1], [1], [0]], 3)
    diagram.add_constraint("risk", [("pump", 0), ("pump", 1)], fails, limit=limit, given=sound)
    return diagram


def test_a_diagram_gives_the_probability_of_failing_given_survival():
    pomdp = dp.compile_pomdp(pump(), 0.9, 6)
    assert list(pomdp.terms) == ["work", "outage"]
    figures = pomdp.constraints["risk"].figures(np.array([[0.5, 0.3, 0.2]] * 2), 0, np.arange(2))
    assert figures == pytest.approx([(0.5 * 0.01 + 0.3 * 0.2) / 0.8, 0])


def test_diagrams_differ_by_their_limits_and_can_be_drawn():
    assert pump() == pump().copy() != pump(0.1)
    assert "constraint" in pump()._repr_svg_()


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("risk", {"limit": "low"}, "limit is 'low'"),
        ("risk", {"limit": 1, "given": [1, 1]}, r"It needs \(3,\)"),
        ("risk", {"limit": 1, "given": [1, 2, 0]}, "Give 0 to 1"),
        (("risk", 2), {"limit": 1}, "binds in every step"),
        ("work", {"limit": 1}, "already in use"),
    ],
)
def test_a_bad_constraint_is_refused(name, keys, message):
    with pytest.raises(dp.InputError, match=message):
        pump().add_constraint(name, [("pump", 1)], [0, 0, 1], **keys)


def test_a_constraint_of_another_model_is_refused():
    with pytest.raises(dp.InputError, match="this model needs"):
        dp.compile_pomdp(pump(), 0.9).with_constraints({"x": dp.Constraint.from_array([[0, 1]], 1)})


def test_a_constraint_outlasts_a_clock():
    diagram = pump()
    diagram.add_cost(("handover", 2), [("pump", 3)], [0, 1, 2])
    direct, later = dp.compile_pomdp(diagram, 0.5), dp.compile_pomdp(diagram, 0.5, 4)
    values = [solve_for(p, 30, gap=1e-4).value for p in (direct, later.with_horizon(None))]
    assert values[0] == pytest.approx(values[1], rel=3e-4)
    assert values[0] > 1.5 * solve_for(direct.with_constraints({}), 30).value


def test_files_keep_the_limit_or_say_that_they_cannot(tmp_path):
    pomdp = dp.compile_pomdp(pump(), 0.9, 6)
    solution = solve_for(pomdp, 20)
    dp.write_pomdp(pomdp, tmp_path / "pump.model")
    dp.write_policy(solution, tmp_path / "pump.solution")
    model = dp.load(tmp_path / "pump.model")
    policy = dp.read_policy(tmp_path / "pump.solution", model)
    assert dp.evaluate(model, policy).mean == pytest.approx(solution.value)
    assert solve_for(model, 20).value == pytest.approx(solution.value)
    with pytest.warns(dp.DbnPomdpWarning, match=r"cannot hold the constraints \['risk'\]"):
        dp.write_pomdp(pomdp, tmp_path / "pump.pomdpx")
    with pytest.raises(dp.InputError, match="would not keep the policy's limits"):
        dp.write_policy(solution, tmp_path / "pump.alpha", pomdp)


def test_files_of_version_3_still_open():
    pomdp, solution = (dp.load(SAMPLES / f"version-3.{kind}") for kind in ("model", "solution"))
    assert pomdp.constraints["risk"].limit == 0.05
    assert solution.policy.value(pomdp.initial_belief()) == pytest.approx(solution.value)
    assert dp.evaluate(pomdp, solution.policy).mean == pytest.approx(solution.value)


def test_a_fingerprint_ignores_rounding_and_sees_the_smallest_probability():
    rng, fingerprinter = np.random.default_rng(0), Fingerprinter.for_states(50)
    beliefs = rng.permuted(np.tile(0.5 ** np.arange(1, 251, 5), (300, 1)), axis=1)
    prints = fingerprinter.of(3, 1, beliefs)
    known = prints[order := np.argsort(prints[:, 0])]

    def find(step, block, asked):
        return fingerprinter.find(fingerprinter.of(step, block, asked), known[:, 0].copy(), known)

    assert (
        order[find(3, 1, beliefs * rng.uniform(1 - 1e-13, 1 + 1e-13, (300, 50)))] == range(300)
    ).all()
    moved = np.where(beliefs == beliefs.min(), 1.001 * beliefs, beliefs)
    assert (np.array([find(3, 1, moved), find(4, 1, beliefs), find(3, 0, beliefs)]) == -1).all()


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_the_peaks_are_those_of_every_history(seed):
    pomdp, [(values, _, given)] = random_model(seed, horizon=7)
    policy = solve_for(pomdp.with_constraints({}), 20).policy
    beliefs, highest = [pomdp.initial_belief()], []
    for _ in range(7):
        actions = [policy.action(belief) for belief in beliefs]
        highest.append(max(map(excess, [[(values, 0, given)]] * len(beliefs), beliefs, actions)))
        beliefs = [
            o.belief for pair in zip(beliefs, actions, strict=True) for o in pomdp.outcomes(*pair)
        ]
    rule = as_batch_rule(pomdp, policy)
    whole, part = (
        find_peaks(pomdp, rule, pomdp.constraints["a"], pomdp.initial_beliefs(), 7, most)
        for most in (64, 2)
    )
    assert whole.whole and whole.highest == pytest.approx(highest)
    assert (part.highest <= whole.highest + 1e-12).all()
    assert (whole.average <= whole.highest + 1e-12).all()
