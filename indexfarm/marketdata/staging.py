"""Turns incoming rows into stored segments that no version includes yet."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers, flags_of
from indexfarm.errors import InputError
from indexfarm.marketdata import comparing
from indexfarm.marketdata.comparing import GIVEN, Comparison
from indexfarm.marketdata.incoming import IMPLIED, SOURCE_ROW, Incoming, Reading
from indexfarm.marketdata.keys import day_numbers, match_rows, plain
from indexfarm.marketdata.repeats import find_repeats, least_snapshot_rows, repeats_behind
from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Segment, SegmentKind, Snapshot
from indexfarm.marketdata.spool import Part, Spool, in_date_order
from indexfarm.marketdata.tables import TABLES, WITHDRAWN, TableSpec

_SOURCE = "source"
COUNTS = ("added", "changed", "withdrawn", "unchanged", "duplicates", "not_stored")
_COUNT_WARNINGS = {
    "not_stored": "{:,} rows to withdraw from {} are not stored.",
    "predated": "{:,} rows of {} have values that the release which stored them did not read so. "
    "Those values are NOT loaded: to add them, use `indexfarm correct`.",
    "beside_unreferenced": "{:,} rows with a reference are added to {} beside an action of the same day, "
    "id and type that has none. If they replace it, withdraw that one with `indexfarm correct`.",
}


@dataclass
class Staged:
    """A change to the input, ready to become a version."""

    segments: list[Segment] = field(default_factory=list)
    records: list[tuple[str, str]] = field(default_factory=list)
    """For a correction: tables, each with a stored `comparing.change_record`."""
    confirmed: list[tuple[str, str]] = field(default_factory=list)
    """For a correction: tables, each with a stored file of the keys that it states just as they are."""
    definitions: dict[str, str | None] = field(default_factory=dict)
    """TOML by index id. None removes a user's definition."""
    readings: list[Reading] = field(default_factory=list)
    counts: dict[str, Counter[str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    """About the rows together with the other tables. They are not kept with a run."""

    def __bool__(self) -> bool:
        return bool(self.segments or self.definitions)

    def table_counts(self) -> list[dict[str, Any]]:
        counts = self.counts | (
            {"definitions": Counter(changed=len(self.definitions))} if self.definitions else {}
        )
        return [
            {"table": table} | {name: counted[name] for name in COUNTS} for table, counted in counts.items()
        ]

    def warnings(self) -> list[str]:
        found = [warning for reading in self.readings for warning in reading.warnings]
        found += [
            f"{r.name}: {r.skipped:,} rows have no value, and were skipped."
            for r in self.readings
            if r.skipped
        ]
        for table, counted in self.counts.items():
            found += [
                text.format(counted[name], table) for name, text in _COUNT_WARNINGS.items() if counted[name]
            ]
        return found + self.doubts

    def to_json(self) -> dict[str, Any]:
        return {
            "segments": [vars(s) | {"first": str(s.first), "last": str(s.last)} for s in self.segments],
            "records": self.records,
            "confirmed": self.confirmed,
            "definitions": list(self.definitions.items()),
            "readings": [asdict(reading) for reading in self.readings],
            "counts": self.counts,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any] | None) -> Self:
        if data is None:
            return cls()
        return cls(
            [Segment.from_json(segment) for segment in data["segments"]],
            [(table, file) for table, file in data["records"]],
            [(table, file) for table, file in data.get("confirmed", ())],
            dict(data["definitions"]),
            [Reading(**reading) for reading in data["readings"]],
            {table: Counter(counts) for table, counts in data["counts"].items()},
        )


def stage(snapshot: Snapshot, sources: Iterable[Incoming], *, correcting: bool) -> Staged:
    """Store what is new in the sources. Unless `correcting`, a row that amends a stored one is an error."""
    readings = []
    with Spool() as spool:
        for number, source in enumerate(sources):
            if source.spec.written_by:
                raise InputError(
                    f"{source.reading.name}: only `indexfarm {source.spec.written_by}` writes the table "
                    f"{source.spec.name}. Nothing was stored."
                )
            for batch in source.batches():
                spool.add(source.reading.stored_as, batch.replace_schema_metadata({_SOURCE: str(number)}))
            readings.append(source.reading)
        return _Stager(snapshot, readings, correcting).run(spool)


def stage_rows(snapshot: Snapshot, tables: Iterable[tuple[str, pa.Table]]) -> Staged:
    """Stage, as a correction, rows that came out of the store and so are valid."""
    with Spool() as spool:
        for table, rows in tables:
            spool.add(table, rows)
        return _Stager(snapshot, [], correcting=True).run(spool)


def restage(snapshot: Snapshot, staged: Staged) -> Staged:
    """The same correction, laid over a later version."""
    rows = []
    for table, file in staged.records:
        record = comparing.stored_record(snapshot.store, TABLES[table], file)
        rows.append((table, comparing.rows_of_record(TABLES[table], record)))
    again = stage_rows(snapshot, rows)
    again.definitions = staged.definitions
    again.confirmed = list(dict.fromkeys([*staged.confirmed, *again.confirmed]))
    again.readings = staged.readings
    again.counts = {table: again.counts.get(table, Counter()) for table in staged.counts}
    return again


class _Stager:
    def __init__(self, snapshot: Snapshot, readings: list[Reading], correcting: bool) -> None:
        self._snapshot = snapshot.apart
        self._correcting = correcting
        self._staged = Staged(readings=readings)

    def run(self, spool: Spool) -> Staged:
        # A month of a table with repeats builds on the one before. Other months are independent.
        in_turn = [part for part in spool.parts() if TABLES[part[0]].stores_repeats_by_reference]
        for part in in_turn:
            self._collect(self._month(part, spool))
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            for month in pool.map(lambda part: self._month(part, spool), spool.parts()):
                self._collect(month)
        return self._staged

    def _collect(self, month: Staged) -> None:
        self._staged.segments += month.segments
        self._staged.records += month.records
        self._staged.confirmed += month.confirmed
        for table, counts in month.counts.items():
            self._staged.counts.setdefault(table, Counter()).update(counts)

    def _locate(self, rows: pa.Table, place: int) -> str:
        reading = self._staged.readings[rows[_SOURCE][place].as_py()]
        return f"{reading.name}, row {rows[SOURCE_ROW][place]}"

    def _month(self, part: Part, spool: Spool) -> Staged:
        spec = TABLES[part[0]]
        incoming = in_date_order(pa.concat_tables(_completed(spec, rows) for rows in spool.take(part)))
        rows = comparing.without_duplicates(spec, incoming, self._locate)
        found = comparing.compare(spec, rows, self._snapshot, correcting=self._correcting)
        if len(found.amended) and not self._correcting:
            raise comparing.refuse_amendments(spec, found.amended, self._locate)
        withdrawn = len(found.amended.filter(found.amended[WITHDRAWN]))
        counts = Counter(
            added=len(found.added),
            changed=len(found.amended) - withdrawn,
            withdrawn=withdrawn,
            unchanged=found.unchanged,
            duplicates=len(incoming) - len(rows),
            not_stored=found.not_stored,
            predated=found.predated,
            beside_unreferenced=found.beside_unreferenced,
        )
        month = Staged(counts={spec.name: counts})
        self._write(spec, found, month.segments)
        if self._correcting and month.segments:
            month.records.append(
                (spec.name, self._snapshot.store.put_table(comparing.change_record(spec, found)))
            )
        if self._correcting and (found.unchanged or found.not_stored):
            month.confirmed.append((spec.name, self._snapshot.store.put_table(_confirmed(spec, rows, found))))
        return month

    def _write(self, spec: TableSpec, found: Comparison, segments: list[Segment]) -> None:
        store = self._snapshot.store

        def so_far() -> Snapshot:
            return self._snapshot.with_segments([*self._staged.segments, *segments])

        def write(kind: SegmentKind, rows: pa.Table) -> None:
            segments.extend(write_segments(store, spec.name, kind, rows))
            if spec.stores_repeats_by_reference and len(rows):
                exposed = repeats_behind(so_far(), spec, plain(rows.select(spec.key)))
                if exposed is not None:
                    segments.extend(write_segments(store, spec.name, "overlay", exposed))

        write("overlay", found.amended.select([*spec.schema.names, WITHDRAWN]))
        added = found.added.select(spec.schema.names)
        if not spec.stores_repeats_by_reference:
            write("added", added)
            return
        _, starts, sizes = np.unique(day_numbers(added), return_index=True, return_counts=True)
        is_snapshot = sizes >= least_snapshot_rows(so_far(), spec)
        write("added", added.filter(np.repeat(~is_snapshot, sizes)))
        for start, size in zip(starts[is_snapshot], sizes[is_snapshot], strict=True):
            day = added.slice(start, size)
            repeated, pointers = find_repeats(so_far(), spec, day)
            write("added", day if pointers is None else day.filter(~repeated))
            if pointers is not None:
                segments.extend(write_segments(store, spec.name, "repeats", pointers))


def _confirmed(spec: TableSpec, rows: pa.Table, found: Comparison) -> pa.Table:
    stated = plain(rows.select([*spec.key, GIVEN, WITHDRAWN]))
    for changed in (found.added, found.amended):
        if len(changed):
            stated = stated.filter(match_rows(stated, changed, spec.key) < 0)
    return stated


def _completed(spec: TableSpec, rows: pa.Table) -> pa.Table:
    """The rows with every column, in one schema whichever file they came from."""
    count = len(rows)
    present = set(rows.column_names)
    columns = {}
    for column in spec.columns:
        name = column.name if column.name in present else IMPLIED + column.name
        values = rows[name] if name in present else spec.blanks(column.name, count)
        if column.name != "id":
            columns[column.name] = values.cast(column.type)
        else:
            encoded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
            columns["id"] = encoded.cast(pa.dictionary(pa.int32(), pa.string()))
    columns[GIVEN] = rows[GIVEN] if GIVEN in present else pa.array(_given(spec, rows))
    source = int((rows.schema.metadata or {}).get(_SOURCE.encode(), 0))
    defaults = {WITHDRAWN: False, SOURCE_ROW: np.int32(0), _SOURCE: np.int32(source)}
    for name, default in defaults.items():
        columns[name] = rows[name].fill_null(default) if name in present else pa.repeat(default, count)
    return pa.table(columns)


def _given(spec: TableSpec, rows: pa.Table) -> Integers:
    """For each row, a bit for each value that it states: all in its file's columns, and any it implies."""
    present = set(rows.column_names)
    in_file = sum(1 << bit for bit, name in enumerate(spec.values) if name in present)
    given = np.full(len(rows), in_file, np.int64)
    for bit, name in enumerate(spec.values):
        if IMPLIED + name in present:
            given[flags_of(rows[IMPLIED + name].is_valid())] |= 1 << bit
    return given
