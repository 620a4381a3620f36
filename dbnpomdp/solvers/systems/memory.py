"""Keeping the stages of a plan from adding up in memory."""

import ctypes
import gc
import math
import sys

# Briefer work has held little, and would spend much of its time on the collection.
_LEAST_SECONDS = 3.0


def release_memory(seconds_of_work: float = math.inf) -> None:
    """Give back what a finished stage held, so that the peak is one stage's and not their sum.

    A solved model lingers in reference cycles. And glibc keeps what a thread has freed for that
    thread's own arena, from which the large arrays of the next stage are never taken.
    """
    if seconds_of_work < _LEAST_SECONDS:
        return
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
