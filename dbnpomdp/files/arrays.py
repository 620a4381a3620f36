"""numpy's .npy and .npz files, read without pickle and within a limit."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.text import open_for_reading

MAX_DATA_NUMBERS = 100_000_000
_MOST_NAMES_SHOWN = 12
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def read_npy(path: Path) -> np.ndarray:
    with open_for_reading(path) as stream:
        return _read_array(stream, str(path))


def read_npz(path: Path, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The named arrays. Where one is wanted and the file holds one, its name does not matter."""
    with open_for_reading(path) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
                if len(names) == len(members) == 1:
                    members = {names[0]: archive.namelist()[0]}
                if missing := [name for name in names if name not in members]:
                    held = ", ".join(map(repr, list(members)[:_MOST_NAMES_SHOWN])) or "none"
                    raise InputError(
                        f"{path}: has no array named {missing[0]!r}; it holds {held}. Save it with "
                        f"numpy.savez(file, {', '.join(f'{name}=...' for name in names)})."
                    )
                return {n: _read_array(archive.open(members[n]), f"{path}, {n}") for n in names}
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(
                f"{path}: this is not a whole .npz file ({error}). Save it with numpy.savez."
            ) from error


def _read_array(stream: IO[bytes], source: str) -> np.ndarray:
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
    except Exception as error:  # numpy lets the errors of Python's own parser through.
        raise InputError(f"{source}: this is not a numpy array. Save it with numpy.") from error
    if dtype.kind not in "iuf" or min(shape, default=0) < 0:
        raise InputError(f"{source}: holds {dtype}, not numbers. Save an array of floats.")
    count = math.prod(shape)
    if max(count, *shape, 0) > MAX_DATA_NUMBERS:
        raise LimitError(
            f"{source}: holds {count:,} numbers, past the limit of {MAX_DATA_NUMBERS:,}. "
            "Give fewer."
        )
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError(f"{source}: the file is cut off. Save or copy it again.")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if is_fortran else "C")
