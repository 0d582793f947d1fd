"""A definition's keys as nested tables: merging them, and telling two sets apart."""

from collections.abc import Iterable, Mapping
from typing import Any

Keys = dict[str, Any]


def merge(inherited: Keys, own: Mapping[str, Any]) -> None:
    """Tables merge key by key. Anything else, lists too, replaces."""
    for key, value in own.items():
        if isinstance(value, dict) and isinstance(inherited.get(key), dict):
            merge(inherited[key], value)
        else:
            inherited[key] = _copied(value)


def _copied(value: Any) -> Any:
    """Only tables are ever changed in place, so lists can be shared."""
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, dict) else value


def locate(keys: Keys, path: str) -> tuple[Keys, str]:
    """The deepest table on a dotted path, and what is left of the path. A name may itself have dots."""
    if path not in keys:
        for name, value in keys.items():
            if isinstance(value, dict) and path.startswith(f"{name}."):
                return locate(value, path.removeprefix(f"{name}."))
    return keys, path


def is_set(keys: Keys, path: str) -> bool:
    table, name = locate(keys, path)
    return name in table


def overlaid(keys: Keys, own: Mapping[str, Any], unset: Iterable[str] = ()) -> Keys:
    """A copy of `keys` without the `unset` paths, and then with `own` merged in."""
    result: Keys = _copied(keys)
    for path in unset:
        table, name = locate(result, path)
        table.pop(name, None)
    merge(result, own)
    return result


def difference(old: Keys, new: Keys) -> tuple[Keys, list[str]]:
    """The keys to set and the paths to unset, so that `overlaid` turns `old` into `new`."""
    changed: Keys = {}
    unset = [name for name in old if name not in new]
    for name, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(name), dict):
            changed_within, unset_within = difference(old[name], value)
            unset += [f"{name}.{path}" for path in unset_within]
            if changed_within:
                changed[name] = changed_within
        elif name not in old or old[name] != value:
            changed[name] = value
    return changed, unset


def common_keys(one: Keys, other: Keys) -> Keys:
    """Those that have the same value in both."""
    common: Keys = {}
    for name, value in one.items():
        if isinstance(value, dict) and isinstance(other.get(name), dict):
            within = common_keys(value, other[name])
            if within:
                common[name] = within
        elif name in other and other[name] == value:
            common[name] = value
    return common


def flat_keys(keys: Keys, prefix: str = "") -> Keys:
    """With dotted names in place of tables."""
    flat: Keys = {}
    for key, value in keys.items():
        if isinstance(value, dict):
            flat |= flat_keys(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def overlap(path: str, other: str) -> bool:
    """Whether two dotted paths are the same, or one names a table that holds the other."""
    return path == other or path.startswith(f"{other}.") or other.startswith(f"{path}.")
