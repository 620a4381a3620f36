"""The luck that is taken out of lives: it must have a mean of 0, and explain much."""

import numpy as np
import pytest

from dbnpomdp.structures.lives import NetworkTruth
from dbnpomdp.structures.news import luck_of
from dbnpomdp.structures.rules.comparison import runs_of
from dbnpomdp.structures.rules.costing import try_rule
from dbnpomdp.structures.rules.terms import Terms
from tests.structures.small import QUICK, tiny_structure


@pytest.fixture(scope="module")
def lives():
    """Batches of about 60, under a rule that costs little but what its detections bring."""
    keys = {"failure": None, "correlation": {"deterioration.initial_size": 0.5}}
    plan = tiny_structure(6, {"failure.cost": 0}, **keys).plan(**QUICK)
    start, rule = plan.start().beliefs, runs_of(plan.model, Terms("look", 1, repair="replace"))
    return [try_rule(start, rule(), NetworkTruth(start, 20, seed)) for seed in range(150)]


def test_luck_has_a_mean_of_zero_even_on_few_lives(lives):
    means = [luck_of([one.news], one.costs) @ one.truth.weights for one in lives]
    assert abs(np.mean(means)) < 3 * np.std(means) / len(means) ** 0.5


def test_luck_explains_most_of_the_noise(lives):
    luck = luck_of([one.news for one in lives], np.concatenate([one.costs for one in lives]))
    means = luck.reshape(len(lives), -1) @ lives[0].truth.weights
    spent = np.array([one.spent for one in lives])
    assert np.var(spent - means) < np.var(spent) / 2


def test_a_life_has_no_say_in_its_own_luck(lives):
    one = lives[0]
    luck, life = luck_of([one.news], one.costs), np.abs(one.news.sums[0]).argmax()
    changed = luck_of([one.news], one.costs + 1e3 * (np.arange(len(luck)) == life))
    assert changed[life] == pytest.approx(luck[life])
    assert changed != pytest.approx(luck)


def test_findings_too_rare_to_be_seen_explain_nothing():
    """Their mere absence goes with the common factor, and a fit would take that for luck."""
    keys = {"failure": None, "correlation": {"deterioration.initial_size": 0.5}}
    blind = {"inspections.look.pod": {"curve": "exponential", "mean": 1e6}}
    plan = tiny_structure(6, blind, **keys).plan(**QUICK)
    start, rule = plan.start().beliefs, runs_of(plan.model, Terms("look", 1, repair="replace"))
    trial = try_rule(start, rule(), NetworkTruth(start, 200, 0))
    assert trial.news.sums.any()
    assert abs(luck_of([trial.news], trial.costs) @ trial.truth.weights) < 1e-4 * trial.spent
