"""A structure's beliefs, against the POMDP of one component and against its physics."""

import numpy as np
import pytest

from dbnpomdp.planning.structure.plan import StructurePlan
from tests.small_cases import quick_fatigue, tiny_case
from tests.structures.small import model_of

GRIND = {"cost": 5, "effect": "imperfect", "matrix": np.eye(4)[[0, 0, 1, 3]], "years": 1}
PERSISTENT = {"deterioration.persistent": ["stress_range"]}


def start_of(case):
    return model_of(case).new_state()


def updated(state, actions, findings):
    return StructurePlan(state.model, None).update(state, actions, findings)


@pytest.mark.parametrize(
    "case",
    [
        tiny_case({"repairs.grind": GRIND, "horizon": 6}),
        tiny_case({"failure.noticed": True, "repairs.grind": GRIND | {"instant": True}}),
        tiny_case({"deterioration.initial": [1, 0, 0, 0], "repairs.replace.instant": True}),
        quick_fatigue(PERSISTENT | {"horizon": 6, "network.samples": 5000}),
        quick_fatigue(PERSISTENT | {"horizon": 6, "network.kind": "rate"}),
        quick_fatigue({"horizon": 6, "network.parameter_states": 5, "network.damage_states": 12}),
    ],
    ids=["grinding", "noticed", "instant", "classes", "rate", "parametric"],
)
@pytest.mark.filterwarnings("ignore:.*so few samples")
def test_a_component_moves_as_its_own_pomdp_does(case):
    model, start = case.model(), start_of(case.replace({"structure": {"components": 2}}))
    rng = np.random.default_rng(1)
    for _ in range(6):
        state, belief = start, model.pomdp.initial_belief()
        for _ in range(case.horizon):
            action = rng.choice(list(case.actions)).item()
            risk = state.beliefs.forecast(np.full((1, 2), list(case.actions).index(action)))
            assert risk.failing[risk.pair_of[0, 0], 0] == pytest.approx(
                model.annual_failure_probability(belief, action), abs=1e-9
            )
            outcomes = [o for o in model.pomdp.outcomes(belief, action) if o.probability > 1e-4]
            _, finding, belief = outcomes[rng.integers(len(outcomes))]
            state = updated(state, {"1": action}, {"1": finding})
            found = state.beliefs.distribution(0)[model.states(belief.block)]
            np.testing.assert_allclose(found, belief.probabilities, atol=1e-8)


@pytest.mark.parametrize("network", [{}, {"network.kind": "rate"}], ids=["classes", "rate"])
def test_correlated_physics_fail_together_as_their_paths_do(network):
    key = "stress_range"
    structure = {"components": 2, "correlation": {f"deterioration.{key}": 0.8}}
    case = quick_fatigue(PERSISTENT | network | {"structure": structure})
    new = start_of(case)
    renewed = updated(new, {"1": next(iter(case.repairs))}, {})
    physics, rng = case.deterioration, np.random.default_rng(0)
    factor = new.beliefs.model.factor
    for state in (new, renewed):
        for _ in range(9):
            state = updated(state, {}, {})
        given_z = state.beliefs.rows.summary[state.beliefs.row_of[0, 0], 0]
        for z in np.searchsorted(factor.points, [1.0, 2.0]):
            scores = rng.standard_normal((len(physics.uncertain_keys), 40_000))
            own = scores[physics.uncertain_keys.index(key)]
            own[:] = 0.8**0.5 * factor.points[z] + 0.2**0.5 * own
            real = physics.has_failed(physics.paths(scores, 9, rng).sizes[-1]).mean()
            # A rate network is off by this much for one component too.
            assert given_z[z] == pytest.approx(real, rel=0.25 if network else 0.05)
