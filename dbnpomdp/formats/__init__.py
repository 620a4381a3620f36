"""Files in and out: models, policies, the native archive, and the one door for text.

The readers of models load on first use, since opening a plan or a table needs none of them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
