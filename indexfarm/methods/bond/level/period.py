"""The holdings from one Rebalance Day to the next, with their prices and events."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, as_day, days_of, floats_of, positions_in
from indexfarm.methods.bond.checks import MOST_FAULTS, empty_selection, some_of
from indexfarm.methods.bond.columns import Coded, Finding, looked_up, sentences
from indexfarm.methods.bond.decisions import fixed_prices, removals
from indexfarm.methods.bond.level.prices import Prices
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import Valuation, calendars_from_json, uncovered
from indexfarm.methods.bond.rebalance.composition import Composition
from indexfarm.methods.bond.rebalance.members import held_before, shards
from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.steps import Work


class Period:
    """The bonds that some selection holds, in id order. Arrays by selection are `[bond, selection]`.

    A selection that has a problem holds nothing here, so that the others can be valued.
    """

    def __init__(self, work: Work, labels: Sequence[str]) -> None:
        self.days = np.array(work.params["days"], "datetime64[D]")
        self.selection_day = as_day(work.params["selection_day"])
        self.decisions = decisions_from_json(work.params["decisions"])
        self.bits = {label: 1 << work.settings["selections"].index(label) for label in labels}
        self.doubts = shards(work, "doubts")
        self._calendars = calendars_from_json(work.params["ex_dividend_calendars"])
        parts = [shards(work, "standing events"), work.table("events")]
        events = pa.concat_tables(parts, promote_options="default")

        composition = Composition(shards(work, "eligible"), shards(work, "terms"), work.table("members"))
        faults = sentences(self._faults(composition, events), len(composition.table))
        self.problems = {label: self._problem(composition, faults, bit) for label, bit in self.bits.items()}
        faces = np.array(
            [composition.faces(bit) * (not self.problems[label]) for label, bit in self.bits.items()]
        )
        rows = np.flatnonzero(faces.any(axis=0))

        self.terms = composition.table if len(rows) == faces.shape[1] else composition.table.take(rows)
        self.currency = Coded(composition.currency.codes[rows], composition.currency.names)
        self.faces: Floats = np.ascontiguousarray(faces.T[rows])
        self.claims: Flags = np.stack([composition.claims(bit)[rows] for bit in self.bits.values()], axis=1)
        self.new: Flags = held_before(work, self.terms["id"])[:, None] & list(self.bits.values()) == 0
        self.at_ask: Flags = self.new & (work.has("previous members") and work.settings["entry"] == "ask")
        self.prices = Prices(work, self.terms, self.days, self.selection_day, fixed_prices(self.decisions))
        events = pa.concat_tables([events, self._sales()])
        self.valuation = Valuation(self.terms, events, self.days, self._calendars)

    def _faults(self, composition: Composition, events: pa.Table) -> list[Finding]:
        table = composition.table
        faults = [
            Finding(composition.faulty, "{}", table["fault"]),
            *uncovered(table, self.days, self._calendars),
        ]
        for kind in ("paydown", "coupon_change"):
            blank = (positions_in(events["type"], [kind]) == 0) & np.isnan(floats_of(events["value"]))
            if blank.any():
                listed = events.filter(blank).sort_by("date")
                dates = looked_up(days_of(listed["date"]), positions_in(table["id"], listed["id"]), "NaT")
                faults.append(Finding(dates > self.days[0], f"its {kind} of {{}} has no value", dates))
        return faults

    def _problem(self, composition: Composition, faults: pa.Array, bit: int) -> str | None:
        if not composition.members(bit).any():
            return empty_selection(self.doubts, bit, self.selection_day, self.days[0])
        rows = np.flatnonzero(composition.counted(bit) & faults.is_valid().to_numpy(zero_copy_only=False))
        if not len(rows):
            return None
        named = [f"{composition.table['id'][row]} ({faults[row]})" for row in rows[:MOST_FAULTS].tolist()]
        return (
            f"The composition of {self.days[0]} has impossible terms: {some_of(named, len(rows))}. "
            f"Terms are taken as of the Selection Day, {self.selection_day}."
        )

    def _sales(self) -> pa.Table:
        """A bond removed by decision is sold at that day's bid."""
        sales = removals(self.decisions)
        rows = positions_in(sales["id"], self.terms["id"])
        sales = sales.filter(rows >= 0)
        rows = rows[rows >= 0]
        bids = self.prices.bids[np.searchsorted(self.days, days_of(sales["date"]), side="right") - 1, rows]
        return sales.drop_columns("price").append_column("price", pa.array(bids))

    def entry_prices(self, selection: int) -> Floats:
        """Section 1.4: the ask for a bond that is new to the index, else the bid."""
        asks = self.prices.first_asks
        return np.where(self.at_ask[:, selection] & ~np.isnan(asks), asks, self.prices.bids[0])

    def base_values(self, selection: int, first: Floats) -> Floats:
        """Each bond's part of the level's denominator, in its own currency, given the first day's figures."""
        dirty = self.entry_prices(selection) + first[at.ACCRUED] + self.claims[:, selection] * first[at.CLAIM]
        return np.asarray(self.faces[:, selection] / 100 * dirty)
