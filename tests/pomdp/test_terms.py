"""Costs that depend on the step, against sums over every history."""

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.pomdp import Belief
from tests.pomdp.models import CountsAlarms, random_model

STEPS = 4


def priced(seed, blocks=2):
    """A model with each kind of term, and its total ``[step, block, action, hidden]``."""
    model, rng = random_model(seed, blocks=blocks), np.random.default_rng(seed)
    factors, prices = rng.normal(size=STEPS + 1), rng.normal(size=(STEPS, 3, blocks, 3))
    terms = {
        "upkeep": model.pomdp.terms["upkeep"],
        "risk": model.pomdp.terms["risk"].times(factors),
        "price": dp.Term.from_array(prices, step_axis=True),
    }
    risk = np.multiply.outer(factors[:STEPS], model.terms["risk"])
    return (
        model,
        model.pomdp.with_terms(terms),
        model.terms["upkeep"] + risk + prices.swapaxes(1, 2),
    )


def total(model, costs, policy):
    def visit(mass, block, step, trail):
        if step == STEPS or not mass.any():
            return 0.0
        a = model.pomdp.actions.index(policy.action(Belief(mass / mass.sum(), block, step, trail)))
        found = 0.9**step * mass @ costs[step, block, a]
        for after, seen in np.ndindex(len(model.initial), 2):
            joint = mass @ model.moves[block, a, :, after] * model.emissions[after, a, :, seen]
            found += visit(joint, after, step + 1, (f"act{a}", f"signal{seen}", trail))
        return found

    return sum(visit(mass, block, 0, None) for block, mass in enumerate(model.initial))


@pytest.mark.parametrize("seed", range(3))
def test_evaluation_and_simulation_count_each_steps_own_cost(seed):
    model, pomdp, costs = priced(seed)
    expected = total(model, costs, CountsAlarms())
    assert dp.evaluate(pomdp, CountsAlarms()).mean == pytest.approx(expected, abs=1e-12)
    simulated = dp.simulate(pomdp, CountsAlarms(), 4000)
    assert simulated.mean == pytest.approx(expected, abs=2 * simulated.ci95)
    assert pomdp.immediate(1, 2, step=3) == pytest.approx(costs[3, 1, 2])


def test_other_terms_share_every_other_table():
    model, pomdp, _ = priced(0)
    for name in ("branches", "emissions", "initial", "known", "hidden"):
        assert getattr(pomdp, name) is getattr(model.pomdp, name)
    assert pomdp.terms["risk"].pool is model.pomdp.terms["risk"].pool
    assert pomdp.terms["risk"].index is model.pomdp.terms["risk"].index


def test_tensors_show_the_steps():
    _, pomdp, costs = priced(1, blocks=1)
    assert pomdp.tensors().axes["reward"] == ("step", "action", "known", "hidden")
    assert pomdp.tensors().cost == pytest.approx(costs.swapaxes(1, 2))
    flat = pomdp.tensors(flat=True).cost[:, :-1].reshape(3, STEPS, 3)
    assert flat == pytest.approx(costs[:, 0].swapaxes(0, 1))


@pytest.mark.parametrize("name", ["priced.model", "priced.pomdpx", "priced.pomdp"])
def test_files_keep_each_steps_cost(tmp_path, name):
    model, pomdp, costs = priced(2, blocks=1)
    dp.write_pomdp(pomdp, tmp_path / name)
    back = dp.read_pomdp(tmp_path / name)
    found = dp.evaluate(back, CountsAlarms(), horizon=STEPS)
    sign = 1 if back.objective == "cost" else -1
    assert sign * found.mean == pytest.approx(total(model, costs, CountsAlarms()))


@pytest.mark.parametrize("horizon", [None, STEPS + 1])
def test_the_steps_must_cover_the_horizon(horizon):
    _, pomdp, costs = priced(0)
    with pytest.raises(dp.InputError, match=r"is given for 4 steps.*horizon of at most 4"):
        pomdp.with_horizon(horizon)
    again = pomdp.with_horizon(2).with_horizon(STEPS)
    assert again.immediate(0, 0, 3) == pytest.approx(costs[3, 0, 0])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (None, "by name"),
        ({"a": np.zeros((3, 2, 3))}, "Term.from_array"),
        ({"a": dp.Term.from_array(np.zeros((2, 3, 3)))}, r"needs \(3, 2, 3\)"),
        ({"a": dp.Term(np.ones((2, 3), int), np.zeros((1, 3)))}, "disagree"),
        ({"a": dp.Term(np.zeros((2, 3), int), np.full((1, 3), np.nan))}, "not finite"),
        ({"a": dp.Term.from_array(np.zeros((3, 2, 3)), by_step=[1, 2])}, "given for 2 steps"),
    ],
)
def test_a_term_that_does_not_fit_is_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        random_model(0).pomdp.with_terms(terms)
