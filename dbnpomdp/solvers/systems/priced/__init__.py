"""Components of few states that little but a budget joins: a weakly coupled POMDP (Hawkins, 2003).

``search``
    Finds each year's price of money, and with it the Lagrangian bound.
``values``
    At those prices each component is a small POMDP, solved once for all that are proportional.
``policy``
    Later years' money has its price. This year's is shared out by a knapsack.
``surveys``
    Brings surveys forward that would not fit in the budget of their own year.
"""
