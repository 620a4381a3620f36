"""What the grid of a structure tells beliefs apart by."""

import numpy as np

from dbnpomdp.solvers.systems.grid.features import features_of
from tests.small_cases import quick_fatigue
from tests.structures.small import model_of


def test_features_look_no_further_than_the_horizon():
    changes = {"horizon": 8, "network": {"kind": "rate", "samples": 20_000, "damage_states": 8}}
    case = quick_fatigue(changes).replace({"structure": {"components": 2}})
    system = model_of(case).system
    chain = system.chains[0]
    features = features_of(chain, system.factor.weights, system.horizon)
    # They are 0, 2, 6 and 18 steps ahead, and two steps are left.
    now, soon, *later = features.weights[features.weights_of[np.argmax(chain.age == 6)]]
    assert (soon > now).any()
    np.testing.assert_allclose(later, [soon, soon])
