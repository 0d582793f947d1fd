"""The totals step: puts a block's shards together, and applies the factors of the groups. It knows no FX."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import (
    Days,
    Floats,
    Integers,
    as_date,
    days_of,
    flags_of,
    floats_of,
    is_among,
)
from indexfarm.conventions.columns import NAMED, Coded, integers_of, some_of
from indexfarm.methods.bond.blocks import Timetable, of_shards
from indexfarm.methods.bond.holdings import Candidates, factors_of
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.declared import FLAGGED, notes_of
from indexfarm.methods.notes import NOTES, finding_row
from indexfarm.methods.results import parts_table
from indexfarm.methods.steps import Work

OPENING = ("base", "clean_base", "added", "adopted_cash")
"""On a Rebalance Day: the denominators of a total and of a price return, the part that is new, and any
cash that the index was adopted with."""
COUNTS = ("count", "priced", "unchanged")
"""How many bonds are outstanding, have a price of the day, and have the day before's again."""

_AMOUNT = [("currency", pa.string()), ("group", pa.int64()), ("amount", pa.float64())]
FLAGGED_PRICES = pa.schema([*FLAGGED, *_AMOUNT])
"""The amount is what the day's move in the price adds to the index, before its group's factor."""
UNPRICED = pa.schema([("date", pa.date32()), ("id", pa.string()), ("age", pa.int64()), *_AMOUNT])
"""A member whose price on a Selection Day is `age` days old, and its value."""
WATCHED = pa.schema(
    [
        *((name, pa.date32()) for name in ("opened", "date", "until")),
        ("id", pa.string()),
        *((name, pa.float64()) for name in ("bid", "accrued")),
        ("age", pa.int16()),
        *((name, pa.bool_()) for name in ("fresh", "counts", "judged", "peer")),
        *_AMOUNT,
    ]
)
"""The bids of the sample, and of each member that has moved much, in the period that `opened` on a day.

A bid stands `until` the next. It `counts` if the index has its move, and is otherwise only compared with.
The amount is the position's value at the bid before.
"""
BLOCK_NOTES = NOTES.append(pa.field("gains", pa.string()))
"""`gains` is a JSON object: what the finding adds to the day's value, in each currency."""

_LEAST_SHARE = 2 / 3
"""A date with rows in `bonds` for this much of an index's members is taken for a full snapshot."""


def folded(shards: Floats) -> Floats:
    """The sum over the first axis, of a power of two: the second half onto the first, and so on."""
    while len(shards) > 1:
        shards = shards[: len(shards) // 2] + shards[len(shards) // 2 :]
    return np.asarray(shards[0])


@dataclass(frozen=True, eq=False)
class Subtotals:
    """The sums of one shard, for each period, currency and group."""

    periods: Integers
    currency: Coded
    groups: Integers
    names: Sequence[str]
    values: Floats
    """`[subtotal, sum, day]`"""

    def table(self) -> pa.Table:
        width = self.values.shape[2]
        currency = pa.DictionaryArray.from_arrays(np.repeat(self.currency.codes, width), self.currency.names)
        keys = {
            "period": np.repeat(self.periods, width),
            "currency": currency,
            "group": np.repeat(self.groups, width),
        }
        return pa.table(keys | {name: self.values[:, place].ravel() for place, name in enumerate(self.names)})

    @classmethod
    def of(cls, table: pa.Table, width: int) -> Self:
        keys = table.select(["period", "currency", "group"]).take(np.arange(0, len(table), width))
        names = table.column_names[3:]
        values = np.stack([floats_of(table[name]).reshape(-1, width) for name in names], axis=1)
        return cls(
            integers_of(keys["period"]), Coded.of(keys["currency"]), integers_of(keys["group"]), names, values
        )


def added_up(
    shards: Sequence[Subtotals], factors: Sequence[Floats], days: Sequence[Sequence[date]]
) -> pa.Table:
    """A row for each period, currency that it holds, and day, with every sum by name."""
    currencies = sorted({name for shard in shards for name in shard.currency.names})
    by_subtotal = [by_group[shard.groups] for shard, by_group in zip(shards, factors, strict=True)]
    sizes = np.unique(np.concatenate(by_subtotal))
    keys = [
        (shard.periods * len(currencies) + shard.currency.map(currencies.index)) * len(sizes)
        + sizes.searchsorted(own)
        for shard, own in zip(shards, by_subtotal, strict=True)
    ]
    distinct = np.unique(np.concatenate(keys))
    names = shards[0].names
    values = np.zeros((len(shards), len(distinct), *shards[0].values.shape[1:]))
    for place, shard in enumerate(shards):
        values[place, distinct.searchsorted(keys[place])] = shard.values
    values = folded(values)
    held, groups = np.divmod(distinct, max(1, len(sizes)))
    values[:, : -len(COUNTS)] *= sizes[groups, None, None]
    held, first, places = np.unique(held, return_index=True, return_inverse=True)
    totals = values[first]
    for later in np.setdiff1d(np.arange(len(values)), first, assume_unique=True).tolist():
        totals[places[later]] += values[later]
    periods, codes = np.divmod(held, max(1, len(currencies)))
    lengths = np.array([len(listed) for listed in days])[periods]
    rows, columns = np.nonzero(np.arange(values.shape[2]) < lengths[:, None])
    keys_of_rows = {
        "period": periods[rows],
        "day": columns,
        "currency": Coded(codes[rows], currencies).texts(),
    }
    # Adding zero turns -0.0 into 0.0, so that equal sums are equal bytes.
    return pa.table(
        keys_of_rows | dict(zip(names, np.ascontiguousarray(totals[rows, :, columns].T + 0.0), strict=True))
    )


def totals(work: Work) -> dict[str, pa.Table]:
    """Sets `sums`. Unless it is for a source of measures that has its own steps, it also sets:

    periods   those of the holdings, with their `days`, a `digest` and the members `decided` on
    parts     where the compositions are stored: see `results.PARTS`
    notes     as BLOCK_NOTES
    unpriced  as UNPRICED
    watched   as WATCHED
    """
    timetable = Timetable.model_validate(work.settings["timetable"])
    factors = factors_of(work)
    width = max(map(len, timetable.days))
    sums = added_up(
        [Subtotals.of(table, width) for table in of_shards(work, "sums")], factors, timetable.days
    )
    doubts = doubt_notes([row for table in of_shards(work, "doubts") for row in table.to_pylist()])
    if work.params["source"]:
        return {"sums": sums} | ({"notes": doubts} if len(doubts) else {})
    periods = work.table("periods")
    notes = [*work.table("notes").to_pylist(), *map(finding_row, _gone(work, periods, timetable))]
    notes += doubts.to_pylist()
    for name, table in (("flagged", "bond_prices"), ("flagged events", "bond_events")):
        for note, told in notes_of(_scaled(work, name, factors), table):
            notes.append(note | {"gains": _gains(told)})
    unpriced = sorted(_scaled(work, "unpriced", factors), key=lambda row: (row["date"], row["id"]))
    fingerprints = sum(table["fingerprint"].to_numpy() for table in of_shards(work, "fingerprints"))
    decided: list[set[str]] = [set() for _ in timetable.days]
    for row in (row for table in of_shards(work, "decided") for row in table.to_pylist()):
        decided[row["period"]].add(row["id"])
    more = {
        "days": pa.array(timetable.days, pa.list_(pa.date32())),
        "digest": digests(periods, np.asarray(fingerprints).tolist()),
        "priced_until": _priced_until(sums, timetable.days),
        "decided": pa.array(map(sorted, decided), pa.list_(pa.string())),
    }
    outputs = {
        "notes": pa.Table.from_pylist(notes, BLOCK_NOTES),
        "unpriced": pa.Table.from_pylist(unpriced, UNPRICED).drop_columns("group"),
        "watched": _watched(work, factors),
    }
    outputs |= {"stages": work.table("stages")} if work.has("stages") else {}
    return {
        "sums": sums,
        "periods": pa.table(dict(zip(periods.column_names, periods.columns, strict=True)) | more),
        "parts": _parts(work, days_of(periods["date"]), factors),
        **{name: table for name, table in outputs.items() if len(table)},
    }


def doubt_notes(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """From rows of FLAGGED that the valuation gave."""
    return pa.Table.from_pylist([note for note, _ in notes_of(rows, "bonds")], BLOCK_NOTES)


def digests(periods: pa.Table, others: Sequence[object]) -> pa.Array:
    """Of each period's members and faces, and of something that stands for all else about them."""
    rows = zip(periods["members"].to_pylist(), periods["faces"].to_pylist(), others, strict=True)
    return pa.array(hashlib.sha256(repr(row).encode()).hexdigest()[:32] for row in rows)


def _scaled(work: Work, name: str, factors: Sequence[Floats]) -> list[dict[str, Any]]:
    """The rows of all shards, with their groups' factors in the amounts."""
    found = []
    for shard, by_group in zip(work.params["shards"], factors, strict=True):
        for row in work.table(f"{name} {shard}").to_pylist() if work.has(f"{name} {shard}") else ():
            found.append(
                row if row["group"] is None else row | {"amount": row["amount"] * by_group.item(row["group"])}
            )
    return found


def _watched(work: Work, factors: Sequence[Floats]) -> pa.Table:
    """In an order that does not depend on the shards. The groups are applied, and set to 0."""
    parts = [WATCHED.empty_table()]
    for shard, by_group in zip(work.params["shards"], factors, strict=True):
        if work.has(f"watched {shard}"):
            rows = work.table(f"watched {shard}")
            amounts = floats_of(rows["amount"]) * by_group[integers_of(rows["group"])]
            parts.append(
                pa.table([*rows.columns[:-2], np.zeros(len(rows), np.int64), amounts], schema=WATCHED)
            )
    return pa.concat_tables(parts).sort_by(
        [(name, "ascending") for name in ("opened", "id", "date", "amount")]
    )


def _gains(rows: Sequence[Mapping[str, Any]]) -> str | None:
    gains: dict[str, float] = {}
    for row in (row for row in rows if row["amount"] is not None):
        gains[row["currency"]] = gains.get(row["currency"], 0) + row["amount"]
    return json.dumps(gains, sort_keys=True) if gains else None


def _priced_until(sums: pa.Table, days: Sequence[Sequence[date]]) -> pa.Array:
    """The last day on which a member has a price of its own, or none needs one."""
    counts = np.zeros((2, len(days), max(map(len, days))))
    cells = (integers_of(sums["period"]), integers_of(sums["day"]))
    for by_day, name in zip(counts, ("count", "priced"), strict=True):
        np.add.at(by_day, cells, floats_of(sums[name]))
    reached = (counts[1] > 0) | (counts[0] == 0)
    last = (
        max((day for day, on in zip(listed, row, strict=False) if on), default=None)
        for listed, row in zip(days, reached, strict=True)
    )
    return pa.array(last, pa.date32())


def _parts(work: Work, days: Days, factors: Sequence[Floats]) -> pa.Table:
    parts = []
    for shard, by_group in zip(work.params["shards"], factors, strict=True):
        eligible = work.table(f"eligible {shard}", ["period", "opening"])
        positions = work.table(f"positions {shard}", ["face", "group"])
        rows = np.flatnonzero((floats_of(positions["face"]) > 0) & flags_of(eligible["opening"]))
        scales = by_group[positions["group"].to_numpy()[rows]]
        parts.append((work.digest(f"composition {shard}"), rows, eligible["period"].to_numpy()[rows], scales))
    return parts_table(days, parts)


def _gone(work: Work, periods: pa.Table, timetable: Timetable) -> Iterator[Finding]:
    """The members that a full snapshot of `bonds` no longer lists, each once a period."""
    listed = work.table("later terms", ["date", "id"])
    dates = days_of(listed["date"])
    snapshots, sizes = np.unique(dates, return_counts=True)
    ending = sum(map(len, of_shards(work, "spans")))
    members = None
    for number, (days, count) in enumerate(zip(timetable.days, periods["count"].to_pylist(), strict=True)):
        told: set[str] = set()
        for snapshot in snapshots[sizes >= _LEAST_SHARE * (count - ending)].tolist():
            if not days[0] < snapshot <= days[-1]:
                continue
            members = members or _Members(work)
            column = int(np.searchsorted(np.array(days), snapshot))
            held = members.ids(number, column)
            gone = held.filter(~is_among(held, listed["id"].filter(dates == np.datetime64(snapshot))))
            ids = (
                sorted(set(gone.to_pylist()) - told)
                if len(held) - len(gone) >= _LEAST_SHARE * len(held)
                else []
            )
            told.update(ids)
            if ids:
                message = (
                    f"Gone from the full snapshot of bonds of {snapshot}, and held on at the last terms: "
                    f"{some_of(ids[:NAMED], len(ids))}. Record a redemption or an exchange if there was one"
                )
                yield Finding(
                    as_date(days[column]), Check.MISSING_TERMS, message, "bonds", ids[0], value=len(ids)
                )


class _Members:
    """Those of the Rebalance Days, and how long each is outstanding."""

    def __init__(self, work: Work) -> None:
        self._candidates = candidates = Candidates.of(work)
        positions = pa.concat_tables(of_shards(work, "positions"), promote_options="default")
        held = (
            (floats_of(positions["face"]) > 0) & flags_of(positions["counted"]) & candidates.flags("opening")
        )
        self._stops = np.where(held, np.iinfo(np.int64).max, 0)
        for shard, start in zip(work.params["shards"], candidates.starts, strict=False):
            if work.has(f"spans {shard}"):
                spans = work.table(f"spans {shard}")
                rows = integers_of(spans["position"]) + start
                self._stops[rows] = np.minimum(self._stops[rows], integers_of(spans["stop"]))

    def ids(self, period: int, column: int) -> pa.Array:
        return self._candidates.ids_of(
            np.flatnonzero((self._candidates.period == period) & (column < self._stops))
        )
