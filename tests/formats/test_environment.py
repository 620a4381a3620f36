import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import dbnpomdp as dp
from dbnpomdp.environment import Environment
from tests.formats.models import random_model, sample


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
@pytest.mark.parametrize("observe", ["belief", "signal"])
@pytest.mark.parametrize("seed", range(6))
def test_gymnasium_accepts_it(observe, seed):
    check_env(Environment(random_model(seed, horizon=[None, 1, 5][seed % 3]), observe=observe))


@pytest.mark.parametrize("name", ["pump.pomdp", "gate.pomdpx", "grid.pomdp"])
def test_the_optimal_policy_earns_the_optimum(name):
    pomdp = sample(name, horizon=4)
    solution = dp.solve(pomdp, gap=1e-6, time_limit=None, max_iterations=100, threads=1)
    environment, totals = Environment(pomdp), np.zeros(300)
    for episode in range(len(totals)):
        environment.reset(seed=episode)
        for step in range(4):
            action = pomdp.actions.index(solution.policy.action(environment.belief))
            view, reward, is_over, is_cut, _ = environment.step(action)
            totals[episode] += pomdp.discount**step * reward
            assert (is_over, is_cut, view[-1]) == (step == 3, False, (step + 1) / 4)
    expected = solution.value * (-1 if pomdp.objective == "cost" else 1)
    assert abs(totals.mean() - expected) < 3 * totals.std() / np.sqrt(len(totals))


def test_signals_and_actions_are_positions_even_where_names_are_numbers():
    pomdp = dp.POMDP.from_arrays(
        [np.eye(2), np.eye(2)[::-1]], [np.eye(2)] * 2, cost=[[0, 0], [1, 1]], initial=[1, 0],
        discount=0.5, actions=[1, 0], observations=[1, 0],
    )  # fmt: skip
    environment = Environment(pomdp, observe="signal", max_steps=2)
    assert environment.reset(seed=0)[0].tolist() == [2, 0]
    view, *rest = environment.step(1)
    assert (view.tolist(), rest) == ([1, 0], [-1, False, False, {"state": 1}])
    assert environment.step(0)[2:4] == (False, True)


def test_misuse_is_named():
    environment = Environment(sample("pump.pomdp", horizon=1))
    with pytest.raises(dp.DbnPomdpError, match="has not begun"):
        environment.step(0)
    environment.reset(seed=0)
    with pytest.raises(dp.DbnPomdpError, match="Give 0 to 2"):
        environment.step(3)
    environment.step(0)
    with pytest.raises(dp.DbnPomdpError, match="is over"):
        environment.step(0)


@pytest.mark.filterwarnings("error")
def test_gymnasium_s_own_habits():
    spec = EnvSpec("Pump-v0", entry_point=Environment, kwargs={"pomdp": sample("pump.pomdp")})
    environment = gymnasium.make(spec, render_mode=None, max_episode_steps=1)
    environment.reset(seed=np.int64(0), options={})
    assert environment.step(np.array(2))[1:4] == (-4, False, True)
    assert environment.render() is None and environment.render_mode is None
    environment.close()
    several = gymnasium.make_vec(spec, num_envs=2, render_mode=None)
    several.reset(seed=0)
    assert several.step(np.array([2, 2]))[1].tolist() == [-4, -4]
    with pytest.raises(dp.DbnPomdpError, match=r"render_mode is 'human'\. Give None"):
        Environment(sample("pump.pomdp"), render_mode="human")


def test_a_cost_that_depends_on_the_step_is_that_of_the_step():
    pump = sample("pump.pomdp", horizon=3)
    environment = Environment(pump.with_terms({"cost": pump.terms["cost"].times([1, 0, 2.5])}))
    environment.reset(seed=0)
    assert [environment.step(2)[1] for _ in range(3)] == [-4, 0, -10]


def test_an_undiscounted_episode_ends_in_a_terminal_state():
    pomdp = dp.POMDP.from_arrays([[[0, 1], [0, 1]]], cost=[[3, 0]], initial=[1, 0], discount=1)
    environment = Environment(pomdp)
    environment.reset(seed=0)
    assert environment.step(0)[1:4] == (-3, True, False)
