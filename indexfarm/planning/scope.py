"""Which indices a run covers, and up to which day. For a correction this follows from the data."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date

from indexfarm.errors import CalculationError, InputError
from indexfarm.marketdata.staging import Staged
from indexfarm.methods.adopted import HOLDINGS, LEVELS
from indexfarm.methods.definition import sources_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import is_read
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.request import Request

Until = dict[str, date | None]

READ_BY_ALL = {"holidays", "decisions"}


def indices_in_use(context: PinnedContext, published: Mapping[str, date], attempted: set[str]) -> list[str]:
    """Users' own indices and the published ones, with any shipped one that was tried and has data.

    In a workspace that has none of these yet: the shipped indices that have data.
    """
    catalog = context.catalog
    active = [id for id, keys in catalog.resolved.items() if keys.get("active", True)]
    chosen = {id for id in catalog.resolved if catalog.lineages[id] or id in published}
    candidates = attempted if chosen else set(active)
    return [id for id in active if id in chosen or (id in candidates and _has_data(context, id))]


def _has_data(context: PinnedContext, index_id: str) -> bool:
    with suppress(CalculationError):
        return (context.last_day(index_id) or date.min) >= context.catalog[index_id].base_day
    return False


def scope_of_run(
    context: PinnedContext, request: Request, published: Mapping[str, date], attempted: set[str]
) -> Until:
    ids = [context.catalog[name].id for name in request.indices] or indices_in_use(
        context, published, attempted
    )
    if not ids:
        raise InputError(
            "No index is in use, and no shipped one has data up to its base date. "
            "Load data, then name an index (see `indexfarm list`) or define your own."
        )
    return _with_dependencies(context, dict.fromkeys(ids, request.to), published)


def touched_by(context: PinnedContext, staged: Staged, index_ids: Iterable[str]) -> list[str]:
    """Those of the indices that a correction could move."""
    catalog = context.catalog

    adopted = _adopted_by(context, staged)

    def is_touched(id: str) -> bool:
        reads = {*find_method(catalog[id].method).tables_of(catalog[id]), *READ_BY_ALL}
        sources = sources_of(catalog[id])
        is_read_by_it = any(is_read(stored, table, sources) for stored in staged.counts for table in reads)
        return id in adopted or is_read_by_it or bool(staged.definitions.keys() & catalog.lineages[id])

    return [id for id in index_ids if any(map(is_touched, context.with_dependencies([id])))]


def scope_of_correction(
    context: PinnedContext, staged: Staged, published: Mapping[str, date], held_by_checks: Mapping[str, date]
) -> Until:
    """Every published index that could move. It adds no days, but those that a check holds."""
    catalog = context.catalog
    live = [id for id in catalog.resolved if id in published and catalog[id].active]
    asked: Until = {id: held_by_checks.get(id, published[id]) for id in touched_by(context, staged, live)}
    for id in _adopted_by(context, staged) & context.adopted.keys():
        asked[id] = max(context.adopted[id]["date"], asked.get(id) or date.min)
    return _with_dependencies(context, asked, published)


def _adopted_by(context: PinnedContext, staged: Staged) -> set[str]:
    """The indices whose adopted levels or holdings a correction brings or changes."""
    owners = {LEVELS: "id", HOLDINGS: "index"}
    records = (
        context.snapshot.store.table(file)[owners[table]] for table, file in staged.records if table in owners
    )
    return {id for column in records for id in column.to_pylist()}


def passed_over(
    context: PinnedContext, staged: Staged, published: Mapping[str, date], scope: Until
) -> list[str]:
    """The retired indices that a correction could have moved."""
    left_out = [id for id in context.catalog.resolved if id in published and id not in scope]
    retired = [id for id in left_out if not context.catalog[id].active]
    return touched_by(context, staged, retired)


def with_those_built_on(
    context: PinnedContext, names: Sequence[str], published: Mapping[str, date]
) -> list[str]:
    """The named indices, which must be published, and the live ones that are built on them."""
    catalog = context.catalog
    named = {catalog[name].id for name in names}
    unpublished = sorted(named - published.keys())
    if unpublished:
        raise InputError(f"{unpublished[0]} has nothing published, so there is nothing to restate.")
    candidates = [id for id in catalog.resolved if id in named or (id in published and catalog[id].active)]
    return [id for id in candidates if not named.isdisjoint(context.with_dependencies([id]))]


def scope_of_restatement(context: PinnedContext, request: Request, published: Mapping[str, date]) -> Until:
    return _with_dependencies(context, {id: published[id] for id in request.indices}, published)


def _with_dependencies(context: PinnedContext, asked: Until, published: Mapping[str, date]) -> Until:
    """No index stops short of what it has published, or of an index built on it."""
    ordered = context.with_dependencies(list(asked))
    until = {id: day or date.max for id, day in asked.items()}
    for id in reversed(ordered):
        until[id] = max(until[id], published.get(id, date.min))
        for other in context.dependencies(id):
            until[other] = max(until.get(other, date.min), until[id])
    return {id: None if until[id] == date.max else until[id] for id in ordered}
