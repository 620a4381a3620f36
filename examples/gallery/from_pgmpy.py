"""
From a pgmpy network to a POMDP
===============================

Build a dynamic Bayesian network in pgmpy, add a decision and costs, and solve it.

A gearbox bearing wears from month to month. A vibration alarm is read every month, and is often
wrong. When should the bearing be changed? The figures are made up.
"""

import matplotlib.pyplot as plt
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DynamicBayesianNetwork

import dbnpomdp as dp

# %%
# The network, in pgmpy
# ---------------------
# A table has a row for each state, and a column for each state of its parent.

wear, alarm = ["smooth", "pitted", "spalled"], ["off", "on"]
now, later, heard = ("bearing", 0), ("bearing", 1), ("alarm", 1)

network = DynamicBayesianNetwork([(now, later), (later, heard)])
network.add_cpds(
    TabularCPD(now, 3, [[1], [0], [0]], state_names={now: wear}),
    TabularCPD(
        later,
        3,
        [[0.97, 0.00, 0.0], [0.03, 0.85, 0.0], [0.00, 0.15, 1.0]],
        evidence=[now],
        evidence_card=[3],
        state_names={now: wear, later: wear},
    ),
    TabularCPD(
        heard,
        2,
        [[0.9, 0.4, 0.05], [0.1, 0.6, 0.95]],
        evidence=[later],
        evidence_card=[3],
        state_names={later: wear, heard: alarm},
    ),
)

# %%
# The same network, as a diagram
# ------------------------------
# ``from_pgmpy`` needs to be told only what is seen. Inference is exact: here, the alarm is on in
# month 6, and again from month 15.

diagram = dp.from_pgmpy(network, observations=["alarm"])

readings = {("alarm", t): "on" if t == 6 or t >= 15 else "off" for t in range(1, 21)}
beliefs = dp.infer(diagram, steps=20, evidence=readings).filtered("bearing")
axes = beliefs.plot.area(color=["#d5dbe1", "#e69f00", "#b84a00"], linewidth=0, figsize=(7, 3.2))
axes.set(xlabel="Month", ylabel="Probability", xlim=(0, 20), ylim=(0, 1), xticks=range(0, 21, 5))
axes.figure.tight_layout()

# %%
# A decision, and costs
# ---------------------
# ``SparseCPD.switch`` gives the bearing one table for each choice, so pgmpy's own table serves as
# it is while the gearbox runs.

new = TabularCPD(later, 3, [[1], [0], [0]])
diagram.add_decision("action", ["run", "change"])
diagram.add_cpds(
    dp.SparseCPD.switch(("action", 0), {"run": diagram.get_cpds(later), "change": new})
)
diagram.add_cost("new bearing", [("action", 0)], [0, 40])
diagram.add_cost("damage", [later], [0, 0, 60])
dp.plots.plot_diagram(diagram)

# %%
# The POMDP, solved
# -----------------
# With no horizon, the gearbox runs for ever.

pomdp = dp.compile_pomdp(diagram, discount=0.98)
solution = dp.solve(pomdp, gap=0.001)
print(f"The least expected cost lies between {solution.lower:.1f} and {solution.upper:.1f}.")

belief = pomdp.initial_belief()
for (_, month), reading in readings.items():
    belief = pomdp.update(belief, "run", reading)
    action = solution.policy.action(belief)
    if reading == "on":
        print(f"Month {month}: alarm, P(smooth) = {belief.probabilities[0]:.2f}, so {action}")
    if action == "change":
        break
plt.show()
