"""Results print briefly, and show in a notebook with the user's text as text."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import dbnpomdp as dp
from dbnpomdp import maintenance
from dbnpomdp.display import MAX_ROWS, Table, card
from dbnpomdp.evaluation.sensitivity import Sensitivity, SensitivityRow
from dbnpomdp.planning.component.study import DiscretisationStudy, NetworkError
from dbnpomdp.pomdp import Space, Variable
from dbnpomdp.pomdp.belief import Spaces
from dbnpomdp.service.portfolio.results import AssetResult, Portfolio
from tests.small_cases import solved, tiny_case

MARKUP = "<i>a & b</i>"


def parsed(html):
    page = ElementTree.fromstring(html)
    assert not list(page.iter("i"))
    return page


def cells(html):
    return [[cell.text for cell in row] for row in parsed(html).iterfind(".//tbody/tr")]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Each result, with a text that it must show."""
    pomdp = dp.POMDP.from_arrays(
        [np.eye(2)],
        [np.eye(2)],
        cost=[[0, 3]],
        discount=0.5,
        horizon=2,
        states=[MARKUP, "worn"],
        actions=[MARKUP],
    )
    solution, plan = dp.solve(pomdp), solved(tiny_case({"name": MARKUP}))
    log = pd.DataFrame({"year": [1], "action": ["look"], "outcome": ["detection"]})
    row, years = SensitivityRow(MARKUP, 2.0, 0.1, 0.0, 3, 1e-3, None, None), np.arange(2)
    network = NetworkError(MARKUP, "rate", 40, years / 9, 0.01)
    check = maintenance.Validation(1.0, 2.0, 0.1, {"risk": 2.0}, years / 9, 100, MARKUP)
    return [
        (pomdp, MARKUP),
        (pomdp.initial_belief(), f"{MARKUP} (0.5)"),
        (pomdp.tensors(), "next_hidden"),
        (solution, "at most 2.25"),
        (solution.policy, MARKUP),
        (dp.sweep_cost(pomdp, "cost", [2]), MARKUP),
        (plan, plan.describe()),
        (plan.start(), "failure probability"),
        (maintenance.advise(plan, log), MARKUP),
        (maintenance.compare(plan, quick=True), MARKUP),
        (check, MARKUP),
        (Sensitivity((row,), True, ()), MARKUP),
        (DiscretisationStudy(years, years / 9, 0.001, {}, (network,)), MARKUP),
        (Portfolio(tmp_path_factory.mktemp("plans"), (AssetResult(MARKUP, "no case"),)), MARKUP),
    ]


def test_results_print_in_a_line_and_show_their_text_as_text(results):
    for result, text in results:
        assert len(repr(result)) < 300
        assert "\n" not in repr(result)
        assert text in "".join(parsed(result._repr_html_()).itertext())


def test_a_belief_shows_each_variable():
    depth = Variable("depth", ("small", "large"), (0, 2, 6))
    spaces = Spaces(Space((Variable("age", (0, 1, 2)),)), Space((depth, Variable("x", (*"ab",)))))
    belief = dp.Belief(np.array([0.1, 0.15, 0.1, 0.65]), 2, 5, spaces=spaces)
    assert repr(belief) == "<Belief in step 5, depth: mean 3.25; x: b (0.8), a (0.2); age: 2>"
    assert cells(belief._repr_html_())[0] == ["depth", "large (0.75), small (0.25)", "3.250", "▃█"]
    nearly = replace(belief, probabilities=np.array([1 - 1e-6, 1e-6, 0, 0]))
    assert "a (over 0.999), b (1e-06)" in repr(nearly)


@pytest.mark.parametrize("shape", [(4096,), (2,) * 12])
def test_a_large_belief_is_brief(shape):
    variables = [Variable(f"{i}" * 30, tuple(range(count))) for i, count in enumerate(shape)]
    masses = np.random.default_rng(0).dirichlet(np.ones(4096))
    belief = dp.Belief(masses, spaces=Spaces(Space(), Space(tuple(variables))))
    assert len(belief._repr_html_()) < 6000
    for one in belief, dp.Belief(masses), dp.Belief(masses.tolist()):
        assert len(repr(one)) < 250


def test_a_long_table_says_what_it_leaves_out():
    html = card("Many", Table(("number",), [(one,) for one in range(MAX_ROWS + 7)]))
    assert len(cells(html)) == MAX_ROWS
    assert "7 more" in html
