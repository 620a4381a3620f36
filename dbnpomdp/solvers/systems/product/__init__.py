"""A few components: grid-based value iteration on the product of their grids.

The value function is a tensor with one axis for each component. Given z the components move
independently, so a backup contracts one axis at a time. The policy is one step of lookahead on that
function, from the exact beliefs.

The optimal cost is concave and homogeneous in each component's belief over its state and z. So if
every belief is written as an exact sum of nodes, the induction gives a lower bound (Lovejoy, 1991;
Hauskrecht, 2000). That is ``bound``, with ``nodes``, ``visits`` and ``selection``, and ``search``
repeats it. For a chain of many states the sums are too rough to plan with, and ``nearest`` gives
the policy a grid that interpolates. Both use ``step``, ``costs`` and ``contraction``.
The ``ledger`` has what is known of the system for sure, and ``limits`` what the beliefs bar.
"""
