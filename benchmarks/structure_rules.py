"""The rule of the IMP-MARL benchmark beside its published cost, and the best rules of ``compare``.

Their rule inspects the likeliest to have failed every so many years, and repairs a year after a
detection. Its interval and its number are tuned here on some lives, and it is costed on others.
"""

import argparse
import math
from itertools import product

from dbnpomdp.maintenance import Case, StructurePlan, StructureRule, compare

# Components, tolerated, campaigns, correlation, and the rule's cost: from Leroy's thesis, and with
# correlation from an independent simulation.
ROWS = [
    (3, 1, False, 0, 12.5), (5, 1, False, 0, 25.2), (10, 1, False, 0, 63.7),
    (50, 2, False, 0, 268.1), (100, 5, False, 0, 262.4),
    (3, 1, True, 0, 15.1), (5, 1, True, 0, 28.6), (10, 1, True, 0, 64.5),
    (50, 2, True, 0, 232.7), (100, 5, True, 0, 231.5),
    (10, 1, True, 0.8, 99.0), (50, 2, True, 0.8, 395.0),
]  # fmt: skip


def system(tables: str, count: int, tolerated: int, campaigns: bool, rho: float) -> Case:
    pod = {"curve": "exponential", "mean": 8}
    return Case(
        horizon=30,
        discount=0.95,
        cost_timing="immediate",
        deterioration={"model": "tables", "file": tables},
        failure={"cost": 0},
        inspections={"nde": {"cost": 0.2 if campaigns else 1, "pod": pod}},
        repairs={"replace": {"cost": 20}},
        structure={
            "components": count,
            "campaign_cost": 5 * campaigns,
            "failure": {"cost": 10_000, "tolerated": tolerated},
            "correlation": {"deterioration.initial_size": rho},
        },
    )


def their_rule(plan: StructurePlan, is_correlated: bool) -> StructureRule:
    """With correlation, the baseline inspects all every five years."""
    count = len(plan.ids)
    numbers = {math.ceil(count * share) for share in (0.2, 0.4, 0.6, 0.8, 1)}
    choices = [(5, count)] if is_correlated else product(range(3, 21), numbers)
    # Their first campaign is in the step of that number, which sees the next year.
    rules = [
        StructureRule("nde", every, every + 1, worst=worst, rank="failure", repair="replace")
        for every, worst in choices
    ]
    for components, kept in ((3_000, 6), (60_000, 1)):
        rules.sort(key=lambda rule: plan.cost_of(rule, components // count, seed=kept).mean)
        del rules[kept:]
    return rules[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", help="the paper's fatigue_tables.npz")
    parser.add_argument("--compare", action="store_true", help="add the best rule of compare")
    options = parser.parse_args()
    print("| components | campaigns | correlation | published | here | every | worst | compare |")
    print("| --- " * 8 + "|")
    for count, tolerated, campaigns, rho, published in ROWS:
        case = system(options.tables, count, tolerated, campaigns, rho)
        plan = case.plan(max_iterations=1)  # only its network is used
        rule = their_rule(plan, bool(rho))
        cost, best = plan.cost_of(rule, 400_000 // count), ""
        if options.compare:
            rival = compare(plan).best_rule
            best = f"{rival.cost:.1f} ± {rival.ci95:.1f}"
        print(
            f"| {count} | {'yes' if campaigns else 'no'} | {rho} | {published} | {cost.mean:.1f} ± "
            f"{cost.ci95:.1f} | {rule.every} | {rule.worst} | {best} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
