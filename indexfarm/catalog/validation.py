"""Checks a definition's keys against its method, with messages in the user's terms."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method, method_names


def validate(keys: Mapping[str, Any]) -> IndexDefinition:
    if not isinstance(keys.get("method"), str):
        methods = ", ".join(method_names())
        raise InputError(f"{keys['id']} needs `extends`, or a `method` of: {methods}.{_misspelling(keys)}")
    model: type[IndexDefinition] = find_method(keys["method"]).definition
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()]
        raise InputError(f"{keys['id']}: " + "\n  ".join(problems)) from None


def _misspelling(keys: Mapping[str, Any]) -> str:
    """A hint at the first key that looks like `extends` or `method`."""
    for key in keys:
        hint = suggestion(key, ["extends", "method"])
        if hint:
            return f" Unknown key '{key}'.{hint}"
    return ""


def _describe(model: type[BaseModel], problem: ErrorDetails) -> str:
    path = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = [*_keys_at(model, problem["loc"][:-1]), "unset"]
        return f"unknown key '{path}'.{suggestion(str(problem['loc'][-1]), known)}"
    if problem["type"] == "missing":
        return f"the key '{path}' is missing."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(problem["input"], dict):
        return f"{path}: {message}." if path else f"{message}."
    return f"{path} = {problem['input']!r}: {message}."


def _keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    """The keys allowed in the table at `path`. Parts that are no field are list positions or free names."""
    for part in path:
        field = model.model_fields.get(str(part))
        if field is not None:
            model = _model_within(field.annotation) or model
    return list(model.model_fields)


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        model = _model_within(argument)
        if model is not None:
            return model
    return None
