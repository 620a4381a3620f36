"""The one exception root, and the kinds of refusal beneath it."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 12


class DbnPomdpError(Exception):
    """Root of every error that the package raises on purpose."""


class InputError(DbnPomdpError, ValueError):
    """An argument, a model or a file is wrong. The message names the place and the cure."""


class LimitError(InputError):
    """The input is past a stated limit, and was refused before its memory was taken."""


class ImpossibleObservationError(InputError):
    """The model gives probability zero to what was observed."""


class DbnPomdpWarning(UserWarning):
    """The input was taken, but its user should look at it again."""


def warn(message: str) -> None:
    """Give a ``DbnPomdpWarning`` that points at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("dbnpomdp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DbnPomdpWarning, stacklevel=level)


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of ``choices``, or else lists them."""
    # A state named 1 must not be offered as '1', which would be refused in its turn.
    typed = [c if isinstance(c, int | float | tuple) else str(c) for c in choices]
    folded = {str(choice).casefold(): choice for choice in typed}
    if nearest := get_close_matches(str(wrong).casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not typed:
        return "There is none to choose from."
    listed = ", ".join(map(repr, typed[:_MOST_CHOICES_LISTED]))
    return f"Use one of {listed}{', ...' if len(typed) > _MOST_CHOICES_LISTED else '.'}"
