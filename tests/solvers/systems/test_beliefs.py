"""A system's beliefs against pgmpy, and its common factor and groups against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork
from scipy import special, stats

from dbnpomdp.pomdp.system import Beliefs, CommonFactor, Group
from dbnpomdp.pomdp.system.memory import Spare
from tests.solvers.systems.small import DETECTION, NEW, WEAR, after, small_system

HISTORY = ("+-.", "R.+", "-..")


def cpd(name, table, parent=None):
    if parent is None:
        return TabularCPD(name, len(table), np.reshape(table, (-1, 1)))
    return TabularCPD(name, table.shape[1], table.T, [parent], [len(table)])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_beliefs_are_those_of_variable_elimination(correlation):
    points, evidence = np.linspace(-7, 7, 141), {}
    sound = special.ndtr(
        (special.ndtri(NEW[0]) - correlation**0.5 * points) / (1 - correlation) ** 0.5
    )
    cpds = [cpd("z", stats.norm.pdf(points) / stats.norm.pdf(points).sum())]
    cpds += [cpd(f"{i}@0", np.c_[sound, 1 - sound, 0 * sound], "z") for i in range(3)]
    for step, text in enumerate(HISTORY):
        for i, letter in enumerate(text):
            now = f"{i}@{step + 1}"
            cpds.append(cpd(now, np.tile(NEW, (3, 1)) if letter == "R" else WEAR, f"{i}@{step}"))
            if letter in "-+":
                cpds.append(cpd(f"seen {now}", np.c_[1 - DETECTION, DETECTION], now))
                evidence[f"seen {now}"] = int(letter == "+")
    network = DiscreteBayesianNetwork([(c.variables[1], c.variable) for c in cpds[1:]])
    network.add_cpds(*cpds)
    beliefs = after(Beliefs.at_start(small_system(correlation=correlation)), *HISTORY)
    for i in range(3):
        exact = VariableElimination(network).query([f"{i}@3"], evidence, show_progress=False)
        np.testing.assert_allclose(beliefs.distribution(i), exact.values, atol=5e-5)


def test_hazards_ahead_are_those_that_waiting_brings():
    beliefs = after(Beliefs.at_start(small_system(horizon=8, correlation=0.7)), ".+")
    for steps in range(4):
        waited = after(beliefs, *"." * steps).annual_failure_probability()
        assert beliefs.annual_ahead(1, steps)[1] == pytest.approx(waited, rel=1e-9)


def test_hazards_ahead_that_come_with_a_step_are_those_worked_out_afresh():
    beliefs = Beliefs.at_start(small_system(horizon=6, correlation=0.7)).repeated(4)
    rng = np.random.default_rng(0)
    for left in range(5, 0, -1):
        steps = 1, min(3, left)
        np.testing.assert_array_equal(
            beliefs.annual_ahead(*steps), beliefs.repeated().annual_ahead(*steps)
        )
        actions = rng.integers(3, size=(4, 3), dtype=np.int16)
        is_seen = beliefs.model.actions.inspection_of[actions] > 0
        findings = rng.integers(2, size=(4, 3), dtype=np.int16) * is_seen
        beliefs.advance(beliefs.forecast(actions), findings)


def test_a_late_finding_changes_the_hazards_ahead():
    beliefs = Beliefs.at_start(small_system(horizon=6, correlation=0.7))
    before = beliefs.annual_ahead(2)[0]
    beliefs.observe(0, DETECTION, 0)
    assert (beliefs.annual_ahead(2)[0] > before).all()


@pytest.mark.parametrize("count", [2, 3, 4, 5, 7, 8, 13, 21, 24])
def test_a_step_is_a_product_of_matrices_for_any_number_of_values_of_z(count):
    model = small_system(1, correlation=0.9)
    kept = np.linspace(0, len(model.factor) - 1, count).astype(int)
    factor = CommonFactor(model.factor.points[kept], np.full(count, 1 / count))
    model = replace(model, chains=(model.chains[0].at(kept),), factor=factor)
    beliefs = after(Beliefs.at_start(model), ".", "-")
    joint = (1 - DETECTION[:, None]) * ((WEAR @ WEAR).T @ model.chains[0].initial)
    expected = joint.sum(axis=1) / joint.sum()
    assert beliefs.distribution(0) == pytest.approx(expected, rel=1e-12)
    hazard = ((expected @ WEAR)[2] - expected[2]) / (1 - expected[2])
    assert beliefs.annual_failure_probability()[0, 0] == pytest.approx(hazard, rel=1e-10)


def test_spare_memory_is_handed_on_only_once_no_view_of_it_is_left():
    spare = Spare()
    view = spare.empty((10, 3), float)[2:, 1]
    address, other = view.ctypes.data, spare.empty((10, 3), float)
    assert not np.shares_memory(view, other)
    del view
    assert spare.empty((9, 3), float)[2:, 1].ctypes.data == address


def test_ranked_states_follow_the_gaussian_copula():
    factor, shares = CommonFactor.for_correlation(0.5), np.array([0.8, 0.17, 0.03])
    edges = special.ndtri(np.cumsum(shares)[:-1, None])
    below = special.ndtr((edges - 0.5**0.5 * factor.points) / 0.5**0.5)
    exact = np.diff(below, axis=0, prepend=0, append=1)
    np.testing.assert_allclose(factor.ranked(shares, 0.5), exact, atol=1e-4)


def test_birnbaum_importance_is_what_a_members_failure_adds():
    group, failed = (
        Group.k_out_of_n("", np.int32([0, 2, 3]), 1, np.ones(1)),
        np.array([[0.1, 0.9, 0.3, 0.6]]),
    )
    assert group.expected(failed) == pytest.approx([0.03 + 0.06 + 0.18 - 2 * 0.018])
    importance = np.zeros((1, 4))
    group.marginal(failed, importance)
    for i in range(4):
        sound, broken = (np.where(np.arange(4) == i, state, failed) for state in (0.0, 1.0))
        assert importance[:, i] == pytest.approx(group.failing(sound, broken))


@pytest.mark.parametrize("correlation", [0.3, 0.8, 0.95])
def test_the_upper_tail_of_the_factor_is_resolved(correlation):
    """Three failures of fifty, each of probability 1e-3, need a z far out."""

    def risk(points, weights):
        own = (correlation**0.5 * points + special.ndtri(1e-3)) / (1 - correlation) ** 0.5
        return stats.binom.sf(2, 50, special.ndtr(own)) @ weights / weights.sum()

    factor, fine = CommonFactor.for_correlation(correlation), np.linspace(-8, 8, 4001)
    exact = risk(fine, stats.norm.pdf(fine))
    assert risk(factor.points, factor.weights) == pytest.approx(exact, rel=0.02)
