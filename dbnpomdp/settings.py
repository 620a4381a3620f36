"""The door through which every part of a case enters, from a file or from Python.

Keys and options ignore letter case, numbers may come as text, and a fault becomes an
``InputError`` that gives the dotted key and the cure.
"""

import hashlib
import inspect
import json
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from dbnpomdp.arguments import refusal, shown
from dbnpomdp.errors import InputError, LimitError, suggest, warn
from dbnpomdp.files.spreadsheet.cells import fold, parse_number, tidy
from dbnpomdp.probabilities import find_fault, find_miss

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

MAX_NAME_LENGTH = 200
MAX_YEARS = 200
_LARGEST_NUMBER = 1e30
_MOST_FAULTS_SHOWN = 5
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_WRONG_KIND = {
    "dict_type": "a table",
    "model_type": "a table",
    "tuple_type": "a list in square brackets",
}


class KeyFault(InputError):
    """A fault that a check of a whole table finds in one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def bad_value(value: object, wanted: str) -> InputError:
    """The ``refusal`` of a key's value. ``explaining`` puts the key before it."""
    return refusal("The value", value, wanted)


def fold_key(key: object) -> str:
    return fold(str(key)).replace("-", "_")


def to_number(
    value: object, least: float = -math.inf, most: float = math.inf, wanted: str = "a number"
) -> float:
    """A number from ``least`` to ``most``, which ``wanted`` puts in words. It may come as text."""
    number = parse_number(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise bad_value(value, wanted)
    if not number <= _LARGEST_NUMBER or number < -_LARGEST_NUMBER:
        raise bad_value(value, "a finite number, below 1e30")
    if not least <= float(number) <= most:
        raise bad_value(value, wanted)
    return float(number)


def between(least: float, most: float, wanted: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_number(value, least, most, wanted))


def to_positive(value: object) -> float:
    return to_number(value, 1 / _LARGEST_NUMBER, wanted="a positive number")


def to_non_negative(value: object) -> float:
    return to_number(value, 0, wanted="a number of zero or more")


def _to_flag(value: object) -> bool:
    if fold(str(value)) not in _TRUTHS:
        raise bad_value(value, "true or false")
    return _TRUTHS[fold(str(value))]


def to_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise bad_value(value, "a text, in quotes")
    text = tidy(str(value))
    if len(text) > MAX_NAME_LENGTH:
        raise LimitError(f"{shown(text)} is over {MAX_NAME_LENGTH} characters. Shorten it.")
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise InputError(f"{shown(text)} holds a line break or a control character. Remove it.")
    return text


def _to_name(value: object) -> str:
    if not (text := to_text(value)):
        raise bad_value(value, "a name")
    return text


def _to_array(value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("The rows differ in length. Give each row as many numbers.") from None
    if array.dtype.kind not in "iuf":
        raise bad_value(value, "an array that holds only numbers")
    return array


def to_whole(value: object, least: int, most: int) -> int:
    wanted = f"a whole number from {least:,} to {most:,}"
    if not (number := to_number(value, least, wanted=wanted)).is_integer():
        raise bad_value(value, wanted)
    if number > most:
        raise LimitError(f"{number:,.0f} is past the limit of {most:,}. Give that or less.")
    return int(number)


def whole(least: int, most: int) -> BeforeValidator:
    """The check of a whole number, where ``most`` is a stated limit."""
    in_a_file = Annotated[int, Field(ge=least, le=most)]
    return BeforeValidator(
        lambda value: to_whole(value, least, most), json_schema_input_type=in_a_file
    )


def to_option(value: object, options: Iterable[str]) -> str:
    """The one of ``options`` that ``value`` spells, in whatever letter case."""
    known = {fold(option): option for option in options}
    if fold(str(value)) not in known:
        raise InputError(f"{shown(value)} is not known. {suggest(value, known.values())}")
    return known[fold(str(value))]


def one_of(*options: str) -> BeforeValidator:
    in_a_file: Any = Literal[options]
    return BeforeValidator(
        lambda value: to_option(value, options), json_schema_input_type=in_a_file
    )


def one_or_more(item: Any) -> BeforeValidator:
    """The check of a list of ``item``, for which one number may stand."""
    return BeforeValidator(
        lambda value: [value] if isinstance(value, int | float | str) else value,
        json_schema_input_type=item | tuple[item, ...],
    )


Number = Annotated[float, BeforeValidator(to_number)]
# The bounds are for the schema. The checks themselves come first, and word the refusal.
Positive = Annotated[float, Field(gt=0), BeforeValidator(to_positive)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(to_non_negative)]
Fraction = Annotated[float, Field(ge=0, le=1), between(0, 1, "a fraction: 0.05 for 5%")]
Flag = Annotated[bool, BeforeValidator(_to_flag)]
Text = Annotated[str, BeforeValidator(to_text)]
Name = Annotated[str, BeforeValidator(_to_name)]
Array = Annotated[np.ndarray, BeforeValidator(_to_array)]


def folded(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table with its keys in their one spelling."""
    result = {}
    for key, value in table.items():
        if fold_key(key) in result:
            raise KeyFault(str(key), "This key is given twice. Remove one of the two.")
        result[fold_key(key)] = value
    return result


@contextmanager
def explaining(source: str, example: str = "'dbnpomdp init' writes an example") -> Iterator[None]:
    """Turn what pydantic finds into one ``InputError``, a line for each fault."""
    try:
        yield
    except ValidationError as error:
        faults = error.errors()[:_MOST_FAULTS_SHOWN]
        past_limit = any(isinstance(f.get("ctx", {}).get("error"), LimitError) for f in faults)
        message = "\n".join(f"{source}: {_explain(fault, example)}" for fault in faults)
        raise (LimitError if past_limit else InputError)(message) from None


def _explain(fault: Mapping[str, Any], example: str) -> str:
    cause = fault.get("ctx", {}).get("error")
    parts = [*fault["loc"], *([cause.key] if isinstance(cause, KeyFault) else [])]
    place = "".join(f" (item {p + 1})" if isinstance(p, int) else f".{p}" for p in parts)
    if cause is not None:
        text = str(cause)
    elif fault["type"] == "missing":
        text = f"This key is missing. Add it; {example}."
    elif fault["type"] in _WRONG_KIND:
        text = str(bad_value(fault["input"], _WRONG_KIND[fault["type"]]))
    else:
        text = f"{fault['msg']}."
    return f"{place.removeprefix('.')}: {text}" if place else text


class _Explained(ModelMetaclass):
    """Wraps a call of the class alone: nested tables keep their place in pydantic's faults."""

    def __call__(cls, *arguments: Any, **keys: Any) -> Any:
        if arguments:
            known = ", ".join(f"{key}=" for key in cls.model_fields)  # type: ignore[attr-defined]
            raise InputError(f"{cls.__name__}: Give each value with its keyword: {known}.")
        with explaining(cls.__name__, f"help({cls.__name__}) describes the keys"):
            return super().__call__(**keys)

    @property
    def __signature__(cls) -> inspect.Signature:
        """The real keywords for ``help()``, which would otherwise show those of ``__call__``."""
        defaults = dict.fromkeys(getattr(cls, "keys_from_file", ()))  # a file can stand for these
        keywords = []
        for key, field in cls.model_fields.items():  # type: ignore[attr-defined]
            absent = defaults.get(key, inspect.Parameter.empty)
            default = absent if field.is_required() else field.default
            keywords.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default))
        return inspect.Signature(keywords)

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """pydantic offers one of its own, with each validator spelled out."""


class Settings(BaseModel, metaclass=_Explained):
    """One table of a case: checked when it is made, and never changed."""

    model_config = ConfigDict(frozen=True, defer_build=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        table = folded(given)
        for key in table:
            if key not in cls.model_fields:
                raise KeyFault(key, f"This key is not known. {suggest(key, cls.model_fields)}")
            if isinstance(table[key], set | frozenset):
                raise KeyFault(key, "A set has no order. Give a list in square brackets.")
        return table

    def to_dict(self) -> dict[str, Any]:
        """The keys as a case file has them, with arrays for the content of data files."""
        return {key: _plain(value) for key, value in self if value is not None}

    def fingerprint(self) -> str:
        """A hash of all the content: the same in every process and on every machine."""
        return digest(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return ((k, v) for k, v in self if v is not None and not isinstance(v, np.ndarray))

    def _require_keys(self, what: str, among: Iterable[str], *choices: tuple[str, ...]) -> Self:
        """Check that, of the optional keys ``among``, just one of the ``choices`` is given."""
        given = {key for key in among if getattr(self, key) is not None}
        if given in map(set, choices):
            return self
        nearest = max(choices, key=lambda keys: len(given & set(keys)))
        wanted = ", or ".join(" and ".join(keys) for keys in choices) or "no further key"
        if extra := sorted(given - set(nearest)):
            raise KeyFault(extra[0], f"Remove this key: {what} takes {wanted}.")
        missing = next(key for key in nearest if key not in given)
        raise KeyFault(missing, f"This key is missing: {what} takes {wanted}.")


def _plain(value: Any) -> Any:
    if isinstance(value, Settings):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def digest(content: object) -> str:
    """A hash of plain values and arrays."""

    def spell(value: object) -> object:
        if isinstance(value, np.ndarray):
            return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
        return repr(value)

    return hashlib.sha256(json.dumps(content, default=spell).encode()).hexdigest()


def check_rising(key: str, values: Iterable[float]) -> None:
    if not (np.diff(list(values)) > 0).all():
        raise KeyFault(
            key, "These must rise from each to the next. Sort them, and write 0.5, not 0,5."
        )


def check_rows(key: str, table: np.ndarray) -> None:
    """Hold the last axis of a table to the rule for rounded probabilities. Its user rescales it."""
    if (fault := find_fault(table)) is None:
        return
    row = [int(place) for place in np.unravel_index(fault.row, table.shape[:-1])]
    if fault.column is not None:
        raise KeyFault(key, f"Entry {[*row, fault.column]} is {fault.value:g}. Give a probability.")
    subject = f"The numbers of row {row} (counted from 0)" if row else "The numbers"
    if fault.is_rounding:
        warn(f"{key}: {fault.message(subject)}")
        return
    is_turned = table.ndim > 1 and find_miss(table.sum(axis=-2)) is None
    cure = "Its columns total 1, so transpose it." if is_turned else "Scale them to total 1."
    raise KeyFault(key, fault.message(subject, cure))


def check_probabilities(key: str, table: np.ndarray, subject: Callable[[int], str]) -> None:
    """As ``check_rows``, for rows with names. ``subject(row)`` is plural."""
    if (fault := find_fault(table)) is None:
        return
    if fault.is_rounding:
        warn(f"{key}: {fault.message(subject(fault.row))}")
        return
    is_percent = abs(fault.value - 100) <= 1
    cure = "Give fractions: 0.9 for 90%." if is_percent else "Change them so that they total 1."
    raise KeyFault(key, fault.message(subject(fault.row), cure))


def named_file(folder: Path, name: str) -> Path:
    """The file that a case names, also if the name was typed on Windows or with stray spaces."""
    path = folder / name
    return path if os.path.exists(path) else folder / name.strip().replace("\\", "/")  # noqa: PTH110


@contextmanager
def data_file(name: object, info: ValidationInfo) -> Iterator[Path]:
    """The path of ``name``, seen from the case's folder. Faults in reading it name the key."""
    try:
        if not isinstance(name, str | Path) or not str(name).isprintable():
            raise bad_value(name, "a file name in quotes, with / between folders")
        yield named_file(Path((info.context or {}).get("folder", "")), str(name))
    except LimitError:
        raise
    except (InputError, OSError) as error:
        raise KeyFault("file", str(error)) from None
