"""Writing files so that a failure never leaves half of one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dbnpomdp.arguments import checked_path
from dbnpomdp.errors import InputError

FilePath = str | os.PathLike[str]


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Open a draft that takes the place of ``path`` only once it is whole and on disk."""
    with _draft_for(path) as (draft, target):
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def check_writable(path: FilePath) -> None:
    """Refuse a path that cannot be written, before long work is spent on its content."""
    with _draft_for(path) as (draft, _):
        draft.touch(exist_ok=False)


@contextmanager
def _draft_for(path: FilePath) -> Iterator[tuple[Path, Path]]:
    try:
        target = Path(os.path.realpath(checked_path("The path", path)))
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"{path}: cannot write here, as it is {kind}. Give a file name.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        draft = target.with_name(f".{secrets.token_hex(8)}.draft")
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}), so it was left as it was. "
            "Free some space or choose another place."
        ) from error
