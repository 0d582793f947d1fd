"""Rows that are meant for an index which does not read them, idle sources, and weights that do not add up."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import suggestion
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated_weights import DEFAULT_TOLERANCE, TABLE, farm_id, is_off
from indexfarm.methods.definition import IndexDefinition, sources_of
from indexfarm.methods.method import Context
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import (
    DEFAULT,
    OVERRIDE,
    PRICE_COLUMNS,
    is_read,
    source_of,
    stored_name,
    table_of,
)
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


def named_sources(catalog: Catalog) -> set[str]:
    """Those that any active index reads, under any of its rules."""
    naming = (catalog[id] for id, keys in catalog.resolved.items() if "prices" in keys or "changes" in keys)
    return {name for index in naming if index.active for _, order in sources_of(index) for name in order}


def idle_sources(index: IndexDefinition, day: date, snapshot: Merged, named: set[str]) -> Iterator[Finding]:
    """The sources that it names and have no rows, and those with the day's rows that no index names."""
    for message in empty_sources(index, snapshot):
        yield Finding(day, Check.UNREAD_TABLE, message)
    for source in sorted(snapshot.vendors - named):
        for table in find_method(index.method).tables:
            if table in PRICE_COLUMNS and snapshot.count(Rows(stored_name(table, source), day, day)):
                yield Finding(day, Check.UNREAD_TABLE, _source_unread(table, source, named))


def empty_sources(index: IndexDefinition, snapshot: Merged) -> Iterator[str]:
    for name in sorted({name for _, order in sources_of(index) for name in order}):
        if name != DEFAULT and name not in snapshot.vendors:
            hint = suggestion(name, snapshot.vendors)
            yield f"{index.id} names the source '{name}', which has no rows.{hint}"


def unread_sources(index: IndexDefinition, snapshot: Merged) -> list[str]:
    """Those with rows in the tables of its method."""
    sources = sources_of(index)
    tables = (table for table in find_method(index.method).tables if table in PRICE_COLUMNS)
    stored = ((table, source) for table in tables for source in snapshot.sources(table))
    return sorted({name for table, name in stored if not is_read(stored_name(table, name), table, sources)})


def source_warnings(stored: Collection[str], catalog: Catalog) -> Iterator[str]:
    """For the rows that a load or a correction stores under these names."""
    of_prices = [name for name in stored if table_of(name) in PRICE_COLUMNS and source_of(name) != OVERRIDE]
    named = named_sources(catalog) if of_prices else set()
    for name in of_prices:
        table, source = table_of(name), source_of(name)
        if source != DEFAULT and source not in named:
            yield _source_unread(table, source, named)
        elif source == DEFAULT and named:
            own = (catalog[id] for id, lineage in catalog.lineages.items() if lineage)
            readers = [index for index in own if index.active and table in find_method(index.method).tables]
            if readers and not any(is_read(name, table, sources_of(index)) for index in readers):
                yield (
                    f"These rows of {table} have no source, and none of your indices reads such rows. "
                    f"Give --source with one of: {', '.join(sorted(named - {DEFAULT}))}."
                )


def _source_unread(table: str, source: str, named: set[str]) -> str:
    hint = suggestion(source, named) or " An index names its sources in prices.sources."
    return f"No index reads the source '{source}', so its rows in {table} have no effect.{hint}"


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
