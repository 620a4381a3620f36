"""The check on the physics, against plain lives in which every crack is drawn and grown by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Case, validate
from dbnpomdp.planning.check import Goal
from dbnpomdp.planning.structure.simulation.collapse import with_no_finding
from dbnpomdp.planning.structure.simulation.cost import estimate_cost, sampling
from tests.structures.small import QUICK, model_of, tiny_structure

YEARS, COUNT, DISCOUNT, CRITICAL = 8, 4, 0.9, 10.0
# With m = 2 a crack grows by the factor exp(C S^2 pi n) a year. Both keys are lognormal.
LN_C, CYCLES, STRESS, SIZE = -21.0, 1e4, (70.0, 0.25), (1.0, 0.7)


def lognormal(median, spread):
    mean = median * np.exp(spread**2 / 2)
    return {"distribution": "lognormal", "mean": mean, "std": mean * np.expm1(spread**2) ** 0.5}


def welds(changes=None):
    return Case(
        horizon=YEARS,
        discount=DISCOUNT,
        cost_timing="immediate",
        deterioration={
            "model": "paris",
            "initial_size": lognormal(*SIZE),
            "stress_range": lognormal(*STRESS),
            "ln_c": LN_C,
            "m": 2,
            "cycles_per_year": CYCLES,
            "critical_size": CRITICAL,
            "persistent": ["stress_range"],
        },
        network={"samples": 20_000},
        failure={"cost": 100},
        inspections={"look": {"cost": 0.3, "pod": {"curve": "exponential", "mean": 8}}},
        repairs={"replace": {"cost": 5}},
        structure={
            "components": COUNT,
            "campaign_cost": 1,
            "failure": {"cost": 900, "tolerated": 1},
        },
    ).replace(changes or {})


@pytest.fixture(scope="module")
def plan():
    changes = {"safety": {"annual_failure_probability": 0.02}, "deterioration.persistent": []}
    return welds(changes).plan(check=False, **QUICK)


class LookAndReplace:
    """Inspect in every second step, and replace what was found in the next.

    If it can grind, it leaves the smallest readings, and grinds those of the next range.
    """

    def __init__(self, model):
        self.codes, self.found = list(model.case.actions), 0

    def __call__(self, beliefs):
        usual = self.codes.index("look") * (beliefs.step % 2)
        actions = np.full(beliefs.row_of.shape, usual)
        answers = [None, "grind", "replace"] if "grind" in self.codes else ["replace"]
        for outcome, name in enumerate(answers, start=1):
            actions = (
                np.where(self.found == outcome, self.codes.index(name), actions)
                if name
                else actions
            )
        return actions

    def observe(self, actions, findings):
        self.found = findings


def plain_costs(case, lives, rng, log=(), today=0):
    """The same policy. Each failure is charged when it happens.

    Until ``today`` the work is that of the ``log``, and lives that find anything else are rejected.
    """
    noticed, instant = case.failure.noticed, case.repairs["replace"].instant
    look, repair = case.inspections["look"], case.repairs.get("grind")
    shared, has_found = 0.5 * case.is_practice, np.zeros((lives, COUNT), dtype=bool)
    hiding, is_small = rng.standard_normal(has_found.shape), has_found.copy()

    def scores(key):
        rho = case.structure.correlated.get(key, 0)
        common, own = rng.standard_normal((lives, 1)), rng.standard_normal((lives, COUNT))
        return rho**0.5 * common + (1 - rho) ** 0.5 * own

    def renew(which, tried=False):
        hiding[which | tried], has_found[which | tried] = (
            rng.standard_normal((which | tried).sum()),
            0,
        )
        sizes[which] = SIZE[0] * np.exp(SIZE[1] * rng.standard_normal(which.sum()))
        if not case.deterioration.persistent:
            stress[which] = STRESS[0] * np.exp(STRESS[1] * rng.standard_normal(which.sum()))

    sizes = SIZE[0] * np.exp(SIZE[1] * scores("initial_size"))
    stress = STRESS[0] * np.exp(STRESS[1] * scores("stress_range"))
    found, costs = np.zeros(sizes.shape, dtype=bool), np.zeros(lives)
    is_kept = np.ones(lives, dtype=bool)

    def logged(year, *actions):
        rows = {
            int(one) - 1: outcome for one, y, name, outcome in log if y == year and name in actions
        }
        return rows, np.tile(np.isin(range(COUNT), list(rows)), (lives, 1))

    for step in range(YEARS):
        if step <= today:
            found, is_small = logged(step, "replace", "grind")[1], logged(step, "grind")[1]
            costs[:] = 0
        costs += DISCOUNT**step * (case.failure.yearly_cost or 0) * (sizes >= CRITICAL).sum(axis=1)
        mended = found & ~(is_small & (sizes > (repair.up_to if repair else 0)))
        renew(mended, found)
        grows, looks = ~mended | instant, ~found & bool(step % 2)
        looks = logged(step + 1, "look")[1] if step < today else looks
        was = (sizes >= CRITICAL) & (not noticed)
        sizes *= np.exp(grows * np.exp(LN_C) * stress**2 * np.pi * CYCLES)
        now = (sizes >= CRITICAL) & (grows | was)
        new = (now & ~was).sum(axis=1)
        # In practice each repair is in the campaign of the year that found the need for it.
        work = DISCOUNT * looks.any(axis=1) if case.is_practice else (found | looks).any(axis=1)
        work = work + 0.3 * looks.sum(axis=1) + 5 * found.sum(axis=1)
        group = 900 * ((now.sum(axis=1) > 1) & (was.sum(axis=1) <= 1))
        costs += DISCOUNT**step * (work + (100 + 5 * noticed) * new + group)
        seen, (fresh, error) = (
            np.where(now, 1.05 * CRITICAL, sizes),
            rng.standard_normal((2, *now.shape)),
        )
        detects = special.ndtr(shared**0.5 * hiding + (1 - shared) ** 0.5 * fresh) < -np.expm1(
            -seen / 8
        )
        has_found = has_found & case.is_practice | looks & detects
        found = looks & has_found & ~(now & noticed)
        if step < today:
            for one, outcome in logged(step + 1, "look")[0].items():
                is_kept &= found[:, one] == (outcome != "no-detection")
                if isinstance(outcome, float):
                    density = np.exp(-(((seen[:, one] - outcome) / look.noise) ** 2) / 2)
                    is_kept &= rng.random(lives) < density
            is_kept &= ~(now & noticed).any(axis=1)
        if repair:
            reading = seen + look.noise * error
            found &= reading > look.thresholds[0]
            is_small = found & (reading < look.thresholds[1])
        renew(now & noticed)
        if step < today:
            kept = (one[is_kept] for one in (sizes, stress, hiding, has_found, costs, is_kept))
            sizes, stress, hiding, has_found, costs, is_kept = kept
            lives = len(costs)
    costs = costs / DISCOUNT**today
    return costs.mean(), 1.96 * costs.std() / len(costs) ** 0.5


def idle(beliefs):
    return np.zeros(beliefs.row_of.shape, np.int16)


def simulated(model, precision):
    with sampling(model, 0) as sampler:
        start, goal = model.first_state().beliefs, Goal(None, precision, np.inf)
        return estimate_cost(sampler, start, lambda: LookAndReplace(model), goal)


BOTH = {"structure.correlation": {"initial_size": 0.3, "stress_range": 0.8}}
GRINDING = {
    "failure.yearly_cost": 100,
    "inspections.look.noise": 2,
    "inspections.look.thresholds": [1.5, 3],
    "repairs.grind": {"cost": 5, "up_to": 3},
}


@pytest.mark.parametrize(
    "changes",
    [
        {"conventions": "paper"},
        BOTH,
        GRINDING,
        {**BOTH, "deterioration.persistent": [], "repairs.replace.instant": True},
        {**BOTH, "failure.noticed": True},
    ],
    ids=["paper", "correlated", "grinding", "instant", "noticed"],
)
def test_the_simulated_cost_is_that_of_plain_lives(changes):
    # The policy ignores its beliefs, so the network need not know of the correlation.
    case = welds(changes)
    model = model_of(case.replace({"structure.correlation": {}}))
    model = replace(model, case=case)
    mean, ci95 = plain_costs(case, 150_000, np.random.default_rng(0))
    found = simulated(model, 0.015)
    assert ci95 < 0.03 * mean
    assert abs(found.physics_cost - mean) < 1.5 * np.hypot(ci95, found.ci95)
    # Charging each risk at its probability needs far fewer lives.
    assert found.ci95**2 * found.episodes < ci95**2 * 150_000 / 3


MISSES = [(one, year, "look", "no-detection") for one in "123" for year in (1, 3)]
GROUND = [("1", 1, "look", 2.5), ("1", 1, "grind", None), ("2", 3, "look", 4.0)]


@pytest.mark.parametrize(
    ("changes", "log"),
    [
        (BOTH, MISSES),
        ({**BOTH, **GRINDING}, GROUND),
        (
            {**BOTH, "failure.noticed": True},
            [("1", 1, "look", "detection"), ("1", 1, "replace", None)],
        ),
    ],
    ids=["misses", "ground", "replaced"],
)
def test_from_today_it_is_that_of_rejection_sampling(changes, log):
    case, rows = (
        welds(changes),
        [dict(zip(("id", "year", "action", "outcome"), r, strict=True)) for r in log],
    )
    model = model_of(case.replace({"structure.correlation": {}}), rows, year=3)
    mean, ci95 = plain_costs(case, 150_000, np.random.default_rng(0), log, 3)
    found = simulated(replace(model, case=case), 0.03)
    assert abs(found.physics_cost - mean) < 1.5 * np.hypot(ci95, found.ci95)


def test_left_alone_each_member_fails_as_its_own_age_and_physics_say(tmp_path):
    """Unlike members share chains, and two of them are a group that can bring a collapse."""
    ln_cs, ages = LN_C + np.linspace(0, 0.3, 14), np.resize([0, 4, -2], 14)
    rows = [
        f"{n},{ln_c},{2000 - age}-01-01,{0.01 * (n % 3)},{'pair' * (n < 2)}"
        for n, (ln_c, age) in enumerate(zip(ln_cs, ages, strict=True))
    ]
    heading = "id,deterioration.ln_c.mean,in_service,failure.collapse_probability,group"
    (tmp_path / "welds.csv").write_text("\n".join([heading, *rows]))
    structure = {
        "components": str(tmp_path / "welds.csv"),
        "correlation": {"stress_range": 0.5},
        "collapse": {"cost": 1},
        "groups": {"pair": {"tolerated": 1, "collapse_probability": 0.5}},
    }
    scatter = {"distribution": "normal", "mean": LN_C, "std": 0.4}
    changes = {"structure": structure, "in_service": "2000-01-01", "deterioration.ln_c": scatter}
    model = model_of(welds(changes), year=2)
    assert model.tilts is not None

    rng, lives = np.random.default_rng(0), 100_000
    common, (own, flaw, growth) = rng.standard_normal((lives, 1)), rng.normal(size=(3, lives, 14))
    stress = STRESS[0] * np.exp(STRESS[1] * 0.5**0.5 * (common + own))
    rate = np.exp(ln_cs + 0.4 * growth) * stress**2 * np.pi * CYCLES
    life = (np.log(CRITICAL / SIZE[0]) - SIZE[1] * flaw) / rate
    failed = np.array([life <= year + ages for year in range(2, YEARS + 1)])
    sums = failed.mean(axis=1) @ (0.01 * (np.arange(14) % 3))
    sums += 0.5 * failed[..., :2].all(axis=2).mean(axis=1)

    with sampling(model, 0) as sampler:
        start = model.first_state().beliefs
        assert with_no_finding(sampler, start, idle).physics == pytest.approx(sums[1:], rel=0.04)
        found = estimate_cost(sampler, start, lambda: idle, Goal(None, 0.02, np.inf))
    annual = np.diff(failed.mean(axis=(1, 2)))
    assert found.annual_failure_probability[2:] == pytest.approx(annual, rel=0.06)


def test_an_older_part_whose_failure_would_be_noticed_has_lasted_so_far(tmp_path):
    (tmp_path / "welds.csv").write_text("id,in_service\n1,1992-01-01\n2,1992-01-01")
    structure = {"components": str(tmp_path / "welds.csv")}
    changes = {"structure": structure, "in_service": "2000-01-01", "failure.noticed": True}
    plan = welds(changes | {"horizon": 2}).plan(check=False, **QUICK | {"max_iterations": 1})
    own, flaw = np.random.default_rng(0).standard_normal((2, 400_000))
    rate = np.exp(LN_C) * (STRESS[0] * np.exp(STRESS[1] * own)) ** 2 * np.pi * CYCLES
    life = (np.log(CRITICAL / SIZE[0]) - SIZE[1] * flaw) / rate
    with sampling(plan.model, 0) as sampler:
        goal = Goal(None, 0.02, np.inf)
        found = estimate_cost(sampler, plan.start().beliefs, lambda: idle, goal)
    assert found.annual_failure_probability[0] == pytest.approx(
        np.mean(life[life > 8] <= 9), rel=0.1
    )


def test_a_good_network_keeps_its_cost_and_its_limit(plan):
    check = validate(plan, half_width=0.01 * plan.value, time_limit=None)
    assert check.warnings == []
    assert check.physics_cost == pytest.approx(plan.value, rel=0.04)
    assert sum(check.split.values()) == pytest.approx(check.physics_cost)
    assert check.safety["near_limit"] <= check.safety["highest"] <= 1
    assert check.safety["physics"] == pytest.approx(check.safety["near_limit"], rel=0.2)


def test_a_network_that_is_too_mild_is_caught(plan):
    harsher = tuple(one.replace({"deterioration.ln_c": LN_C + 0.8}) for one in plan.model.cases)
    wrong = replace(plan, model=replace(plan.model, cases=harsher))
    with pytest.warns(
        DbnPomdpWarning,
    ) as heard:
        assert "does not hold" in " ".join(wrong.checked().describe().split())
    limit, cost = (str(warning.message) for warning in heard)
    assert ("safety limit" in limit, "% more" in cost) == (True, True)


def test_another_world_changes_the_cost_and_gives_no_warning(plan):
    goal = Goal(None, 0.05, np.inf)
    same, harsher = (
        plan.simulate(
            None,
            goal,
            0,
            world=lambda case, more=more: case.replace({"deterioration.ln_c": LN_C + more}),
        )
        for more in (0, 0.8)
    )
    assert same.physics_cost == plan.simulate(None, goal, 0).physics_cost
    assert harsher.physics_cost > 1.5 * same.physics_cost and not harsher.warnings


def test_the_same_seed_gives_the_same_figures(plan):
    first, again, other = (
        validate(plan, half_width=1e3, seed=s, time_limit=None) for s in (1, 1, 2)
    )
    assert first.summary() == again.summary() != other.summary()


def test_given_tables_have_nothing_to_validate_on():
    plan = tiny_structure().plan(**QUICK)
    assert plan.check is None
    with pytest.raises(InputError, match="nothing to validate on"):
        validate(plan)
