"""Section 4: exchanges. A successor is one more row of its period, which is held from the exchange on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.calendars import ExDividendCalendars
from indexfarm.bonds.events import EXCHANGE, has_type
from indexfarm.bonds.market import Market
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    codes_of,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import Remark, rows_at, sentences
from indexfarm.methods.bond.level.prices import Prices


@dataclass(frozen=True, eq=False)
class Positions:
    """Rows of terms, and what each selection holds of them: `[row, selection]`."""

    terms: pa.Table
    faces: Floats
    claims: Flags
    origins: Integers
    """The row of the composition for which a row is held: its own, or a predecessor's."""


@dataclass(frozen=True, eq=False)
class _Exchanges:
    """Those of one day, as rows."""

    day: np.datetime64
    old: Integers
    new: Integers
    ratios: Floats


class Successions:
    """`terms` is the members' rows and then the successors', each with `held_from` and its `predecessor`.

    A successor keeps what its own terms do not replace, such as the rating.
    """

    def __init__(
        self,
        members: pa.Table,
        successions: pa.Table,
        selection_day: np.datetime64,
        market: Market,
        timeline: Timeline,
    ) -> None:
        self._timeline = timeline
        self._market = market
        self._member_count = len(members)
        self._exchanges: list[_Exchanges] = []
        self._faults: list[tuple[int, str]] = []
        self.terms = members.append_column("held_from", pa.array(np.full(len(members), selection_day)))
        self.terms = self.terms.append_column("predecessor", pa.nulls(len(members), pa.string()))
        days = days_of(successions["held_from"])
        for day in np.unique(days[(days > selection_day) & (days <= timeline.days[-1])]):
            self._add(day, successions.filter(days == day))

    def _add(self, day: np.datetime64, successions: pa.Table) -> None:
        places = positions_in(self.terms["id"], successions["predecessor"])
        old = np.flatnonzero(places >= 0)
        successions = successions.take(places[old])
        faults = sentences(self._obstacles(successions, old), len(old))
        sound = flags_of(faults.is_null())
        for place in np.flatnonzero(~sound).tolist():
            exchange = f"{successions['predecessor'][place]} for {successions['id'][place]} on {day}"
            self._faults.append(
                (old[place], f"The exchange of {exchange} cannot be followed: {faults[place]}.")
            )
        old = old[sound]
        successions = successions.filter(sound)
        if len(old):
            new = len(self.terms) + np.arange(len(old))
            self._exchanges.append(_Exchanges(day, old, new, floats_of(successions["ratio"])))
            self.terms = pa.concat_tables([self.terms, self._successor_rows(successions, old)])

    def _obstacles(self, successions: pa.Table, old: Integers) -> Iterator[Remark]:
        fault = successions["fault"]
        currency = successions["currency"]
        other_currency = flags_of(
            pc.not_equal(currency, rows_at(self.terms.select(["currency"]), old)["currency"])
        )
        yield Remark(flags_of(fault.is_valid()), "as for the successor, {}", fault)
        yield Remark(other_currency, "the successor is in another currency, {}", currency)
        yield from ExDividendCalendars(self._market.calendars).uncovered(
            successions, self._timeline.settlements
        )

    def _successor_rows(self, successions: pa.Table, old: Integers) -> pa.Table:
        inherited = rows_at(self.terms, old)
        columns = {name: inherited[name] for name in inherited.column_names}
        columns |= {name: successions[name] for name in successions.column_names if name in columns}
        columns |= {name: np.full(len(old), np.nan) for name in ("bid", "ask")}
        return pa.table(columns, schema=inherited.schema)

    def price(self, prices: Prices) -> None:
        first_new = self._member_count
        own_rows = positions_in(self.terms["id"][first_new:], self.terms["id"])
        for exchanges in self._exchanges:
            for old, new, ratio in zip(exchanges.old, exchanges.new, exchanges.ratios, strict=True):
                prices.inherit(new, own_rows[new - first_new], old, ratio, exchanges.day)

    def positions(self, members: Positions, events: pa.Table) -> Positions:
        """A successor's face is the face then left, times the ratio. Row for row with `terms`."""
        added = ((0, len(self.terms) - self._member_count), (0, 0))
        faces = np.pad(members.faces, added)
        claims = np.pad(members.claims, added)
        origins = np.pad(members.origins, added)
        for exchanges in self._exchanges:
            origins[exchanges.new] = origins[exchanges.old]
            faces[exchanges.new] = faces[exchanges.old] * exchanges.ratios[:, None]
            if exchanges.day <= self._timeline.days[0]:
                claims[exchanges.new] = claims[exchanges.old]
                faces[exchanges.old] = 0
            else:
                faces[exchanges.new] *= self._face_left(exchanges, events)[:, None]
        return Positions(self.terms, faces, claims, origins)

    def _face_left(self, exchanges: _Exchanges, events: pa.Table) -> Floats:
        day = exchanges.day
        these_or_later = has_type(events, [EXCHANGE]) & (days_of(events["date"]) >= day)
        first_day = self._timeline.days[0]
        first_settlement = self._timeline.settlements[0]
        timeline = Timeline(
            np.array([first_day, day]),
            np.array([first_settlement, max(day, first_settlement)]),
        )
        valuation = Valuation(
            rows_at(self.terms, exchanges.old), events.filter(~these_or_later), self._market, timeline
        )
        return np.asarray(valuation.accruals["factor"][:, 1])

    def problem(self, faces: Floats) -> str | None:
        """The first exchange of a bond with one of these faces that cannot be followed."""
        return next((message for row, message in self._faults if faces[row] > 0), None)


def consolidated(positions: Positions, first_day: np.datetime64) -> tuple[Positions, Integers | None]:
    """One row for each bond held on the first day, in id order, and then the later successors.

    Also returns the rows that were kept, unless they are as they were.
    """
    held = positions.faces.any(axis=1)
    later = days_of(positions.terms["held_from"]) > first_day
    is_successor = flags_of(positions.terms["predecessor"].is_valid())
    if held.all() and not (is_successor & ~later).any():
        return replace(positions, terms=positions.terms.combine_chunks()), None
    opening = np.flatnonzero(held & ~later)
    codes, ids = codes_of(positions.terms["id"].take(opening))
    _, firsts = np.unique(codes, return_index=True)
    faces = positions.faces.copy()
    claims = positions.claims.copy()
    origins = positions.origins.copy()
    for place in np.flatnonzero(firsts[codes] != np.arange(len(codes))).tolist():
        repeated = opening[place]
        first = opening[firsts[codes[place]]]
        origins[first] = np.where(faces[first] > 0, origins[first], origins[repeated])
        faces[first] += faces[repeated]
        claims[first] |= claims[repeated]
    in_id_order = opening[firsts[pc.sort_indices(ids).to_numpy()]]
    rows = np.append(in_id_order, np.flatnonzero(held & later))
    return Positions(positions.terms.take(rows), faces[rows], claims[rows], origins[rows]), rows
