"""The Python front of the compiled solver."""

from dbnpomdp.solvers.solution import Method, Progress, Solution

__all__ = ["Method", "Progress", "Solution"]
