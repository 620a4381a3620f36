# What the scripts in this folder share. They run from the root of a clone.

set -euo pipefail

# Compilers, Pythons and libraries are fetched once, and serve every clone.
cache=$(realpath --canonicalize-missing "${WHEEL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/dbnpomdp-wheels}")
tools=$cache/tools/bin

# Without stored bytecode, every command would compile pgmpy and SciPy anew.
unset PYTHONDONTWRITEBYTECODE

install_tools() {
  [ -x "$tools/pip" ] || "${PYTHON:-python3}" -m venv "$cache/tools"
  "$tools/python" -c 'import sys, tomllib
print(*tomllib.load(sys.stdin.buffer)["build-system"]["requires"], sep="\n")' \
    <pyproject.toml >"$cache/tools/for-building.txt"
  "$tools/pip" install --quiet --requirement "$cache/tools/for-building.txt" \
    abi3audit auditwheel build patchelf uv
}

# build_wheel FOLDER: leave a source archive and one wheel there. The wheel is built from the
# archive, so that nothing of an earlier build gets into it, and so that the archive is tried too.
build_wheel() {
  echo "Building the wheel; the compiler's output is in $1/build.log"
  rm -rf "$1" && mkdir -p "$1"
  "$tools/python" -m build --no-isolation --outdir "$1" . >"$1/build.log" 2>&1 || {
    tail -n 50 "$1/build.log"
    return 1
  }
}
