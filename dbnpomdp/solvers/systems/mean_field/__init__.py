"""Many components, by a mean-field approximation (Lasry and Lions, 2007).

A component sees the others only through a ``MeanField``: a small Markov chain of *levels*, with the
price of its failure and the set-up cost of its work at each. Two steps alternate, with damping:

1. ``best_response``: each kind solves its own problem, by backward induction over grid and levels.
2. ``statistics``: the ``policy`` that joins those responses is simulated, and the field is fitted
   to what the components met, as Krusell and Smith (1998) fit the motion of an aggregate.

``iteration`` holds that loop. Each component is charged its marginal cost to the system, so a fixed
point approximates a person-by-person optimum of a team problem. That need not be the best, so
``schedules`` offers other starting points, and ``tuning`` corrects biases. The system's demands
reach a component as ``multipliers``, and through ``surveys``.
The cost of an iteration is linear in the kinds for step 1, and in the components for step 2.
"""
