"""Solving a model with no discount and no horizon, which ends in a terminal state.

Such a model is restated as ones that the search can take: with a discount where every policy ends
(``weighting``), and otherwise with ever longer horizons (``truncation``).
"""
