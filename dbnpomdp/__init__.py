"""Optimal inspection and repair plans with certified bounds, from pgmpy influence diagrams.

The public names are listed in ``__init__.pyi``. They load on first use, since pgmpy takes
seconds to import and many commands never need it.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
