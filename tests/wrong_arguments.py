"""Spoil a good call in one place at a time, and find those that end in another library's error.

Every wrong value is tried in every place, so nothing is left to chance.

To cover a module, write a table ``{public name: lambda things: Call(function, good arguments)}``,
and hold it to ``public_names`` and ``raw_errors``, as ``test_wrong_arguments.py`` does.
"""

import inspect
import math
import re
import traceback
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from dbnpomdp.errors import DbnPomdpError, DbnPomdpWarning

API = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")

WRONG = {
    "None": None,
    "True": True,
    "a word": "wrong",
    "no text": "",
    "a number as text": "2",
    "zero": 0,
    "a whole number": 3,
    "a negative": -1,
    "a fraction": 2.5,
    "NaN": math.nan,
    "infinity": math.inf,
    "an empty list": [],
    "a list of numbers": [1, 2],
    "a list of words": ["wrong", "words"],
    "a ragged list": [[1, 2], [3]],
    "a tuple": ("wrong", 1),
    "a set": {1, 2},
    "an empty dict": {},
    "a dict": {"wrong": 1},
    "a vector": np.array([0.2, 0.3, 0.5]),
    "an array of 4 axes": np.ones((2, 1, 3, 2)),
    "an array of no axes": np.array(0.5),
    "a DataFrame": pd.DataFrame({"wrong": [1, 2]}),
    "a function": lambda *anything: None,
}
# open() takes a whole number for a file descriptor, and this one is never in use.
_NO_DESCRIPTOR = 987_654


class _TakenError(Exception):
    """The call has come to its long work, so its arguments were taken."""


class Call:
    """A call that works. Every parameter is spoiled in turn, also those left to their defaults."""

    def __init__(self, function, /, *arguments, **keywords):
        self.function, self.use, self.spared = function, lambda result: None, ()
        self.long_work = ()
        self.bound = inspect.signature(function).bind(*arguments, **keywords)
        self.bound.apply_defaults()

    def then(self, use):
        """Go on to ``use(result)``, for an argument that is kept now and checked when needed."""
        self.use = use
        return self

    def sparing(self, *parameters):
        """Leave these parameters or keys good: an address, say, where any word names a host."""
        self.spared = parameters
        return self

    def until(self, *long_work):
        """End where a function with one of these dotted names would be called, to save its time."""
        self.long_work = long_work
        return self

    def run(self):
        with ExitStack() as stack, suppress(_TakenError):
            for name in self.long_work:
                stack.enter_context(mock.patch(name, _stop))
            self.use(self.function(*self.bound.args, **self.bound.kwargs))

    def places(self):
        """Each place to spoil: a parameter's name, and the keys that lead into its value."""
        for name, parameter in self.bound.signature.parameters.items():
            places = [(name, *keys) for keys in _inside(self.bound.arguments[name])]
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                places.insert(0, (name,))
            yield from (place for place in places if not set(place) & set(self.spared))

    def spoil(self, place, wrong):
        self.bound.arguments = _replaced(self.bound.arguments, place, wrong)
        return self


def public_names(module, *results):
    """All that can be called with arguments: ``__all__``, and the members that api.md lists.

    ``results`` are classes with listed members that the module does not export.
    """
    found = {name: getattr(module, name) for name in module.__all__}
    found |= {result.__name__: result for result in results}
    for owner, members in re.findall(r"^\| `(\w+)` \| (`.*`) \|$", API, re.MULTILINE):
        for member in re.findall(r"\w+", members) if owner in found else ():
            found[f"{owner}.{member}"] = getattr(found[owner], member, None)
    return {name for name, thing in found.items() if _takes_arguments(thing)}


def raw_errors(make_call, lookalikes):
    """A line for each spoiled call that neither works nor raises a ``DbnPomdpError``.

    ``make_call()`` gives a fresh ``Call``. ``lookalikes`` names objects of the package that a user
    could mix up, and is tried beside ``WRONG``. A warning from numpy counts as an error.
    """
    make_call().run()
    errors = []
    for place in list(make_call().places()):
        for label, wrong in (WRONG | lookalikes).items():
            if error := _raw_error(make_call().spoil(place, wrong)):
                errors.append(f"{'/'.join(map(str, place))} = {label}: {error}")
    return errors


def _stop(*_, **__):
    raise _TakenError


def _raw_error(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DbnPomdpWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            call.run()
        except DbnPomdpError:
            pass
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "dbnpomdp" in Path(frame.filename).parts]
            frame = (ours or frames)[-1]
            return f"{error!r:.120} at {Path(frame.filename).name}:{frame.lineno}"
    return None


def _takes_arguments(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return False
    return bool(set(inspect.signature(thing).parameters) - {"self"})


def _inside(value):
    """The keys that lead to each item of a dict and the last of a list, at every depth."""
    if isinstance(value, Mapping):
        keys = list(value)
    else:
        keys = [len(value) - 1] if isinstance(value, list | tuple) and value else []
    for key in keys:
        yield (key,)
        yield from ((key, *deeper) for deeper in _inside(value[key]))


def _replaced(value, keys, wrong):
    if not keys:
        return _NO_DESCRIPTOR if isinstance(value, Path) and isinstance(wrong, int) else wrong
    items = dict(value) if isinstance(value, Mapping) else list(value)
    items[keys[0]] = _replaced(items[keys[0]], keys[1:], wrong)
    return tuple(items) if isinstance(value, tuple) else items
