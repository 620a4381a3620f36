"""A proved lower bound on the cost of any policy for a system. Read ``proving`` first.

``relaxation``
    Cuts the components loose, but for the campaigns. They come in ``classes``, with a ``memory``.
``resources``, ``duals``
    Prices for a budget and for a limit on a sum, and the search for the best, on ``columns``.
``multipliers``
    Finds shares of the campaigns, and prices for the components' own limits.
``shares``, ``compulsory``
    Under surveys: shares by risk, and a charge for the campaign that compulsory repairs call.
``alone``
    The Lagrangian bound, from the point-based solver, or more quickly from ``routine`` work.
``calendars``
    A bound in which the components share their calendar of campaigns: ``induction`` on ``nodes``
    and on a ``partition`` of the calendars.
"""
