"""Makes ``time.time`` tick 64 times a second, as on Windows. It serves the tests under Wine only.

Dask waits there for several equal readings in a row, which Wine's finer clock never gives.
"""

import time
from functools import partial


def _last_tick(read):
    return int(read() * 64) / 64


time.time = partial(_last_tick, time.time)
