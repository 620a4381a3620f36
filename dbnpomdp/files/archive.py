"""The native archive: a zip of one JSON manifest and ``.npy`` arrays, read without pickle.

The manifest holds the format version, the kind of thing stored, and its content, in which each
array is replaced by the name and CRC-32 of its member. A further member holds the manifest's
SHA-256, so a change to any byte shows. That guards against accidents, and is no signature.
"""

import hashlib
import json
import math
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from dbnpomdp import __version__
from dbnpomdp.errors import DbnPomdpError, InputError, LimitError
from dbnpomdp.files.atomic import FilePath, atomic_write
from dbnpomdp.files.replacing import Kind
from dbnpomdp.files.text import MIB, open_for_reading

# Each version reads the earlier ones. 2 adds costs that depend on the step, and models that end.
# 3 adds constraints, the policies that keep them, plans from today, and the plans of structures.
# 4 stores a plan's policy as its graph. 5 adds the beliefs that a policy covers, a structure's
# margins, a rule as its policy, diagrams, and a solution's model. 6 adds kinds of campaign, a
# limit on collapse, demanded surveys and a budget.
FORMAT_VERSION = 6
MAX_UNPACKED_BYTES = 16 * 1024 * MIB
MAX_MANIFEST_BYTES = 32 * MIB
MAX_MEMBERS = 10_000
_MAX_DIRECTORY_BYTES = 200 * MAX_MEMBERS
# An archive may unpack to this much whatever its size, and to more only in proportion to it.
_ALWAYS_ALLOWED_BYTES = 200 * MIB
_MAX_EXPANSION = 100
# Large arrays are alpha vectors, which deflate slowly and hardly shrink.
_LARGEST_DEFLATED_BYTES = 2 * MIB

_MANIFEST, _CHECKSUM, _ARRAY = "manifest.json", "manifest.sha256", "$array"
_FAMILIES = {"structure plan": "plan", "solution": "policy"}
# A zip's first header has 30 bytes, and then the name of its first member.
_OWN_OPENING = re.compile(rb"PK\x03\x04.{26}arrays/0\.npy", re.DOTALL)
_NOT_A_WHOLE_ZIP = (
    zipfile.BadZipFile, zlib.error, struct.error, EOFError, NotImplementedError, OSError,
)  # fmt: skip
_NOT_AS_WRITTEN = (
    ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError,
)  # fmt: skip

Content = dict[str, Any]


class Archive(NamedTuple):
    """What an archive holds. ``kind`` is "plan", "diagram", "model", "solution" or "policy"."""

    kind: str
    content: Content


def stored(kind: str) -> Kind:
    """The files that an archive of this ``kind`` may replace."""
    family = _FAMILIES.get(kind, kind)
    return Kind(f"a stored {family}", lambda path: _holds(path, family))


def write_archive(
    path: FilePath, kind: str, content: Mapping[str, Any], force: bool = False
) -> None:
    """Store ``content``, atomically: JSON values, with numeric numpy arrays anywhere among them."""
    with atomic_write(path, stored(kind), force) as stream, zipfile.ZipFile(stream, "w") as archive:
        header = {"format": "dbnpomdp", "version": FORMAT_VERSION, "written_by": __version__}
        manifest = json.dumps(
            {**header, "kind": kind, "content": content},
            default=lambda value: _store(archive, value),
        ).encode()
        archive.writestr(_member(_MANIFEST, len(manifest)), manifest)
        archive.writestr(_member(_CHECKSUM, 0), hashlib.sha256(manifest).hexdigest())
        _check_limits(archive.infolist(), stream.tell(), path)


@contextmanager
def open_archive(path: FilePath, kind: str | None = None) -> Iterator[Archive]:
    """Read an archive, of the given ``kind`` if there is one.

    Unpack the content inside the ``with``. There, a missing key or a wrong type or shape becomes
    an error that names the file as damaged.
    """
    try:
        archive = _read(path)
        if kind is not None and archive.kind != kind:
            raise InputError(f"{path}: holds a {archive.kind}, not a {kind}. Give a stored {kind}.")
        yield archive
    except DbnPomdpError as error:
        if str(error).startswith(str(path)):
            raise
        raise _damaged(path, error) from error
    except _NOT_AS_WRITTEN as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error


def is_archive(path: FilePath) -> bool:
    """Whether the file opens as a zip does. It may still be cut off."""
    with suppress(OSError):
        if Path(path).is_fifo():  # A look would use up its first bytes.
            return False
    with open_for_reading(path) as stream:
        return stream.read(4) == b"PK\x03\x04"


def archive_kind(path: FilePath) -> str | None:
    """What an archive says that it holds, without its arrays. None if that cannot be read."""
    with (
        open_for_reading(path) as stream,
        suppress(*_NOT_A_WHOLE_ZIP, *_NOT_AS_WRITTEN),
        _open_zip(stream, path) as archive,
    ):
        return str(json.loads(_read_small(archive, _MANIFEST))["kind"])
    return None


def _holds(path: Path, family: str) -> bool:
    """One that is cut off counts, as its reader is told to make it again."""
    with open_for_reading(path) as stream:
        is_own = bool(_OWN_OPENING.match(stream.read(100)))
        try:
            with _open_zip(stream, path) as archive:
                manifest = json.loads(_read_small(archive, _MANIFEST))
            kind = _FAMILIES.get(manifest["kind"], manifest["kind"])
            return (manifest["format"], kind) == ("dbnpomdp", family)
        except _NOT_A_WHOLE_ZIP:
            return is_own
        except _NOT_AS_WRITTEN:
            return False


def _member(name: str, size: int) -> zipfile.ZipInfo:
    """An entry with a fixed date, so that the same content gives the same bytes."""
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    if size <= _LARGEST_DEFLATED_BYTES:
        member.compress_type = zipfile.ZIP_DEFLATED
    return member


def _store(archive: zipfile.ZipFile, value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise InputError(f"{value!r} cannot be stored. Use text, numbers, or tuples of them.")
    array = np.asarray(value, order="C")
    member = _member(f"arrays/{len(archive.infolist())}.npy", array.nbytes)
    with archive.open(member, "w", force_zip64=True) as stream:
        npy.write_array_header_1_0(stream, npy.header_data_from_array_1_0(array))
        stream.write(array.reshape(-1).view(np.uint8).data)
    return {_ARRAY: member.filename, "crc32": member.CRC}


def _read(path: FilePath) -> Archive:
    if not is_archive(path):
        raise InputError(
            f"{path}: this is not a file stored by dbnpomdp. Give one that was written with --out, "
            "such as by 'dbnpomdp plan CASE --out PLAN'."
        )
    with open_for_reading(path) as stream:
        try:
            with _open_zip(stream, path) as archive:
                manifest = _read_manifest(archive, path)
                unread = set(archive.namelist())
                return Archive(str(manifest["kind"]), _fill(manifest["content"], archive, unread))
        except _NOT_A_WHOLE_ZIP as error:
            raise InputError(
                f"{path}: the file is cut off or damaged ({error}). Copy it again from where it "
                "came, or make it again."
            ) from error


class _Metered:
    """A stream that gives ``zipfile`` only so many bytes: a list of millions takes gigabytes."""

    def __init__(self, stream: BinaryIO, path: FilePath) -> None:
        self._stream, self._path = stream, path
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable
        self.size = os.fstat(stream.fileno()).st_size
        self.bytes_left: float = _MAX_DIRECTORY_BYTES

    def read(self, size: int = -1) -> bytes:
        self.bytes_left -= self.size - self.tell() if size < 0 else size
        if self.bytes_left < 0:
            raise _too_large(self._path, f"it lists over {MAX_MEMBERS:,} members")
        return self._stream.read(size)


@contextmanager
def _open_zip(stream: BinaryIO, path: FilePath) -> Iterator[zipfile.ZipFile]:
    metered = _Metered(stream, path)
    with zipfile.ZipFile(metered) as archive:
        metered.bytes_left = math.inf  # The directory is read, and now bounds the rest.
        _check_limits(archive.infolist(), metered.size, path)
        yield archive


def _check_limits(members: list[zipfile.ZipInfo], file_size: int, path: FilePath) -> None:
    unpacked = sum(member.file_size for member in members)
    limit = min(MAX_UNPACKED_BYTES, max(_ALWAYS_ALLOWED_BYTES, _MAX_EXPANSION * file_size))
    if unpacked > limit:
        raise _too_large(path, f"it unpacks to {unpacked // MIB:,} MiB, over {limit // MIB:,} MiB")
    if len(members) > MAX_MEMBERS:
        raise _too_large(path, f"it lists over {MAX_MEMBERS:,} members")
    for member in members:
        if member.filename in (_MANIFEST, _CHECKSUM) and member.file_size > MAX_MANIFEST_BYTES:
            raise _too_large(path, f"its manifest is over {MAX_MANIFEST_BYTES // MIB} MiB")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise _damaged(path, "it was packed again, by a method other than deflate")


def _read_manifest(archive: zipfile.ZipFile, path: FilePath) -> Content:
    text = _read_small(archive, _MANIFEST)
    manifest = json.loads(text or "{}")
    if manifest.get("format") != "dbnpomdp":
        raise InputError(f"{path}: this zip file was not stored by dbnpomdp. Give one that was.")
    # The version comes first: a later format may keep its checksum in another way.
    if manifest["version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {manifest['version']}, from a newer dbnpomdp. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade dbnpomdp to open it."
        )
    if _read_small(archive, _CHECKSUM) != hashlib.sha256(text).hexdigest().encode():
        raise _damaged(path, "its manifest does not match its checksum")
    return manifest


def _read_small(archive: zipfile.ZipFile, name: str) -> bytes:
    if name not in archive.namelist():
        return b""
    with archive.open(name) as stream:
        # Asking for the declared size keeps a member that lies about it from being unpacked.
        return stream.read(archive.getinfo(name).file_size)


def _fill(value: Any, archive: zipfile.ZipFile, unread: set[str]) -> Any:
    """The content, with its arrays put back. Each member serves once, which bounds the memory."""
    if isinstance(value, list):
        return [_fill(item, archive, unread) for item in value]
    if not isinstance(value, dict):
        return value
    if _ARRAY not in value:
        return {key: _fill(item, archive, unread) for key, item in value.items()}
    name = value[_ARRAY]
    if name not in unread or value["crc32"] != archive.getinfo(name).CRC:
        raise InputError(f"{name!r} is missing or does not match its checksum")
    unread.remove(name)
    return _read_array(archive, archive.getinfo(name))


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        try:
            npy.read_magic(stream)
            shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
        except Exception as error:  # numpy lets the errors of Python's own parser through.
            raise InputError(f"{member.filename!r} is not an array") from error
        size = math.prod(shape) * dtype.itemsize
        if is_fortran or dtype.kind not in "biuf" or stream.tell() + size != member.file_size:
            raise InputError(f"{member.filename!r} is not an array of numbers of its stated size")
        array = np.empty(shape, dtype)
        raw = array.reshape(-1).view(np.uint8)
        for start in range(0, size, MIB):
            raw[start : start + MIB] = np.frombuffer(stream.read(MIB), np.uint8)
    return array.astype(dtype.newbyteorder("="), copy=False)


def _damaged(path: FilePath, cause: object) -> InputError:
    return InputError(
        f"{path}: was altered or damaged after it was written ({str(cause)[:300].rstrip('.')}). "
        "Use the original file, or make it again."
    )


def _too_large(path: FilePath, cause: str) -> LimitError:
    return LimitError(
        f"{path}: is past the limit for an archive, as {cause}. Check that it is the right file, "
        "or store a smaller model or policy."
    )
