"""The holdings from one Rebalance Day to the next, with their prices and events."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
from indexfarm.methods.bond.columns import MOST_FAULTS, Coded, Remark, looked_up, sentences, some_of
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.doubts import empty_selection
from indexfarm.methods.bond.events import NEW_COUPONS, PAYDOWNS, SCHEDULED, has_type, joined, of_type
from indexfarm.methods.bond.ex_dividend import ExDividendCalendars
from indexfarm.methods.bond.level import formulas
from indexfarm.methods.bond.level.prices import Prices
from indexfarm.methods.bond.level.successions import Positions, Successions, consolidated
from indexfarm.methods.bond.params import ValueParams
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import Timeline, Valuation
from indexfarm.methods.bond.rebalance.composition import Composition
from indexfarm.methods.bond.rebalance.members import held_before, present, shards
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.steps import Work


class Period:
    """The bonds that some selection holds. Arrays by selection are `[bond, selection]`.

    The first `opening` rows are held from the first day, and are in id order. Successors follow, and may
    repeat an id. A selection that has a problem holds nothing here, so that the others can be valued.
    """

    def __init__(self, work: Work, labels: Sequence[str]) -> None:
        self.params = ValueParams.of(work)
        self.days = np.array(self.params.days, "datetime64[D]")
        self.selection_day = as_day(self.params.selection_day)
        self.decisions = decisions_from_json(self.params.decisions)
        self.bits = {label: 1 << work.settings["selections"].index(label) for label in labels}
        self.doubts = shards(work, "doubts")
        settlements = np.array(self.params.settlements or self.days, "datetime64[D]")
        self._timeline = Timeline(self.days, settlements, ExDividendCalendars(self.params.calendars))
        self.events = self._events(work)

        composition = Composition(shards(work, "eligible"), shards(work, "terms"), work.table("members"))
        faults = sentences(self._faults(composition), len(composition.table))
        self.problems = {label: self._problem(composition, faults, bit) for label, bit in self.bits.items()}
        positions = self._priced(work, self._members(composition))
        self.terms = positions.terms
        self.faces = positions.faces
        self.claims = positions.claims
        self.currency = Coded(
            positions_in(self.terms["currency"], composition.currency.names).astype(np.intp),
            composition.currency.names,
        )
        self.valuation = Valuation(self.terms, self.events, self._timeline)

        self.first_columns: Integers = np.zeros(len(self.terms), np.intp)
        """Each row's first day."""
        if "held_from" in self.terms.column_names:
            self.first_columns = np.searchsorted(self.days, days_of(self.terms["held_from"]))
        self.opening = int(np.count_nonzero(self.first_columns == 0))
        self.counted = self._counted()
        """Held, and not a second row of its id."""
        held = held_before(work, self.terms["id"], work.table("exchanges"))
        self.new: Flags = held[:, None] & list(self.bits.values()) == 0
        self.new[self.opening :] = False
        self.at_ask: Flags = self.new & (work.has("previous members") and work.settings["entry"] == "ask")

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

    def _faults(self, composition: Composition) -> Iterator[Remark]:
        table = composition.table
        yield Remark(composition.faulty, "{}", table["fault"])
        yield from self._timeline.calendars.uncovered(table, self._timeline.settlements)
        blank = self.events.filter(np.isnan(floats_of(self.events["value"])))
        blank = blank.filter(days_of(blank["date"]) > self.days[0])
        for kind in (*PAYDOWNS, *NEW_COUPONS) if len(blank) else ():
            listed = of_type(blank, [kind]).sort_by("date")
            dates = looked_up(days_of(listed["date"]), positions_in(table["id"], listed["id"]), "NaT")
            yield Remark(~np.isnat(dates), f"its {kind} of {{}} has no value", dates)

    def _problem(self, composition: Composition, faults: pa.Array, bit: int) -> str | None:
        if not composition.members(bit).any():
            return empty_selection(self.doubts, bit, self.selection_day, self.days[0])
        rows = np.flatnonzero(composition.counted(bit) & flags_of(faults.is_valid()))
        if not len(rows):
            return None
        named = [f"{composition.table['id'][row]} ({faults[row]})" for row in rows[:MOST_FAULTS].tolist()]
        return (
            f"The composition of {self.days[0]} has impossible terms: {some_of(named, len(rows))}. "
            f"Terms are taken as of the Selection Day, {self.selection_day}."
        )

    def _members(self, composition: Composition) -> Positions:
        faces = np.array(
            [composition.faces(bit) * (not self.problems[label]) for label, bit in self.bits.items()]
        )
        rows = np.flatnonzero(faces.any(axis=0))
        terms = composition.table if len(rows) == faces.shape[1] else composition.table.take(rows)
        claims = np.stack([composition.claims(bit)[rows] for bit in self.bits.values()], axis=1)
        return Positions(terms, np.ascontiguousarray(faces.T[rows]), claims)

    def _priced(self, work: Work, members: Positions) -> Positions:
        """The members and their successors. Sets `prices`, and adds to `events` the sales by decision."""
        fixes = fixed_prices(self.decisions)
        exchanged = list(present(work, [f"successions {month}" for month in self.params.months]))
        if not exchanged:
            self.prices = Prices(work, members.terms, self.days, self.selection_day, fixes)
            self._add_sales(members.terms)
            return members
        successions = Successions(
            members.terms, pa.concat_tables(exchanged), self.selection_day, self._timeline
        )
        self.prices = Prices(work, successions.terms, self.days, self.selection_day, fixes)
        successions.price(self.prices)
        self._add_sales(successions.terms)
        positions = successions.positions(members, self.events)
        for selection, label in enumerate(self.bits):
            self.problems[label] = self.problems[label] or successions.problem(positions.faces[:, selection])
        positions, rows = consolidated(positions, self.days[0])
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

    def _counted(self) -> Flags:
        counted: Flags = self.faces > 0
        ids = self.terms["id"]
        for row in range(self.opening, len(ids)):
            earlier = flags_of(pc.equal(ids[:row], ids[row]))
            counted[row] &= ~counted[:row][earlier].any(axis=0)
        return counted

    def entry_prices(self, selection: int) -> Floats:
        return formulas.entry_prices(self.prices.bids[0], self.prices.first_asks, self.at_ask[:, selection])

    def base_values(self, selection: int, first: Floats) -> Floats:
        """Given the first day's `[figure, bond]`. Zero for a later successor."""
        faces = self.faces[:, selection] * first[at.FACE]
        claims = self.claims[:, selection] * first[at.CLAIM]
        return formulas.base_values(faces, self.entry_prices(selection), first[at.ACCRUED], claims)
