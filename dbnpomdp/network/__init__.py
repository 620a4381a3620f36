"""The pgmpy side: the diagram, its CPDs, learning them, unrolling and inference.

The names are listed in ``__init__.pyi``, and load on first use. So tables can be checked and
compiled without pgmpy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
