"""A policy that is read for a model which it does not fit is refused, or comes with a warning."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dbnpomdp as dp
from tests.formats.models import optimum, random_model, sample

NAMES = ["p.alpha", "p.policy", "p.solution"]


def machine(order=(0, 1), fix=4, wear=0.2, sign=1, states=slice(None), named=False, **timing):
    """A machine earns 5 until it wears out. A noisy gauge shows which it is."""
    transition = np.array([[[1 - wear, wear], [0, 1]], [[1, 0], [1, 0]]])[:, states, states]
    emission = np.array([[[0.9, 0.1], [0.2, 0.8]]] * 2)[:, states]
    reward = sign * np.array([[5, 0], [-fix, -fix]])[:, states]
    return dp.POMDP.from_arrays(
        transition[list(order)], emission, reward=reward[list(order)], initial=np.eye(2)[0, states],
        actions=[["run", "fix"][i] for i in order] if named else None,
        **{"discount": 0.9, **timing},
    )  # fmt: skip


def stored(pomdp, path, **options):
    solution = dp.solve(pomdp, **{"gap": 1e-4, "time_limit": None, "threads": 1, **options})
    dp.write_policy(solution, path, pomdp)
    return solution


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "change",
    [
        {"fix": 5},
        {"wear": 0.22},
        {"discount": 0.89},
        {"discount": 0.95},
        {"sign": -1},
        {"order": (1, 0)},
        {"states": slice(None, None, -1)},
    ],
    ids=str,
)
def test_another_model_of_the_same_shape_is_noticed_and_the_true_worth_told(tmp_path, name, change):
    solution, other = stored(machine(), tmp_path / name), machine(**change)
    with pytest.warns(dp.DbnPomdpWarning, match="the policy claims") as caught:
        policy = dp.read_policy(tmp_path / name, other)
    claimed, reached = re.search(r"of (\S+), .* about (\S+)\. ", str(caught[0].message)).groups()
    assert float(claimed) == pytest.approx(policy.value(other.initial_belief()), rel=1e-3)
    worth = dp.evaluate(other, policy, horizon=200, max_beliefs=200).mean
    assert float(reached) == pytest.approx(worth, abs=0.01 * solution.value)


def test_costs_that_were_not_negated_are_noticed(tmp_path):
    pump = sample("pump.pomdp")
    policy = stored(pump, tmp_path / "p.alpha", gap=0.01).policy
    dp.write_policy(replace(policy, vectors=-policy.vectors), tmp_path / "p.alpha", pump)
    with pytest.warns(dp.DbnPomdpWarning, match="claims an expected cost of -"):
        dp.read_policy(tmp_path / "p.alpha", pump)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_a_policy_fits_its_own_model_in_silence(tmp_path, seed):
    pomdp, name = random_model(seed, horizon=[None, 4][seed % 2]), NAMES[seed % 3]
    solution = stored(pomdp, tmp_path / name, gap=0.01, max_iterations=50)
    policy = dp.read_policy(tmp_path / name, pomdp)
    value = sum(mass * policy.value(belief) for mass, belief in pomdp.initial_beliefs())
    assert value == pytest.approx(solution.value)


def test_an_archive_with_the_actions_in_another_order_is_refused(tmp_path):
    solution, swapped = stored(machine(named=True), tmp_path / "p"), machine((1, 0), named=True)
    with pytest.raises(dp.DbnPomdpError, match="actions 'run', 'fix', and does not fit"):
        dp.read_policy(tmp_path / "p", swapped)
    with pytest.raises(dp.DbnPomdpError, match="actions 'run', 'fix', and does not fit"):
        dp.write_policy(solution, tmp_path / "p.alpha", swapped)


def test_an_archive_takes_the_names_of_the_model(tmp_path):
    stored(machine(), tmp_path / "p")
    named = machine(named=True)
    assert dp.read_policy(tmp_path / "p", named).action(named.initial_belief()) == "run"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("horizon", [None, 2, 4])
def test_a_policy_for_another_horizon_is_refused(tmp_path, name, horizon):
    stored(machine(horizon=3), tmp_path / name)
    with pytest.raises(dp.DbnPomdpError, match="does not fit"):
        dp.read_policy(tmp_path / name, machine(horizon=horizon))


def test_a_graph_with_more_observations_than_the_model_is_refused(tmp_path):
    blind = dp.POMDP.from_arrays(
        [np.eye(2)] * 2, np.ones((2, 2, 1)), reward=np.eye(2), discount=0.9
    )
    with pytest.raises(dp.DbnPomdpError, match="2 observations or more"):
        dp.write_policy(stored(machine(), tmp_path / "p"), tmp_path / "p.pg", blind)


def test_a_policy_that_lacks_a_known_state_is_noticed(tmp_path):
    (tmp_path / "p.policy").write_text(
        '<Policy><AlphaVector vectorLength="1"><Vector action="1">0</Vector></AlphaVector></Policy>'
    )
    with pytest.warns(dp.DbnPomdpWarning, match="has no vector for some known state"):
        dp.read_policy(tmp_path / "p.policy", sample("grid.pomdp"))


def test_the_last_vectors_of_an_undiscounted_solve_are_read_for_its_horizon(tmp_path):
    """pomdp-solve writes only the vectors of the first step."""
    (tmp_path / "p.alpha").write_text("0\n9 0\n\n1\n1 1\n")
    pomdp = machine(discount=1, horizon=2)
    with pytest.warns(dp.DbnPomdpWarning, match="does not count steps") as caught:
        policy = dp.read_policy(tmp_path / "p.alpha", pomdp)
    assert len(caught) == 1
    assert policy.value(pomdp.initial_belief()) == pytest.approx(optimum(pomdp, 2))
    assert dp.evaluate(pomdp, policy).mean == pytest.approx(9)
    with pytest.warns(dp.DbnPomdpWarning) as caught:
        dp.read_policy(tmp_path / "p.alpha", pomdp.with_horizon(5))
    assert "claims an expected reward of 9," in str(caught[1].message)


def test_flat_vectors_that_count_no_steps_are_read_for_a_horizon(tmp_path):
    pomdp = sample("grid.pomdp")
    solution = stored(pomdp, tmp_path / "p.alpha")
    with pytest.warns(dp.DbnPomdpWarning, match="does not count steps"):
        policy = dp.read_policy(tmp_path / "p.alpha", pomdp.with_horizon(200))
    assert dp.evaluate(pomdp.with_horizon(200), policy).mean == pytest.approx(solution.value, 1e-3)
