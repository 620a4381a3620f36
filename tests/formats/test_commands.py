import json
import re
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest

import dbnpomdp as dp
from tests.formats.models import SAMPLES, arrays, assert_arrays, changed, optimum, sample

PUMP = SAMPLES / "pump.pomdp"
CASE = """
horizon = 3
discount = 0.9
deterioration = { model = "tables", file = "tables.npz" }
failure.cost = 100
inspections.visual = { cost = 1, pod = { curve = "exponential", mean = 1.0 } }
repairs.replace = { cost = 10, effect = "perfect" }
"""


def test_solve_prints_one_json_object_and_stores_the_solution(cli, tmp_path):
    flags = ("--horizon", 3, "--discount", 1, "--gap", 1e-9, "--method", "SARSOP", "--json")
    run = cli("solve", PUMP, *flags, "--out", tmp_path / "best")
    result = json.loads(run.out)
    assert (run.status, run.err, result["objective"], result["stopped"]) == (0, "", "cost", "gap")
    assert {"lower", "upper", "gap", "solve_seconds"} < set(result)
    assert result["value"] == pytest.approx(
        -optimum(sample("pump.pomdp", discount=1, horizon=3), 3)
    )
    assert dp.load(tmp_path / "best").value == result["value"]


def test_solve_says_what_it_found(cli, tmp_path):
    run = cli("solve", PUMP, "--horizon", 1, "--out", tmp_path / "best.alpha")
    assert "3 hidden states, 3 actions, 2 observations; discount 0.9, 1 step" in run.out
    assert "expected cost of 1.5 or less" in run.out
    assert (tmp_path / "best.alpha").read_text().startswith("0\n")


def test_a_discount_of_1_asks_for_a_horizon_and_each_cure_works(cli, tmp_path):
    path = changed(tmp_path, "pump.pomdp", "0.9\n", "1\n")
    run = cli("solve", path)
    assert run.status == 2 and "no terminal state" in run.err and "--horizon" in run.err
    assert cli("solve", path, "--horizon", 2).status == 0
    assert cli("convert", path, tmp_path / "m.pomdpx", "--discount", 0.5).status == 0
    with pytest.raises(dp.DbnPomdpError, match="read_pomdp takes horizon= and discount="):
        dp.load(path)
    assert dp.read_pomdp(path, horizon=2).horizon == 2


@pytest.mark.parametrize("seen", ["", "observations: 1 O: * uniform"], ids=["mdp", "pomdp"])
def test_a_model_that_ends_needs_no_discount_and_no_horizon(cli, tmp_path, seen):
    """Patching costs 1 and works one time in four. Nothing leads to the state 'lost'."""
    (path := tmp_path / "leak.pomdp").write_text(
        f"discount: 1 values: cost states: leaking tight lost actions: patch replace {seen} "
        "start: leaking T: * identity T: patch : leaking 0.75 0.25 0 T: replace : leaking 0 1 0 "
        f"R: * : * : *{' : *' * bool(seen)} 1 R: replace : leaking : *{' : *' * bool(seen)} 5 "
        f"R: * : tight : *{' : *' * bool(seen)} 0"
    )
    pomdp = dp.load(path)
    for name in ("p.alpha", "p.policy", "p"):
        result = json.loads(
            cli("solve", path, "--gap", 1e-7, "--json", "--out", tmp_path / name).out
        )
        with warnings.catch_warnings(action="error"):
            policy = dp.read_policy(tmp_path / name, pomdp)
        assert policy.value(pomdp.initial_belief()) == pytest.approx(result["value"])
        assert result["value"] == pytest.approx(4, rel=1e-5)
    for name in ("m.pomdp", "m.pomdpx"):
        assert "APPL refuses" in cli("convert", path, tmp_path / name).err
        result = json.loads(cli("solve", tmp_path / name, "--gap", 1e-7, "--json").out)
        assert result["value"] == pytest.approx(-4, rel=1e-5)


@pytest.mark.parametrize("name", ["m.pomdp", "m.pomdpx"])
def test_an_undiscounted_export_with_a_horizon_ends_by_itself(cli, tmp_path, name):
    assert cli("convert", PUMP, tmp_path / name, "--discount", 1, "--horizon", 3).status == 0
    result = json.loads(cli("solve", tmp_path / name, "--gap", 1e-7, "--json").out)
    assert result["value"] == pytest.approx(optimum(sample("pump.pomdp", discount=1, horizon=3), 3))


@pytest.mark.parametrize(
    ("out", "message"), [("nowhere/best", "does not exist"), ("pump.pomdp", "this names a model")]
)
def test_a_bad_output_path_is_refused_before_solving(cli, tmp_path, monkeypatch, out, message):
    monkeypatch.setattr("dbnpomdp.solvers.solve", None)
    run = cli("solve", shutil.copy(PUMP, tmp_path), "--out", tmp_path / out)
    assert run.status == 2 and message in run.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /dev/stdin")
def test_solve_reads_a_pipe_and_imports_neither_pgmpy_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "dbnpomdp", "solve", "/dev/stdin"]
    run = subprocess.run(command, input=PUMP.read_bytes(), capture_output=True, check=True)
    imports = run.stderr.decode()
    assert "dbnpomdp.solvers" in imports
    assert "pgmpy" not in imports and "matplotlib" not in imports


def test_convert_goes_through_every_format(cli, tmp_path):
    source = PUMP
    for name in ("a.pomdpx.gz", "b.model", "c.pomdp"):
        run = cli("convert", source, source := tmp_path / name)
        assert run.status == 0
        assert ("negative rewards" in run.out) == (name == "a.pomdpx.gz")
    assert_arrays(arrays(dp.load(source)), arrays(sample("pump.pomdp")))
    assert cli("convert", source, source).status == 2


def test_convert_takes_a_case_and_its_plan(cli, tmp_path):
    (tmp_path / "weld.toml").write_text(CASE)
    np.savez(
        tmp_path / "tables.npz",
        edges=[0, 1, 2, np.inf],
        initial=[0.9, 0.1, 0],
        transitions=[[[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]]] * 3,
    )
    plan = dp.maintenance.load_case(tmp_path / "weld.toml").plan(gap=1e-9)
    plan.save(tmp_path / "weld.plan")
    assert dp.load(tmp_path / "weld.plan").value == plan.value
    assert dp.read_policy(tmp_path / "weld.plan").value(
        plan.pomdp.initial_belief()
    ) == pytest.approx(plan.value)
    for source, target in (("weld.toml", "m.pomdpx"), ("weld.plan", "m.pomdp")):
        assert cli("convert", tmp_path / source, tmp_path / target).status == 0
        result = json.loads(cli("solve", tmp_path / target, "--gap", 1e-7, "--json").out)
        assert result["value"] == pytest.approx(-plan.value)
    assert cli("convert", tmp_path / "weld.plan", tmp_path / "p.alpha").status == 0
    flat = dp.load(tmp_path / "m.pomdp")
    assert dp.load(tmp_path / "p.alpha").value(flat.initial_belief()) == pytest.approx(-plan.value)
    assert "--out" in cli("convert", tmp_path / "m.pomdp", tmp_path / "p.alpha").err
    with pytest.raises(dp.DbnPomdpError, match=r"Give its \.policy"):
        dp.write_policy(plan, tmp_path / "p.policy", plan.pomdp)
    dp.write_policy(plan.policy, tmp_path / "p.policy", plan.pomdp)
    with warnings.catch_warnings(action="error"):
        dp.read_policy(tmp_path / "p.policy", plan.pomdp)
    assert cli("plan", tmp_path / "weld.toml").status == 0
    run = cli("solve", tmp_path / "weld.toml")
    assert run.status == 2 and "dbnpomdp plan" in run.err


def test_the_command_that_convert_offers_for_a_policy_works(cli, tmp_path):
    offered = re.search(r"'dbnpomdp (.*)'", cli("convert", PUMP, tmp_path / "p.alpha").err)[1]
    assert cli(*offered.replace("MODEL", str(PUMP)).split()).status == 0
    assert isinstance(dp.load(tmp_path / "p.alpha"), dp.Policy)


def test_a_bundled_example_gets_another_horizon_in_a_copy(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refusal = cli("convert", "corrosion", "m.pomdpx", "--horizon", 3).err
    assert cli(*re.search(r"'dbnpomdp (.*)'", refusal)[1].split()).status == 0
    assert "\nhorizon" in (tmp_path / "corrosion.toml").read_text()
