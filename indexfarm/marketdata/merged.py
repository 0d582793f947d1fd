"""The input as a calculation reads it: one price for each day and id, from the first source that has one.

Overrides come first, and then the sources that the `Rows` name. A plain `Snapshot` has each source's rows
apart, under their `stored_name`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, days_of, flags_of, floats_of, positions_in
from indexfarm.marketdata.keys import match_rows, plain
from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.marketdata.store import digest_of
from indexfarm.marketdata.tables import REASON, TABLES
from indexfarm.methods.sources import (
    DEFAULT,
    OVERRIDE,
    PRICE_COLUMNS,
    SHARED_TABLES,
    source_of,
    stored_name,
    table_of,
)
from indexfarm.methods.steps import Rows

SOURCE = "source"

_FORWARD = "forward_1m"


@dataclass(frozen=True)
class _Layer:
    """One source's rows, over days on which the order of the sources stays the same."""

    rows: Rows
    unless_in: tuple[Rows, ...] = ()
    """An id counts only until its first row in any of these."""


class Merged(Snapshot):
    def __init__(self, snapshot: Snapshot) -> None:
        self._apart = snapshot.apart
        vars(self).update(vars(self._apart))
        self._overridden = {table for table in PRICE_COLUMNS if OVERRIDE in self.sources(table)}
        self._stacks: dict[Rows, list[list[_Layer]]] = {}

    @property
    def apart(self) -> Snapshot:
        return self._apart

    def is_merged(self, rows: Rows) -> bool:
        """Otherwise they are just the rows that are stored under the table's name."""
        is_overridden = rows.overrides and rows.table in self._overridden
        return is_overridden or (bool(rows.sources) and rows.table in PRICE_COLUMNS)

    def _stacks_of(self, rows: Rows) -> list[list[_Layer]]:
        """For each span with an order of its own, the layers that have any files, the first source first."""
        if rows not in self._stacks:
            orders = rows.sources or ((date.min, (DEFAULT,)),)
            ends = [*(since - timedelta(1) for since, _ in orders[1:]), date.max]
            first = date.min if rows.lookback else rows.start or date.min
            spans = [
                (max(since, first), min(end, rows.end or date.max), order)
                for (since, order), end in zip(orders, ends, strict=True)
            ]
            self._stacks[rows] = [
                self._stack(replace(rows, start=start, end=end, sources=(), lookback=0), order)
                for start, end, order in spans
                if start <= end
            ]
        return self._stacks[rows]

    def _stack(self, rows: Rows, order: Sequence[str]) -> list[_Layer]:
        def of(source: str) -> Rows:
            return replace(rows, table=stored_name(rows.table, source))

        layers = [_Layer(of(source)) for source in ((OVERRIDE, *order) if rows.overrides else order)]
        # An index whose sources are all misspelt must not go on with the default's series.
        if rows.table in SHARED_TABLES and DEFAULT not in order and not self.vendors.isdisjoint(order):
            layers.append(_Layer(rows, tuple(replace(of(source), start=None) for source in order)))
        return [layer for layer in layers if self._apart.select(layer.rows)]

    def select(self, rows: Rows, *, repeats: bool = False) -> Sequence[Segment]:
        if not self.is_merged(rows):
            return self._apart.select(rows, repeats=repeats)
        layers = (layer for stack in self._stacks_of(rows) for layer in stack)
        return [segment for layer in layers for segment in self._apart.select(layer.rows)]

    def digest(self, rows: Rows) -> str:
        """Where only the default source has any of the rows, it is the same as without other sources."""
        if not self.is_merged(rows):
            return self._apart.digest(rows)
        stacks = self._stacks_of(rows)
        layers = [layer for stack in stacks for layer in stack]
        if not rows.sources and all(layer.rows.table == rows.table for layer in layers):
            return self._apart.digest(rows)
        parts = (self._apart.digest(part) for layer in layers for part in (layer.rows, *layer.unless_in))
        return digest_of(f"{rows!r} {' '.join(parts)}".encode())

    def _beginning(self, table: str) -> int:
        names = (stored_name(table, source) for source in (DEFAULT, *self.sources(table)))
        return min(map(self._apart._beginning, names))

    def _has_each_key_once(self, rows: Rows) -> bool:
        return not self.is_merged(rows) and super()._has_each_key_once(rows)

    def pieces(
        self,
        rows: Rows,
        columns: Sequence[str] | None = None,
        *,
        repeats: bool = False,
        streaming: bool = False,
        numbered: bool = False,
        encoded: Sequence[str] = (),
    ) -> Iterator[tuple[Segment, pa.Table]]:
        if not self.is_merged(rows):
            yield from self._apart.pieces(
                rows, columns, repeats=repeats, streaming=streaming, numbered=numbered, encoded=encoded
            )
            return
        spec = TABLES[rows.table]
        shown = list(columns or spec.schema.names)
        needed = [name for name in spec.schema.names if name in shown or name in spec.key]
        for stack in self._stacks_of(replace(rows, lookback=0)):
            for place, layer in enumerate(stack):
                found = self._apart.pieces(layer.rows, needed, streaming=streaming, encoded=encoded)
                for segment, piece in found:
                    piece = self._admitted(layer, piece)
                    for earlier in stack[:place]:
                        piece = _without(piece, self._beside(segment, earlier, spec.key))
                    for later in stack[place + 1 :] if _FORWARD in shown else ():
                        piece = _with_forwards(piece, self._beside(segment, later, needed))
                    if len(piece):
                        yield segment, piece.select(shown)

    def _beside(self, segment: Segment, layer: _Layer, columns: Sequence[str]) -> pa.Table:
        """A layer's rows on the days of another's file."""
        rows = layer.rows
        start, end = max(segment.first, rows.start or date.min), min(segment.last, rows.end or date.max)
        return self._admitted(layer, self._apart.read(replace(rows, start=start, end=end), columns))

    def _admitted(self, layer: _Layer, rows: pa.Table) -> pa.Table:
        for other in layer.unless_in:
            if len(rows) and self._apart.select(other):
                firsts = self._first_dates(other)
                places = positions_in(quoted_ids(rows), firsts["id"])
                since = np.append(days_of(firsts["date_min"]), np.datetime64(date.max))[places]
                rows = rows.filter(days_of(rows["date"]) < since)
        return rows

    def _first_dates(self, rows: Rows) -> pa.Table:
        def find() -> pa.Table:
            keys = _keys(self._apart.read(rows, TABLES[rows.table].key))
            return keys.group_by("id", use_threads=False).aggregate([("date", "min")])

        return self.store.cached(("first dates", self._apart.digest(rows)), find)

    def quotes(self, rows: Rows) -> pa.Table:
        """Every source's row, with `source` and an override's `reason`. Of a day and id, the first counts."""
        schema = TABLES[stored_name(rows.table, OVERRIDE)].schema
        parts = [schema.empty_table().append_column(SOURCE, pa.array([], pa.string()))]
        for layer in (layer for stack in self._stacks_of(rows) for layer in stack):
            own = plain(self._admitted(layer, self._apart.read(layer.rows)))
            if REASON not in own.column_names:
                own = own.append_column(REASON, pa.nulls(len(own), pa.string()))
            source = pa.repeat(source_of(layer.rows.table), len(own))
            parts.append(own.cast(schema).append_column(SOURCE, source))
        return pa.concat_tables(parts)

    @cached_property
    def vendors(self) -> set[str]:
        """The named sources that have any rows."""
        names = (name for name in self._by_table if table_of(name) != name)
        return {source_of(name) for name in names} - {OVERRIDE}


def quoted_ids(rows: pa.Table) -> pa.ChunkedArray:
    """What each row quotes. Two vendors may quote one pair either way round."""
    if "id" in rows.column_names:
        return rows["id"]
    base, quote = (rows[name].cast(pa.string()) for name in ("base", "quote"))
    return pc.binary_join_element_wise(
        pc.min_element_wise(base, quote), pc.max_element_wise(base, quote), "/"
    )


def _keys(rows: pa.Table) -> pa.Table:
    return pa.table({"date": rows["date"], "id": quoted_ids(rows)})


def same_quotes(rows: pa.Table, others: pa.Table) -> Integers:
    """For each row, the position of the first of the others that quotes the same on that day, or -1."""
    if not len(rows) or not len(others):
        return np.full(len(rows), -1, np.int32)
    return match_rows(_keys(rows), _keys(others), ("date", "id"))


def are_inverse(rows: pa.Table, others: pa.Table) -> Flags:
    """Of rows that quote the same, one by one."""
    if "base" not in rows.column_names:
        return np.zeros(len(rows), np.bool_)
    return flags_of(pc.not_equal(*(table["base"].cast(pa.string()) for table in (rows, others))))


def _without(rows: pa.Table, earlier: pa.Table) -> pa.Table:
    is_given = same_quotes(rows, earlier) >= 0
    return rows.filter(~is_given) if is_given.any() else rows


def _with_forwards(rows: pa.Table, later: pa.Table) -> pa.Table:
    """A forward is a price of its own: a source with only the spot leaves it to the next."""
    places = same_quotes(rows, later)
    forwards = floats_of(rows[_FORWARD]).copy()
    lacking = np.flatnonzero(np.isnan(forwards) & (places >= 0))
    if not len(lacking):
        return rows
    given = later.take(places[lacking])
    values = floats_of(given[_FORWARD])
    forwards[lacking] = np.where(are_inverse(rows.take(lacking), given), 1 / values, values)
    return rows.set_column(rows.column_names.index(_FORWARD), _FORWARD, pa.array(forwards, from_pandas=True))
