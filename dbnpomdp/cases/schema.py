"""The JSON Schema of a case file, for editors.

It is read off the classes that check a case. A key's type is its field's annotation, unless one of
its validators declares a ``json_schema_input_type``. Its description is its entry under Parameters
in the class's docstring. pydantic's own generator would take any value at all for a key with a
plain validator, such as a distribution, and so let a misspelt key inside it through.

The schema has each key's usual spelling and type. A case's reader also takes other letter cases and
numbers in quotes, and checks what a schema cannot, such as which keys go together.
"""

import inspect
from collections.abc import Mapping
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import docstring_parser
import numpy as np
from pydantic_core import PydanticUndefined

from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.kinds import KINDS
from dbnpomdp.settings import Settings

Schema = dict[str, Any]

# The newest draft that every TOML editor follows.
_DRAFT = "http://json-schema.org/draft-07/schema#"
_PLAIN_TYPES: dict[object, Schema] = {
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
    str: {"type": "string"},
    date: {"type": "string"},  # an editor checks a TOML date as its text
    np.ndarray: {"type": "array"},
}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum"}


def case_schema(case: type[Settings]) -> Schema:
    """The schema of the class of a whole case, with a definition for each table inside it."""
    definitions: dict[str, Schema] = {}
    table = _with_include(_table(case, definitions), definitions)
    return {
        "$schema": _DRAFT,
        **table,
        "title": "A dbnpomdp case",
        "description": "How a component deteriorates, what can be done, and what things cost.",
        "definitions": dict(sorted(definitions.items())),
    }


def _with_include(case: Schema, definitions: dict[str, Schema]) -> Schema:
    """An included file may have any of the tables, and any keys of the deterioration."""
    kinds = [
        {"allOf": [kind], "required": definitions[kind["$ref"].rpartition("/")[2]].pop("required")}
        for kind in case["properties"]["deterioration"]["anyOf"]
    ]
    whole = {"required": case.pop("required"), "properties": {"deterioration": {"anyOf": kinds}}}
    name = _PLAIN_TYPES[str]
    include = {
        "anyOf": [name, {"type": "array", "items": name}],
        "description": "A file, or a list of them, whose keys join those of this one: such as "
        "what `dbnpomdp fit` wrote.",
    }
    properties = {"include": include, **case["properties"]}
    return {**case, "properties": properties, "if": {"required": ["include"]}, "else": whole}


def _table(table: type[Settings], definitions: dict[str, Schema]) -> Schema:
    descriptions, from_file = _descriptions(table), getattr(table, "keys_from_file", ())
    properties, required = {}, []
    for key, field in table.model_fields.items():
        value = _value(field.rebuild_annotation(), definitions, f"{table.__name__}.{key}")
        # In this draft, whatever stands beside a reference is passed over.
        value = {"allOf": [value]} if "$ref" in value else value
        if key in descriptions:
            value["description"] = descriptions[key]
        if isinstance(field.default, bool | int | float | str):
            value["default"] = field.default
        properties[key] = value
        if field.is_required() and key not in from_file:
            required.append(key)
    if issubclass(table, Deterioration):
        properties["model"]["description"] = _summary(table)
        required.insert(0, "model")
    return {
        "description": _summary(table),
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _value(annotation: Any, definitions: dict[str, Schema], place: str) -> Schema:
    """The values of a type. ``place`` names the key, should the type have no form in a file."""

    def inner(part: Any) -> Schema:
        return _value(part, definitions, place)

    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return {**inner(_input_type(annotation)), **_bounds(parts[1:])}
    if origin is Literal:
        return {"enum": list(parts)}
    if origin in (Union, UnionType):  # TOML has no null: such a key is left out
        return _any_of([inner(part) for part in parts if part is not NoneType])
    if origin is tuple:
        return {"type": "array", "items": _any_of([inner(p) for p in parts if p is not ...])}
    if origin in (Mapping, dict):
        return {"type": "object", "additionalProperties": inner(parts[1])}
    if annotation is Deterioration:
        return _any_of([inner(kind) for kind in KINDS if kind.is_plain_data])
    if _is_table(annotation):
        if annotation.__name__ not in definitions:
            definitions[annotation.__name__] = _table(annotation, definitions)
        return {"$ref": f"#/definitions/{annotation.__name__}"}
    if annotation not in _PLAIN_TYPES:
        raise TypeError(
            f"{place}: {annotation} has no form in a case file. Give its validator a "
            "json_schema_input_type."
        )
    return dict(_PLAIN_TYPES[annotation])


def _input_type(annotated: Any) -> Any:
    """The type that the outermost validator declares that it takes, or else the annotated one."""
    own, *extras = get_args(annotated)
    declared = (getattr(extra, "json_schema_input_type", Any) for extra in reversed(extras))
    return next((one for one in declared if one is not Any and one is not PydanticUndefined), own)


def _bounds(extras: tuple[Any, ...]) -> Schema:
    """pydantic unpacks a ``Field`` of a whole key into its limits, but not one further in."""
    limits = [one for extra in extras for one in getattr(extra, "metadata", [extra])]
    return {
        keyword: getattr(limit, name)
        for limit in limits
        for name, keyword in _BOUNDS.items()
        if hasattr(limit, name)
    }


def _any_of(options: list[Schema]) -> Schema:
    return options[0] if len(options) == 1 else {"anyOf": options}


def _is_table(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, Settings)


def _descriptions(table: type[Settings]) -> dict[str, str]:
    """By key. A class's own words come before those of its bases."""
    return {
        key.strip(): _as_markdown(entry.description)
        for base in reversed(table.__mro__)
        if _is_table(base)
        for entry in _docstring(base).params
        if entry.description
        for key in entry.arg_name.split(",")
    }


def _summary(table: type) -> str:
    return _as_markdown(_docstring(table).short_description or "")


def _docstring(table: type) -> docstring_parser.Docstring:
    return docstring_parser.parse(table.__doc__ or "", docstring_parser.DocstringStyle.NUMPYDOC)


def _as_markdown(text: str) -> str:
    return " ".join(text.replace("``", "`").split())
