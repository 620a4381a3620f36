"""Keeping the stages of a plan from adding up in memory."""

import ctypes
import gc
import sys


def release_memory() -> None:
    """Give back what a finished stage held, so that the peak is one stage's and not their sum.

    A solved model lingers in reference cycles. And glibc keeps what a thread has freed for that
    thread's own arena, from which the large arrays of the next stage are never taken.
    """
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
