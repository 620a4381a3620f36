"""Plans under a safety limit, by default options: cost, gap, the physics, and the codes' rule.

python benchmarks/safety.py            # the fatigue example at three limits
python benchmarks/safety.py --others   # other kinds of case
"""

import argparse
import warnings

from dbnpomdp.maintenance import compare, load_case, validate

LIMIT = "safety.annual_failure_probability"
GRINDING = {"cost": 15, "effect": "imperfect", "size": {"distribution": "exponential", "mean": 2}}
HEADINGS = (
    "case", "limit", "promise", "floor", "gap", "solving", "price", "codes' rule", "saving",
    "physics over limit", "margin",
)  # fmt: skip


def fatigue():
    return [("`fatigue`", load_case("fatigue"), limit) for limit in (2e-3, 1e-3, 5e-4)]


def others():
    case, detailed = load_case("fatigue"), load_case("fatigue-detailed")
    choices = {"inspections.graded": detailed.inspections["graded"], "repairs.grind": GRINDING}
    return [
        ("`fatigue-detailed`", detailed, 1e-3),
        ("`fatigue`, two techniques and two repairs", case.replace(choices), 1e-3),
        ("`fatigue`, no end", case.replace({"horizon": "infinite"}), 1e-3),
        ("`fatigue-paper`", load_case("fatigue-paper"), 1e-3),
        ("`corrosion`", load_case("corrosion"), 1e-3),
        ("`weld`", load_case("weld"), 5e-4),
    ]


def row(name, case, limit):
    plan = case.replace({LIMIT: limit}).plan(check=False)
    codes, physics = compare(plan, quick=True).codes_rule, "no physics"
    if case.why_no_physics is None:
        check = validate(plan, seed=7, half_width=0.02 * plan.value)
        highest, error = check.highest_annual_failure_probability, check.highest_ci95
        physics = f"{highest / limit:.2f} ± {error / limit:.2f}"
    return (
        name,
        f"{limit:g}",
        f"{plan.value:.2f}",
        f"{plan.lower:.2f}",
        f"{plan.gap:.1%}",
        f"{plan.solution.solve_seconds:.1f} s",
        f"{plan.price_of_limit:.2f}",
        f"{codes.cost:.2f}",
        f"{codes.saving:.1%}",
        physics,
        "none" if plan.margin == 1 else f"{plan.margin:.2f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--others", action="store_true")
    cases = others() if parser.parse_args().others else fatigue()
    warnings.simplefilter("ignore")
    for cells in (HEADINGS, ["---"] * len(HEADINGS)):
        print(f"| {' | '.join(cells)} |")
    for case in cases:
        print(f"| {' | '.join(row(*case))} |", flush=True)


if __name__ == "__main__":
    main()
