"""Which indices a run covers, and up to which day. For a correction this follows from the data."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from indexfarm.errors import CalculationError, InputError
from indexfarm.marketdata.staging import Staged
from indexfarm.methods.registry import find_method
from indexfarm.scheduler.plan.context import PinnedContext
from indexfarm.scheduler.plan.request import Request

Until = dict[str, date | None]

_READ_BY_ALL = {"holidays", "decisions"}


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


def scope_of_correction(context: PinnedContext, staged: Staged, published: Mapping[str, date]) -> Until:
    """Every published index that could move, as far as it is published: a correction adds no days."""
    catalog = context.catalog
    tables = set(staged.counts)

    def touched(id: str) -> bool:
        reads = {*find_method(catalog[id].method).tables, *_READ_BY_ALL}
        return bool(tables & reads or staged.definitions.keys() & catalog.lineages[id])

    live = [id for id in catalog.resolved if id in published and catalog[id].active]
    ids = [id for id in live if any(map(touched, context.with_dependencies([id])))]
    return _with_dependencies(context, {id: published[id] for id in ids}, published)


def _with_dependencies(context: PinnedContext, asked: Until, published: Mapping[str, date]) -> Until:
    """No index stops short of what it has published, or of an index built on it."""
    ordered = context.with_dependencies(list(asked))
    until = {id: day or date.max for id, day in asked.items()}
    for id in reversed(ordered):
        until[id] = max(until[id], published.get(id, date.min))
        for other in context.dependencies(id):
            until[other] = max(until.get(other, date.min), until[id])
    return {id: None if until[id] == date.max else until[id] for id in ordered}
