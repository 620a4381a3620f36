from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import ImpossibleObservationError, InputError
from dbnpomdp.pomdp import Belief, Shared, Space, Variable
from tests.pomdp.models import random_model, random_policy


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(0, 2))
def test_updates_and_outcomes_follow_bayes_rule(seed, blocks, action):
    model = random_model(seed, blocks=blocks)
    _, belief = model.pomdp.initial_beliefs()[-1]
    predicted = np.einsum("h,hbk->bk", belief.probabilities, model.moves[belief.block, action])
    joint = predicted[:, :, None] * model.emissions[:, action]

    outcomes = model.pomdp.outcomes(belief, f"act{action}")

    assert sum(outcome.probability for outcome in outcomes) == pytest.approx(1)
    for chance, signal, after in outcomes:
        mass = joint[after.block, :, int(signal[-1])]
        updated = model.pomdp.update(belief, action, signal, known={"season": after.block})
        assert chance == pytest.approx(mass.sum())
        assert after.probabilities == pytest.approx(mass / mass.sum())
        assert updated.probabilities == pytest.approx(mass / mass.sum())
        assert (updated.step, updated.block) == (1, after.block)
        assert updated.history == [(f"act{action}", signal)]


def test_the_first_beliefs_divide_the_first_slice_by_block():
    model = random_model(1, blocks=3)
    rebuilt = np.zeros_like(model.initial)
    for chance, belief in model.pomdp.initial_beliefs():
        rebuilt[belief.block] = chance * belief.probabilities
    assert rebuilt == pytest.approx(model.initial)


def test_an_impossible_observation_is_named_with_the_possible_ones():
    pomdp = random_model(2, blocks=1).pomdp
    silent = Shared(np.zeros((1, 3), dtype=int), np.tile([1.0, 0.0], (1, 3, 1)))
    pomdp = replace(pomdp, emissions=silent)
    with pytest.raises(ImpossibleObservationError, match=r"'signal1' .* 'act0' .*\['signal0'\]"):
        pomdp.update(pomdp.initial_belief(), "act0", "signal1")


def test_an_impossible_block_is_refused():
    pomdp = random_model(3).pomdp
    with pytest.raises(ImpossibleObservationError, match="season1"):
        pomdp.update(pomdp.initial_belief("season0"), "act2", "signal0", known="season1")


def test_an_observed_variable_that_moves_at_random_must_be_given():
    pomdp = random_model(3).pomdp
    with pytest.raises(InputError, match=r"known=\{'season'"):
        pomdp.update(pomdp.initial_belief("season0"), "act0", "signal0")


def test_a_long_history_neither_underflows_nor_overflows_the_stack():
    pomdp = random_model(4, blocks=1, horizon=None).pomdp
    belief = pomdp.initial_belief()
    for _ in range(2000):
        belief = min(pomdp.outcomes(belief, "act0"), key=lambda o: o.probability).belief
    assert belief.probabilities.sum() == pytest.approx(1)
    assert len(belief.history) == 2000


def test_no_step_follows_the_horizon():
    pomdp = random_model(5, blocks=1, horizon=1).pomdp
    last = pomdp.outcomes(pomdp.initial_belief(), "act0")[0].belief
    with pytest.raises(InputError, match="horizon of 1"):
        pomdp.update(last, "act0", "signal0")


@pytest.mark.parametrize(
    ("discount", "horizon", "words"),
    [(5, 3, "0.95"), (float("nan"), 3, "discount"), (1, None, "needs a horizon"), (1, 0, "whole")],
)
def test_timing_without_a_finite_total_is_refused(discount, horizon, words):
    with pytest.raises(InputError, match=words):
        random_model(0, discount=discount, horizon=horizon)


def test_a_reset_acts_as_its_written_out_matrix():
    reset = random_model(6).pomdp.branches.matrices[0]
    full, rows = reset.written_out().toarray(), np.random.default_rng(0).random((2, 3))
    assert reset.forward(rows) == pytest.approx(rows @ full)
    assert reset.backward(rows.T) == pytest.approx(full @ rows.T)


def test_a_joint_value_is_found_by_label_by_name_and_by_position():
    space = Space((Variable("look", ("no", "yes")), Variable("fix", ("no", "weld", "swap"))))
    assert list(space)[4] == ("yes", "weld")
    for choice in (("yes", "weld"), {"fix": "weld", "look": "yes"}, 4):
        assert space.index(choice) == 4
    with pytest.raises(InputError, match="Did you mean 'weld'"):
        space.index(("yes", "welt"))
    with pytest.raises(InputError, match="not allowed"):
        Space(space.variables, space.codes[:4]).index(("yes", "weld"))


@pytest.mark.parametrize(("objective", "best"), [("cost", np.argmin), ("reward", np.argmax)])
def test_a_policy_takes_the_best_vector_of_its_step_and_block(objective, best):
    policy = random_policy(replace(random_model(7).pomdp, objective=objective), 7)
    belief = Belief(np.array([0.2, 0.5, 0.3]), block=1, step=2)
    rows = np.flatnonzero((policy.steps == 2) & (policy.blocks == 1))
    values = policy.vectors[rows] @ belief.probabilities
    assert policy.value(belief) == pytest.approx(values[best(values)])
    assert policy.action(belief) == f"act{policy.choices[rows[best(values)]]}"
    with pytest.raises(InputError, match="ends after 4 steps"):
        policy.action(replace(belief, step=4))
