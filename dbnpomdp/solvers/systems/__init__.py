"""The planner for a system of many components. Read ``solve_system`` first.

The joint belief of a ``pomdp.system.SystemModel`` is exact but far too large for a value function.
So the policy is found by approximate dynamic programming, and then costed by Monte Carlo.

``grid/``
    A component's beliefs are interpolated on a grid of typical ones (grid-based value iteration).
``product/``
    A few components: backward induction on the product of their grids, which also gives a bound.
``mean_field/``
    More components: each solves its own problem against a summary of the others, the mean field.
    That is estimated again from simulations of those best responses, in a damped fixed-point
    iteration. Local search on the campaigns' schedule and on a few parameters corrects the result.
``priced/``
    Components of few states that share only a budget: each year's money gets a price, which gives
    both the policy and the bound. ``budgets`` says what more or less money would buy.
``search``
    The order of those steps. It keeps the policy that is cheapest on common random numbers.
``bounds/``
    A proved lower bound, by cutting the components loose from each other.
``component``
    A single component goes to the point-based solver.
``rules/``
    Heuristic rules, tuned by simulation: the baselines, and the fallback of a very short search.

Every policy is shielded on exact beliefs, so limits on the hazard hold if some repair is always
safe. With none, the shield may have to allow the least unsafe action.
"""

from dbnpomdp.solvers.systems.budgets import (
    BudgetOutcome,
    RankedRepairs,
    never_affordable,
    ranked_repairs,
)
from dbnpomdp.solvers.systems.clock import SystemProgress
from dbnpomdp.solvers.systems.evaluation import Jobs
from dbnpomdp.solvers.systems.mean_field.policy import MeanFieldPolicy
from dbnpomdp.solvers.systems.priced.policy import PricedPolicy
from dbnpomdp.solvers.systems.product.policy import JointPolicy
from dbnpomdp.solvers.systems.rules.baselines import Baseline, evaluate_rule, tune_rules
from dbnpomdp.solvers.systems.rules.fallback import RulePolicy
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.running import RuleRun
from dbnpomdp.solvers.systems.solving import SystemSolution, solve_system

__all__ = [
    "Baseline",
    "BudgetOutcome",
    "HeuristicRule",
    "Jobs",
    "JointPolicy",
    "MeanFieldPolicy",
    "PricedPolicy",
    "RankedRepairs",
    "RulePolicy",
    "RuleRun",
    "SystemProgress",
    "SystemSolution",
    "evaluate_rule",
    "never_affordable",
    "ranked_repairs",
    "solve_system",
    "tune_rules",
]
