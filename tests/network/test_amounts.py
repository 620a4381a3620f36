import numpy as np
import pytest

from dbnpomdp.errors import InputError
from dbnpomdp.network.diagram import checked_model
from tests.network.small_diagrams import chain


def test_factors_by_step_are_kept_apart_from_the_callers_array():
    diagram, factors = chain(), np.array([1.0, 0.0, -2.5])
    diagram.add_cost("lease", [], 3, by_step=factors)
    diagram.add_reward("sales", [], 4)
    factors[0] = 7
    amounts = checked_model(diagram).amounts
    assert amounts["lease"].by_step.tolist() == [1, 0, -2.5]
    assert amounts["sales"].by_step is None


def test_a_second_cost_replaces_the_factors_too():
    diagram = chain()
    diagram.add_cost("lease", [], 3, by_step=[1, 2])
    diagram.add_cost("lease", [], 3)
    assert checked_model(diagram).amounts["lease"].by_step is None


@pytest.mark.parametrize(
    ("name", "by_step", "message"),
    [
        ("lease", [1, np.inf], "inf in step 1"),
        ("lease", [1, None], "nan in step 1"),
        ("lease", 2, "a list of numbers"),
        ("lease", [], "a list of numbers"),
        ("lease", [[1, 2]], "a list of numbers"),
        ("lease", {0: 1}, "a list of numbers"),
        (("lease", 2), [1, 1, 1], "step 2 alone"),
    ],
)
def test_bad_factors(name, by_step, message):
    with pytest.raises(InputError, match=message):
        chain().add_cost(name, [], 3, by_step=by_step)
