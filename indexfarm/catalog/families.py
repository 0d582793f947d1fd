"""One file that defines many indices. Each member becomes a definition of its own, with its own text."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod

from indexfarm.catalog.changes import Change, Timeline
from indexfarm.catalog.definitions import parse, read_toml
from indexfarm.catalog.display import as_text
from indexfarm.catalog.keys import Keys, flat_keys, overlaid, overlap
from indexfarm.errors import InputError

MAX_MEMBERS = 5000
_OF_THE_FILE = ("family", "indices", "buckets")


def definitions_in(text: str, origin: str) -> list[tuple[str, str]]:
    """The id and the TOML of each index that a file defines."""
    keys = read_toml(text, origin)
    if not _is_family(keys):
        return [(parse(text, origin)["id"], text)]
    family = keys.get("family")
    if not isinstance(family, str) or not family:
        raise InputError(f'{origin} defines several indices. Name them at its top, as family = "MYFAMILY".')
    common = {name: value for name, value in keys.items() if name not in _OF_THE_FILE}
    owns = [*_bucket_members(keys, family, origin), *_listed_members(keys, origin)]
    if not owns:
        raise InputError(f"{origin}: the family {family} has no member. Add [[indices]] or [buckets].")
    members = (_member(common, own) | {"member_of": family} for own in owns)
    return [(member["id"], as_text(member)) for member in members]


def left_out(stored: Mapping[str, str | None], defined: Mapping[str, str]) -> dict[str, str]:
    """The retired texts of those stored members that the families in `defined` no longer have."""
    families = {parse(text, id).get("member_of") for id, text in defined.items()} - {None}
    retired = {}
    for id, text in stored.items():
        if families and text is not None and id not in defined:
            keys = parse(text, id)
            if keys.get("member_of") in families:
                retired[id] = as_text(keys | {"active": False})
    return retired


def _is_family(keys: Keys) -> bool:
    """An added method may have keys of these names, but then the file has an id and not all of them."""
    has_members = "indices" in keys or "buckets" in keys
    if "id" not in keys:
        return has_members or "family" in keys
    return has_members and ("family" in keys or "{" in str(keys["id"]))


def _member(common: Keys, own: Keys) -> Keys:
    """The member's keys over the family's. A dated change of the family passes over those that it sets."""
    id = own["id"]
    shared = Timeline.of({name: value for name, value in common.items() if name != "name"} | {"id": id})
    member = Timeline.of(own)
    keys = overlaid(shared.first, member.first)
    unset = [layer["unset"] for layer in (shared.first, member.first) if "unset" in layer]
    if len(unset) == 2 and all(isinstance(paths, list) for paths in unset):
        keys["unset"] = list(dict.fromkeys([*unset[0], *unset[1]]))
    changes = []
    for change in shared.changes:
        earlier = (mine for mine in member.changes if mine.effective <= change.effective)
        taken = [*flat_keys(member.first), *(path for mine in earlier for path in mine.paths)]
        changes.append(_without(change, taken))
    changes = [change for change in [*changes, *member.changes] if change.paths]
    return Timeline({"id": id} | keys, sorted(changes, key=lambda change: change.effective)).to_keys()


def _without(change: Change, paths: Collection[str]) -> Change:
    taken = [path for path in flat_keys(change.keys) if any(overlap(path, other) for other in paths)]
    unset = [path for path in change.unset if not any(overlap(path, other) for other in paths)]
    return Change(change.effective, change.reason, overlaid(change.keys, {}, taken), unset)


def _listed_members(keys: Keys, origin: str) -> list[Keys]:
    listed = keys.get("indices", [])
    if not isinstance(listed, list) or not all(isinstance(member, dict) for member in listed):
        raise InputError(
            f"{origin}: each member is a table of its own that starts with the line [[indices]]."
        )
    for number, member in enumerate(listed, 1):
        if not isinstance(member.get("id"), str):
            raise InputError(f"{origin}: member {number} of [[indices]] has no id.")
    return listed


@dataclass(frozen=True)
class _Bucket:
    label: str
    keys: Keys


def _bucket_members(keys: Keys, family: str, origin: str) -> Iterator[Keys]:
    """One for each way to take a bucket from every list."""
    lists = keys.get("buckets", {})
    if not isinstance(lists, dict):
        raise InputError(f"{origin}: buckets is a table, such as buckets.maturity = [1, 3, 5].")
    if not lists:
        return
    buckets = {by: _buckets(by, listed, f"{origin}: buckets.{by}") for by, listed in lists.items()}
    count = prod(map(len, buckets.values()))
    if count > MAX_MEMBERS:
        raise InputError(f"{origin}: its buckets make {count:,} indices. The most is {MAX_MEMBERS:,}.")
    id_pattern = str(keys.get("id", "_".join([family, *(f"{{{by}}}" for by in buckets)])))
    for by in buckets:
        if f"{{{by}}}" not in id_pattern:
            raise InputError(f"{origin}: the id '{id_pattern}' needs {{{by}}}, to tell the buckets apart.")
    for chosen in product(*buckets.values()):
        labels = {by: bucket.label for by, bucket in zip(buckets, chosen, strict=True)}
        own: Keys = {"id": _filled(id_pattern, {by: _for_an_id(label) for by, label in labels.items()})}
        if "name" in keys:
            own["name"] = _filled(str(keys["name"]), labels)
        for bucket in chosen:
            own = overlaid(own, bucket.keys)
        yield own


def _buckets(by: str, listed: object, where: str) -> list[_Bucket]:
    if not isinstance(listed, dict | list) or not listed:
        raise InputError(f"{where} must be a list of values, or a table of them by label.")
    if isinstance(listed, dict):
        return [_Bucket(label, _keys_of(by, value)) for label, value in listed.items()]
    if by == "maturity" and all(isinstance(edge, int | float) for edge in listed):
        if any(low >= high for low, high in pairwise(listed)):
            raise InputError(f"{where} must rise, as in [1, 3, 5].")
        listed = [*map(list, pairwise(listed)), listed[-1:]]
    if any(isinstance(value, dict) for value in listed):
        raise InputError(f"{where}: give each table of keys a label, as in [buckets.{by}.LABEL].")
    return [_Bucket(_label(by, value), _keys_of(by, value)) for value in listed]


def _keys_of(by: str, value: object) -> Keys:
    return value if isinstance(value, dict) else {"bucket": {by: value}}


def _label(by: str, value: object) -> str:
    values = value if isinstance(value, list) else [value]
    is_open_ended = by == "maturity" and len(values) == 1
    return "-".join(map(str, values)) + ("+" if is_open_ended else "")


def _for_an_id(label: str) -> str:
    return re.sub(r"[^A-Z0-9.-]+", "_", label.upper().replace("+", "PLUS")).strip("_")


def _filled(pattern: str, labels: Mapping[str, str]) -> str:
    return re.sub(r"\{([^{}]*)\}", lambda found: labels.get(found[1], found[0]), pattern)
