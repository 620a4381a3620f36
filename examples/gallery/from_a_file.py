"""
A network from a GeNIe file
===========================

Read a network that was drawn in another program, give it costs, and solve it.

pgmpy reads GeNIe's, Hugin's and BIF files. This one has two slices of a tank's lining, with the
year's work as an ordinary node. The figures are made up.
"""

import matplotlib.pyplot as plt
from pgmpy.readwrite import XDSLReader

import dbnpomdp as dp

XDSL = """<?xml version="1.0" encoding="UTF-8"?>
<smile version="1.0" id="tank">
  <nodes>
    <cpt id="lining_0">
      <state id="tight" /><state id="breached" />
      <probabilities>0.98 0.02</probabilities>
    </cpt>
    <cpt id="work_0">
      <state id="wait" /><state id="test" /><state id="reline" />
      <probabilities>1 0 0</probabilities>
    </cpt>
    <cpt id="lining_1">
      <state id="tight" /><state id="breached" />
      <parents>work_0 lining_0</parents>
      <probabilities>0.95 0.05 0 1 0.95 0.05 0 1 0.98 0.02 0.98 0.02</probabilities>
    </cpt>
    <cpt id="spark_1">
      <state id="none" /><state id="seen" />
      <parents>work_0 lining_1</parents>
      <probabilities>1 0 1 0 0.95 0.05 0.15 0.85 1 0 1 0</probabilities>
    </cpt>
  </nodes>
</smile>
"""

network = XDSLReader(string=XDSL).get_model()  # for a file: XDSLReader("tank.xdsl")

# %%
# The file does not say which slice a node is in, what is seen or what is chosen, so ``from_pgmpy``
# is told. Nor does pgmpy read costs.

diagram = dp.from_pgmpy(
    network, slices="{name}_{slice}", observations=["spark"], decisions=["work"]
)
diagram.add_cost("labour", [("work", 0)], [0, 2, 50])
diagram.add_cost("corrosion", [("lining", 1)], [0, 30])
dp.plots.plot_diagram(diagram)

# %%
# From here it is a diagram like any other. The colours show what is best at each belief.

pomdp = dp.compile_pomdp(diagram, discount=0.95)
solution = dp.solve(pomdp, gap=0.001)
print(f"The least expected cost lies between {solution.lower:.1f} and {solution.upper:.1f}.")
dp.plots.plot_value_function(pomdp, solution)
plt.show()
