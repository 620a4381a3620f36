"""As ``tests/test_wrong_arguments.py``, for the names of ``dbnpomdp.plots``."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

import dbnpomdp as dp
from dbnpomdp import maintenance, plots
from tests.maintenance.test_wrong_arguments import LOG, TRIALS, WITH_PHYSICS
from tests.network.small_diagrams import machine
from tests.small_cases import small_stock, solved, tiny_case, tiny_ratings
from tests.structures.small import QUICK, tiny_structure
from tests.wrong_arguments import NUMBERS, WORDS, Call, check_call, public_names


def drawing(function, *arguments, **keywords):
    """A call that ends where it would make a figure, by when every argument must be checked."""
    return Call(function, *arguments, **keywords).until("matplotlib.pyplot.figure")


CALLS = {
    "plot_diagram": lambda t: drawing(plots.plot_diagram, t.diagram),
    "plot_policy_graph": lambda t: drawing(plots.plot_policy_graph, t.pomdp, t.solution),
    "plot_value_function": lambda t: drawing(plots.plot_value_function, t.pomdp, t.solution),
    "plot_bounds": lambda t: drawing(plots.plot_bounds, {"a": t.solution}, rules={"b": 1}),
    "plot_decision_chart": lambda t: drawing(plots.plot_decision_chart, t.plan),
    "plot_realisation": lambda t: drawing(plots.plot_realisation, t.plan, **t.life),
    "plot_belief": lambda t: drawing(plots.plot_belief, t.plan, **t.life),
    "plot_failure_probability": lambda t: drawing(plots.plot_failure_probability, t.plan),
    "plot_reliability_index": lambda t: drawing(plots.plot_reliability_index, t.plan),
    "plot_conditions": lambda t: drawing(plots.plot_conditions, t.rated),
    "plot_ranking": lambda t: drawing(plots.plot_ranking, t.stock),
    "plot_fit": lambda t: drawing(plots.plot_fit, t.fit),
    "plot_paths": lambda t: drawing(plots.plot_paths, t.physical, count=4),
    "plot_calibration": lambda t: drawing(plots.plot_calibration, t.weld),
    "plot_detection": lambda t: drawing(plots.plot_detection, t.case),
    "plot_indications": lambda t: drawing(plots.plot_indications, t.case, "look"),
    "plot_costs": lambda t: drawing(plots.plot_costs, t.comparison),
    "plot_actions": lambda t: drawing(plots.plot_actions, t.comparison),
    "plot_discretisation": lambda t: drawing(plots.plot_discretisation, t.study),
    "plot_history": lambda t: drawing(plots.plot_history, t.advice),
    "plot_campaigns": lambda t: drawing(plots.plot_campaigns, t.whole),
    "plot_programme": lambda t: drawing(plots.plot_programme, t.whole),
    "plot_structure_risk": lambda t: drawing(plots.plot_structure_risk, t.whole),
    "plot_risk_shares": lambda t: drawing(plots.plot_risk_shares, t.whole),
    "plot_structure": lambda t: drawing(plots.plot_structure, t.whole),
    "plot_action_map": lambda t: drawing(plots.plot_action_map, t.solution),
    "action_table": lambda t: Call(plots.action_table, t.solution),
    "plot_value_of_information": lambda t: drawing(plots.plot_value_of_information, t.savings),
    "plot_sweep": lambda t: drawing(plots.plot_sweep, t.sweep),
    "save_figure": lambda t: Call(plots.save_figure, Figure((1, 1)), Path("figure.svg")),
    "write_report": lambda t: Call(plots.write_report, t.plan, Path("report.html")).until(
        "dbnpomdp.plots.report.page.analyse"
    ),
}

# The values that are valid in some places, beyond what their types say.
VALID = {
    "zero": "seed steps max_rules rules/*",
    ("a negative", *NUMBERS): "rules/*",
    (*WORDS, "no text"): "title unit",
    WORDS: "path",
    "an empty dict": "rules findings labels positions",
    "a dict": "rules",
    "a Solution": "policy",
    "a Plan": "case",
}


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    """Good arguments, which no call changes."""
    t = SimpleNamespace(diagram=machine(), case=tiny_case(), physical=tiny_case(WITH_PHYSICS))
    t.pomdp = dp.compile_pomdp(t.diagram, 0.9, 2)
    t.solution, t.plan = dp.solve(t.pomdp, threads=1), solved(t.case)
    t.savings, t.sweep = dp.value_of_information(t.pomdp), dp.sweep_cost(t.pomdp, "upkeep", [2])
    t.rated, t.fit = solved(tiny_ratings()), maintenance.fit_pod(TRIALS)
    t.weld = maintenance.load_case("weld")
    t.comparison = maintenance.compare(t.plan, quick=True)
    t.study = maintenance.study_discretisation(t.physical, {"coarse": {}}, samples=1000)
    t.advice = maintenance.advise(t.plan, LOG, threads=1)
    t.life = {"rule": maintenance.Rule(t.plan.model, "look", every=2), "findings": {2: "detection"}}
    t.whole = tiny_structure().plan(check=False, **QUICK)
    t.stock = small_stock(tmp_path_factory.mktemp("stock"), rows=4).plan(check=False, **QUICK)
    t.lookalikes = {
        "a Case": t.case,
        "a Plan": t.plan,
        "a StructurePlan": t.whole,
        "a WorkList": maintenance.advise(t.whole, []),
        "a Comparison": t.comparison,
        "a POMDP": t.pomdp,
        "a Solution": t.solution,
        "a Figure": Figure(),
        "an array of axes": Figure().subplots(2),
    }
    return t


def test_every_public_name_has_an_entry():
    assert public_names(plots) == {name.partition(":")[0] for name in CALLS}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_refused_in_our_words(name, things, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A wrong word can be a good file name.
    check_call(name, lambda: CALLS[name](things), things.lookalikes, VALID)
