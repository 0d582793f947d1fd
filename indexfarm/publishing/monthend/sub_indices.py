"""Which indices an announcement covers."""

from datetime import date

from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import BUILT_IN
from indexfarm.planning.context import PinnedContext


def parent_of(index: IndexDefinition) -> str | None:
    """An added method may use the key `parent` for something of its own."""
    return getattr(index, "parent", None) if index.method in BUILT_IN else None


def sub_indices_of(context: PinnedContext, index: IndexDefinition, day: date) -> list[str]:
    """At any depth, parents first: those that are in use and take part in that day's rebalance."""

    def by_parent() -> dict[str | None, list[IndexDefinition]]:
        children: dict[str | None, list[IndexDefinition]] = {}
        for id, keys in context.catalog.resolved.items():
            if "parent" in keys and (name := parent_of(context.catalog[id])):
                children.setdefault(context.catalog.id_of(name), []).append(context.catalog[id])
        return children

    found = []
    for child in context.shared(sub_indices_of, by_parent).get(index.id, ()):
        if child.start_date <= day <= (end_of(child) or date.max):
            below = sub_indices_of(context, child, day)
            found += [child.id, *below] if child.active or below else []
    return found
