"""
From inspection records to a policy
===================================

The true condition of a deck is never recorded. Inspectors misread it, some years have no visit,
and the log of repairs has holes. ``fit`` learns the tables by EM, and says how sure it is.

The records and the costs are invented.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp

GRADES, DECKS = np.array(["good", "fair", "poor"]), 1000
wear = np.array([[0.88, 0.11, 0.01], [0, 0.9, 0.1], [0, 0, 1]])
misreading = np.array([[0.88, 0.12, 0], [0.1, 0.8, 0.1], [0, 0.15, 0.85]])
rng, years = np.random.default_rng(0), []
deck = rng.choice(3, DECKS, p=[0.6, 0.3, 0.1])
for year in range(2005, 2021):
    rating = rng.multinomial(1, misreading[deck]).argmax(axis=1)
    is_repaired = rng.random(DECKS) < np.array([0.01, 0.05, 0.4])[rating]
    work = np.where(rng.random(DECKS) < 0.2, None, np.where(is_repaired, "repair", "wait"))
    visits = pd.DataFrame(
        {"id": range(DECKS), "year": year, "rating": GRADES[rating], "work": work}
    )
    years.append(visits if year == 2005 else visits.sample(frac=0.75, random_state=rng))
    deck = np.where(is_repaired, 0, rng.multinomial(1, wear[deck]).argmax(axis=1))
records = pd.concat(years).sort_values(["id", "year"])
print(records.head(8).to_string(index=False))

# %%
# Start from rough tables. Their zeros stay zero: wear never mends, a repair makes a deck good, and
# no inspector is two grades out.

diagram = dp.DynamicInfluenceDiagram()
diagram.add_state("deck", GRADES)
diagram.add_decision("work", ["wait", "repair"])
diagram.add_observation("rating", GRADES)
moves = [[0.6, 0, 0, 1, 1, 1], [0.3, 0.6, 0, 0, 0, 0], [0.1, 0.4, 1, 0, 0, 0]]
readings = [[0.7, 0.2, 0], [0.3, 0.6, 0.3], [0, 0.2, 0.7]]
diagram.add_cpds(
    TabularCPD(("deck", 1), 3, moves, [("work", 0), ("deck", 0)], [2, 3]),
    TabularCPD(("rating", 1), 3, readings, [("deck", 1)], [3]),
)
result = diagram.fit(records, sequence="id", time="year").fit_result
print(result.describe())

# %%
# Add the costs, and solve.

diagram.add_cost("repairs", [("work", 0)], [0, 30])
diagram.add_cost("upkeep", [("deck", 1)], [0, 2, 15])
solution = dp.solve(dp.compile_pomdp(diagram, discount=0.95, horizon=20))
print(f"Over 20 years, a deck is expected to cost {solution.value:.1f}.")

# %%
# The records allow other tables too. Try the same policy on draws of them.

costs = []
for cpds in result.draws(20):
    other = diagram.copy()
    other.add_cpds(*cpds)
    world = dp.compile_pomdp(other, discount=0.95, horizon=20)
    costs.append(dp.evaluate(world, solution.policy, max_beliefs=200).mean)

plt.hist(costs, color="lightgrey", label="with tables drawn from the fit")
plt.axvline(solution.value, label="with the fitted tables")
plt.xlabel("expected cost of the policy")
plt.ylabel("draws")
plt.margins(y=0.25)
plt.legend()
plt.show()
