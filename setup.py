"""Builds the compiled modules. Everything else about the package is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

engine = Extension(
    "dbnpomdp.solvers._engine",
    sources=["cext/engine.pyx", "cext/runtime/simd.c", "cext/runtime/team.c"],
    depends=sorted(str(path) for path in Path("cext").rglob("*.h")),
    include_dirs=["cext"],
    extra_compile_args=["-O3", "-pthread", "-fno-math-errno"],
    extra_link_args=["-pthread"],
)
tally = Extension(
    "dbnpomdp.learning._tally", sources=["cext/tally.pyx"], extra_compile_args=["-O2"]
)
paths = Extension(
    "dbnpomdp.physics._kernels",
    sources=["cext/paths/kernels.pyx", "cext/paths/loops.c", "cext/paths/stepping.c"],
    depends=engine.depends,
    include_dirs=["cext"],
    extra_compile_args=engine.extra_compile_args,
)

setup(ext_modules=cythonize([engine, tally, paths], build_dir="build/cython"))
