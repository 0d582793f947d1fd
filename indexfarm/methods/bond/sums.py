"""The value step: an index's positions times the bond days, added up by period, currency and group.

Sums do not depend on how the bonds were cut into steps: each of MAX_SHARDS shards is added up in the order of
its rows, and the shards are then folded together pair by pair, whether within a step or after it.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, flags_of, floats_of, whole
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, Coded, integers_of, some_of
from indexfarm.conventions.compiled import kernel
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.bond_days import DAY, BondDays, Extras, bond_days_of
from indexfarm.methods.bond.credit import RATINGS
from indexfarm.methods.bond.holdings import adopted_cash
from indexfarm.methods.bond.measures import measures_of
from indexfarm.methods.bond.totals import COUNTS, OPENING, Subtotals, folded
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.bond.weighted import sum_names
from indexfarm.methods.checks.declared import FLAGGED
from indexfarm.methods.steps import MAX_SHARDS, Work

_RECEIVABLE = len(DAY)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Positions:
    """What an index holds, in the order of the universe."""

    places: Integers
    """Among the rows of `eligible`."""
    rows: Integers
    """In the universe."""
    faces: Floats
    groups: Integers
    new: Flags
    claims: Flags
    counted: Flags
    cash: Floats
    """What it was adopted with, for each unit of face."""

    @classmethod
    def of(
        cls, days: BondDays, rows: Integers, faces: Floats, *others: Integers | Flags | Floats
    ) -> "Positions":
        """From arrays row for row with `eligible`, in which a successor has the selected bond's face."""
        places = np.flatnonzero(faces > 0)
        multiples = days.multiples[rows[places]]
        places = places[multiples > 0]
        held = faces[places] * multiples[multiples > 0]
        return cls(places, rows[places], held, *(values[places] for values in others))  # type: ignore[arg-type]


def market_value(faces: Floats, dirty: Floats) -> Floats:
    """Sections 1.4 and 2.2: face x (price + accrued interest), where that is the dirty price per 100."""
    return faces / 100 * dirty


def entry_prices(first: dict[str, Floats], new: Flags, name: str) -> Floats:
    """Section 1.4: the `price` or `dirty` price at the rebalance. A new bond's is that of its entry."""
    return np.where(new, first[f"entry_{name}"], first[name])


def value(work: Work) -> dict[str, pa.Table]:
    """For one shard. Sets `sums`, any `doubts`, and unless it is for a source with its own steps:

    composition   row for row with `eligible`: the positions on their Rebalance Days
    fingerprints  for each period, a number that changes with any cell of those
    spans         the positions that are not held from their period's first day to its last
    """
    days = bond_days_of(work)
    eligible = work.table("eligible", ["row", "notch"])
    rows = integers_of(eligible["row"])
    table = work.table("positions")
    flags = (flags_of(table[name]) for name in ("new", "claims", "counted"))
    positions = Positions.of(
        days, rows, floats_of(table["face"]), integers_of(table["group"]), *flags, adopted_cash(table)
    )
    added = Added(days, positions, work, work.params["of_shards"])
    outputs = {"sums": added.subtotals.table()}
    if added.doubts:
        outputs["doubts"] = pa.Table.from_pylist(added.doubts, FLAGGED)
    if work.params["source"]:
        return outputs
    composition = _composition(days.bonds, rows, eligible["notch"].to_numpy(), positions, added)
    held = positions.places[days.bonds.opening[positions.rows]]
    fingerprints = np.zeros(len(days.days), np.uint64)
    np.add.at(fingerprints, days.bonds.period[rows[held]], _fingerprints(composition)[held])
    spans = _spans(days, rows, floats_of(table["face"]), positions, added)
    outputs |= {"composition": composition, "fingerprints": pa.table({"fingerprint": fingerprints})}
    return outputs | ({"spans": spans} if len(spans) else {})


class Added:
    """The `subtotals` of some positions, with their `first` figures and their `base` values."""

    def __init__(self, days: BondDays, positions: Positions, work: Work, of_shards: int) -> None:
        bonds = days.bonds
        rows = positions.rows
        measures = measures_of(work.params["source"], work.params["options"])
        _require_prices(days, rows)
        currency = bonds.currency
        combined = (bonds.period[rows] * len(currency.names) + currency.codes[rows]) << 32 | positions.groups
        encoded = pa.array(combined).dictionary_encode()
        keys = integers_of(encoded.dictionary)
        shape = (MAX_SHARDS // of_shards, len(keys))
        slots = bonds.shards[rows] // of_shards * len(keys) + integers_of(encoded.indices)
        names = sum_names(measures)
        width = days.days.shape[1]
        sums = np.zeros((shape[0] * shape[1], len(names) * width))
        counts = np.zeros((len(sums), len(COUNTS), width))
        first = np.empty((len(rows), len(DAY)))
        self.outstanding = np.empty((len(rows), 2), np.int64)
        """For each position, its first day and the day after its last."""
        for chunk, places, arrays in days.daily(rows, measures, Extras.of(work)):
            figures = arrays["sums"].reshape(-1, sums.shape[1]), arrays["flags"], arrays["first"], places
            held = slots[chunk], positions.faces[chunk], positions.claims[chunk], positions.counted[chunk]
            given = *figures, *held
            _add_up(*given, sums, counts, first[chunk], self.outstanding[chunk])
        _require_sound(days, rows)
        self.doubts = days.doubts_of(rows[positions.counted])
        """Rows of FLAGGED."""
        self.first = dict(zip(DAY, first.T, strict=True))
        faces = positions.faces * self.first["factor"]
        claims = positions.claims * self.first["coupon_receivable"]
        self.base = market_value(faces, entry_prices(self.first, positions.new, "dirty") + claims)
        """Section 3: each position's part of the denominator, with a coupon that it is owed."""
        clean_base = market_value(faces, entry_prices(self.first, positions.new, "price"))
        cash = positions.faces * positions.cash
        if cash.any():
            self.base += cash
            clean_base += cash
            sums[:, : 2 * width] += np.bincount(slots, cash, len(sums))[:, None]  # The two sums with cash.
        opening = np.zeros((len(sums), len(OPENING), width))
        for place, values in enumerate((self.base, clean_base, self.base * positions.new, cash)):
            opening[:, place, 0] = np.bincount(slots, values, len(sums))
        blocks = (sums.reshape(len(sums), len(names), width), opening, counts)
        values = np.concatenate([folded(block.reshape(*shape, *block.shape[1:])) for block in blocks], axis=1)
        periods, codes = np.divmod(keys >> 32, len(currency.names))
        self.subtotals = Subtotals(
            periods, Coded(codes, currency.names), keys & 0xFFFFFFFF, [*names, *OPENING, *COUNTS], values
        )


@kernel
def _add_up(
    figures: Floats,
    flags: Floats,
    firsts: Floats,
    places: Integers,
    slots: Integers,
    faces: Floats,
    claims: Flags,
    counted: Flags,
    sums: Floats,
    counts: Floats,
    first: Floats,
    outstanding: Integers,
) -> None:
    """A row of `figures` or of `sums` has one sum's days after another's. The first is that with the cash."""
    days = flags.shape[1]
    for position in range(len(places)):
        place = places[position]
        own, total = figures[place], sums[slots[position]]
        hundreds = faces[position] / 100
        for cell in range(len(total)):
            total[cell] += hundreds * own[cell]
        if claims[position]:
            for day in range(days):
                total[day] += hundreds * firsts[place, _RECEIVABLE + day]
        for figure in range(_RECEIVABLE):
            first[position, figure] = firsts[place, figure]
        count = counts[slots[position]]
        weight = 1 if counted[position] else 0
        held = 0
        for day in range(days):
            bits = int(flags[place, day])
            held += bits & 1
            count[0, day] += weight * (bits & 1)
            count[1, day] += weight * (bits >> 1 & 1)
            count[2, day] += weight * (bits >> 2)
        start = 0
        while start < days and not flags[place, start]:
            start += 1
        outstanding[position, 0] = start
        outstanding[position, 1] = start + held


def _require_prices(days: BondDays, rows: Integers) -> None:
    """Only an announced bond can be without one."""
    rows = rows[days.unpriced[rows]]
    if len(rows):
        number = days.bonds.period[rows].min()
        ids = days.bonds.ids(rows[days.bonds.period[rows] == number]).sort()
        raise CalculationError(
            f"Announced for {days.days[number, 0]}, but with no recent price in bond_prices: "
            f"{some_of(ids[:NAMED].to_pylist(), len(ids))}. Load or fix one, or use `announce --amend`."
        )


def _require_sound(days: BondDays, rows: Integers) -> None:
    bonds = days.bonds
    faulty = rows[np.isin(rows, list(days.faults))] if days.faults else rows[:0]
    if len(faulty):
        number = int(bonds.period[faulty].min())
        faulty = faulty[bonds.period[faulty] == number]
        causes = [days.faults[row] for row in faulty.tolist()]
        named = sorted(f"{id} ({cause})" for id, cause in zip(bonds.ids(faulty), causes, strict=True))
        raise CalculationError(
            f"The composition of {bonds.periods[number].day} cannot be valued: "
            f"{some_of(named[:MOST_FAULTS], len(named))}."
        )


def _spans(days: BondDays, rows: Integers, faces: Floats, positions: Positions, added: Added) -> pa.Table:
    spans = np.zeros((len(rows), 2), np.int64)
    spans[positions.places] = added.outstanding
    is_whole = (spans[:, 0] == 0) & (spans[:, 1] == days.days.shape[1]) & ~days.bonds.is_successor[rows]
    places = np.flatnonzero((faces > 0) & ~is_whole)
    first, stop = spans[places].T
    return pa.table(
        {"position": places, "first": first, "stop": stop, "multiple": days.multiples[rows[places]]}
    )


def _composition(
    bonds: Universe, rows: Integers, notches: Integers, positions: Positions, added: Added
) -> pa.Table:
    def spread(values: Floats) -> Floats:
        by_row = np.zeros(len(rows))
        by_row[positions.places] = values
        return by_row

    return pa.table(
        {
            **bonds.described(rows),
            "coupon": spread(added.first["coupon"]),
            "maturity": bonds.maturity[rows],
            "accrued": spread(added.first["accrued"]),
            "face": spread(positions.faces),
            "price": spread(entry_prices(added.first, positions.new, "price")),
            "rating": pa.DictionaryArray.from_arrays(notches, RATINGS),
            "value": spread(added.base),
        }
    )


def _fingerprints(table: pa.Table) -> Integers:
    mixed = np.zeros(len(table), np.uint64)
    for column in map(whole, table.columns):
        if pa.types.is_dictionary(column.type):
            texts = column.dictionary.cast(pa.binary()).to_pylist()
            bits = np.fromiter(map(zlib.crc32, texts), np.uint64, len(texts))[column.indices.to_numpy()]
        else:
            bits = (floats_of(column) if pa.types.is_floating(column.type) else integers_of(column)).view(
                np.uint64
            )
        mixed = (mixed ^ bits) * _MIXER
        mixed ^= mixed >> np.uint64(29)
    return mixed
