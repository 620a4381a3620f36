"""The Python front of the compiled solver."""

from dbnpomdp.solvers.solution import Method, Progress, Solution
from dbnpomdp.solvers.solving import solve

__all__ = ["Method", "Progress", "Solution", "solve"]
