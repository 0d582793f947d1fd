"""Finds methods by name: the built-in ones, and those that other packages add through an entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from indexfarm.errors import InputError, suggestion
from indexfarm.methods import ENTRY_POINT_GROUP
from indexfarm.methods.chaining import link_step
from indexfarm.methods.chaining.chained import Chained
from indexfarm.methods.checks import added
from indexfarm.methods.method import Method
from indexfarm.methods.sourced import Sourced
from indexfarm.methods.steps import Action
from indexfarm.version import software, software_without

BUILT_IN = ("bond", "hedge", "equity", "risk_control", "allocation", "basket", "overlay")

_OWN_ACTIONS: dict[str, Action] = {added.ACTION: added.check_inputs, link_step.ACTION: link_step.link}
"""Those that the farm adds to a method's plan."""


def method_names() -> list[str]:
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(BUILT_IN))]


@cache
def find_method(name: str) -> Method[Any]:
    """Every method that this returns applies `[[changes]]`, by itself or by chaining, and `prices`."""
    if name in BUILT_IN:
        entry = EntryPoint(name, f"indexfarm.methods.{name}:METHOD", ENTRY_POINT_GROUP)
    elif name in method_names():
        entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    else:
        known = method_names()
        raise InputError(
            f"There is no method '{name}'.{suggestion(name, known)} Installed: {', '.join(known)}."
        )
    method = entry.load()
    if not isinstance(method, Method) or method.name != name:
        raise InputError(f"The entry point {entry.value} must be an instance of a Method named '{name}'.")
    if not method.applies_changes:
        method = cast(Method[Any], Chained(method, checks_input=name in BUILT_IN))
    return cast(Method[Any], Sourced(method))


@cache
def version_of(name: str) -> str:
    """For the keys of a method's steps: all the code that they may run, and no other built-in method's.

    Another package's method has that package's release too. The farm's own steps may call any method.
    """
    if name in BUILT_IN:
        return software_without([folder for other in BUILT_IN if other != name for folder in _folders(other)])
    if name.startswith("indexfarm:"):
        return software()
    package = entry_points(group=ENTRY_POINT_GROUP)[name].dist
    return f"{software()} {find_method(name).version} {package.version if package else ''}"


def _folders(name: str) -> list[str]:
    """Those that only this built-in method imports, as a contract of the imports ensures."""
    return [f"methods/{name}", *(["bonds"] if name == "bond" else [])]


def find_action(action: str) -> Action:
    if action in _OWN_ACTIONS:
        return _OWN_ACTIONS[action]
    method, _, function = action.partition(".")
    return find_method(method).actions[function]
