"""
A sensitivity study
===================

How do the plan and its cost depend on what a failure costs?

A sensitivity study is a register with one column. Its rows differ only in a cost, so the network is
learned once.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

import dbnpomdp as dp

costs = [100, 300, 1000, 3000, 10000]
case = dp.maintenance.load_case("fatigue")

with TemporaryDirectory() as folder:
    register = Path(folder, "register.csv")
    register.write_text("id,failure.cost\n" + "".join(f"{cost},{cost}\n" for cost in costs))
    portfolio = dp.maintenance.plan_portfolio(case, register, folder, time_limit=2, check=False)

plans = {int(asset.id): asset.figures for asset in portfolio.assets}
for cost, plan in plans.items():
    years = [visit.year for visit in plan.visits]
    print(f"A failure costs {cost}: the plan costs {plan.value:.2f}, and inspects in {years}")

# %%
# The dearer a failure, the earlier and more often it pays to inspect.

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
above.plot(costs, [plans[cost].value for cost in costs], "o-")
above.set(ylabel="Expected cost of the plan", ylim=(0, None))

for cost, plan in plans.items():
    years = [visit.year for visit in plan.visits]
    below.plot([cost] * len(years), years, "D", color="C0")
below.set(xscale="log", xlabel="Cost of a failure (an inspection costs 1, a repair 50)")
below.set(ylabel="Years to inspect,\nwhile nothing is found", ylim=(0, 30))
below.set_xticks(costs, [f"{cost:,}" for cost in costs])
below.minorticks_off()
for axes in (above, below):
    axes.grid(alpha=0.3)
plt.show()
