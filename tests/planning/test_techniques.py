"""Several techniques on a component in one year, against the same inspections in turn."""

from itertools import permutations

import numpy as np
import pytest

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.planning.course import Course, likeliest
from dbnpomdp.planning.updating import updated, with_finding
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import years_of
from tests.planning.test_practice import GRIND, PRACTICE
from tests.small_cases import quick_fatigue, tiny_case
from tests.structures.test_beliefs import start_of
from tests.structures.test_practice import AT_ONCE, SIZED

EYE = {"cost": 0.1, "pod": {"curve": "exponential", "mean": 9}, "outcomes": ["dry", "wet"]}
SURVEY = {"inspections.eye": EYE | {"at_least_every": 3}}
UNSURE = SURVEY["inspections.eye"] | {"false_alarm": 0.1}
GAUGE = {"cost": 0.1, "noise": 1.5, "thresholds": [2], "at_least_every": 2}
VARIANTS = {
    "plain": PRACTICE | SURVEY,
    "a reach": PRACTICE | SURVEY | GRIND | {"repairs.replace.preventive": False},
    "false alarms": PRACTICE | GRIND | {"inspections.eye": UNSURE},
    "noticed": PRACTICE | SURVEY | GRIND | {"failure.noticed": True, "repairs.grind": AT_ONCE},
    "two that measure": PRACTICE | SURVEY | GRIND | {"inspections.gauge": GAUGE},
}
CLASSES = PRACTICE | SIZED | SURVEY | {"network.classes": 30}


def first_state(case, is_structure):
    if is_structure:
        return start_of(case.replace({"structure": {"components": 1}}))
    return case.model().new_state()


def all_that_is_known(state):
    model = state.model
    chances = [
        state.outcome_probabilities(np.int16([model.code(n)])) for n in model.case.inspections
    ]
    parts = [state.sizes(0)[1], state.open_repairs(), state.hazards_with_margin(), *chances]
    return np.concatenate([*parts, *map(state.found, model.case.inspections)], axis=None)


def test_a_survey_joins_all_other_work():
    case = tiny_case(PRACTICE | SURVEY | GRIND | {"repairs.grind": AT_ONCE})
    assert list(case.actions) == [
        *("do-nothing", "look", "eye", "eye+look"),
        *("replace", "replace+eye"),
        *("grind", "grind+look", "grind+eye", "grind+eye+look"),
    ]
    assert case.actions["grind+eye+look"].inspections == ("eye", "look")
    assert case.outcomes_of("eye+look")[::4] == ("dry and no-detection", "wet and no-detection")
    assert case.parted("eye+look", 6) == {"eye": 1, "look": 2}
    assert case.joined("eye+look", {"look": 2, "eye": 1}) == 6


def test_too_many_surveys_or_outcomes_are_refused():
    with pytest.raises(LimitError, match="at_least_every"):
        tiny_case(PRACTICE | {f"inspections.eye{n}": SURVEY["inspections.eye"] for n in range(4)})
    with pytest.raises(LimitError, match="Merge"):
        tiny_case(
            PRACTICE
            | {f"inspections.g{n}": GAUGE | {"thresholds": [*range(1, 9)]} for n in range(2)}
        )


@pytest.mark.parametrize("is_structure", [False, True])
@pytest.mark.parametrize("name", [*VARIANTS, "classes"])
@pytest.mark.filterwarnings("ignore:.*so few samples")
def test_a_joined_action_is_its_inspections_in_turn(name, is_structure):
    case = tiny_case(VARIANTS[name]) if name in VARIANTS else quick_fatigue(CLASSES)
    state, rng = first_state(case, is_structure), np.random.default_rng(0)
    model, compared = state.model, 0
    for _ in range(3):
        is_open = dict(zip((None, *case.repairs), state.open_repairs()[0], strict=True))
        following = []
        for code, action in enumerate(model.actions):
            if not (is_open[action.repair] and len(action.name.split("+")) > 1):
                continue
            alone = np.int16([model.code(repair=action.repair)])
            blind, survival = state.stepped(alone, model.no_codes())
            chances = state.outcome_probabilities(np.int16([code]))[0]
            assert chances.sum() == pytest.approx(survival)
            for outcome in rng.permutation(np.flatnonzero(chances > 1e-6))[:4]:
                joined = state.stepped(np.int16([code]), np.int16([outcome]))[0]
                rows = [
                    Entry(blind.step, "inspection", n, case.inspections[n].outcomes[own], "")
                    for n, own in case.parted(action.inspection, outcome).items()
                ]
                for order in (rows, rows[::-1]):
                    in_turn, each = blind.observed(order)
                    assert survival * np.prod(each) == pytest.approx(chances[outcome], rel=1e-6)
                    both = all_that_is_known(joined), all_that_is_known(in_turn)
                    np.testing.assert_allclose(*both, atol=1e-7)
                compared += 1
                following += [joined] * bool(joined.failed()[0] < 0.5)
        state = following[rng.integers(len(following))]
    assert compared > 12


@pytest.fixture(scope="module", params=[False, True])
def plain(request):
    """With two techniques and no survey, so that no action joins them."""
    return first_state(tiny_case(PRACTICE | GRIND | {"inspections.eye": EYE}), request.param)


@pytest.mark.parametrize("seen", ["2 to 6", 3.1])
def test_update_takes_any_techniques_together(plain, seen):
    expected = with_finding(updated(plain, {"1": "eye"}, {"1": "dry"}), "1", "look", seen)
    for order in permutations(["eye", "look"]):
        state = updated(plain, {"1": "+".join(order)}, {"1": {"eye": "dry", "look": seen}})
        np.testing.assert_allclose(all_that_is_known(state), all_that_is_known(expected))
    state = updated(plain, {"1": "eye+look"}, {"1": {"eye": None, "look": seen}})
    expected = updated(plain, {"1": "look"}, {"1": {"look": seen}})
    np.testing.assert_allclose(all_that_is_known(state), all_that_is_known(expected))


@pytest.mark.parametrize(
    ("action", "finding", "cure"),
    [
        ("eye+look", "dry", "a finding for each"),
        ("eye+look", {"eye": "dry"}, "no finding from 'look'"),
        ("eye", {"eye": "dry", "look": 3.0}, "not inspected with 'look'"),
        ("eye+look", {"eye": 3.0, "look": 3.0}, "'eye' has no outcome"),
        ("eye+eye", "dry", "no action"),
        ("grind+replace", None, "no action"),
        (["eye"], "dry", "no action"),
    ],
)
def test_findings_that_do_not_fit_the_techniques_are_refused(plain, action, finding, cure):
    with pytest.raises(InputError, match=cure):
        updated(plain, {"1": action}, {"1": finding})


@pytest.mark.parametrize("is_structure", [False, True])
def test_a_course_has_a_row_for_each_technique_and_replays_as_a_log(is_structure):
    start = first_state(tiny_case(VARIANTS["a reach"]), is_structure)
    both = np.int16([start.model.code("eye+look")])
    course, state = Course.of(start, lambda _: both, likeliest), start
    assert [(e.year, e.action) for e in course.entries[:3]] == [(1, "eye"), (1, "look"), (2, "eye")]
    for outcomes in course.outcomes:
        name = start.model.case.outcomes_of("eye+look")[outcomes[0]]
        state = updated(state, {"1": "eye+look"}, {"1": name})
    *_, last = years_of(start, course.entries, state.step)
    np.testing.assert_allclose(last.after.sizes(0)[1], state.sizes(0)[1])
