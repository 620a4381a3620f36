"""Plans: their tree, their words, their file, and the commands that make them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.cases.reading import EXAMPLES
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import write_archive
from dbnpomdp.formats.packing import pack_pomdp
from dbnpomdp.maintenance import Paths, Simulator, load_case, validate
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.phrases import amount, years
from dbnpomdp.planning.component.diagram import build_diagram
from dbnpomdp.solvers.solution import Progress
from dbnpomdp.wording.course import after_findings
from tests.small_cases import (
    chain_paths,
    failure_probabilities,
    quick_fatigue,
    solved,
    tiny_case,
    with_solution,
)

SHORT = EXAMPLES["fatigue"].read_text().replace("horizon = 30", "horizon = 8").replace("1e6", "5e6")
SHORT += "[network]\nsamples = 50_000\nclasses = 40\n"


@pytest.fixture(scope="module")
def plan():
    return solved(quick_fatigue({"name": "Weld <7> \u00e9", "cost_unit": "kEUR"}), check=True)


def steps_of(branch):
    for step in branch.steps:
        yield step
        for finding in step.findings:
            yield from steps_of(finding.branch) if finding.branch else ()


def test_the_whole_tree_adds_up_to_the_cost():
    plan = solved(tiny_case({"horizon": 5, "failure.noticed": True}), gap=1e-8, max_iterations=99)
    steps = list(steps_of(plan.decision_tree(1e-9)))
    reached = np.bincount([step.year for step in steps], [step.probability for step in steps])
    assert reached == pytest.approx(np.ones(5))
    total = 0
    for year, action, belief, probability, _ in steps:
        costs = plan.pomdp.immediate(belief.block, plan.pomdp.actions.index(action.name))
        total += 0.9**year * probability * belief.probabilities @ costs
    assert total == pytest.approx(plan.value)


def test_inspection_years_are_the_years_seen(plan):
    belief, seen = plan.pomdp.initial_belief(), []
    while belief.step < 10:
        action = plan.policy.action(belief)
        belief = plan.model.update(belief, action, "no-detection" if action == "nde" else None)
        seen += [belief.step] * (action == "nde")
    assert plan.inspection_years() == seen != []
    text = " ".join(plan.describe().split())
    assert f"Inspect with nde in {years(seen)}." in text
    assert f"discounted: {plan.value:.2f} kEUR" in text
    assert "expected cost holds" in text
    assert '"detection" in year' in text


def test_what_follows_a_finding_is_what_the_policy_does():
    plan = solved(tiny_case(), gap=1e-8, max_iterations=99)
    step = next(step for step in plan.decision_tree(1).steps if step.findings)
    after = plan.model.update(step.belief, "look", "detection")
    words = {"replace": "repair with replace at once", "look": "inspect with look a year later"}
    assert words[plan.policy.action(after)] in after_findings(plan)[0]


def test_a_loose_proof_is_not_called_a_bad_plan(plan):
    def words(halfway):
        history = (Progress(4, 0, halfway * plan.value), Progress(10, 1, plan.value))
        loose = with_solution(plan, lower=plan.value / 2, solve_seconds=10, history=history)
        return loose.optimality()

    assert "within 50% of optimal" in words(1)
    assert "lower bound that is loose" in words(1)
    assert "still improving" in words(1.05)


def test_figures_in_words():
    assert years([3]) == "year 3"
    assert years([1, 2, 5, 6, 7, 8, 12]) == "years 1, 2, 5 to 8 and 12"
    assert [amount(x) for x in (0, 0.012345, 1234567.8)] == ["0", "0.01235", "1,234,568"]


def test_a_stored_plan_is_the_same_plan(plan, tmp_path):
    plan.save(tmp_path / "weld.plan")
    again = dp.load(tmp_path / "weld.plan")
    assert again.case == plan.case
    assert (again.describe(), again.summary()) == (plan.describe(), plan.summary())
    assert np.array_equal(
        failure_probabilities(again.model, 10), failure_probabilities(plan.model, 10)
    )
    assert again.case.model(again.model.tables).pomdp.hidden.shape == plan.pomdp.hidden.shape


def test_a_plan_is_opened_and_made_without_the_slow_libraries(plan, tmp_path):
    plan.save(tmp_path / "weld.plan")
    code = (
        "import sys, dbnpomdp; plan = dbnpomdp.load(sys.argv[1]); plan.describe(); "
        "dbnpomdp.maintenance.load_case('fatigue').replace({'horizon': 4}).plan(); "
        "print({'pgmpy', 'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "weld.plan"], capture_output=True)
    assert run.stdout.strip() == b"set()", run.stderr


@pytest.mark.parametrize(
    "changes",
    [
        {"failure.noticed": True, "safety": {"annual_failure_probability": 0.01}},
        {"network.kind": "parametric", "network.damage_states": 8, "network.parameter_states": 4},
        {"repairs.replace.cost": {"years": [0, 10], "values": [50, 20]}},
    ],
)
def test_the_pomdp_of_a_case_is_that_of_its_diagram(changes, tmp_path):
    case = quick_fatigue({"network.samples": 5_000, **changes})
    tables = case.learn()
    write_archive(tmp_path / "case.model", "model", pack_pomdp(case.pomdp(tables)))
    compiled = dp.compile_pomdp(case.diagram(tables), case.discount, case.horizon)
    write_archive(tmp_path / "diagram.model", "model", pack_pomdp(compiled))
    assert (tmp_path / "case.model").read_bytes() == (tmp_path / "diagram.model").read_bytes()


def test_a_stored_plan_holds_its_paths_but_no_function(tmp_path):
    sizes = chain_paths(5_000, 4, np.random.default_rng(0))
    plan = solved(tiny_case({"deterioration": Paths(sizes=sizes, critical_size=10)}))
    plan.save(tmp_path / "paths.plan")
    costs = [
        validate(p, half_width=9).physics_cost for p in (plan, dp.load(tmp_path / "paths.plan"))
    ]
    assert costs[0] == costs[1]

    physics = Simulator(function=chain_paths, critical_size=10)
    plan = solved(tiny_case({"deterioration": physics, "network.samples": 5_000}))
    plan.save(tmp_path / "function.plan")
    again = dp.load(tmp_path / "function.plan")
    assert again.case.chosen_network == plan.case.chosen_network
    with pytest.raises(InputError, match="a Python function"):
        validate(again)


def test_a_plan_of_format_version_1_opens():
    plan = dp.load(Path(__file__).with_name("version_1.plan"))
    assert plan.case.name == "Stored by version 0.1"
    assert sum(plan.cost_split().values()) == pytest.approx(plan.value, rel=0.01)
    assert plan.check.model_cost == plan.value
    assert failure_probabilities(plan.model, 6)[-1] == pytest.approx(
        (plan.case.sample_paths(50_000)[:, -1] >= 20).mean(), rel=0.1
    )
    assert "Inspect with" in plan.describe()


def test_a_plan_of_format_version_4_gets_its_vectors_from_its_graph():
    plan = dp.load(Path(__file__).with_name("version_4.plan"))
    assert plan.policy.value(plan.pomdp.initial_belief()) == pytest.approx(21.2143, rel=1e-3)
    assert plan.inspection_years() == [1, 2, 3, 4, 5, 6]


def test_a_cut_off_plan(plan, cli, tmp_path):
    plan.save(tmp_path / "weld.plan")
    (tmp_path / "cut.plan").write_bytes((tmp_path / "weld.plan").read_bytes()[:-500])
    run = cli("validate", tmp_path / "cut.plan")
    assert (run.status, "cut off" in run.err) == (2, True)
    assert "this is a stored plan" in cli("plan", tmp_path / "weld.plan").err


@pytest.mark.parametrize("example", EXAMPLES)
def test_init_writes_each_example_and_keeps_what_is_there(example, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", example).status == 0
    written = Path(f"{example}.toml").read_text().replace(".xlsx", ".csv")
    written = written.replace(f'"{example}-', f'"{example}/')  # what the user's own fit will write
    assert written == EXAMPLES[example].read_text()
    Path(f"{example}.toml").write_text("mine")
    assert cli("init", example).status == 2
    assert Path(f"{example}.toml").read_text() == "mine"
    assert len(load_case(example).assumptions()) > 10


def test_the_plan_command(cli, tmp_path):
    (tmp_path / "short.toml").write_text(SHORT)
    run = cli("plan", tmp_path / "short.toml", "--json", "--gap", 0.05, "--out", tmp_path / "p")
    found = json.loads(run.out)
    assert found["objective"] == "cost"
    assert found["lower"] <= found["value"] == found["upper"] == dp.load(tmp_path / "p").value
    assert found["physics_cost"] == pytest.approx(
        found["value"], abs=0.03 * found["value"] + found["ci95"]
    )
    assert {"gap", "stopped", "solve_seconds"} <= set(found)


def test_bad_options_are_refused_before_any_work(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("dbnpomdp.maintenance.case.Case.learn", None)
    (tmp_path / "short.toml").write_text(SHORT)
    for flag, value, message in (
        ("--out", tmp_path / "nowhere" / "p", "does not exist"),
        ("--out", tmp_path / "short.toml", "this is an input"),
        ("--time-limit", -1, "time limit"),
        ("--threads", 0, "threads"),
    ):
        run = cli("plan", tmp_path / "short.toml", flag, value)
        assert (run.status, message in run.err) == (2, True), run.err


def published(reference, costs):
    tables = {"model": "tables", "file": str(reference / "fatigue_tables.npz")}
    keys = ("inspections.nde.cost", "repairs.replace.cost", "failure.cost")
    return load_case("fatigue").replace(
        {"deterioration": tables, **dict(zip(keys, costs, strict=True))}
    )


def test_doing_nothing_on_the_published_tables(reference):
    plan = solved(published(reference, (1, 10, 100)))
    assert plan.value == pytest.approx(2.25357, abs=5e-6)
    assert "Do nothing" in plan.describe() and not plan.campaign_years()
    assert failure_probabilities(plan.model, 30)[10::10] == pytest.approx(
        [0.0039829, 0.0265537, 0.063436], abs=1e-7
    )


def test_learned_tables_are_the_published_ones(reference):
    theirs = published(reference, (1, 50, 1000)).learn()
    ours = load_case("fatigue-paper").replace({"network.samples": 300_000}).learn()
    assert ours.edges == pytest.approx(theirs.edges)
    assert ours.initial == pytest.approx(theirs.initial, abs=0.003)
    assert ours.growth[10:30, 22:] == pytest.approx(theirs.growth[10:30, 22:], abs=0.03)


def test_the_report_draws_the_diagram_that_pgmpy_would_hold(plan):
    diagram = plan.case.diagram(plan.model.tables)
    graph = build_diagram(plan.case, plan.model.tables, DiagramParts()).graph()
    assert dict(graph.nodes(data=True)) == dict(diagram.nodes(data=True))
    assert set(graph.edges) == set(diagram.edges)
