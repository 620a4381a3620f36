#!/usr/bin/env bash
# Cross-builds the Windows wheel into dist/, and tests it under Wine. See docs/installing.md.
#
#   windows.sh all [TESTS]       the four steps below, in order
#   windows.sh prepare           Wine, MinGW, Windows' Python and our libraries; only what is missing
#   windows.sh build             the wheel, which is then installed in that Python
#   windows.sh try               the main commands, with their bounds held against those on Linux
#   windows.sh pytest [TESTS]    the tests, on the installed wheel; TESTS are pytest's arguments
#   windows.sh python ...        Windows' Python itself
. packaging/common.sh

home=$cache/windows
python=$home/python
libraries=$python/Lib/site-packages
# Debian 12's MinGW links to the old msvcrt.dll. That of conda-forge uses the runtime that Python uses.
mingw=$home/mingw/bin/x86_64-w64-mingw32

export WINEPREFIX=$home/wine WINEDEBUG=-all
export WINEPATH="Z:$python;Z:$python/Scripts;Z:$python/Library/bin"
# NumPy crashes on Wine's own C runtime, so Microsoft's is used. The other two would ask to download
# .NET and a browser.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml="
# Wine reads file names in the locale's encoding.
export LC_ALL=C.UTF-8

# Python cannot start under Wine on an output that is a file, so it is given pipes.
python() { wine "$python/python.exe" "$@" 2>&1 </dev/null | cat; }

install_wine() {
  local as_root=
  [ "$(id -u)" = 0 ] || as_root=sudo
  $as_root apt-get update
  $as_root apt-get install --yes --no-install-recommends wine wine64
}

from_conda_forge() {
  if ! command -v micromamba >/dev/null; then
    echo "MinGW and Windows' Python come from conda-forge. Install micromamba first." >&2
    return 1
  fi
  micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
}

prepare() {
  command -v wine >/dev/null || install_wine
  [ -x "$mingw-gcc" ] || from_conda_forge "$home/mingw" gcc_impl_win-64
  [ -f "$python/python.exe" ] || from_conda_forge "$python" --platform win-64 python=3.11
  "$mingw-gcc" -shared packaging/wine/process_prng.c -o "$python/bcryptprimitives.dll"
  mkdir -p "$libraries" && cp packaging/wine/coarse_clock.py "$libraries"
  echo "import coarse_clock" >"$libraries/coarse_clock.pth"
  if [ ! -f "$WINEPREFIX/ready" ]; then
    wine winecfg -v win10
    touch "$WINEPREFIX/ready"
  fi
  install_tools
  # Unlike pip, uv picks the dependencies that are marked for another platform than its own.
  "$tools/uv" pip install --quiet --python "$tools/python" \
    --python-platform x86_64-pc-windows-msvc --python-version 3.11 --only-binary :all: \
    --target "$libraries" --requirements pyproject.toml --extra test pip
}

build() {
  _PYTHON_HOST_PLATFORM=win-amd64 CC=$mingw-gcc CFLAGS="-I$python/include -fwrapv -DNDEBUG" \
    LDSHARED="$mingw-gcc -shared -s -L$python/libs" build_wheel "$home/wheel"
  refuse_foreign_dlls
  python -m pip install --quiet --no-index --no-deps --force-reinstall "$home"/wheel/*.whl
  mkdir -p dist && cp "$home"/wheel/*.whl dist
}

# The modules may need only what every Windows has, and the DLL of Python's stable ABI.
refuse_foreign_dlls() {
  local needed
  "$tools/python" -m zipfile --extract "$home"/wheel/*.whl "$home/wheel/content"
  needed=$(find "$home/wheel/content" -name '*.pyd' -exec "$mingw-objdump" -p {} + | grep 'DLL Name:')
  if grep -viE ': (kernel32|python3|api-ms-win-crt-.*)\.dll$' <<<"$needed"; then
    echo "The wheel needs the DLLs above, which users may not have." >&2
    return 1
  fi
}

try() {
  "${LINUX_PYTHON:-.venv/bin/python}" packaging/try_installed.py --keep "$home/linux.json"
  python packaging/try_installed.py --against "$home/linux.json"
}

# The tests get a folder whose package is a copy of the installed one, and not of the sources.
pytest() {
  rm -rf "$home/suite" && mkdir "$home/suite"
  cp -R LICENSE README.md conftest.py pyproject.toml benchmarks cext docs examples tests "$home/suite"
  cp -R "$libraries/dbnpomdp" "$home/suite"
  (cd "$home/suite" && python -u -m pytest -o cache_dir="$home/pytest-cache" "$@")
}

all() {
  prepare
  build
  try
  pytest "$@"
}

"${@:-all}"
