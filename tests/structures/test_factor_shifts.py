"""What a log tells of the common factor, against plain Monte Carlo on continuous cracks."""

from dataclasses import replace

import numpy as np
import pytest

from dbnpomdp.cases.members import read_members
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import load_case
from dbnpomdp.planning.structure.assembly import assemble
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import last_state
from dbnpomdp.records.today import Known
from dbnpomdp.workers.opening import open_workers

RHO, YEAR = 0.5, 8
LOOK = {"cost": 1, "pod": {"curve": "offshore-poor"}}
GAUGE = LOOK | {"noise": 0.5, "thresholds": [1, 3]}


def welds(technique):
    structure = {"components": 2, "correlation": {"deterioration.load_factor": RHO}}
    keys = {"structure": structure, "horizon": 20, "deterioration.fatigue_life": 30}
    keys |= {"inspections": {"look": technique}, "repairs.grind": None}
    case = load_case("weld").replace(keys | {"network.classes": 50, "network.samples": 60_000})
    with open_workers(None, 1) as workers:
        return assemble(case, read_members(case), workers, lambda *_: None, is_new=False).model


@pytest.fixture(scope="module")
def gauged():
    return welds(GAUGE)


def looked(finding):
    return Entry(YEAR, "inspection", "look", finding, "log", None, 0)


def after(model, *log, planned_in=YEAR):
    return last_state(replace(model, known=Known(planned_in, log)), log, YEAR)


def mean_factor(state):
    return state.beliefs.factor_moments()[0][0]


def sampled_mean_factor(model, finding):
    physics, technique = model.case.deterioration.physics, model.case.inspections["look"]
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((len(physics.uncertain_keys), 300_000))
    sizes = physics.paths(scores, YEAR, rng).sizes[YEAR]
    if isinstance(finding, float):
        weights = technique.detection(sizes) * np.exp(-(((sizes - finding) / 0.5) ** 2) / 2)
    else:
        weights = technique.probabilities(sizes)[:, technique.outcomes.index(finding)]
    load = scores[physics.uncertain_keys.index("load_factor")]
    return RHO**0.5 * np.average(load, weights=weights)


def check_mean_factor(model, finding):
    wanted = sampled_mean_factor(model, finding)
    corrected, plain = (mean_factor(after(model, looked(finding), planned_in=n)) for n in (YEAR, 0))
    assert abs(corrected - wanted) < 0.35 * abs(plain - wanted)


@pytest.mark.parametrize("finding", [2.1, "1 to 3", "no-detection"])
def test_a_finding_tells_as_much_of_the_factor_as_on_continuous_cracks(gauged, finding):
    check_mean_factor(gauged, finding)


def test_so_does_one_that_may_be_a_false_alarm_and_has_no_size():
    check_mean_factor(welds(LOOK | {"false_alarm": 0.02}), "detection")


def test_the_component_s_own_damage_is_believed_as_before(gauged):
    corrected, plain = (after(gauged, looked(2.1), planned_in=year) for year in (YEAR, 0))
    assert corrected.beliefs.distribution(0) == pytest.approx(plain.beliefs.distribution(0))
    assert corrected.hazards()[1] < plain.hazards()[1]


def test_after_the_plan_s_start_a_log_gives_what_its_own_steps_give(gauged):
    model = replace(gauged, known=Known(YEAR - 1, ()))
    actions, outcomes = model.no_codes(), model.no_codes()
    actions[0], outcomes[0] = model.code("look"), 2
    stepped = model.first_state().stepped(actions, outcomes)[0]
    logged = last_state(model, [looked("1 to 3")], YEAR)
    assert logged.beliefs.weights == pytest.approx(stepped.beliefs.weights)
    later = replace(model, known=Known(YEAR, (looked("1 to 3"),)), planned_in=YEAR - 1)
    assert later.first_state().beliefs.weights == pytest.approx(stepped.beliefs.weights)


def test_tables_stored_without_the_regression_leave_the_chain_s_beliefs(gauged):
    (packed,) = gauged.tables
    earlier = replace(
        gauged, tables=({k: packed[k] for k in packed.keys() - {"factor_regression"}},)
    )
    plain = after(gauged, looked(2.1), planned_in=0)
    assert np.array_equal(after(earlier, looked(2.1)).beliefs.weights, plain.beliefs.weights)
    cut = packed | {"factor_regression": packed["factor_regression"][:, 1:]}
    with pytest.raises(InputError, match="do not fit"):
        replace(gauged, tables=(cut,)).tables_of(0)
