"""Runs the main commands of the installed ``dbnpomdp`` in an empty folder, as a new user would."""

import argparse
import json
import platform
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from dbnpomdp.solvers._engine import kernel_names

PROGRAM = Path(sysconfig.get_path("scripts"), "dbnpomdp")
# These names have letters that Windows' western code page lacks.
CASE, PLAN = "Łódź.toml", "spoina Łódź.plan"
# Windows keeps the name CON for a device, and ignores letter case.
REGISTER = "id,failure.cost\nŁódź,1000\nCON,2000\nj1,1000\nJ1,2000\n"
LOG = "year,action,outcome\n8,nde,no-detection\n14,nde,detection\n"

Bounds = dict[str, tuple[float, float]]


def run_commands(folder: Path) -> Bounds:
    def run(*arguments: str) -> str:
        print("dbnpomdp", ascii(" ".join(arguments))[1:-1], flush=True)
        done = subprocess.run([PROGRAM, *arguments], cwd=folder, stdout=subprocess.PIPE, check=True)
        return done.stdout.decode("utf-8")

    (folder / "log.csv").write_text(LOG, encoding="utf-8")
    (folder / "register.csv").write_text(REGISTER, encoding="utf-8")
    assert CASE in run("init", "fatigue", "--out", CASE)
    plan = json.loads(run("plan", CASE, "--out", PLAN, "--json"))
    run("report", PLAN, "--out", "weld.html")
    assert "data:image/svg" in (folder / "weld.html").read_text(encoding="utf-8")
    assert json.loads(run("advise", PLAN, "log.csv", "--json"))["year"] == 14
    # Without the cluster extra, these are the workers that a user gets.
    workers = "--workers=2", "--scheduler=processes"
    portfolio = json.loads(
        run("portfolio", CASE, "register.csv", "--out=plans", *workers, "--json")
    )
    assert len(portfolio["assets"]) == len(list(folder.glob("plans/*.plan"))) == 4
    return {"plan": (plan["lower"], plan["upper"])} | {
        f"asset {asset['id']!a}": (asset["value"] * (1 - asset["gap"]), asset["value"])
        for asset in portfolio["assets"]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="write the results to this file")
    parser.add_argument("--against", type=Path, help="the results must agree with this file's")
    options = parser.parse_args()
    kernels = kernel_names()
    print(f"{platform.system()}, Python {platform.python_version()}, with", *kernels, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        bounds = run_commands(Path(folder))
    for name, (lower, upper) in bounds.items():
        print(f"{name}: the optimum is from {lower:.4f} to {upper:.4f}")
    if options.keep:
        options.keep.write_text(json.dumps({"kernels": kernels, "bounds": bounds}))
    if options.against:
        compare(kernels, bounds, json.loads(options.against.read_text()))


def compare(kernels: list[str], bounds: Bounds, kept: dict) -> None:
    if kernels != kept["kernels"]:
        raise SystemExit(f"The other run had other vector loops: {kept['kernels']}.")
    for name, (lower, upper) in bounds.items():
        other_lower, other_upper = kept["bounds"][name]
        if max(lower, other_lower) > min(upper, other_upper):
            raise SystemExit(f"{name}: the other run found {other_lower} to {other_upper}.")
    print("The bounds of the two runs overlap.")


if __name__ == "__main__":
    main()
