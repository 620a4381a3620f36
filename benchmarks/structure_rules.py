"""The rule of the IMP-MARL benchmark beside its published cost, and the best rules of ``compare``.

Their rule inspects the likeliest to have failed every so many years, and repairs a year after a
detection. Its interval and its number are tuned here on some lives, and it is costed on others.
Run it from the root of a clone, as ``python -m benchmarks.structure_rules TABLES``.
"""

import argparse
import math
from itertools import product
from pathlib import Path

from dbnpomdp.maintenance import StructurePlan, StructureRule, compare
from examples.reproduce_structures import ROWS, case_of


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
    parser.add_argument("tables", type=Path, help="the paper's fatigue_tables.npz")
    parser.add_argument("--compare", action="store_true", help="add the best rule of compare")
    options = parser.parse_args()
    print("| components | campaigns | correlation | published | here | every | worst | compare |")
    print("| --- " * 8 + "|")
    for row in ROWS:
        count, campaigns, rho = row.components, row.campaigns, row.correlation
        plan = case_of(row, options.tables).plan(max_iterations=1)  # only its network is used
        published = row.rule or ""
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
