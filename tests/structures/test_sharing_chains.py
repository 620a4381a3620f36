"""Components that share a chain, against their own chains and their own physics."""

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.cases.members import read_members
from dbnpomdp.maintenance import SN, Crack, Paris, load_case
from dbnpomdp.planning.structure.sharing import Sharing
from tests.structures.small import model_of

LIVES = np.geomspace(200, 250, 13).round(1).tolist()
WELD = dict(load_case("weld").deterioration)
LOGNORMAL = {"distribution": "lognormal", "mean": 1.0, "std": 0.2}
PARIS = {"initial_size": 0.3, "m": 3.0, "critical_size": 20, "load_factor": LOGNORMAL}
PARIS |= {"ln_c": {"distribution": "normal", "mean": -29, "std": 0.5}}
PARIS |= {"stress_range": 40, "cycles_per_year": 1e6}
CRACK = {"growth": {"a": 2e-13, "m": 3, "log_std": 0.2}, "critical_size": 20}
CRACK |= {"stress_range": 40, "cycles_per_year": 1e6}


def welds(folder, lives, changes=None):
    rows = "".join(f"W{n},{life}\n" for n, life in enumerate(lives))
    (folder / "welds.csv").write_text("id,deterioration.fatigue_life\n" + rows)
    structure = {"components": "welds.csv", "correlation": {"deterioration.load_factor": 0.5}}
    keys = {"structure": structure, "horizon": 20, "repairs.grind": None}
    return load_case("weld").replace(keys | (changes or {}), folder)


def risks(model, one, every):
    """``[step, z]``: of failing, when inspections so many years apart have all found nothing."""
    beliefs, unseen, found = model.new_state().beliefs, 1.0, []
    for step in range(1, model.horizon + 1):
        action = model.code("eddy-current") * (step % every == 0)
        forecast = beliefs.forecast(np.full((1, len(model)), action, dtype=np.int16))
        pair = forecast.pair_of[0, one]
        found.append(unseen * forecast.failing[pair])
        unseen = unseen * forecast.likelihood[pair, 0]
        beliefs.advance(forecast, np.zeros((1, len(model)), dtype=np.int16))
    return np.array(found)


@pytest.mark.parametrize(
    ("kind", "keys", "changes"),
    [
        (SN, WELD, {"fatigue_life": 333}),
        (SN, WELD, {"fatigue_life": None, "design_life": 25, "design_fatigue_factor": 3}),
        (SN, WELD, {"curve": {"standard": "eurocode-3", "detail": 80}, "weibull_shape": 1.1}),
        (Paris, PARIS, {"stress_range": 50, "cycles_per_year": 7e5, "geometry_factor": 1.1}),
        (Paris, PARIS, {"load_factor": LOGNORMAL | {"mean": 1.5, "std": 0.3}}),
        (Paris, PARIS, {"ln_c": {"distribution": "normal", "mean": -28.5, "std": 0.6}}),
        (Paris, PARIS, {"stress_range": None, "spectrum": {"ranges": [9, 70], "cycles": [9e5, 2e5]},
                        "cycles_per_year": None}),
        (Crack, CRACK, {"stress_range": 55, "growth": {"a": 3e-13, "m": 3, "log_std": 0.25}}),
    ],
)  # fmt: skip
def test_the_paths_of_one_are_those_of_another_with_other_scores(kind, keys, changes):
    leader, member, rng = kind(**keys), kind(**keys | changes), np.random.default_rng(0)
    assert member.scaling.family == leader.scaling.family
    scores = rng.standard_normal((len(member.uncertain_keys), 50))
    own, (shift, scale) = member.margins(scores, 30), member.scaling.within(leader.scaling)
    row = leader.uncertain_keys.index(leader.scaling.key)
    scores[row] = shift + scale * scores[row]
    assert leader.margins(scores, 30) == pytest.approx(own, rel=2e-3)


@pytest.mark.parametrize(
    "changes",
    [{"m": 3.1}, {"initial_size": 0.4}, {"load_factor": LOGNORMAL | {"std": 0.3}}, {"ln_c": -29}],
)
def test_a_crack_of_another_shape_is_of_no_such_family(changes):
    other = Paris(**PARIS | changes).scaling
    assert other is None or other.family != Paris(**PARIS).scaling.family


@pytest.mark.parametrize(
    ("lives", "changes", "correlated"),
    [
        (LIVES[:12], {}, []),
        (LIVES, {}, ["growth"]),
        (LIVES, {"deterioration.persistent": ["growth"]}, []),
        (LIVES, {"network.kind": "rate"}, []),
        (LIVES, {"deterioration.growth": {"m": 3, "threshold": 20}}, []),
    ],
)
def test_few_components_and_those_that_cannot_share_keep_their_chains(
    tmp_path, lives, changes, correlated
):
    cases = [one.case for one in read_members(welds(tmp_path, lives, changes))]
    sharing = Sharing.of(cases, correlated, shares_chains=True)
    assert sharing.tilts is None and sharing.chain_of.tolist() == list(range(len(lives)))


def test_the_mildest_that_shares_a_chain_has_the_risks_of_its_own_chain(tmp_path):
    shared = model_of(welds(tmp_path, LIVES[::-1]))
    own = model_of(welds(tmp_path, [LIVES[-1]] * 2))
    assert len(shared.system.chains) == shared.system.kind_count == 1
    assert shared.cases[0].deterioration.fatigue_life == LIVES[0]
    factor = own.system.factor
    for every in (99, 5, 2):
        found, wanted = (risks(model, 0, every)[9:] for model in (shared, own))
        assert found @ factor.weights == pytest.approx(wanted @ factor.weights, rel=0.05)
        likely = abs(factor.points - 1.5) < 1.5
        assert found.sum(axis=0)[likely] == pytest.approx(wanted.sum(axis=0)[likely], rel=0.03)


def test_a_stored_plan_keeps_each_member_and_its_belief(tmp_path):
    case = welds(tmp_path, LIVES, {"horizon": 5, "network.samples": 20_000, "network.classes": 30})
    plan = case.plan(time_limit=None, max_iterations=1, threads=1, check=False)
    plan.save(tmp_path / "welds.plan")
    stored = dp.load(tmp_path / "welds.plan")
    assert [stored.model.case_of(n).deterioration.fatigue_life for n in range(13)] == LIVES
    assert np.array_equal(stored.model.tilts.shifts, plan.model.tilts.shifts)
    hazards = stored.start().hazards()
    assert np.array_equal(hazards, plan.start().hazards())


def test_rows_share_the_tables_that_they_leave_alone(tmp_path):
    first, second = (one.case for one in read_members(welds(tmp_path, [50, 60])))
    assert first.inspections["eddy-current"] is second.inspections["eddy-current"]
    assert (first.deterioration.fatigue_life, second.deterioration.fatigue_life) == (50, 60)
