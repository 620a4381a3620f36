"""Slips that would show only in a wheel, or only on Windows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
NOT_CODE = re.compile(r'/\*.*?\*/|//[^\n]*|""".*?"""|"[^"\n]*"|# [^\n]*', re.DOTALL)
LONG = re.compile(r"\b(?:long|\d+U?L|lrintf?|lroundf?|labs|__builtin_(?:ctz|clz|popcount)l)\b")


def uses_of_long(source):
    return LONG.findall(NOT_CODE.sub("", source).replace("long long", ""))


def test_no_kernel_uses_the_long_of_c_which_has_32_bits_on_windows():
    assert uses_of_long("cdef long n = 1L << 40  # too long\nlong long m;") == ["long", "1L"]
    sources = [path for path in (ROOT / "cext").rglob("*.*") if path.is_file()]
    found = {path.name: uses_of_long(path.read_text(encoding="utf-8")) for path in sources}
    assert found and not {name: uses for name, uses in found.items() if uses}, "use int64_t"


def test_a_wheel_gets_every_file_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packed = ["*.py", "*.pyc", "*.so", "*.pyd", *project["tool"]["setuptools"]["package-data"]["*"]]
    files = [path for path in (ROOT / "dbnpomdp").rglob("[!.]*") if path.is_file()]
    left_out = [path for path in files if not any(map(path.match, packed))]
    assert files and not left_out, "add their suffixes to package-data in pyproject.toml"
