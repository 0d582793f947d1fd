"""Dates the definitions of a forward-only correction from the day after what is published."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache

from sqlmodel import Session

from indexfarm.catalog.definitions import Catalog
from indexfarm.catalog.forward import Past, forward_texts
from indexfarm.models.inputs import definition_texts, head_version
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import get_run
from indexfarm.planning.pins import run_catalog
from indexfarm.workspace import Workspace


def dated_definitions(
    workspace: Workspace, session: Session, given: Mapping[str, str | None], reason: str
) -> dict[str, str | None]:
    """Those that then differ from the stored ones. Dating them again moves them on past a later close.

    A change reaches the indices that extend a definition, so it starts after the last day of any of them.
    """
    stored = definition_texts(session, head_version(session))
    texts = {id: text for id, text in {**stored, **given}.items() if text is not None}
    lineages = Catalog.of(texts).lineages
    made_of: dict[str, list[Publication]] = {}
    for id, publication in latest_publications(session).items():
        for ancestor in given.keys() & lineages.get(id, ()):
            made_of.setdefault(ancestor, []).append(publication)

    @cache
    def catalog_of(run_id: int) -> Catalog:
        return run_catalog(workspace, get_run(session, run_id))

    pasts = {}
    for id, publications in made_of.items():
        published = catalog_of(max(publications, key=lambda found: found.id).run_id).resolved
        if id in published:
            pasts[id] = Past(published[id], max(found.last_day for found in publications))
    dated = {**given, **forward_texts(texts, pasts, reason)}
    return {id: text for id, text in dated.items() if text != stored.get(id)}


def dating_remarks(
    catalog: Catalog, ids: Iterable[str], published: Mapping[str, date], reason: str
) -> list[str]:
    """Tells from when the definitions that were dated with this reason apply."""
    by_date: dict[date, list[str]] = {}
    for id in ids:
        for version in catalog[id].rule_versions()[1:]:
            if version.reason == reason and version.effective > published.get(id, date.min):
                by_date.setdefault(version.effective, []).append(id)
    remarks = []
    for day, dated in sorted(by_date.items()):
        others = f" and {len(dated) - 1:,} more" if dated[1:] else ""
        remarks.append(
            f"The new rules of {dated[0]}{others} are stored as a change from {day}. "
            "A plain `define` of the same file would restate the history."
        )
    return remarks
