"""A key for a user's function: the same in every process, and another for any other function.

It is a hash of the function's code and of all that the code can read: defaults, closures, globals,
and the state of a callable object. Code of installed libraries counts by its name alone. A pickle
would not do, as it holds a module's function by name, whatever has become of its globals.
"""

import copyreg
import dis
import enum
import hashlib
import os
import random
import sys
import sysconfig
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

_SCRIPT_MODULES = ("__main__", "__mp_main__")
_LIBRARY_PLACES = (sysconfig.get_path("stdlib") + os.sep, f"{Path(__file__).parent}{os.sep}")
_PLAIN = (type(None), type(...), bool, int, float, complex, str)
# Their state differs from one process to the next, and says nothing of the physics.
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)

# By the hash of a function that has changed itself, as a cache does: its key from before that.
_earlier_keys: dict[str, str] = {}


def function_key(function: object) -> str:
    """The key of any callable. A change that was passed to ``keep_key`` does not alter it."""
    content = content_hash(function)
    return _earlier_keys.get(content, content)


def keep_key(content: str, key: str) -> None:
    """Let the function whose ``content_hash`` is ``content`` go by ``key``."""
    if content != key:
        _earlier_keys[content] = key


def content_hash(function: object) -> str:
    try:
        return _Hasher().hash(function, "").hex()
    except RecursionError:
        return f"{id(function):x}"


class _Hasher:
    """``home`` is the importable module through whose globals a value was reached, if any."""

    def __init__(self) -> None:
        # Each value is held, so that no other can take its id.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def hash(self, value: object, home: str) -> bytes:
        if type(value) is bytes:
            return hashlib.sha256(b"bytes " + value).digest()
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"itself"
            result = hashlib.sha256()
            for part in self._parts(value, home):
                result.update(self.hash(part, home))
            self._seen[id(value)] = value, result.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any, home: str) -> Iterator[object]:
        kind = type(value)
        if kind in (list, tuple):
            yield from (kind.__name__, *value)
        elif kind in (dict, MappingProxyType):
            yield from ("dict", *value, *value.values())
        elif kind in (set, frozenset):
            yield from ("set", *sorted(self.hash(item, home) for item in value))
        elif kind is np.ndarray:
            yield from (str(value.dtype), value.shape)
            is_raw = not value.dtype.hasobject
            yield hashlib.sha256(value.tobytes()).digest() if is_raw else value.tolist()
        elif kind is FunctionType:
            yield from self._function_parts(value, home)
        elif kind is CodeType:
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
            yield from (value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable)
        elif isinstance(value, type):
            yield from _class_parts(value)
        else:
            yield from _object_parts(value, home)

    def _function_parts(self, function: FunctionType, home: str) -> Iterator[object]:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        file = function.__globals__.get("__file__") or ""  # Pickling may drop the code's own.
        is_library = module not in _SCRIPT_MODULES and _is_library(file)
        if is_library and "<" not in code.co_qualname:
            yield from (module, code.co_qualname)
            return
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
        names = list(dict.fromkeys(name for part in _code_within(code) for name in part.co_names))
        for cell in function.__closure__ or ():
            try:
                yield self._hash_read(cell.cell_contents, names, home)
            except ValueError:
                yield "not set"
        if not is_library:
            home = "" if module in _SCRIPT_MODULES or module not in sys.modules else module
            for name in _globals_read(code):
                if name in function.__globals__:
                    yield from (name, self._hash_read(function.__globals__[name], names, home))

    def _hash_read(self, value: object, names: list[str], home: str) -> bytes:
        """Of the user's own module, such as ``config``, the attributes among ``names`` count."""
        hashes, waiting = [self.hash(value, home)], [value]
        for module in waiting:
            if isinstance(module, ModuleType) and not _is_library_module(module.__name__):
                read = [vars(module)[name] for name in names if name in vars(module)]
                hashes += [self.hash(item, module.__name__) for item in read]
                waiting += [m for m in read if isinstance(m, ModuleType) and m not in waiting[1:]]
        return b"".join(hashes)


def _class_parts(kind: type) -> Iterator[object]:
    if _is_library_module(str(kind.__module__)):
        yield from (str(kind.__module__), kind.__name__)
    elif issubclass(kind, enum.Enum):
        yield from (kind.__name__, {member.name: member.value for member in kind})
    else:
        yield from (kind.__name__, kind.__bases__)
        for name, member in sorted(vars(kind).items()):
            # Python's own entries come and go as a class is pickled.
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
                yield from (name, member)


def _object_parts(value: Any, home: str) -> Iterator[object]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, _GENERATORS):
        yield type(value).__name__
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, cached_property):
        yield value.func
    elif type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        yield value.py_func
    else:
        yield from _pickled_parts(value, home)


def _pickled_parts(value: Any, home: str) -> Iterator[object]:
    """What pickle would store of an object."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe: Any = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # An object may refuse in any way.
        # A lock or a handle shows no content. Each process has its own of a module's.
        yield from (type(value), home or id(value))
        return
    if isinstance(recipe, str):
        yield from (type(value), recipe, getattr(value, "__wrapped__", None))
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in recipe)


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _globals_read(code: CodeType) -> list[str]:
    steps = (step for part in _code_within(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def _is_library(file: str) -> bool:
    return file.startswith(_LIBRARY_PLACES) or "site-packages" in file or "dist-packages" in file


def _is_library_module(name: str) -> bool:
    if name in _SCRIPT_MODULES or name not in sys.modules:
        return False
    if file := getattr(sys.modules[name], "__file__", None):
        return _is_library(file)
    # With no file, it is built in, or else a folder that has no __init__.py.
    return all(map(_is_library, getattr(sys.modules[name], "__path__", ())))
