"""Checks a definition's keys against its method, with messages in the user's terms."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from indexfarm.catalog.changes import Change, Timeline
from indexfarm.catalog.keys import Keys, overlaid, overlap
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.definition import IndexDefinition, RuleVersion
from indexfarm.methods.registry import find_method, method_names


def validate(keys: Keys) -> IndexDefinition:
    """The definition as it starts, which knows its later versions. Each of them must be valid."""
    if not isinstance(keys.get("method"), str):
        methods = ", ".join(method_names())
        raise InputError(f"{keys['id']} needs `extends`, or a `method` of: {methods}.{_misspelling(keys)}")
    timeline = Timeline.of(keys)
    first = _validated(timeline.first, keys["id"])
    versions = [RuleVersion(first.start_date, "", first)]
    for change in timeline.changes:
        where = f"{first.id}: {change.title}"
        _refuse_fixed_keys(change, first.method, where)
        rules = _validated(timeline.keys_on(change.effective), where)
        if change.effective <= first.start_date:
            versions = [RuleVersion(first.start_date, "", rules)]
        else:
            versions.append(RuleVersion(change.effective, change.reason, rules))
    return IndexDefinition.of_versions(versions)


def _refuse_fixed_keys(change: Change, method: str, where: str) -> None:
    for key, advice in find_method(method).fixed_keys.items():
        if any(overlap(key, path) for path in change.paths):
            raise InputError(f"{where}: '{key}' cannot change on a date. {advice}.")


def _validated(keys: Keys, where: str) -> IndexDefinition:
    model: type[IndexDefinition] = find_method(keys["method"]).definition
    try:
        return model.model_validate(_for_the_method(keys, where))
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()]
        raise InputError(f"{where}: " + "\n  ".join(problems)) from None


def _for_the_method(keys: Keys, where: str) -> Keys:
    """Without the catalog's own keys, and with what the `bucket` stands for."""
    method = find_method(keys["method"])
    own = {"member_of", "bucket"} - method.definition.model_fields.keys()
    plain = {name: value for name, value in keys.items() if name not in own}
    bucket = keys.get("bucket", {}) if "bucket" in own else {}
    if not isinstance(bucket, dict):
        raise InputError(f"{where}: bucket is a table, such as bucket.maturity = [1, 3].")
    for by, value in sorted(bucket.items()):
        values = value if isinstance(value, list) else [value]
        try:
            if not values:
                raise InputError(f"bucket.{by} has no value.")
            plain = overlaid(plain, method.bucket_keys(plain, by, values))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    return plain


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
        known = [*_keys_at(model, problem["loc"][:-1]), "unset", "changes", "bucket"]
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
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for argument in get_args(annotation):
        model = _model_within(argument)
        if model is not None:
            return model
    return None
