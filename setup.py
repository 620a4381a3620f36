"""Builds the compiled modules. Everything else about the package is in pyproject.toml."""

import os
import sysconfig
from copy import copy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Each module of the package, and its sources in cext/.
MODULES = {
    "learning._tally": ["learning/tally.pyx"],
    "physics._kernels": ["paths/kernels.pyx", "paths/loops.c"],
    "pomdp._kernels": ["frontier.pyx", "runtime/simd.c"],
    "pomdp._smoothing": ["smoothing.pyx"],
    "pomdp.system._kernels": ["systems.pyx"],
    "solvers._engine": ["engine.pyx", "runtime/simd.c", "runtime/team.c"],
    "solvers.limited._search": ["limited.pyx", "runtime/simd.c", "runtime/team.c"],
    "solvers.systems.bounds._kernels": ["splitting.pyx", "runtime/simd.c"],
    "solvers.systems.product._kernels": ["product.pyx", "product/loops.c"],
}

# This is the platform of the wheel, which in a cross-build is not the one that runs this file.
FOR_WINDOWS = sysconfig.get_platform().startswith("win")
# With the stable ABI, one wheel serves Python 3.11 and all later ones but the free-threaded.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def extension(name: str, sources: list[str]) -> Extension:
    compiling, linking, libraries = ["-O3", "-fno-math-errno"], [], []
    if "CFLAGS" not in os.environ:
        # Python's own flags ask for debugging symbols, which take a sixth of the build's time.
        compiling += ["-g0"]
    if name == "pomdp.system._kernels":
        # On Arm, compilers fuse multiply-adds, which would give a system's plan other digits.
        compiling += ["-ffp-contract=off"]
    if STABLE_ABI:
        # A call from outside that ABI is undeclared, and must stop the build rather than crash.
        compiling += ["-DPy_LIMITED_API=0x030B0000", "-Werror=implicit-function-declaration"]
    if FOR_WINDOWS:
        # Python's headers tell that Windows has 64 bits only to Microsoft's compiler.
        compiling += ["-DMS_WIN64="]
        # GCC aligns Windows' stack to 16 bytes, and yet spills wider vectors with aligned moves.
        compiling += ["-Wa,-muse-unaligned-vector-move"]
        # Users have none of MinGW's DLLs.
        linking += ["-static-libgcc"]
        libraries += ["python3"] if STABLE_ABI else []
    else:
        compiling += ["-pthread"]
        linking += ["-pthread"]
    folders = {"runtime", *(source.split("/")[0].removesuffix(".pyx") for source in sources)}
    return Extension(
        f"dbnpomdp.{name}",
        sources=[f"cext/{source}" for source in sources],
        depends=sorted(h.as_posix() for one in folders for h in Path("cext", one).glob("*.h")),
        include_dirs=["cext"],
        extra_compile_args=compiling,
        extra_link_args=linking,
        libraries=libraries,
        py_limited_api=STABLE_ABI,
    )


class BuildOnAllCores(build_ext):
    """Modules share sources, so each gets a folder of its own for the objects."""

    def initialize_options(self) -> None:
        super().initialize_options()
        self.parallel = True

    def build_extension(self, ext: Extension) -> None:
        own = copy(self)
        own.build_temp = str(Path(self.build_temp, ext.name))
        build_ext.build_extension(own, ext)


class BuildForWindows(BuildOnAllCores):
    """Builds with MinGW, as Microsoft's compiler lacks the vector types of the kernels."""

    def initialize_options(self) -> None:
        super().initialize_options()
        if os.name == "nt":
            self.compiler = "mingw32"

    def get_ext_filename(self, fullname: str) -> str:
        return f"{Path(*fullname.split('.'))}.pyd"


setup(
    ext_modules=cythonize([extension(*item) for item in MODULES.items()], build_dir="build/cython"),
    cmdclass={"build_ext": BuildForWindows if FOR_WINDOWS else BuildOnAllCores},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
