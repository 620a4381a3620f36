"""How do the plan and its cost depend on what a failure costs?

A sensitivity study is a register with one column. This one writes a plan for each value into the
folder ``sensitivity``, and draws ``sensitivity.png``. Pass --quick for a rough first look.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import dbnpomdp as dp

KEY = "failure.cost"
VALUES = [100, 200, 500, 1000, 2000, 5000, 10000]


def study(quick):
    case, values = dp.maintenance.load_case("fatigue"), VALUES
    if quick:
        case, values = case.replace({"network.samples": 50_000}), VALUES[::3]
    register = Path("sensitivity.csv")
    register.write_text(f"id,{KEY}\n" + "".join(f"{value},{value}\n" for value in values))
    return dp.maintenance.plan_portfolio(
        case, register, "sensitivity", time_limit=0.3 if quick else 5, check=not quick
    )


def draw(portfolio):
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    plans = {float(asset.id): asset.figures for asset in portfolio.assets if asset.figures}

    above.plot(list(plans), [plan.value for plan in plans.values()], "o-")
    above.set(ylabel="Expected cost of the plan", ylim=(0, None))
    above.set_title("The dearer a failure, the earlier and more often it pays to inspect")

    visits = [(value, visit.year) for value, plan in plans.items() for visit in plan.visits]
    below.scatter([value for value, _ in visits], [year for _, year in visits], marker="D")
    below.set(xscale="log", xlabel="Cost of a failure (an inspection costs 1, a repair 50)")
    below.set(ylabel="Years to inspect,\nwhile nothing is found", ylim=(0, 30))
    below.set_xticks(list(plans), [f"{value:,.0f}" for value in plans])
    below.minorticks_off()
    for axes in (above, below):
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure


if __name__ == "__main__":
    result = study(quick="--quick" in sys.argv)
    for asset in result.assets:
        plan = asset.figures
        found = plan and f"costs {plan.value:.2f}, inspect in years {[v.year for v in plan.visits]}"
        print(f"{KEY} = {asset.id}: {found or asset.status}")
    draw(result).savefig("sensitivity.png", dpi=150)
