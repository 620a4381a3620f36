"""The one exception root, and the kinds of refusal beneath it."""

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


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of ``choices``, or else lists them."""
    names = [str(choice) for choice in choices]
    folded = {name.casefold(): name for name in names}
    if nearest := get_close_matches(str(wrong).casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    listed = ", ".join(map(repr, names[:_MOST_CHOICES_LISTED]))
    return f"Use one of {listed}{', ...' if len(names) > _MOST_CHOICES_LISTED else '.'}"
