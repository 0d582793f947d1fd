"""Rows that are meant for an index which does not read them, and weights that do not add up."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from indexfarm.catalog.definitions import Catalog
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated_weights import DEFAULT_TOLERANCE, TABLE, farm_id, is_off
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Rows

_NAMES_INDEX_IN = {TABLE: "index", "currency_weights": "id"}


def unread_tables(index: IndexDefinition, day: date, context: Context) -> Iterator[Finding]:
    method = find_method(index.method)
    if index.id in _named_in(TABLE, context) and index.id not in context.shared(
        unread_tables, lambda: _followed(context)
    ):
        yield Finding(day, Check.UNREAD_TABLE, _weights_unread(index), TABLE, index.id)
    if index.id in _named_in("currency_weights", context):
        message = (
            f"The rows for {index.id} in currency_weights have no effect: an index of the farm has its own. "
            "A hedge can state others in its key currency_weights"
        )
        yield Finding(day, Check.UNREAD_TABLE, message, "currency_weights", index.id)
    if "series" in method.member_tables and "fund_events" not in method.tables:
        paying = _named_in("fund_events", context)
        for id in sorted(paying.intersection(method.references(index, context))) if paying else ():
            message = f"{id} has rows in fund_events, which the {index.method} method does not read"
            yield Finding(day, Check.UNREAD_TABLE, message, "fund_events", id)


def weights_warnings(after: Snapshot, added: Snapshot, catalog: Catalog) -> Iterator[str]:
    """For a load or a correction, one for each name that it has weights for."""
    new = {tuple(row.values()) for row in added.read(Rows(TABLE), ["index", "date"]).to_pylist()}
    if not new:
        return
    days = [day for _, day in new]
    sums = (
        after.read(Rows(TABLE, min(days), max(days)))
        .group_by(["index", "date"])
        .aggregate([("weight", "sum")])
    )
    off = defaultdict(list)
    for row in sums.to_pylist():
        if (row["index"], row["date"]) in new and is_off(row["weight_sum"]):
            off[row["index"]].append((abs(row["weight_sum"] - 1), row["date"], row["weight_sum"]))
    for name in sorted({name for name, _ in new}):
        owner = catalog.find(name)
        followers = [
            index for index in catalog if _owner_followed(index, catalog) == (owner.id if owner else name)
        ]
        if owner and not followers:
            yield f"{_weights_unread(owner)}."
        elif off[name]:
            _, day, total = max(off[name])
            limits = (
                getattr(index.rules_on(day), "weights_tolerance", DEFAULT_TOLERANCE) for index in followers
            )
            tolerance = min(limits, default=DEFAULT_TOLERANCE)
            others = f", the furthest of {len(off[name]):,} dates that miss" if off[name][1:] else ""
            outcome = (
                f"An index fails on them unless its weights_tolerance is raised from {tolerance:g}%"
                if is_off(total, tolerance)
                else "They will be scaled to 100%"
            )
            yield f"The weights of {name} on {day} add up to {100 * total:.6g}%{others}. {outcome}."


def _weights_unread(index: IndexDefinition) -> str:
    other = getattr(index, "weights_of", None)
    why = f"it follows those of {other}" if other else f"the {index.method} method does not read them for it"
    return f"The rows for {index.id} in weights have no effect: {why}"


def _owner_followed(index: IndexDefinition, indices: Catalog | Context) -> str | None:
    """The name in `weights` whose rows the index reads."""
    if not find_method(index.method).follows_weights(index):
        return None
    name = getattr(index, "weights_of", None) or index.id
    found = indices.find(name) if isinstance(indices, Catalog) else indices.find_index(name)
    return found.id if found else name


def _followed(context: Context) -> set[str | None]:
    return {_owner_followed(index, context) for index in context.indices()}


def _named_in(table: str, context: Context) -> set[str]:
    def read() -> set[str]:
        column = _NAMES_INDEX_IN.get(table, "id")
        names = context.distinct(table, [column])[column].to_pylist() if context.count(Rows(table)) else []
        return {farm_id(name, context) for name in names}

    return context.shared((_named_in, table), read)
