"""What a finished stage held goes back to the system."""

import platform
import subprocess
import sys

import pytest

# Small blocks come from the thread's own arena, and the last of them keeps that from shrinking.
STAGE = """
import gc, threading
from dbnpomdp.solvers.systems.memory import release_memory

def resident():
    return int(open("/proc/self/statm").read().split()[1])

def stage():
    cycle = [b"x" * size for size in range(50_000, 51_000)]
    cycle.append(cycle)
    kept.append(cycle[-2])

gc.disable()
kept, before = [], resident()
(thread := threading.Thread(target=stage)).start()
thread.join()
held = resident()
release_memory()
print((resident() - before) / (held - before))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It is glibc that keeps the memory.")
def test_what_a_thread_left_in_cycles_and_in_its_arena_is_given_back():
    done = subprocess.run([sys.executable, "-c", STAGE], capture_output=True, text=True, check=True)
    assert float(done.stdout) < 0.2
