"""Hold a stored plan of a structure in service to what it says, with the tests' own simulator.

Run it from the repository's root: python -m benchmarks.independent jacket.plan
Each life of a batch holds a state of the plan, which takes about 25 MB for 120 welds.
"""

import argparse
import time

import numpy as np

import dbnpomdp as dp
from tests.structures.independent.audit import audit
from tests.structures.independent.lives import Structure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan")
    parser.add_argument("--lives", type=int, default=200, help="under the plan")
    parser.add_argument("--batch", type=int, default=50, help="lives in memory at once")
    parser.add_argument("--pool", type=int, default=30_000, help="lives to pick those from")
    parser.add_argument("--filtered", type=int, default=4, help="lives whose limit is checked")
    parser.add_argument("--seed", type=int, default=0)
    options, began = parser.parse_args(), time.process_time()
    plan = dp.load(options.plan)
    log = [(plan.ids[row.component], row.year, row.action, row.outcome) for row in plan.model.log]
    welds = dict(zip(plan.ids, plan.model.members, strict=True))
    structure = Structure(plan.case, welds, log, plan.first_year, options.pool, 8192, options.seed)
    found = audit(plan, structure, options.lives, options.filtered, options.batch)
    stated = plan.estimate.compliance

    print(f"stated cost     {plan.value:8.1f} +/- {plan.value_ci95:.1f}")
    off = found.cost / plan.value - 1
    print(f"simulated cost  {found.cost:8.1f} +/- {found.ci95:.1f} ({off:+.1%})")
    for term, cost in found.split.items():
        print(f"  {term:12}  {cost:8.1f}, stated {plan.cost_split().get(term, 0):.1f}")
    print(f"lives over the budget  {found.over_budget:.1%}, stated {stated.ever_over_budget:.1%}")
    print(f"lives past the limit   {found.past_limit:.1%}, stated {stated.ever_past_limit:.1%}")
    limit = plan.case.structure.collapse.limit or np.inf
    parts = np.split(found.collapse, [found.quiet])
    for name, (claimed, own) in zip(
        ("nothing found", "with findings"), (p.T for p in parts), strict=True
    ):
        if (is_kept := claimed <= limit).any():
            year = np.argmax(own * is_kept)
            print(f"collapse, {name}: at most {own[year]:.3g}, stated {claimed[year]:.3g}")
    print(*found.faults or ["Every survey is held, and all work is allowed."], sep="\n")
    print(f"{time.process_time() - began:.0f} s of CPU")


if __name__ == "__main__":
    main()
