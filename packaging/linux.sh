#!/usr/bin/env bash
# Builds the Linux wheel and the source archive into dist/, and tries the wheel as a user with no
# compiler would. See docs/installing.md.
#
#   linux.sh                 both steps below
#   linux.sh build           the wheel, checked by auditwheel and against the stable ABI
#   linux.sh try [PYTHON]    the main commands, in a new environment of that Python
. packaging/common.sh

work=$PWD/build/linux

build() {
  install_tools
  # Python's own link command may name the folder in which that Python is installed.
  LDSHARED="${CC:-cc} -shared" build_wheel "$work/plain"
  rm -rf "$work/repaired"
  PATH=$tools:$PATH auditwheel repair --strip --wheel-dir "$work/repaired" "$work"/plain/*.whl
  "$tools/abi3audit" --strict "$work"/repaired/*.whl
  mkdir -p dist && cp "$work"/repaired/*.whl "$work"/plain/*.tar.gz dist
}

try() {
  "${1:-${PYTHON:-python3}}" -m venv --clear "$work/user"
  PATH=$work/user/bin pip install --quiet --no-compile --only-binary :all: "$work"/repaired/*.whl
  PATH=$work/user/bin python packaging/try_installed.py
}

if [ $# = 0 ]; then
  build
  try
else
  "$@"
fi
