"""Rows that name an id or an index which nothing else knows, so that no calculation will use them."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.arrays import positions_in
from indexfarm.errors import suggestion
from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.sources import OVERRIDE, source_of, stored_name, table_of
from indexfarm.methods.steps import Rows
from indexfarm.planning.reach import row_ids
from indexfarm.planning.unread import source_warnings, weights_warnings

HOME_OF_EVENTS = {
    "bond_events": "bonds",
    "corporate_actions": "equities",
    "fund_events": "series",
    "roll_dates": "series",
    "currency_weights": "series",
}
"""For each table of events, the one in which its ids must be."""

_HOME_OF_VALUES = {"bond_prices": "bonds", "equity_prices": "equities"}
_HOMES = ("series", "equities", "bonds")
_LISTED = 10


class Orphans:
    """Judges rows by what `snapshot` and `catalog` know."""

    def __init__(self, snapshot: Snapshot, catalog: Catalog) -> None:
        self._snapshot = snapshot.apart
        self._catalog = catalog

    def events(self, table: str, among: Snapshot, start: date | None = None) -> list[Finding]:
        """One for each id and date."""
        home = HOME_OF_EVENTS[table]
        events = Rows(table, start)

        def search() -> set[str]:
            ids = among.read(events, ["id"])["id"].unique().to_pylist()
            return absent_from(self._snapshot, home, ids)

        homes = map(self._snapshot.digest, _of_every_source(self._snapshot, home))
        absent = among.store.remembered((among.digest(events), *homes), search)
        unknown = [id for id in absent if self._catalog.id_of(id) is None]
        if not unknown:
            return []
        orphans = among.read(events, ["date", "id"]).filter(pc.field("id").isin(sorted(unknown))).to_pylist()
        findings = []
        for day, id in sorted({(row["date"], row["id"]) for row in orphans}):
            message = f"{id} has a row in {table} on {day}, but is not in {home}: the row has no effect"
            findings.append(Finding(day, Check.UNKNOWN_ID, message, table, id))
        return findings

    def unheard_decisions(self, among: Snapshot) -> Iterator[tuple[str, Finding]]:
        """Those for an index that does not exist, each with the id that was probably meant, if any."""
        for row in among.read(Rows("decisions")).sort_by("date").to_pylist():
            if self._catalog.id_of(row["index"]) is None:
                hint = suggestion(row["index"], self._catalog.resolved)
                meant = next((id for id in self._catalog.resolved if f"'{id}'" in hint), "")
                message = (
                    f"The {row['type']} decision of {row['date']} has no effect: "
                    f"there is no index '{row['index']}'.{hint}"
                )
                yield meant, Finding(row["date"], Check.UNKNOWN_ID, message, "decisions", row["id"])

    def decided_ids(self, among: Snapshot, index_id: str | None = None) -> Iterator[Finding]:
        """Decisions, of one index or of all, about an id that has no terms and no values."""
        rows = [
            row
            for row in among.read(Rows("decisions")).sort_by("date").to_pylist()
            if index_id in (None, self._catalog.id_of(row["index"]))
        ]
        named = [(row, row[column]) for row in rows for column in ("id", "successor") if row[column]]
        unknown = self._unknown({id for _, id in named}, _HOMES)
        for row, id in named:
            if id in unknown:
                message = (
                    f"The {row['type']} decision of {row['date']} names {id}, which is in no other table"
                )
                yield Finding(row["date"], Check.UNKNOWN_ID, message, "decisions", row["id"])

    def _unknown(self, ids: set[str], homes: Sequence[str]) -> set[str]:
        unknown = ids
        for home in homes:
            unknown = absent_from(self._snapshot, home, unknown)
        return {id for id in unknown if self._catalog.id_of(id) is None}


def load_warnings(before: Snapshot, added: Sequence[Segment], catalog: Catalog) -> list[str]:
    """For the events, decisions, weights and sources that a load or a correction adds to `before`."""
    after = before.with_segments(added)
    orphans = Orphans(after, catalog)
    new = Snapshot(before.store, added)
    findings = [finding for _, finding in orphans.unheard_decisions(new)]
    findings += orphans.decided_ids(new)
    for table in HOME_OF_EVENTS:
        findings += orphans.events(table, new)
    return [
        *_first_few([finding.message for finding in findings]),
        *weights_warnings(after, new, catalog),
        *source_warnings(dict.fromkeys(segment.table for segment in added), catalog),
    ]


def correction_warnings(before: Snapshot, added: Sequence[Segment], catalog: Catalog) -> list[str]:
    """As `load_warnings`, and for values or terms of an id that is new, and so probably misspelt."""
    after = before.with_segments(added)
    new = Snapshot(before.store, added)
    messages = []
    for stored in sorted({segment.table for segment in added}):
        table = table_of(stored)
        if table not in (*_HOME_OF_VALUES, *_HOMES, "fx") or source_of(stored) == OVERRIDE:
            continue
        ids = _ids_in(new, stored, overlays=False)
        ids = ids and ids - _ids_in(new, stored, overlays=True)
        home = _HOME_OF_VALUES.get(table, table)
        for id in sorted(absent_from(before if home == table else after, home, ids)):
            messages.append(
                f"The correction amends no row of {id} in {table}, and only adds one: "
                f"{id} is not in {home} so far. Check its spelling"
            )
    return [*_first_few(messages), *load_warnings(before, added, catalog)]


def _id_columns(table: str) -> list[str]:
    return ["base", "quote"] if table_of(table) == "fx" else ["id"]


def _ids_in(snapshot: Snapshot, table: str, *, overlays: bool) -> set[str]:
    """Of the rows that replace others, or of those that do not."""
    chosen = [segment for segment in snapshot.segments if (segment.kind == "overlay") == overlays]
    rows = Snapshot(snapshot.store, chosen).read(Rows(table), _id_columns(table))
    return set(row_ids(rows).unique().to_pylist())


def _of_every_source(snapshot: Snapshot, table: str) -> list[Rows]:
    return [Rows(stored_name(table, source)) for source in snapshot.sources(table)]


def absent_from(snapshot: Snapshot, table: str, ids: Collection[str]) -> set[str]:
    """Reads no further than it must."""
    if not ids:
        return set()
    absent = pa.array(list(ids), pa.string())
    pieces = (snapshot.apart.pieces(rows, _id_columns(table)) for rows in _of_every_source(snapshot, table))
    for _, piece in chain.from_iterable(pieces):
        absent = absent.filter(positions_in(absent, row_ids(piece)) < 0)
        if not len(absent):
            break
    return set(absent.to_pylist())


def _first_few(messages: Sequence[str]) -> list[str]:
    sentences = [message if message.endswith((".", "?")) else f"{message}." for message in messages[:_LISTED]]
    more = len(messages) - _LISTED
    return [*sentences, f"{more:,} more rows name an unknown id or index."] if more > 0 else sentences
