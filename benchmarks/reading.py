"""How long model files take to read, beside APPL, and how that grows with their size.

    python benchmarks/reading.py [--models FOLDER] [--appl path/to/pomdpsol]

Each reading runs in a fresh process, and the best of some repeats counts. Times are processor
seconds. Ours starts after the imports, and APPL's ends when it reports that the model is loaded.
Memory is the growth of our peak resident size. The exit status is 1 if a target is missed.
"""

import argparse
import os
import pty
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

LARGEST_FILES = 6
APPL_PATIENCE_SECONDS = 10
# Ten times the size may take this many times the time or the memory.
LINEAR = 12


def read_once(path: str) -> None:
    from dbnpomdp.formats import read_pomdp

    def peak_mib() -> float:
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    warnings.simplefilter("ignore")
    before, start = peak_mib(), time.process_time()
    read_pomdp(path, discount=0.95)
    print(time.process_time() - start, peak_mib() - before)


def ours(path: Path, repeats: int) -> tuple[float, float]:
    command = [sys.executable, __file__, "--read", str(path)]
    runs = (subprocess.check_output(command, text=True).split() for _ in range(repeats))
    return min((float(seconds), float(mib)) for seconds, mib in runs)


def appl(binary: Path, path: Path) -> float:
    """Infinity if APPL does not get there. It writes to a terminal, so that lines come at once."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (APPL_PATIENCE_SECONDS,) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)

    reader, writer = pty.openpty()
    with tempfile.TemporaryDirectory() as folder, os.fdopen(reader, "rb") as lines:
        command = [binary.resolve(), path.resolve()]
        process = subprocess.Popen(
            command, stdout=writer, stderr=writer, cwd=folder, preexec_fn=limit
        )
        os.close(writer)
        try:
            is_loaded = any(b"loading time" in line for line in lines)
        except OSError:
            is_loaded = False
        os.kill(process.pid, 9)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    return usage.ru_utime + usage.ru_stime if is_loaded else float("inf")


def ring(states: int):
    """A walk on a ring of states, with five next states for each and eight observations."""
    import numpy as np
    from scipy import sparse

    from dbnpomdp import POMDP

    rng = np.random.default_rng(0)
    sources = np.arange(states).repeat(5)
    targets = (sources + np.tile(np.arange(5), states)) % states
    moves = [
        sparse.csr_array((rng.dirichlet(np.ones(5), states).ravel(), (sources, targets)))
        for _ in range(4)
    ]
    emission = rng.dirichlet(np.ones(8), (4, states))
    return POMDP.from_arrays(moves, emission, reward=rng.random((4, states)), discount=0.95)


def beside_appl(folder: Path, binary: Path | None, repeats: int) -> bool:
    models = [path for path in folder.iterdir() if path.suffix.lower() in (".pomdp", ".pomdpx")]
    print("| file | MB | seconds | MiB | APPL, seconds |\n| --- | --: | --: | --: | --: |")
    is_met = True
    for path in sorted(models, key=lambda path: -path.stat().st_size)[:LARGEST_FILES]:
        seconds, mib = ours(path, repeats)
        theirs = appl(binary, path) if binary else float("nan")
        if theirs < 1:
            theirs = min([theirs, *(appl(binary, path) for _ in range(repeats - 1))])
        shown = (
            f"over {APPL_PATIENCE_SECONDS} s or 4 GiB"
            if theirs == float("inf")
            else f"{theirs:.3f}"
        )
        size = path.stat().st_size / 1e6
        print(f"| {path.name} | {size:.2f} | {seconds:.3f} | {mib:.0f} | {shown} |", flush=True)
        is_met &= not seconds > theirs
    return is_met


def growth(repeats: int) -> bool:
    from dbnpomdp import write_pomdp

    print("\n| format | states | MB | seconds | MiB |\n| --- | --: | --: | --: | --: |")
    is_met = True
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".pomdp", ".pomdpx"):
            figures = []
            for states in (2_000, 20_000):
                write_pomdp(ring(states), path := Path(folder) / f"ring{suffix}")
                figures.append(ours(path, repeats))
                size, (seconds, mib) = path.stat().st_size / 1e6, figures[-1]
                print(f"| {suffix} | {states:,} | {size:.1f} | {seconds:.2f} | {mib:.0f} |")
            ratios = [large / small for small, large in zip(*figures, strict=True)]
            print(f"| {suffix} | ratio | | {ratios[0]:.1f} | {ratios[1]:.1f} |", flush=True)
            is_met &= max(ratios) <= LINEAR
    return is_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=Path, help="a folder of model files")
    parser.add_argument("--appl", type=Path, help="APPL's pomdpsol")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--read", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        read_once(arguments.read)
        return
    is_met = not arguments.models or beside_appl(
        arguments.models, arguments.appl, arguments.repeats
    )
    sys.exit(0 if growth(arguments.repeats) and is_met else 1)


if __name__ == "__main__":
    main()
