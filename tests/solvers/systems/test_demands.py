"""The mean field with kinds of campaign, and under a limit on a sum, surveys and a budget."""

import numpy as np
import pytest

from dbnpomdp.errors import InputError
from dbnpomdp.formats.systems.solution import pack_system_policy, unpack_system_policy
from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import solve_system
from tests.solvers.systems.demanded_optimum import drawn_start
from tests.solvers.systems.demanding import demanding_system
from tests.solvers.systems.small import QUICK

pytestmark = pytest.mark.usefixtures("few_episodes", "mean_field_for_few")


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_needs_no_more_shielding_and_decides_the_same_once_stored(seed):
    model = demanding_system(seed, size=6)
    start = s.Beliefs.at_start(model)
    policy = solve_system(model, **QUICK | {"max_iterations": 8}).policy
    stored = unpack_system_policy(pack_system_policy(policy), model)
    for now in s.rollout(start, policy, s.ModelEnvironment(start, 20, seed)):
        assert np.array_equal(stored(now.beliefs), now.actions)
        assert np.array_equal(s.shielded(now.beliefs, now.actions.copy()), now.actions)


def test_a_stored_plan_must_have_tables_for_every_step_that_it_may_be_asked_about():
    start = drawn_start(1, size=6, steps=2, limit=False)
    content = pack_system_policy(solve_system(start.model, start=start, **QUICK).policy)
    assert unpack_system_policy(content, start.model).layouts[0].first == start.step == 1
    with pytest.raises(InputError):
        unpack_system_policy(content | {"origin": 1}, start.model)
