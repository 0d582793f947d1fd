"""Compares incoming rows with each other and with the stored ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, codes_of, flags_of, whole
from indexfarm.errors import InputError
from indexfarm.marketdata.keys import day_numbers, differs, match_rows, plain
from indexfarm.marketdata.reading.values.attributes import are_respelt
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import WITHDRAWN, TableSpec
from indexfarm.methods.sources import DEFAULT, PRICE_COLUMNS, source_of
from indexfarm.methods.steps import Rows

GIVEN = "given"
"""A bit for each value column that the row states. The others keep their stored value."""
CHANGE = "change"
OLD = "old_"

Locate = Callable[[pa.Table, int], str]
"""Says which file and row a row of the table came from."""

_SHOWN = 10
_REFERENCE = "reference"


@dataclass(frozen=True)
class Comparison:
    added: pa.Table
    amended: pa.Table
    """Changed and withdrawn rows, whole, with the stored values in `old_` columns."""
    unchanged: int
    not_stored: int = 0
    """Withdrawals of rows that are not there."""
    predated: int = 0
    """Unchanged rows that state a column which the table did not have when they were stored."""
    beside_unreferenced: int = 0
    """Added actions with a reference, beside one that was stored before there were references."""


def describe_key(spec: TableSpec, row: dict[str, object]) -> str:
    return " ".join(str(row[name]) for name in spec.key if row[name] != "")


def refuse(heading: str, problems: list[str], total: int, advice: str) -> InputError:
    more = [f"... and {total - len(problems):,} more"] if total > len(problems) else []
    return InputError("\n  ".join([heading, *problems, *more]) + f"\n{advice}")


def _is_given(spec: TableSpec, rows: pa.Table, name: str) -> Flags:
    return np.asarray(rows[GIVEN].to_numpy() >> spec.values.index(name) & 1, dtype=np.bool_)


def _key_numbers(spec: TableSpec, rows: pa.Table) -> tuple[Integers, int]:
    """One number for each distinct key, and a bound on them."""
    days = day_numbers(rows)
    numbers = (days - days[0]).astype(np.int64)
    bound = int(days[-1] - days[0]) + 1
    for name in spec.key[1:]:
        codes, values = codes_of(rows[name])
        numbers *= len(values)
        numbers += codes
        bound *= len(values)
    return numbers, bound


def without_duplicates(spec: TableSpec, rows: pa.Table, locate: Locate) -> pa.Table:
    """One row for each key, of rows in date order. Duplicates that disagree are an error."""
    numbers, bound = _key_numbers(spec, rows)
    if bound <= 32 * len(rows):
        seen = np.zeros(bound, np.bool_)
        seen[numbers] = True
        if np.count_nonzero(seen) == len(rows):
            return rows
    # Of equal keys the row that states the most comes first, and is kept.
    order = np.lexsort((-rows[GIVEN].to_numpy(), numbers))
    is_first = np.append(True, numbers[order][1:] != numbers[order][:-1])
    if is_first.all():
        return rows
    kept_for = order[is_first][np.cumsum(is_first) - 1]
    kept = plain(rows.take(kept_for[~is_first]))
    extra = plain(rows.take(order[~is_first]))
    clashes = {name: differs(kept[name], extra[name]) & _is_given(spec, extra, name) for name in spec.values}
    clashes[WITHDRAWN] = differs(kept[WITHDRAWN], extra[WITHDRAWN])
    places = np.flatnonzero(np.logical_or.reduce(list(clashes.values()))).tolist()
    if places:
        problems = []
        for place in places[:_SHOWN]:
            one, other = (table.slice(place, 1).to_pylist()[0] for table in (kept, extra))
            name = next(name for name, clash in clashes.items() if clash[place])
            problems.append(
                f"{locate(extra, place)}, column {name}: {describe_key(spec, other)} has {other[name]}, "
                f"but {one[name]} in {locate(kept, place)}"
            )
        raise refuse(f"Conflicting duplicates in {spec.name}:", problems, len(places), "Nothing was stored.")
    return rows.take(np.sort(order[is_first]))


def compare(spec: TableSpec, rows: pa.Table, snapshot: Snapshot, *, correcting: bool) -> Comparison:
    """Sort rows, in date order and with distinct keys, into those that add, amend and change nothing.

    A file that was loaded before one of its columns was read must still load as unchanged. So unless
    `correcting`, a value for such a column of a stored row is left aside, and counted as `predated`.
    """
    few_ids = tuple(rows["id"].to_pylist()) if "id" in spec.key and len(rows) <= 64 else None
    span = Rows(spec.name, rows["date"][0].as_py(), rows["date"][-1].as_py(), few_ids)
    stored = snapshot.read(span, repeats=True)
    withdrawn = flags_of(rows[WITHDRAWN])
    if not len(stored) and not withdrawn.any():
        return Comparison(rows, rows.slice(0, 0), 0)
    matches = match_rows(rows, stored, spec.key)
    unreferenced = _matches_but_for_reference(spec, rows, stored, matches, snapshot)
    is_same = _agrees(spec, rows, stored, unreferenced)
    matches = np.where(is_same, unreferenced, matches)
    known = matches >= 0
    places = np.flatnonzero(known)
    amends = withdrawn[known]
    predated = is_same[known]
    for name in spec.values:
        old = stored[name].take(matches[known])
        unequal = differs(rows[name].take(places), old) & _is_given(spec, rows, name)[known]
        if unequal.any() and not correcting and _predates(snapshot, spec, name):
            predated = predated | (unequal & flags_of(old.is_null()))
            unequal &= flags_of(old.is_valid())
        if unequal.any() and not correcting and spec.name == "attributes":
            respelt = np.zeros_like(unequal)
            respelt[unequal] = are_respelt(
                *(whole(c.filter(unequal)) for c in (old, rows[name].take(places)))
            )
            predated = predated | respelt
            unequal &= ~respelt
        amends = amends | unequal
    return Comparison(
        added=rows.filter(~known & ~withdrawn),
        amended=_whole(spec, rows.take(places[amends]), stored.take(matches[known][amends])),
        unchanged=int((~amends).sum()),
        not_stored=int((~known & withdrawn).sum()),
        predated=int((predated & ~amends).sum()),
        beside_unreferenced=int(((unreferenced >= 0) & ~known & ~withdrawn).sum()),
    )


def _whole(spec: TableSpec, amendments: pa.Table, old: pa.Table) -> pa.Table:
    """With the stored key, the stored value wherever none is stated, and the `old_` columns."""
    amended = plain(amendments)
    for name in spec.key:
        amended = amended.set_column(amended.column_names.index(name), name, old[name])
    for name in spec.values:
        stated = _is_given(spec, amended, name) & ~flags_of(amended[WITHDRAWN])
        values = pc.if_else(pa.array(stated, pa.bool_()), amended[name], old[name])
        amended = amended.set_column(amended.column_names.index(name), name, values)
        amended = amended.append_column(OLD + name, old[name])
    return amended


def _predates(snapshot: Snapshot, spec: TableSpec, column: str) -> bool:
    """Whether the table's first rows were stored before it had this column."""
    segments = snapshot.select(Rows(spec.name))
    return bool(segments) and column not in snapshot.store.table(segments[0].file, [column]).column_names


def _matches_but_for_reference(
    spec: TableSpec, rows: pa.Table, stored: pa.Table, matches: Integers, snapshot: Snapshot
) -> Integers:
    """For each unmatched row, an unmatched stored one that may only lack its reference, or -1."""
    if _REFERENCE not in spec.key or not _predates(snapshot, spec, _REFERENCE):
        return np.full(len(rows), -1, np.int32)
    place = rows.column_names.index(_REFERENCE)
    blanked = rows.set_column(place, _REFERENCE, spec.blanks(_REFERENCE, len(rows)))
    found = match_rows(blanked, stored, spec.key)
    return np.where((matches < 0) & ~np.isin(found, matches), found, -1)


def _agrees(spec: TableSpec, rows: pa.Table, stored: pa.Table, matches: Integers) -> Flags:
    """Where a row has a match, and every value that the match has."""
    agrees = matches >= 0
    places = np.flatnonzero(agrees)
    for name in spec.values if len(places) else ():
        old = stored[name].take(matches[places])
        agrees[places[differs(rows[name].take(places), old) & flags_of(old.is_valid())]] = False
    return np.asarray(agrees)


def refuse_amendments(spec: TableSpec, amended: pa.Table, locate: Locate) -> InputError:
    problems = []
    for place, row in enumerate(amended.slice(0, _SHOWN).to_pylist()):
        changes = [f"{n} {row[OLD + n]} -> {row[n]}" for n in spec.values if row[n] != row[OLD + n]]
        problems.append(
            f"{locate(amended, place)}: {describe_key(spec, row)}: {', '.join(changes) or WITHDRAWN}"
        )
    source = source_of(spec.name)
    option = "" if source == DEFAULT else f" --source {source}"
    advice = (
        f"Nothing was stored. To change stored values, use `indexfarm correct FILE{option} --reason TEXT`."
    )
    if spec.name in PRICE_COLUMNS:
        advice += " If they are another vendor's, load them with `--source NAME`."
    return refuse(f"These rows would change what is stored in {spec.name}:", problems, len(amended), advice)


def change_record(spec: TableSpec, comparison: Comparison) -> pa.Table:
    """What a correction does to each row: `change`, the new values and the old ones."""
    added = plain(comparison.added.select(spec.schema.names))
    parts = [added.append_column(CHANGE, pa.repeat("added", len(added)))]
    old_names = [OLD + name for name in spec.values]
    for name in spec.values:
        parts[0] = parts[0].append_column(OLD + name, pa.nulls(len(added), added[name].type))
    if len(comparison.amended):
        change = pc.if_else(comparison.amended[WITHDRAWN], WITHDRAWN, "changed")
        amended = comparison.amended.append_column(CHANGE, change)
        parts.append(amended.select([*spec.schema.names, CHANGE, *old_names]))
    return pa.concat_tables(parts)


def stored_record(store: Store, spec: TableSpec, file: str) -> pa.Table:
    """A `change_record` from the store. Columns that the table has gained since are blank, old and new."""
    record = spec.completed(store.table_once(file))
    for name in spec.values:
        if OLD + name not in record.column_names:
            record = record.append_column(OLD + name, spec.blanks(name, len(record)))
    return record


def rows_of_record(spec: TableSpec, record: pa.Table) -> pa.Table:
    """A correction's rows again, stating only what it changed, to lay over data that has moved on."""
    given = np.zeros(len(record), np.int64)
    is_added = flags_of(pc.equal(record[CHANGE], "added"))
    for bit, name in enumerate(spec.values):
        given |= (differs(record[name], record[OLD + name]) | is_added).astype(np.int64) << bit
    rows = record.select(spec.schema.names).append_column(WITHDRAWN, pc.equal(record[CHANGE], WITHDRAWN))
    return rows.append_column(GIVEN, pa.array(given))
