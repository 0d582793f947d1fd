"""The holdings from one Rebalance Day to the next, with their prices and events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.calendars import ExDividendCalendars
from indexfarm.bonds.events import NEW_COUPONS, PAYDOWNS, SCHEDULED, has_type, joined, of_type
from indexfarm.bonds.market import Market
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    as_day,
    days_of,
    flags_of,
    floats_of,
    positions_in,
)
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, Coded, Remark, looked_up, sentences, some_of
from indexfarm.methods.bond import marks
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level import formulas
from indexfarm.methods.bond.level.prices import Prices
from indexfarm.methods.bond.level.successions import Positions, Successions, consolidated
from indexfarm.methods.bond.marks import has_mark, present, shards
from indexfarm.methods.bond.params import ValueParams
from indexfarm.methods.bond.rebalance.allotments import Allotments
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.steps import Work


@dataclass(frozen=True, eq=False)
class Part:
    """What a track or a bucket holds: the faces of one owner, in the rows `within`."""

    owner: int
    within: Flags | None = None


class Period:
    """The bonds that some tracks or buckets hold. Arrays are `[row, owner]`: see `Allotment.owner`.

    The first `opening` rows are held from the first day, and are in id order. Successors follow, and may
    repeat an id. An owner that has a problem holds nothing here, so that the others can be valued.
    """

    def __init__(self, work: Work, labels: Sequence[str]) -> None:
        self.params = ValueParams.of(work)
        self.days = np.array(self.params.days, "datetime64[D]")
        self.selection_day = as_day(self.params.selection_day)
        self.decisions = decisions_from_json(self.params.decisions)
        settlements = np.array(self.params.settlements or self.days, "datetime64[D]")
        self.timeline = Timeline(self.days, settlements)
        self.market = Market(self.params.calendars)
        self.events = self._events(work)

        self.allotments = Allotments(work, self.params.selection_day, self.params.days[0])
        composition = self.allotments.composition
        self.owners = list(dict.fromkeys(self.allotments[label].owner for label in labels))
        self.tracks = [self.allotments[owner].track for owner in self.owners]
        """That of each owner."""
        faults = sentences(self._faults(), len(composition.table))
        self.problems = [self._problem(owner, faults) for owner in self.owners]
        positions = self._priced(work, self._members())
        self.terms = positions.terms
        self.faces = np.asfortranarray(positions.faces)
        self.claims = np.asfortranarray(positions.claims)
        self.origins = np.asfortranarray(positions.origins)
        self.currency = Coded(
            positions_in(self.terms["currency"], composition.currency.names).astype(np.intp),
            composition.currency.names,
        )
        self.valuation = Valuation(self.terms, self.events, self.market, self.timeline)

        self.first_columns: Integers = np.zeros(len(self.terms), np.intp)
        """Each row's first day."""
        if "held_from" in self.terms.column_names:
            self.first_columns = np.searchsorted(self.days, days_of(self.terms["held_from"]))
        self.opening = int(np.count_nonzero(self.first_columns == 0))
        self._refuse_unpriced()
        self._is_held = np.asfortranarray(self.faces > 0)
        self.counted = self._counted()
        """Held, and not a second row of its id."""
        self.new = ~self._held_before(work)
        self.new[self.opening :] = False
        self.at_ask: Flags = self.new & (not self.params.is_first and work.settings["entry"] == "ask")
        self.parts = {label: self._part(label) for label in labels}

    def _events(self, work: Work) -> pa.Table:
        own = work.table("events")
        return joined(
            [
                shards(work, "standing events"),
                *present(work, [f"successor events {month}" for month in self.params.months]),
                work.table("scheduled"),
                own.filter(~has_type(own, SCHEDULED)),
            ]
        )

    def _faults(self) -> Iterator[Remark]:
        composition = self.allotments.composition
        table = composition.table
        yield Remark(composition.faulty, "{}", table["fault"])
        yield from ExDividendCalendars(self.params.calendars).uncovered(table, self.timeline.settlements)
        blank = self.events.filter(np.isnan(floats_of(self.events["value"])))
        blank = blank.filter(days_of(blank["date"]) > self.days[0])
        for kind in (*PAYDOWNS, *NEW_COUPONS) if len(blank) else ():
            listed = of_type(blank, [kind]).sort_by("date")
            dates = looked_up(days_of(listed["date"]), positions_in(table["id"], listed["id"]), "NaT")
            yield Remark(~np.isnat(dates), f"its {kind} of {{}} has no value", dates)

    def _problem(self, owner: str, faults: pa.Array) -> str | None:
        allotment = self.allotments[owner]
        counted = self.allotments[allotment.track].counted
        if allotment.problem or counted is None or faults.null_count == len(faults):
            return allotment.problem
        rows = np.flatnonzero(counted & flags_of(faults.is_valid()))
        if not len(rows):
            return None
        ids = self.allotments.composition.ids
        named = [f"{ids[row]} ({faults[row]})" for row in rows[:MOST_FAULTS].tolist()]
        return (
            f"The composition of {self.days[0]} has impossible terms: {some_of(named, len(rows))}. "
            f"Terms are taken as of the Selection Day, {self.selection_day}."
        )

    def _members(self) -> Positions:
        composition = self.allotments.composition
        sound = (not problem for problem in self.problems)
        faces = np.array([self.allotments[owner].faces * next(sound) for owner in self.owners])
        claims = np.array([composition.marked(track, marks.CLAIMS) for track in self.tracks])
        rows = np.flatnonzero(faces.any(axis=0))
        terms = composition.table if len(rows) == faces.shape[1] else composition.table.take(rows)
        origins = np.tile(rows, (len(self.owners), 1))
        return Positions(terms, faces.take(rows, axis=1).T, claims.take(rows, axis=1).T, origins.T)

    def _priced(self, work: Work, members: Positions) -> Positions:
        """The members and their successors. Sets `prices`, and adds to `events` the sales by decision."""
        fixes = fixed_prices(self.decisions)
        exchanged = list(present(work, [f"successions {month}" for month in self.params.months]))
        if not exchanged:
            self.prices = Prices(work, members.terms, self.days, self.selection_day, fixes)
            self._add_sales(members.terms)
            return members
        successions = Successions(
            members.terms, pa.concat_tables(exchanged), self.selection_day, self.market, self.timeline
        )
        self.prices = Prices(work, successions.terms, self.days, self.selection_day, fixes)
        successions.price(self.prices)
        self._add_sales(successions.terms)
        positions = successions.positions(members, self.events)
        for owner, problem in enumerate(self.problems):
            self.problems[owner] = problem or successions.problem(positions.faces[:, owner])
        positions, rows = consolidated(positions, self.days[0])
        if rows is not None:
            self.prices.keep(rows)
        return positions

    def _add_sales(self, terms: pa.Table) -> None:
        """A bond removed by decision is sold at that day's bid."""
        sales = removals(self.decisions)
        if not len(sales):
            return
        rows = positions_in(sales["id"], terms["id"])
        sales = sales.filter(rows >= 0)
        columns = np.searchsorted(self.days, days_of(sales["date"]), side="right") - 1
        bids = pa.array(self.prices.bids[columns, rows[rows >= 0]])
        self.events = joined([self.events, sales.drop_columns("price").append_column("price", bids)])

    def _refuse_unpriced(self) -> None:
        """Only an announced bond can be without a price."""
        unpriced = np.flatnonzero(np.isnan(self.prices.bids[0, : self.opening]))
        for owner in np.flatnonzero(self.faces[unpriced].any(axis=0)).tolist():
            ids = self.terms["id"].take(unpriced[self.faces[unpriced, owner] > 0])
            self.problems[owner] = (
                f"Announced for {self.days[0]}, but with no recent price in bond_prices: "
                f"{some_of(ids[:NAMED].to_pylist(), len(ids))}. Load or fix one, or use `announce --amend`."
            )
            self.faces[:, owner] = 0

    def _counted(self) -> Flags:
        counted: Flags = self._is_held.copy(order="F")
        ids = self.terms["id"]
        for row in range(self.opening, len(ids)):
            earlier = flags_of(pc.equal(ids[:row], ids[row]))
            counted[row] &= ~counted[:row][earlier].any(axis=0)
        return counted

    def _held_before(self, work: Work) -> Flags:
        composition = self.allotments.composition
        successors = work.table("successors")
        places = positions_in(self.terms["id"], successors["id"]) if len(successors) else None
        held = []
        for owner, track in enumerate(self.tracks):
            as_eligible = composition.marked(track, marks.HELD_BEFORE)[self.origins[:, owner]]
            if places is None:
                held.append(as_eligible)
            else:
                as_successor = looked_up(has_mark(successors[track], marks.HELD_BEFORE), places, False)
                held.append(np.where(places >= 0, as_successor, as_eligible))
        return np.array(held).T

    def _part(self, label: str) -> Part:
        """A successor is in the buckets of the bond that it replaces."""
        allotment = self.allotments[label]
        owner = self.owners.index(allotment.owner)
        if allotment.within is None:
            return Part(owner)
        return Part(owner, allotment.within.take(self.origins[:, owner]) & self._is_held[:, owner])

    def held(self, label: str) -> Flags:
        """The rows that a track or bucket ever holds."""
        part = self.parts[label]
        return self._is_held[:, part.owner] if part.within is None else part.within

    def selection_of(self, owner: int) -> str:
        label: str = self.allotments.tracks[self.tracks[owner]]["selection"]
        return label

    def entry_prices(self, owner: int) -> Floats:
        return formulas.entry_prices(self.prices.bids[0], self.prices.first_asks, self.at_ask[:, owner])

    def base_values(self, owner: int, first: Floats) -> tuple[Floats, Floats]:
        """With accrued interest, and without. Given the first day's `[figure, bond]`."""
        faces = self.faces[:, owner] * first[at.FACE]
        prices = self.entry_prices(owner)
        claims = self.claims[:, owner] * first[at.CLAIM]
        return formulas.base_values(faces, prices, first[at.ACCRUED], claims), faces / 100 * prices
