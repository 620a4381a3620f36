"""Default names of outcomes follow a change of the inspection, and the user's own stay."""

from tests.small_cases import tiny_case

GAUGE = {"cost": 1, "noise": 0.5, "thresholds": [2, 4]}


def outcomes(gauge, changes):
    return tiny_case({"inspections.gauge": gauge}).replace(changes).inspections["gauge"].outcomes


def test_default_names_quote_the_new_thresholds():
    assert outcomes(GAUGE, {"inspections.gauge.thresholds.1": 3}) == ("under 3", "3 to 4", "over 4")
    assert outcomes(GAUGE, {"inspections.gauge.thresholds": [5]}) == ("under 5", "over 5")


def test_own_names_stay_and_one_name_can_be_changed():
    named = GAUGE | {"outcomes": ["good", "fair", "poor"]}
    assert outcomes(named, {"inspections.gauge.thresholds.1": 3}) == ("good", "fair", "poor")
    assert outcomes(GAUGE, {"inspections.gauge.outcomes.3": "bad"}) == ("under 2", "2 to 4", "bad")
