"""
A bridge deck with condition ratings
====================================

Plan 50 years of work on a deck whose ratings are sometimes wrong.

Bridge owners keep no crack sizes. They have a few condition states, a matrix of yearly transitions,
and a visual rating of each deck. That is a diagram already, with no physics to learn from. The
figures are made up.
"""

import matplotlib.pyplot as plt
import numpy as np
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp

CONDITIONS = ["good", "fair", "poor", "severe"]
YEARS = 50

# In each matrix, a row is the deck's true condition.
a_year = [[0.93, 0.07, 0, 0], [0, 0.92, 0.08, 0], [0, 0, 0.88, 0.12], [0, 0, 0, 1]]
overlaid = [[1, 0, 0, 0], [0.95, 0.05, 0, 0], [0.6, 0.4, 0, 0], [0, 0, 0.2, 0.8]]
replaced = [[1, 0, 0, 0]] * 4
by_eye = [[0.7, 0.3, 0, 0], [0.35, 0.5, 0.15, 0], [0.05, 0.35, 0.5, 0.1], [0, 0.05, 0.3, 0.65]]
by_survey = [[0.97, 0.03, 0, 0], [0.04, 0.93, 0.03, 0], [0, 0.04, 0.93, 0.03], [0, 0, 0.03, 0.97]]

# Each action: how it moves the deck, how the deck is then rated, and its cost.
ACTIONS = {
    "routine": (a_year, by_eye, 0),
    "survey": (a_year, by_survey, 2),
    "overlay": (overlaid, by_eye, 60),
    "replace": (replaced, by_eye, 400),
}
moves, ratings, costs = zip(*ACTIONS.values(), strict=True)


def cpd(node, parent, matrices):
    """pgmpy wants a column for each action and condition, so each matrix is transposed."""
    values = np.hstack([np.transpose(matrix) for matrix in matrices])
    return TabularCPD(node, 4, values, [("work", 0), parent], [len(ACTIONS), 4])


diagram = dp.DynamicInfluenceDiagram()
diagram.add_state("deck", CONDITIONS)
diagram.add_observation("rating", CONDITIONS)
diagram.add_decision("work", list(ACTIONS))
diagram.add_cpds(
    TabularCPD(("deck", 0), 4, [[1], [0], [0], [0]]),
    cpd(("deck", 1), ("deck", 0), moves),
    cpd(("rating", 1), ("deck", 1), ratings),
)
diagram.add_cost("owner", [("work", 0)], costs)
diagram.add_cost("traffic", [("deck", 1)], [0, 2, 20, 150])
dp.plots.plot_diagram(diagram)

# %%
# The plan, beside acting on the last rating
# ------------------------------------------
# A rule that trusts each rating overlays too soon or too late. The plan weighs all the ratings so
# far, and can order a survey when they leave it in doubt.

pomdp = dp.compile_pomdp(diagram, discount=0.97, horizon=YEARS)
solution = dp.solve(pomdp, time_limit=3)
print(f"The plan costs at most {solution.upper:.1f}, and no plan less than {solution.lower:.1f}.")


class OnLastRating:
    def __init__(self, **work):
        self.work = work

    def action(self, belief):
        rating = belief.history[-1][1] if belief.history else "good"
        return self.work.get(rating, "routine")


policies = {
    "the plan": solution.policy,
    "overlay when rated fair": OnLastRating(fair="overlay", poor="overlay", severe="replace"),
    "overlay when rated poor": OnLastRating(poor="overlay", severe="replace"),
    "only replace": OnLastRating(severe="replace"),
}
print("Simulated, with 95% intervals:")
for name, policy in policies.items():
    episodes = 20_000 if policy is solution.policy else 500  # a rule in Python is slower to run
    result = dp.simulate(pomdp, policy, episodes=episodes, seed=0)
    print(f"  {name:<25}{result.mean:6.0f} +/- {result.ci95:.0f}")

# %%
# One deck
# --------
# Follow the plan through a life, with each rating drawn by its probability.

rng = np.random.default_rng(0)
beliefs = [pomdp.initial_belief()]
for _ in range(YEARS):
    outcomes = pomdp.outcomes(beliefs[-1], solution.policy.action(beliefs[-1]))
    drawn = rng.choice(len(outcomes), p=[outcome.probability for outcome in outcomes])
    beliefs.append(outcomes[drawn].belief)
work, rated = zip(*beliefs[-1].history, strict=True)

figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
shares = np.transpose([belief.probabilities for belief in beliefs])
image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", alpha=0.7)
axes.plot(range(1, YEARS + 1), [CONDITIONS.index(r) for r in rated], "k.", label="rating")
for action, marker in {"survey": "o", "overlay": "s", "replace": "D"}.items():
    if years := [year for year in range(YEARS) if work[year] == action]:
        axes.plot(years, [-0.75] * len(years), marker, label=action)
axes.set(xlabel="Year", ylim=(3.5, -1), yticks=range(4), yticklabels=CONDITIONS)
figure.colorbar(image, label="Probability of the condition")
figure.legend(loc="outside upper left", ncols=4, frameon=False)
plt.show()

# sphinx_gallery_thumbnail_number = 2
