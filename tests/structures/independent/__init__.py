"""A structure in service, simulated from the manual alone, to hold a plan to what it says.

It shares no code with the product's simulation, and knows a plan only by ``start``, ``decide`` and
``update``. It reads a case's keys, and takes the fitted ln C of an SN weld as given. It covers the
conventions of practice, costs that are plain numbers, and one correlated, persistent load.
"""
