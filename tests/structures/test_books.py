"""What a structure's state keeps of its campaigns, its money and its surveys, by any way to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import advise
from dbnpomdp.planning.decision import corrected
from dbnpomdp.planning.updating import updated
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import years_of
from tests.planning.test_practice import GRIND, PRACTICE
from tests.planning.test_techniques import EYE
from tests.small_cases import quick_fatigue
from tests.structures.small import QUICK, model_of, tiny_structure, too_many
from tests.structures.test_ages import of_three_ages

pytestmark = pytest.mark.usefixtures("brief_search")

RISING = {"years": [0, 10], "values": [1, 11]}
KEYS = PRACTICE | GRIND | {
    "horizon": 6,
    "inspections.eye": EYE | {"cost": RISING, "at_least_every": 3, "campaign": "rov"},
    "inspections.look.campaign": "divers",
    "repairs.replace.campaign": "divers",
    "failure.collapse_probability": 0.01,
}  # fmt: skip
PRICES = {"rov": lambda year: 20, "divers": lambda year: 100 * (1 + year)}


def jacket(divers=None, components=3):
    rising = {"years": [0, 10], "values": [100, 1100]}
    return tiny_structure(
        components,
        KEYS,
        campaigns={"rov": {"cost": 20}, "divers": {"cost": rising} | (divers or {})},
        failure={"cost": 900, "tolerated": 1, "collapse_probability": 0.3},
        collapse={"cost": 1000},
        budget=1000,
    )


@pytest.fixture(scope="module")
def start():
    return model_of(jacket()).new_state()


def books(state):
    beliefs, names = state.beliefs, state.model.system.campaigns.names
    held = {name for bit, name in enumerate(names) if beliefs.held[0] >> bit & 1}
    return held, pytest.approx(beliefs.spent[0]), state.years_since_surveys()["eye"].tolist()


FINDINGS = st.fixed_dictionaries(
    {},
    optional={
        "eye": st.sampled_from(["dry", "wet", None]),
        "look": st.sampled_from(["no-detection", "2 to 6", 3.5, None]),
    },
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(FINDINGS, min_size=3, max_size=3), min_size=1, max_size=3))
def test_update_a_log_and_a_plain_count_agree(start, years):
    state, log, last = start, [], [0, 0, 0]
    for year, found in enumerate(years, start=1):
        by_id = {str(one + 1): seen for one, seen in enumerate(found) if seen}
        state = updated(state, {name: "+".join(seen) for name, seen in by_id.items()}, by_id)
        rows = [
            Entry(year, "inspection", name, outcome, "", None, one)
            for one, seen in enumerate(found)
            for name, outcome in seen.items()
        ]
        log += [row for row in rows if row.outcome is not None]
        last = [year if seen.get("eye") else old for seen, old in zip(found, last, strict=True)]
        held = {{"eye": "rov", "look": "divers"}[row.action] for row in rows}
        spent = sum(PRICES[name](year) for name in held)
        spent += sum(1 + year if row.action == "eye" else 0.2 for row in rows)
        assert books(state) == (held, spent, [year - one for one in last])
    *_, now = years_of(start, log, state.step)
    logged = now.after.noted([row for row in rows if row.outcome is None])
    assert books(logged) == (held, spent, [year - one for one in last])
    np.testing.assert_allclose(logged.failed(), state.failed(), atol=1e-9)
    due = [one + 3 if one < 3 else np.inf for one in last]
    assert state.surveys_due()["eye"].tolist() == due


def test_the_shares_of_a_collapse_add_up_to_it(start):
    state = updated(start, {"1": "eye", "2": "look"}, {"1": "wet", "2": "over 6"})
    failed, hazards = state.failed(), state.hazards()
    by_end = failed + (1 - failed) * hazards
    assert state.collapse_probability() == pytest.approx(
        0.01 * by_end.sum() + 0.3 * too_many(by_end, 1)
    )
    assert state.collapse() == pytest.approx(state.beliefs.limited_sum()[0])
    assert state.collapse_shares().argsort().tolist() == [2, 0, 1]
    assert state.collapse_shares(np.int16([0, start.model.code(repair="replace"), 0]))[1] == 0
    assert state.collapse_probability({"2": "replace+eye+look"}) < state.collapse() / 2


def test_a_corrective_repair_keeps_the_survey_and_waits_for_its_campaign():
    state = model_of(jacket({"years": [0, 1, 3]})).new_state()
    state = updated(updated(state, {}, {}), {"1": "look"}, {"1": 10.5})
    actions = state.model.action_codes({"1": "eye"})
    assert state.failed()[0] > 0.5 and not state.open_repairs()[0, 1]
    assert corrected(state, actions).tolist() == actions.tolist()
    assert state.model.actions[corrected(updated(state, {}, {}), actions)[0]].name == "replace+eye"


@pytest.fixture(scope="module")
def plan():
    return jacket(components=6).plan(check=False, **QUICK)


def test_a_logged_repair_is_paid_once_and_displaces_no_survey(plan):
    log = [{"id": "1", "year": 2, "action": "replace"}]
    past = (advice := advise(plan, log)).past
    actions = advice.choice.decision.actions
    assert plan.model.actions[actions[0]].name == "replace+eye"
    beliefs = past.state.with_repairs_made(past.entries).beliefs
    assert beliefs.spending(plan.model.action_codes({"1": "replace"})[None])[0, 0] == pytest.approx(
        325
    )
    assert plan.policy(beliefs)[0, 0] == actions[0]


def test_a_younger_component_has_its_own_clock_and_no_earlier_rows(tmp_path):
    case = of_three_ages(tmp_path, PRACTICE | {"inspections.nde.at_least_every": 3})
    assert model_of(case).new_state().surveys_due()["nde"].tolist() == [3, 3, 5]
    log = [{"id": "young", "year": 1, "action": "nde", "outcome": "no-detection"}]
    with pytest.raises(InputError, match="'young' came into service in year 2"):
        case.plan(log=log)


def test_like_components_with_like_rows_go_on_sharing_a_belief():
    changes = PRACTICE | {"horizon": 4, "network.classes": 30}
    changes["structure"] = {"components": 7, "correlation": {"deterioration.initial_size": 0.5}}
    state = updated(model_of(quick_fatigue(changes)).new_state(), {}, {})
    outcomes = ["no-detection"] * 4 + ["detection"] * 2 + ["no-detection"]
    rows = [
        Entry(1, "inspection", "nde", seen, "", None, one % 6) for one, seen in enumerate(outcomes)
    ]
    together, in_turn = state.observed(rows)[0], state
    for row in rows:
        in_turn = in_turn.observed([row])[0]
    assert (together.beliefs.count, in_turn.beliefs.count) == (4, 7)
    np.testing.assert_allclose(together.beliefs.weights, in_turn.beliefs.weights)
    later = [updated(one, {}, {}).hazards() for one in (together, in_turn)]
    np.testing.assert_allclose(*later)
