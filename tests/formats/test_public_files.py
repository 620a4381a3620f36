"""Other people's files, and other people's programs on ours."""

import csv
import os
import re
import subprocess
from pathlib import Path

import pytest

import dbnpomdp as dp
from tests.formats.models import arrays, assert_arrays, random_model

pytestmark = pytest.mark.filterwarnings("ignore::dbnpomdp.DbnPomdpWarning")
BROKEN = {"ejs7.POMDP": "line 23: ", "pomdp-ex.pomdp": "line 7: "}


def test_every_public_model_solves_within_the_known_bounds(reference):
    with (reference / "models" / "index.tsv").open() as index:
        listed = [r for r in csv.DictReader(index, delimiter="\t") if ".pomdp" in r["file"].lower()]
    assert len(listed) > 40
    for row in (row for row in listed if row["file"] not in BROKEN):
        # APPL gave bounds only for some, and the others include those with a discount of 1.
        pomdp = dp.read_pomdp(
            reference / "models" / row["file"], horizon=None if row["lower"] else 2
        )
        solution = dp.solve(pomdp, time_limit=None, max_iterations=2, threads=1)
        assert solution.lower <= solution.upper
        if row["lower"]:
            lower, upper = float(row["lower"]), float(row["upper"])
            assert solution.lower <= upper + 1e-4 * abs(upper), row["file"]
            assert solution.upper >= lower - 1e-4 * abs(lower), row["file"]


@pytest.mark.parametrize("name", BROKEN)
def test_the_broken_ones_are_refused_with_their_line(reference, cli, name):
    run = cli("solve", reference / "models" / name)
    assert run.status == 2 and f"{name}: {BROKEN[name]}" in run.err


def test_one_model_in_both_formats_is_the_same(reference):
    flat, xml = (dp.load(reference / "models" / n) for n in ("hallway.POMDP", "Hallway.pomdpx"))
    assert_arrays(arrays(flat), arrays(xml))


def test_rock_sample_shares_its_matrices(reference):
    pomdp = dp.load(reference / "models" / "RockSample_11_11.pomdpx")
    assert (len(pomdp.known), len(pomdp.hidden), len(pomdp.branches.matrices)) == (122, 2048, 12)


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        ("Tiger.pomdpx", "Tiger.policy", 19.3711),
        ("three_state.pomdp", "three_state.alpha", 20.8266),
    ],
)
def test_public_policies_have_their_value(reference, model, name, value):
    pomdp = dp.load(reference / "models" / model)
    policy = dp.read_policy(reference / "models" / name, pomdp)
    assert policy.value(pomdp.initial_belief()) == pytest.approx(value, abs=1e-4)
    assert dp.evaluate(pomdp, policy, horizon=250).mean == pytest.approx(value, abs=1e-3)


@pytest.fixture
def appl(tmp_path):
    folder = os.environ.get("DBNPOMDP_APPL")
    if not folder:
        pytest.skip("set DBNPOMDP_APPL to the folder of APPL's programs")

    def run(program, *arguments):
        command = [Path(folder).resolve() / program, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    return run


@pytest.mark.parametrize("seed", range(12))
def test_appl_finds_our_optimum_and_our_policy_s_value(appl, tmp_path, seed):
    pomdp = random_model(seed, horizon=[None, 3][seed % 2], one_start=True)
    solution = dp.solve(pomdp, gap=1e-3, time_limit=None, max_iterations=2000, threads=1)
    value = solution.value * (-1 if pomdp.objective == "cost" else 1)
    for name in ("m.pomdp", "m.pomdpx"):
        dp.write_pomdp(pomdp, tmp_path / name)
        appl("pomdpsol", name, "--timeout", 2, "--precision", 1e-3, "--output", "theirs.policy")
        theirs = dp.read_policy(tmp_path / "theirs.policy", pomdp)
        assert theirs.value(pomdp.initial_belief()) == pytest.approx(solution.value, abs=0.01)
    dp.write_policy(solution, tmp_path / "ours.policy", pomdp)
    flags = (
        "--simLen",
        pomdp.horizon or 35,
        "--simNum",
        500,
        "--srand",
        1,
        "--policy-file",
        "ours.policy",
    )
    # The evaluator fails, on APPL's own policies too, where there are arcs within a slice.
    for program in ("pomdpeval", "pomdpsim"):
        if found := re.search(r"\((\S+), (\S+)\)", appl(program, *flags, "m.pomdpx")):
            break
    low, high = map(float, found.groups())
    assert abs((low + high) / 2 - value) <= high - low + 0.01
