"""A stock of invented bridges under a budget: the gap to the lower bound, and the time.

    python -m benchmarks.stock --components 3000 --budget 0.7

The budget is a share of what the best plan with no budget spends in a year.
"""
