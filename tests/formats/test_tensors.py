import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import dbnpomdp as dp
from tests.formats.models import arrays, assert_arrays, optimum, random_model, sample, seeds

TIGER = {
    "transition": [np.eye(2), np.full((2, 2), 0.5), np.full((2, 2), 0.5)],
    "emission": [[[0.85, 0.15], [0.15, 0.85]], np.full((2, 2), 0.5), np.full((2, 2), 0.5)],
    "reward": [[-1, -1], [-100, 10], [10, -100]],
    "discount": 0.95,
    "states": ["left", "right"],
    "actions": ["listen", "open-left", "open-right"],
}


def rebuilt(tensors, discount, **names):
    return dp.POMDP.from_arrays(
        tensors.transition,
        tensors.emission,
        cost=tensors.cost,
        initial=tensors.initial,
        discount=discount,
        **names,
    )


@settings(max_examples=40)
@given(seeds)
def test_tensors_hold_the_model_and_build_it_again(seed):
    pomdp = random_model(seed)
    tensors = pomdp.tensors()
    found = (tensors.transition.toarray(), tensors.emission, tensors.reward, tensors.initial)
    assert_arrays(found, arrays(pomdp))
    back = rebuilt(tensors, 0.8, known=pomdp.known, states=pomdp.hidden)
    assert_arrays(arrays(back), arrays(pomdp))
    assert (back.objective, list(back.hidden)) == ("cost", list(pomdp.hidden))


@settings(max_examples=20)
@given(seeds)
def test_the_flat_model_has_the_same_optimum(seed):
    pomdp = random_model(seed, horizon=[None, 2][seed % 2], one_start=True)
    flat = rebuilt(pomdp.tensors(flat=True), pomdp.discount)
    assert optimum(flat, 3) == pytest.approx(optimum(pomdp, pomdp.horizon or 3))


@pytest.mark.parametrize("flat", [False, True])
def test_every_axis_has_a_name_and_labels(flat):
    tensors = sample("gate.pomdpx", horizon=2).tensors(flat)
    for name, axes in tensors.axes.items():
        assert getattr(tensors, name).shape == tuple(len(tensors.labels[axis]) for axis in axes)
    assert "action: 2" in repr(tensors)


def test_flat_states_are_those_that_can_be_reached():
    labels = sample("gate.pomdpx", horizon=2).tensors(flat=True).labels
    assert labels["state"].names == ("step", "tide", "rust", "steel")
    assert [state[:2] for state in labels["state"]][::6] == [
        (0, "low"), (1, "low"), (1, "high"), ("end", "low"),
    ]  # fmt: skip
    assert labels["observation"][3] == ("high", "stained")


def test_a_flat_model_cannot_show_an_uncertain_start():
    pomdp = next(m for m in map(random_model, range(50)) if len(m.initial_beliefs()) > 1)
    with pytest.warns(dp.DbnPomdpWarning, match="before the first action"):
        pomdp.tensors(flat=True)


def test_a_matrix_for_each_action_may_be_sparse():
    matrices = [sparse.csr_matrix(matrix) for matrix in TIGER["transition"]]
    pomdp = dp.POMDP.from_arrays(**TIGER | {"transition": matrices})
    assert_arrays(arrays(pomdp), (*list(TIGER.values())[:3], [0.5, 0.5]))
    belief = pomdp.update(pomdp.initial_belief(), "listen", 0)
    assert belief.probabilities == pytest.approx([0.85, 0.15])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [[[1, 0], [0.5, 0.6]]] * 3}, "action 'listen' and state 'right' total 1.1"),
        ({"transition": [[[1, 0], [-1, 2]]] * 3}, "state 'right' include -1"),
        ({"transition": [[[1, 0], [np.nan, 1]]] * 3}, "state 'right' include nan"),
        ({"transition": np.eye(2)}, r"has shape \(2, 2\)"),
        ({"transition": np.ones((2, 3, 2)) / 2}, r"has shape \(2, 3, 2\)"),
        ({"transition": "identity"}, "not an array of numbers"),
        ({"emission": np.ones((3, 2, 2))}, "emission probabilities for action 'listen'"),
        ({"reward": np.ones((2, 3))}, r"needs \(3, 2\). The action comes first"),
        ({"reward": [[0, np.inf]] * 3}, r"inf at \(0, 1\)"),
        ({"cost": np.ones((3, 2))}, "either reward= or cost="),
        ({"initial": [1, 1]}, "initial probabilities total 2"),
        ({"states": ["a", "a"]}, "the same name"),
        ({"actions": ["a"]}, "1 names and 3 values"),
        ({"discount": 5}, "The discount is 5"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(dp.DbnPomdpError, match=message):
        dp.POMDP.from_arrays(**TIGER | change)
