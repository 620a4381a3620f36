"""The conventions of practice, against brute force and against plain cracks."""

from functools import cache

import numpy as np
import pytest
from scipy import special

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import advise
from tests.planning.plain_cracks import Cracks, monopile
from tests.small_cases import (
    EDGES,
    INITIAL,
    MIDPOINTS,
    TRANSITIONS,
    quick_fatigue,
    solved,
    tiny_case,
)

PRACTICE = {"conventions": "practice"}
SIZING = {"inspections.look.noise": 0.8, "inspections.look.thresholds": [2, 6]}
GRIND = SIZING | {"repairs.grind": {"cost": 3, "up_to": 2}}
VARIANTS = {
    "plain": {},
    "nearly the same crack": {"inspections.look.correlation": 0.9},
    "false alarms": {"inspections.look.false_alarm": 0.1},
    "two techniques": {
        "inspections.eye": {"cost": 0.1, "pod": {"curve": "exponential", "mean": 9}}
    },
    "a yearly cost": {"failure.yearly_cost": 30},
    "only after a finding": {"repairs.replace.preventive": False, "inspections.look.cost": 6},
    "a reach": GRIND | {"failure.cost": 300},
    "a reach, and false alarms": GRIND | {"inspections.look.false_alarm": 0.1},
    "a cheap grinding": GRIND
    | {"repairs.grind": {"cost": 0.1, "up_to": 2}, "inspections.look.noise": 3},
    "a coat of paint": {"repairs.paint": {"cost": 1, "effect": "age-reduction", "years": 1}},
    "a failure that costs little": SIZING
    | {"failure.cost": 10, "horizon": 5, "inspections.look.cost": 0},
}
# Midpoints in h, which the package does not use.
H = np.linspace(-5, 5, 201)
PRIOR = np.exp(-(H**2) / 2) / np.exp(-(H**2) / 2).sum()


class BruteForce:
    """Every history of the tiny case. A mass is ``{techniques that have found: [h, bin]}``.

    A record says whether there has been a finding, and whether a reading was too large to grind.
    """

    def __init__(self, case, policy=None):
        self.case, self.policy = case, policy
        self._chances = cache(self._chances)

    def cost(self, plan=None):
        belief = plan and plan.pomdp.initial_belief()
        return self._from(
            {frozenset(): np.outer(PRIOR, INITIAL)}, 0, 0, np.inf, (False, False), plan, belief
        )

    def _from(self, mass, year, age, read, record, plan, belief):
        by_bin = sum(mass.values()).sum(axis=0)
        if year == self.case.horizon or by_bin.sum() < 1e-12:
            return 0.0
        actions = [a for a in self.case.actions.values() if self._allows(a, by_bin, read, record)]
        if plan:
            actions = [a for a in actions if a.name == plan.policy.action(belief)]
        return min(self._after(mass, year, age, record, a, plan, belief) for a in actions)

    def _allows(self, action, by_bin, read, record):
        if by_bin[-1] > 0.5 * by_bin.sum():
            return action.repair == "replace"
        if (repair := self.case.repairs.get(action.repair)) is None:
            return True
        is_small = repair.up_to is None or (read <= repair.up_to and not record[1])
        return is_small and (record[0] or repair.preventive is not False)

    def _after(self, mass, year, age, record, action, plan, belief):
        case, total = self.case, sum(mass.values())
        cost = (case.failure.yearly_cost or 0) * total[:, -1].sum()
        if action.repair:
            cost, record = (
                cost + case.repairs[action.repair].cost * total.sum(),
                (False, record[1] and action.repair == "paint"),
            )
        mended = total.sum(axis=0) * (action.repair in ("replace", "grind"))
        mended[1:] *= action.repair != "grind"
        if action.repair in ("replace", "grind"):
            mass = {frozenset(): np.outer(PRIOR, total.sum(axis=0) - mended)}
        age = max(age - (action.repair == "paint"), 0)
        before = sum(mass.values())[:, -1].sum()
        mass = {found: one @ TRANSITIONS[min(age, 2)] for found, one in mass.items()}
        cost += case.failure.cost * (sum(mass.values())[:, -1].sum() - before)
        age = min(age + 1, 2)
        if action.repair in ("replace", "grind"):
            mass[frozenset()], age = mass[frozenset()] + mended.sum() * np.outer(PRIOR, INITIAL), 0
        branches = [(None, mass, np.inf, False)]
        if name := action.inspection:
            cost += (
                case.discount * sum(case.inspections[n].cost for n in name.split("+")) * total.sum()
            )
            branches = self._inspected(mass, name)
        for outcome, after, read, is_finding in branches:
            if sum(after.values()).sum() > 1e-12:
                later = plan and plan.model.update(belief, action.name, outcome)
                cost += self._from(
                    after,
                    year + 1,
                    age,
                    read,
                    (record[0] or is_finding, record[1] or (is_finding and read > 2)),
                    plan,
                    later,
                )
        return case.discount * cost

    def _chances(self, name):
        """By [h, bin]: that it sees the crack; each range's, by bin; and both together."""
        technique, sizes = self.case.inspections[name], MIDPOINTS[:, None]
        if technique.noise:  # a bin's sizes are spread evenly
            inside = EDGES[:3, None] + np.diff(EDGES[:4])[:, None] * np.linspace(1, 127, 64) / 128
            sizes = np.vstack([inside, np.full(64, MIDPOINTS[-1])])
        shared = 0.5 if technique.correlation is None else technique.correlation
        score = special.ndtri(-np.expm1(-sizes / technique.pod[0].mean))
        sees = special.ndtr((score - shared**0.5 * H[:, None, None]) / (1 - shared) ** 0.5)
        limits = np.array([-np.inf, *technique.thresholds, np.inf])[:, None, None]
        ranges = np.diff(special.ndtr((limits - sizes) / (technique.noise or 1)), axis=0)
        return sees.mean(axis=2), ranges.mean(axis=2), (sees * ranges[:, None]).mean(axis=3)

    def _inspected(self, mass, name):
        technique, (sees, ranges, both) = self.case.inspections[name], self._chances(name)
        yield technique.outcomes[0], {
            found: one * (1 - sees) * (1 - technique.false_alarm) * (name not in found)
            for found, one in mass.items()
        }, np.inf, False  # fmt: skip
        tops = [*technique.thresholds, np.inf]
        for outcome, top, read, seen in zip(
            technique.outcomes[1:], tops, ranges, both, strict=True
        ):
            after = {}
            for found, one in mass.items():
                true = read if name in found else seen
                for key, share in (
                    (found | {name}, true),
                    (found, (read - true) * technique.false_alarm),
                ):
                    after[key] = after.get(key, 0) + one * share
            yield outcome, after, top, True


@pytest.mark.parametrize("name", VARIANTS)
def test_brute_force_lies_between_the_bounds(name):
    case = tiny_case(PRACTICE | VARIANTS[name])
    plan = solved(case, gap=1e-7, max_iterations=200)
    # A second reading of a bin is taken to favour its larger sizes, as the first does.
    slack = 1 + (3e-3 if case.inspections["look"].noise else 2e-4)
    assert plan.lower / slack <= BruteForce(case).cost() <= plan.value * slack
    assert BruteForce(case).cost(plan) == pytest.approx(plan.value, rel=slack - 1)


@pytest.mark.parametrize(
    "case",
    [
        *(tiny_case(PRACTICE | changes) for changes in VARIANTS.values()),
        tiny_case(PRACTICE | GRIND | {"failure.noticed": True}),
        quick_fatigue(PRACTICE | {"inspections.nde.false_alarm": 0.1}),
    ],
)
def test_a_finding_taken_alone_gives_the_belief_of_the_diagram(case):
    model, rng = case.model(), np.random.default_rng(0)
    belief = model.pomdp.initial_belief()
    for _ in range(case.horizon):
        name = rng.choice(list(case.inspections))
        outcomes = [
            one for one in model.pomdp.outcomes(belief, name) if one.observation != "failure"
        ]
        for _, outcome, after in outcomes:
            alone = model.observe(model.update(belief, "do-nothing"), name, outcome)
            assert alone.block == after.block
            assert alone.probabilities == pytest.approx(after.probabilities)
        belief = outcomes[rng.integers(len(outcomes))].belief


@pytest.fixture(scope="module")
def tables():
    return monopile().learn()


@pytest.mark.parametrize("correlation", [0.5, 0.2, 0.9])
def test_the_expected_cost_is_that_of_plain_cracks(tables, correlation):
    changes = {} if correlation == 0.5 else {"inspections.acfm.correlation": correlation}
    plan = solved(monopile(changes), tables=tables, max_iterations=200)
    cost, _ = Cracks(correlation, 17, seed=2).under(plan)
    assert cost == pytest.approx(plan.value, rel=0.01) and plan.gap <= 0.01
    assert correlation != 0.5 or cost <= 47.8


def test_no_likely_branch_of_plain_cracks_passes_the_limit(tables):
    plan = solved(monopile({"safety.annual_failure_probability": 5e-4}), tables=tables)
    chances, hazards = Cracks(0.5, 17, seed=2).under(plan)[1].T
    assert 0.8 * 5e-4 < hazards[chances >= 0.005].max() <= 1.1 * 5e-4


@pytest.mark.parametrize("network", ["classes", "rate", "parametric"])
def test_one_inspection_keeps_its_curve_and_two_tell_less(network):
    case = quick_fatigue({"network.kind": network, "network.damage_states": None})
    missed = {}
    for conventions in ("paper", "practice"):
        model = case.replace({"conventions": conventions}).model()
        belief, missed[conventions] = model.pomdp.initial_belief(), []
        for _ in range(2):
            belief = model.update(belief, "do-nothing")
        for _ in range(2):
            chance, _, belief = model.pomdp.outcomes(belief, "nde")[0]
            missed[conventions].append(chance)
    assert missed["practice"][0] == pytest.approx(missed["paper"][0], rel=1e-3)
    assert missed["practice"][1] > 1.02 * missed["paper"][1]


@pytest.mark.parametrize("instant", [False, True])
@pytest.mark.parametrize("network", ["classes", "rate", "parametric"])
def test_a_crack_beyond_a_repairs_reach_stays(network, instant, tmp_path):
    sizing = {"inspections.nde.noise": 0.3, "inspections.nde.thresholds": [2]}
    grind = {"repairs.grind": {"cost": 5, "up_to": 2, "instant": instant}, "network.kind": network}
    solved(quick_fatigue(PRACTICE | sizing | grind), max_iterations=2).save(tmp_path / "plan")
    plan = dp.load(tmp_path / "plan")
    year_3 = plan.update(plan.update(plan.start(), {}), {})

    def failed_later(size, action):
        state = plan.update(plan.update(year_3, {"1": "nde"}, {"1": size}), {"1": action})
        return plan.update(plan.update(state, {}), {}).failure_probabilities()["1"]

    assert failed_later(9.0, "grind") > 0.3 * failed_later(9.0, "do-nothing") > 0.01
    assert failed_later(0.8, "grind") < 0.1 * failed_later(9.0, "grind")
    for size, is_open in ((0.8, True), (9.0, False)):
        log = [{"year": 3, "action": "nde", "outcome": size}]
        options = advise(plan, log, max_iterations=1, threads=1).options
        assert ("grind" in [one.action for one in options]) == is_open


def test_a_crack_that_is_lost_again_earns_no_credit():
    plan = solved(tiny_case(PRACTICE))
    found = [{"year": 0, "action": "look", "outcome": "detection"}]
    lost = [*found, {"year": 1, "action": "look", "outcome": "no-detection"}]
    without, advice = (advise(plan, log, year=1, max_iterations=3) for log in (found, lost))
    assert advice.failure_probability == without.failure_probability
    assert any("row 2" in note and "no credit" in note for note in advice.notes)
    with pytest.warns(DbnPomdpWarning, match="row 2.*no credit"):
        plan.case.model(log=lost)
    state = plan.observe(plan.start(), "1", "look", "detection")
    later = plan.update(state, {"1": "look"}, {"1": "no-detection"})
    assert later.failure_probabilities()["1"] == pytest.approx(advice.failure_probability)


def test_advice_on_the_papers_conventions_says_so():
    assert '"paper"' in advise(solved(tiny_case({"conventions": "paper"})), []).notes[0]
    assert advise(solved(tiny_case(PRACTICE)), []).notes == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inspections.look.correlation": 1.5}, "inspections.look.correlation.*from 0 to 1"),
        ({"repairs.grind": {"cost": 1, "up_to": 2}}, "repairs.grind.up_to.*thresholds"),
        (GRIND | {"inspections.look.thresholds": [3]}, "grind.up_to.*inspections.look.thresholds"),
        (SIZING | {"repairs.replace.up_to": 10}, "replace.up_to.*critical size"),
        (SIZING | {"repairs.replace.up_to": 2}, "repairs: .*failed. Add one"),
        ({"failure.noticed": True, "failure.yearly_cost": 1}, "failure.yearly_cost.*cost"),
        (GRIND | {"conventions": "paper"}, "grind.up_to.*conventions"),
    ],
)
def test_a_refusal_names_the_key_and_the_cure(changes, message):
    with pytest.raises(InputError, match=message):
        tiny_case(PRACTICE | changes)
