"""Networks that went through pgmpy's initialize_initial_state, which gets some CPDs wrong."""

import itertools
import warnings

import numpy as np
import pytest
from pgmpy.models import DynamicBayesianNetwork

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, cpd, network_of

pytestmark = pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning")

PATTERN = "{name}_{slice}"


def initialised(cards, order, given_in=0):
    """Causes that stay in their states, and an alarm whose CPD lists them in ``order``.

    The graph lists them alphabetically. This also gives the chance of no alarm, in any slice.
    """
    rng = np.random.default_rng(0)
    network = DynamicBayesianNetwork([((name, 0), ("alarm", 0)) for name in sorted(cards)])
    quiet = expected = rng.uniform(size=[cards[name] for name in order])
    for name in order:
        start = rng.dirichlet(np.ones(cards[name]))
        expected = np.tensordot(start, expected, 1)
        network.add_edge((name, 0), (name, 1))
        stays = cpd((name, 1), np.eye(cards[name]), (name, 0), cards=[cards[name]])
        network.add_cpds(cpd((name, 0), start[:, None]), stays)
    values, parents = [quiet.ravel(), 1 - quiet.ravel()], [(name, given_in) for name in order]
    network.add_cpds(cpd(("alarm", given_in), values, *parents, cards=list(quiet.shape)))
    network.initialize_initial_state()
    return network, float(expected)


def no_alarm(diagram):
    return dp.infer(diagram, 2).smoothed("alarm").iloc[:, 0].tolist()


@pytest.mark.parametrize("given_in", [0, 1])
@pytest.mark.parametrize("sizes", [(2, 2, 2), (2, 3, 4)])
@pytest.mark.parametrize("order", list(itertools.permutations("abc")), ids="".join)
def test_swapped_parents_are_put_right_with_a_warning(order, sizes, given_in):
    network, expected = initialised(dict(zip("abc", sizes, strict=True)), order, given_in)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DbnPomdpWarning)
        diagram = dp.from_pgmpy(network.copy())
    assert no_alarm(diagram) == pytest.approx([expected] * 3)
    blame = f"initialize_initial_state put the numbers of {('alarm', 1 - given_in)}"
    assert [blame in str(warning.message) for warning in caught] == [True] * (order != tuple("abc"))


def test_swapped_states_are_put_right():
    forward = {("x", 0): ["good", "bad"], ("x", 1): ["good", "bad"]}
    backward = {("o", 0): [0, 1], ("x", 0): ["bad", "good"]}
    network = network_of(
        cpd(("x", 0), PRIOR, names=forward),
        cpd(("o", 0), np.fliplr(SIGNAL), ("x", 0), names=backward),
        cpd(("x", 1), MOVES, ("x", 0), names=forward),
    )
    network.initialize_initial_state()
    with pytest.warns(DbnPomdpWarning, match="in the wrong columns"):
        diagram = dp.from_pgmpy(network)
    assert dp.infer(diagram, 1).predicted("o")[1].tolist() == pytest.approx([0.17, 0.275])


def test_cpds_taken_into_a_diagram_by_hand_are_put_right_too():
    network, expected = initialised({"a": 2, "b": 3}, "ba")
    diagram = dp.DynamicInfluenceDiagram()
    for name, card in {"a": 2, "b": 3, "alarm": 2}.items():
        diagram.add_state(name, card)
    diagram.add_cpds(*network.get_cpds())
    with pytest.warns(DbnPomdpWarning, match="in the wrong columns"):
        assert no_alarm(diagram) == pytest.approx([expected] * 3)


def test_a_copy_whose_origin_is_gone_gets_a_warning():
    network, _ = initialised({"a": 2, "b": 2}, "ba")
    network.remove_cpds(("alarm", 0))
    with pytest.warns(DbnPomdpWarning, match=r"\('alarm', 1\) was copied by"):
        dp.from_pgmpy(network, observations=["alarm"])


def test_a_made_up_prior_gets_a_warning_until_it_is_replaced():
    network = network_of(cpd(("x", 1), MOVES, ("x", 0)))
    network.initialize_initial_state()
    with pytest.warns(DbnPomdpWarning, match=r"\('x', 0\) is the average"):
        dp.from_pgmpy(network.get_constant_bn(), slices=PATTERN)
    with pytest.warns(DbnPomdpWarning, match=r"\('x', 0\) was made up by"):
        diagram = dp.from_pgmpy(network)
    diagram.add_cpds(cpd(("x", 0), PRIOR))
    assert dp.infer(diagram, 1).predicted("x")[1].tolist() == pytest.approx([0.1, 0.25])


def test_a_swap_is_still_noticed_once_the_nodes_are_renamed():
    network, _ = initialised({"a": 2, "b": 2}, "ba")
    with pytest.warns(DbnPomdpWarning, match="If pgmpy's initialize_initial_state made one"):
        dp.from_pgmpy(network.get_constant_bn(), slices=PATTERN)
    network, _ = initialised({"a": 2, "b": 3}, "ba")
    with pytest.raises(InputError, match=r"^The CPD of \('alarm', 1\) .* initialize_initial_state"):
        dp.from_pgmpy(network.get_constant_bn(), slices=PATTERN)


def test_what_a_user_wrote_is_left_alone_even_if_it_looks_the_same():
    values = [[0.9, 0.7, 0.2, 0.1], [0.1, 0.3, 0.8, 0.9]]
    network = network_of(
        *(cpd((name, t), [[1], [0]]) for name, t in [("a", 0), ("a", 1)]),
        *(cpd((name, t), [[0], [1]]) for name, t in [("b", 0), ("b", 1)]),
        cpd(("alarm", 0), values, ("b", 0), ("a", 0)),
        cpd(("alarm", 1), values, ("a", 1), ("b", 1)),
        cpd(("x", 0), [[0.55], [0.45]]),
        cpd(("x", 1), MOVES, ("x", 0)),
    )
    assert no_alarm(dp.from_pgmpy(network)) == pytest.approx([0.2, 0.7, 0.7])


def test_a_wrong_number_of_states_is_blamed_on_the_cpd_that_has_it():
    network = network_of(
        cpd(("x", 0), PRIOR),
        cpd(("x", 1), MOVES, ("x", 0)),
        cpd(("o", 0), [[1, 1, 1], [0, 0, 0]], ("x", 0), cards=[3]),
    )
    with pytest.raises(InputError, match=r"^The CPD of \('o', 0\) has 3 states for 'x'"):
        dp.from_pgmpy(network)
