"""
A life extension
================

Cost fifteen more years for a weld that is near the end of its design life.

The weld is the bundled case ``weld``, which was designed for 25 years. It is 22 years old, and two
inspections have found nothing.
"""

import matplotlib.pyplot as plt

import dbnpomdp as dp

case = dp.maintenance.load_case("weld")
log = [
    {"year": 10, "action": "eddy-current", "outcome": "no-detection"},
    {"year": 18, "action": "eddy-current", "outcome": "no-detection"},
]

# %%
# The price of the extension
# --------------------------
# A plan from today starts from what the log says, and is in this year's money. So two horizons
# can be set side by side.

as_designed = case.plan(log=log, year=22)
extended = case.replace({"horizon": 40}).plan(log=log, year=22, time_limit=3)

print(f"Until year 25: {as_designed.value:.1f} {case.cost_unit}")
print(f"Until year 40: {extended.value:.1f} {case.cost_unit}")

# %%
# The programme for the longer life
# ---------------------------------

print(extended.describe())
dp.plots.plot_decision_chart(extended, min_probability=0.02)

# %%
# The years so far, and those ahead
# ---------------------------------

dp.plots.plot_history(dp.maintenance.advise(extended, log))
plt.show()

# sphinx_gallery_thumbnail_number = 2
