"""What Windows forbids and other systems allow: some names, and replacing a file that is open."""

import os
import re
import time
from pathlib import Path, PureWindowsPath

from dbnpomdp.errors import InputError

IS_WINDOWS = os.name == "nt"

_DEVICE = re.compile(r"(con|conin\$|conout\$|prn|aux|nul|(?:com|lpt)[0-9¹²³]) *(?:\.|$)", re.I)
_FORBIDDEN_MARK = re.compile(r'[<>:"|?*\x00-\x1f]')
# Virus scanners and file synchronisers open each new file for a moment. These waits outlast them.
_SECONDS_BETWEEN_TRIES = (0.05, 0.15, 0.3, 0.5, 1.0)


def name_fault(name: str) -> str | None:
    """Why no file can have this name on Windows, or None if one can."""
    if device := _DEVICE.match(name):
        return f"Windows keeps the name {device[1].upper()} for a device"
    if mark := _FORBIDDEN_MARK.search(name):
        return f"Windows allows no {mark[0]!r} in a name"
    return None


def check_name(path: str) -> None:
    """Refuse a path whose content would go to a device, or to a hidden stream of another file."""
    whole = PureWindowsPath(path)
    for name in whole.parts[bool(whole.anchor) :]:
        if fault := name_fault(name):
            raise InputError(f"{path}: cannot be written, as {fault}. Choose another name.")


def replace(source: Path, target: Path) -> None:
    """``source.replace(target)``, with patience for a program that has either open for a moment."""
    for seconds in _SECONDS_BETWEEN_TRIES:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)
