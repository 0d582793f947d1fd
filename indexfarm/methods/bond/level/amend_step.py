"""The amend step: takes a few corrected bonds out of a block's stored results, and puts them in as they are.

It needs the corrected screens and members, and each period's stored members, sums and holdings. For a period
that the corrections change, it sets either

sums patch DAY      as SUMS_PATCH, for the labels that change
holdings patch DAY  the rows that replace those bonds' holdings

or, wherever anything but sums and holdings could change, `sums DAY`, `holdings DAY` and any `buckets DAY`
from computing the whole month. Either way the index is what a fresh calculation gives, to the bit.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats, Integers, flags_of, positions_in, whole
from indexfarm.conventions.columns import looked_up
from indexfarm.methods.bond.bundles import bundled, unbundled
from indexfarm.methods.bond.corrected.replay import (
    SIDES,
    Replay,
    Results,
    Tables,
    results_in,
    rows_of_side,
)
from indexfarm.methods.bond.corrected.selecting import whole_month
from indexfarm.methods.bond.doubts import empty_bucket
from indexfarm.methods.bond.level.exact import Totals
from indexfarm.methods.bond.level.month_step import value
from indexfarm.methods.bond.level.snapshots import Listing
from indexfarm.methods.bond.level.sums import SUMS_PATCH, packed, unpacked, width
from indexfarm.methods.bond.local_work import LocalWork
from indexfarm.methods.bond.params import Role
from indexfarm.methods.results import WAS, members_digest
from indexfarm.methods.steps import Work

_ROLES: tuple[Role, ...] = ("screen", "buckets", "members")
_NOT_COMPARED = ("doubts 0", "prices", "earlier prices", "events")


class _NeedsWholeMonthError(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _NeedsWholeMonthError


def amend(work: Work) -> dict[str, pa.Table]:
    replay = Replay(work)
    rows = unbundled(work.table("rows"))
    selected = unbundled(work.table("screened")) | unbundled(work.table("corrected members"))
    outputs: dict[str, pa.Table] = {}
    for day in replay.params.months:
        sides = []
        for side in SIDES:
            results: Results = {role: results_in(selected, side, day, role) for role in _ROLES}
            sides.append(replay.of_the_few(day, "value", results, rows_of_side(rows, side)))
        try:
            tables = _patches(replay, day, *sides)
        except _NeedsWholeMonthError:
            valued = value(whole_month(replay, day))
            tables = {name: valued[name] for name in ("sums", "holdings", "buckets") if name in valued}
        outputs |= {f"{name} {day}": table for name, table in tables.items()}
    return outputs


def _patches(replay: Replay, day: date, before: LocalWork, after: LocalWork) -> dict[str, pa.Table]:
    work = replay.work
    stored = _Valued(work.table(f"sums {day}"), work.table(f"remainders {day}"))
    is_track = flags_of(pc.equal(stored.sums["label"], stored.sums["track"]))
    _require(_own_doubts(before).equals(_own_doubts(after)))
    if flags_of(stored.sums["empty"].is_valid())[is_track].any():
        # Its message counts the bonds that each rule turned away.
        _require(before.table("doubts 0").equals(after.table("doubts 0")))
    if _compared(before).equals(_compared(after)):
        return {}
    _require(not before.has("fx"))  # Caps.
    _require(not any(flags_of(side.table("terms 0")["mbs"]).any() for side in (before, after)))
    old_tables = value(before)
    new_tables = value(after)
    old = _Valued(old_tables["sums"], old_tables["remainders"])
    new = _Valued(new_tables["sums"], new_tables["remainders"])
    _require(all(not len(valued.sums["problem"].drop_null()) for valued in (stored, old, new)))
    for row in np.flatnonzero(is_track).tolist():
        _require_same_findings(stored, old, new, row)

    holdings = _holdings_patch(_joined(old_tables), _joined(new_tables))
    patches = {} if holdings is None else {"holdings patch": holdings}
    sums = list(_sums_patch(work, day, stored, old, new, holdings))
    return patches | ({"sums patch": pa.Table.from_pylist(sums, SUMS_PATCH)} if sums else {})


def _compared(work: LocalWork) -> pa.Table:
    """As bytes, in which a NaN equals itself."""
    return bundled({name: table for name, table in work.tables.items() if name not in _NOT_COMPARED})


def _own_doubts(work: LocalWork) -> pa.Table:
    """Without the funnel, which a screen gives whenever the few bonds alone are not selected."""
    doubts = work.table("doubts 0")
    return doubts.filter(pc.invert(pc.starts_with(doubts["check"], "funnel")))


@dataclass(frozen=True, eq=False)
class _Valued:
    """A value step's results. All of one period have the same labels, row for row."""

    sums: pa.Table
    remainders: pa.Table

    def cell(self, name: str, row: int) -> Any:
        return self.sums[name][row].as_py()

    def listing(self, row: int) -> Listing:
        return Listing.unpacked(self.remainders["listing"][row].as_py())

    def limbs(self, row: int, currencies: list[str]) -> Floats:
        """`[limb, currency, position]`"""
        days = len(self.sums["days"][row])
        own = self.cell("currencies", row)
        parts = np.zeros((2, len(currencies), width(days)))
        for place, currency in enumerate(currencies):
            if currency in own:
                parts[0, place] = unpacked(self.sums["sums"][row], days)[own.index(currency)]
                parts[1, place] = unpacked(self.remainders["remainders"][row], days)[own.index(currency)]
        totals = Totals(*parts)
        _require(totals.are_exact)
        return totals.limbs()


def _require_same_findings(stored: _Valued, old: _Valued, new: _Valued, row: int) -> None:
    """A line names its first few bonds and counts the rest, so it stands if the few give the same lines."""
    for name in ("notes", "unpriced", "decided"):
        _require(old.sums[name][row].equals(new.sums[name][row]))
    if any(note["gains"] for note in old.cell("notes", row)):
        _require(old.sums["sums"][row].equals(new.sums["sums"][row]))
    _require(stored.listing(row).tells_the_same(old.listing(row), new.listing(row)))


def _joined(tables: Tables) -> pa.Table:
    """The holdings with the buckets' columns, and with plain text for the ratings."""
    parts = [tables[name] for name in ("holdings", "buckets") if name in tables]
    columns = {name: part[name] for part in parts for name in part.column_names}
    return pa.table(
        {n: c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for n, c in columns.items()}
    )


def _holdings_patch(old: pa.Table, new: pa.Table) -> pa.Table | None:
    """A bond that nobody holds any more keeps a row, which is outside every index."""
    if old.equals(new):
        return None
    gone = old.filter(positions_in(old["id"], new["id"]) < 0)
    columns = [pa.nulls(len(gone), f.type) if f.name.startswith("_") else gone[f.name] for f in gone.schema]
    patch = pa.concat_tables([new, pa.table(columns, schema=gone.schema)]).sort_by("id")
    old_rows = positions_in(patch["id"], old["id"])
    were_inside = {
        WAS + field.name: looked_up(flags_of(old[field.name]), old_rows, False)
        for field in old.schema
        if pa.types.is_boolean(field.type)
    }
    return pa.table(dict(zip(patch.column_names, patch.columns, strict=True)) | were_inside)


def _sums_patch(
    work: Work, day: date, stored: _Valued, old: _Valued, new: _Valued, holdings: pa.Table | None
) -> Iterator[dict[str, Any]]:
    differs = [pc.not_equal(old.sums[name], new.sums[name]) for name in ("sums", "members")]
    differs.append(pc.not_equal(old.remainders["remainders"], new.remainders["remainders"]))
    recounted = stored.sums["label"].filter(differs[1]).to_pylist()
    members = _Members(work, day, holdings, ["id", *(f"_{label}" for label in recounted)])
    for row in np.flatnonzero(np.logical_or.reduce([flags_of(flags) for flags in differs])).tolist():
        currencies = sorted({*old.cell("currencies", row), *new.cell("currencies", row)})
        limbs = stored.limbs(row, currencies) - old.limbs(row, currencies) + new.limbs(row, currencies)
        totals = Totals.of_limbs(limbs)
        _require(totals.are_exact)
        patch = {
            name: stored.cell(name, row) for name in ("label", "count", "members", "first_member", "empty")
        }
        if old.cell("members", row) != new.cell("members", row):
            _require(patch["count"] or patch["label"] != stored.cell("track", row))
            patch |= members.of(patch["label"], stored.cell("track", row))
        yield patch | {"currencies": currencies, "sums": packed(totals.rounded)}


@dataclass(frozen=True, eq=False)
class _Members:
    """Those of the stored holdings under their patch."""

    work: Work
    day: date
    patch: pa.Table
    columns: list[str]

    @cached_property
    def _stored(self) -> dict[str, pa.Array]:
        names = (f"{name} {self.day}" for name in ("holdings", "buckets"))
        tables = (self.work.table(name, self.columns) for name in names if self.work.has(name))
        return {name: whole(table[name]) for table in tables for name in table.column_names}

    @cached_property
    def _merged(self) -> tuple[pa.Array, Integers]:
        """The ids in order, and each one's row among the stored rows and then the patch's."""
        stored = self._stored["id"]
        patched = whole(self.patch["id"])
        places = np.array([bisect_left(stored, id, key=str) for id in patched.to_pylist()])
        rows = np.insert(np.arange(len(stored)), places, len(stored) + np.arange(len(patched)))
        is_replaced = np.append(positions_in(stored, patched) >= 0, np.zeros(len(patched), np.bool_))
        rows = rows[~is_replaced[rows]]
        return pa.concat_arrays([stored, patched]).take(rows), rows

    def of(self, label: str, track: str) -> dict[str, Any]:
        """The cells of a summary that depend on them."""
        name = f"_{label}"
        is_inside = np.append(flags_of(self._stored[name]), flags_of(self.patch[name]))
        ids, rows = self._merged
        ids = ids.filter(is_inside[rows])
        cells = {"count": len(ids), "members": members_digest(ids)}
        if label != track:
            return cells | {"empty": None if len(ids) else empty_bucket(self.day)}
        _require(len(ids))
        return cells | {"first_member": ids[0].as_py()}
