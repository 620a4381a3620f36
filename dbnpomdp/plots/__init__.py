"""Figures of diagrams, policies and plans, and the report that gathers them.

Each ``plot_`` function draws on ``ax``, or on a new figure of a fitting size, and returns the
axes. None calls ``show`` or changes matplotlib's settings. The names are listed in
``__init__.pyi``, and load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
