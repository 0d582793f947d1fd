"""The keys of a definition: those of every index, and those that each method adds."""

from collections.abc import Iterator, Sequence
from datetime import date, time
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from indexfarm.methods.definition import Country, Currency, IndexDefinition
from indexfarm.methods.method import Method
from indexfarm.methods.registry import BUILT_IN, find_method
from tools.reference.wording import as_toml, code, default_and_meaning, described, either, limits, table

_HEADINGS = ("Key", "Takes", "Default", "Meaning")
_TYPES = {
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    date: "date",
    time: "time",
}
_CODES = {get_args(Currency)[1]: "currency", get_args(Country)[1]: "country"}
_MOST_CHOICES = 8
"""A longer list of choices is that of an input column, and the page of tables has it."""

Row = tuple[str, str, str, str]


def common_keys() -> dict[str, str]:
    rows = list(_rows(IndexDefinition))
    checks = [row for row in rows if row[0].startswith("`checks.")]
    return {
        "keys of every index": table(_HEADINGS, (row for row in rows if row not in checks)),
        "keys of checks": table(_HEADINGS, checks),
    }


def method_keys() -> dict[str, str]:
    common = set(_rows(IndexDefinition))
    parts = []
    for name in BUILT_IN:
        method = find_method(name)
        parts += [
            f"## {name}",
            f"[The method's page](../methodology/{name}.md) has the formulas. "
            f"The default of `checks.level_move` is {method.level_move:g}.",
            table(_HEADINGS, (row for row in _rows(method.definition) if row not in common)),
        ]
    parts += [
        "## Added methods",
        f"The default of `checks.level_move` is {Method.level_move:g}, unless the method states its own.",
    ]
    return {"keys of each method": "\n\n".join(parts)}


def _rows(model: type[BaseModel], prefix: str = "", defaults: BaseModel | None = None) -> Iterator[Row]:
    """`defaults` is the table as it stands when a definition leaves it out."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        value = getattr(defaults, name) if defaults else field.get_default(call_default_factory=True)
        default = "required" if field.is_required() and not defaults else _default(value)
        description = described(f"The key {key} of {model.__name__}", field.description)
        yield code(key), _takes(field.annotation, field.metadata), *default_and_meaning(default, description)
        for path, inner in _tables_in(field.annotation):
            yield from _rows(inner, f"{key}{path}.", value if isinstance(value, BaseModel) else None)


def _default(value: object) -> str:
    if isinstance(value, BaseModel):
        return ""
    return "none" if value in (None, "", [], {}) else code(as_toml(value))


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _tables_in(annotation: Any) -> Iterator[tuple[str, type[BaseModel]]]:
    if _is_table(annotation):
        yield "", annotation
    step = {list: "[]", dict: ".NAME"}.get(get_origin(annotation), "")
    for argument in get_args(annotation):
        for path, inner in _tables_in(argument):
            yield step + path, inner


def _takes(annotation: Any, constraints: Sequence[Any] = ()) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner, *extras = arguments
        more = [c for extra in extras for c in (extra.metadata if isinstance(extra, FieldInfo) else [extra])]
        return _takes(inner, [*constraints, *more])
    if origin in (Union, UnionType):
        choices = [_takes(choice, constraints) for choice in arguments if choice is not NoneType]
        return " or ".join(choices) if len(choices) <= 2 else "value"
    if origin is Literal:
        return either(arguments) if len(arguments) <= _MOST_CHOICES else "code"
    if origin in (list, tuple):
        return f"list: {_takes(arguments[0])}"
    if origin is dict:
        by = _takes(arguments[0])
        return f"by {'name' if by == 'text' else by}: {_takes(arguments[1])}"
    if _is_table(annotation):
        return "table"
    kinds = [kind for pattern, kind in _CODES.items() if pattern in constraints] or [
        _TYPES.get(annotation, "value")
    ]
    return ", ".join([*kinds, *_bounds(constraints)])


def _bounds(constraints: Sequence[Any]) -> list[str]:
    def bound(name: str) -> float | None:
        return next((getattr(c, name) for c in constraints if hasattr(c, name)), None)

    return limits(above=bound("gt"), at_least=bound("ge"), below=bound("lt"), at_most=bound("le"))
