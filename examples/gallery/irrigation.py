"""
Two decisions, and a state that is seen
=======================================

When to water a field, and when to pay for a soil sample first, over a season of 12 weeks.

The weather is seen and the soil is not. There are two decisions, and one worker, who cannot do
both in a week. The figures are made up.
"""

import matplotlib.pyplot as plt
import numpy as np
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp

diagram = dp.DynamicInfluenceDiagram()
diagram.add_state("weather", ["sun", "rain"], observed=True)
diagram.add_state("soil", ["dry", "fair", "moist"])
diagram.add_decision("water", ["no", "yes"])
diagram.add_decision("sample", ["no", "yes"])
diagram.add_observation("reading", ["none", "low", "high"])
diagram.forbid({"water": "yes", "sample": "yes"})

# The columns are the soil of this week, and the rows that of the next.
in_sun = [[1.0, 0.4, 0.1], [0.0, 0.6, 0.3], [0.0, 0.0, 0.6]]
in_rain = [[0.6, 0.0, 0.0], [0.3, 0.7, 0.0], [0.1, 0.3, 1.0]]
left_alone = TabularCPD(
    ("soil", 1), 3, np.hstack([in_sun, in_rain]), [("weather", 1), ("soil", 0)], [2, 3]
)
watered = TabularCPD(("soil", 1), 3, [[0.0], [0.2], [0.8]])
unread = TabularCPD(("reading", 1), 3, [[1], [0], [0]])
read = TabularCPD(
    ("reading", 1), 3, [[0, 0, 0], [0.95, 0.3, 0.05], [0.05, 0.7, 0.95]], [("soil", 1)], [3]
)
diagram.add_cpds(
    TabularCPD(("weather", 0), 2, [[1], [0]]),
    TabularCPD(("weather", 1), 2, [[0.8, 0.5], [0.2, 0.5]], [("weather", 0)], [2]),
    TabularCPD(("soil", 0), 3, [[0.0], [0.3], [0.7]]),
    dp.SparseCPD.switch(("water", 0), {"no": left_alone, "yes": watered}),
    dp.SparseCPD.switch(("sample", 0), {"no": unread, "yes": read}),
)
diagram.add_reward("growth", [("soil", 1)], [0, 90, 100])
diagram.add_cost("watering", [("water", 0)], [0, 80])
diagram.add_cost("sampling", [("sample", 0)], [0, 3])
dp.plots.plot_diagram(diagram)

# %%
# One reward makes every figure a reward, so the costs count as negative.

pomdp = dp.compile_pomdp(diagram, discount=1.0, horizon=12)
solution = dp.solve(pomdp, gap=0.001)
print(f"The season earns {solution.value:.0f}, and no plan can earn over {solution.upper:.0f}.")
for term, amount in dp.simulate(pomdp, solution.policy, seed=0).split.items():
    print(f"  {term:<9}{amount:6.0f}")

# %%
# An action is a pair of choices, and an update takes all that was seen.

print("In a dry spell, with low readings:")
belief = pomdp.initial_belief()
for week in range(1, 9):
    water, sample = action = solution.policy.action(belief)
    print(f"  week {week}: P(dry) = {belief.probabilities[0]:.2f}, water {water}, sample {sample}")
    seen = {"weather": "sun", "reading": "low" if sample == "yes" else "none"}
    belief = pomdp.update(belief, action, seen)
plt.show()
