"""Each fatigue model through a whole plan, the speed of calibration, and that of growing paths.

python benchmarks/physics.py                            # promise and real cost; calibration
python benchmarks/physics.py --times                    # the whole command, beside `fatigue`
python benchmarks/physics.py --against other/bin/python # learning with a table of Y
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import resources
from pathlib import Path

import dbnpomdp as dp

SURFACE = 'geometry = "surface"\nthickness = 30\nattachment_length = 40\nbending_share = 0.3\n'
CRACK = """model = "crack"
growth = { environment = "cathodic" }
load_factor = { distribution = "lognormal", mean = 1.0, std = 0.22 }
critical_size = 30
"""
WEIBULL = "spectrum = { weibull_scale = %g, weibull_shape = 0.9 }\ncycles_per_year = 5e6\n"
BLOCKS = "spectrum = { ranges = [15, 30, 60, 120], cycles = [3e6, 6e5, 5e4, 2e3] }\n"
VISUAL = """[inspections.visual]
cost = 1
sees = "length"
pod = { curve = "log-logistic", x0 = 40, b = 1 }
"""
LEARNING = """
import time, dbnpomdp as dp
table = {"sizes": [1, 5, 20], "values": [1.4, 1.15, 1.3]}
case = dp.maintenance.load_case("fatigue").replace({"deterioration.geometry_factor": table})
case.replace({"network.samples": 20000}).learn()  # loads the modules
case = case.replace(%r)
began = time.perf_counter()
case.learn()
print(time.perf_counter() - began)
"""


def write_cases(folder):
    """The weld example, and others that have its costs."""
    weld = resources.files("dbnpomdp.cases").joinpath("examples/weld.toml").read_text("utf-8")
    head, rest = weld.split("[deterioration]\n")
    own, tail = rest.split("[failure]")
    eurocode = own.replace('"dnv-2016", detail = "E"', '"eurocode-3", detail = 80')
    models = {
        "`weld`": own,
        "`sn`, Eurocode 3": eurocode.replace(', environment = "cathodic"', ""),
        "`sn`, surface crack": own + SURFACE,
        "`sn`, surface crack, also seen by length": own + SURFACE + VISUAL,
        "`sn`, surface crack in two stages": own + SURFACE + 'growth = { environment = "air" }\n',
        "`crack`, two stages, Weibull": CRACK + WEIBULL % 11,
        "`crack`, two stages, table": CRACK + BLOCKS + "geometry_factor = 1.12\n",
        "`crack`, surface crack in two stages": CRACK + WEIBULL % 7 + SURFACE,
    }
    paths = {name: Path(folder, f"{number}.toml") for number, name in enumerate(models)}
    for name, path in paths.items():
        path.write_text(f"{head}[deterioration]\n{models[name]}[failure]{tail}", "utf-8")
    return paths


def promises(paths):
    print("| model | promise | real cost | differ by |\n|" + " --- |" * 4)
    for name, path in paths.items():
        plan = dp.maintenance.load_case(path).plan(check=False)
        check = dp.maintenance.validate(plan, half_width=0.003 * plan.value, seed=1)
        real, error = (
            f"{check.physics_cost:.2f} ± {check.ci95:.2f}",
            plan.value / check.physics_cost,
        )
        print(f"| {name} | {plan.value:.2f} | {real} | {error - 1:+.1%} |", flush=True)


def calibrations():
    weld, details = dp.maintenance.load_case("weld"), ("D", "E", "F", "F1", "T")
    changes = [
        {"deterioration.fatigue_life": 20 + 3 * k, "deterioration.curve.detail": details[k % 5]}
        for k in range(200)
    ]
    models = [weld.replace(one).deterioration for one in changes]
    began = time.process_time()
    for model in models:
        model.calibration(25)
    print(f"\n200 welds of different lives and details: {time.process_time() - began:.1f} s")


def run(*command):
    began = time.perf_counter()
    away = tempfile.gettempdir()  # from the clone, whose package the other Python would import
    done = subprocess.run(command, check=True, capture_output=True, text=True, cwd=away)
    return time.perf_counter() - began, done.stdout


def times(paths, repeats):
    cases = {"`fatigue`": "fatigue"} | {
        name: path for name, path in paths.items() if "surface" in name or "weld" in name
    }
    command = sys.executable, "-m", "dbnpomdp", "plan", "--json"
    turns = [[run(*command, case) for case in cases.values()] for _ in range(repeats)]
    medians = [statistics.median(one[0] for one in runs) for runs in zip(*turns, strict=True)]
    print("| model | whole `plan` | over `fatigue` | of which solving |\n|" + " --- |" * 4)
    for name, seconds, (_, out) in zip(cases, medians, turns[-1], strict=True):
        solving = json.loads(out)["solve_seconds"]
        print(f"| {name} | {seconds:.1f} s | {seconds / medians[0]:.2f} | {solving:.1f} s |")


def learning(other, repeats):
    print("| paths | this release | the other | times as fast |\n|" + " --- |" * 4)
    for name, keys in (("the default", {}), ("1,000,000", {"network.samples": 1_000_000})):
        turns = [
            [float(run(python, "-c", LEARNING % keys)[1]) for python in (sys.executable, other)]
            for _ in range(repeats)
        ]
        own, theirs = map(statistics.median, zip(*turns, strict=True))
        print(f"| {name} | {own:.2f} s | {theirs:.2f} s | {theirs / own:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--times", action="store_true", help="time the whole command")
    parser.add_argument("--against", metavar="PYTHON", help="another installation's interpreter")
    parser.add_argument("--repeats", type=int, default=3, help="turns, of which the median counts")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if flags.against:
            learning(flags.against, flags.repeats)
        elif flags.times:
            times(write_cases(folder), flags.repeats)
        else:
            promises(write_cases(folder))
            calibrations()


if __name__ == "__main__":
    main()
