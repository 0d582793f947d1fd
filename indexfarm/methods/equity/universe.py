"""The eligible shares on each Selection Day (section 4, "Universe").

One step reads the long tables once for all the days. Each year's selections then read one small table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision, decisions_from_json
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.listings import Listings, sorted_ids
from indexfarm.methods.equity.market import Conversion, Market
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work


@dataclass(frozen=True, eq=False)
class Assessment:
    """The shares that have a row in `equities` on one day, by id."""

    day: np.datetime64
    shares: Integers
    rows: Integers
    failed: dict[str, Flags]
    """By rule. Those on price and size are tried only on the shares that pass the others."""
    priced_on: Days
    capitalisation: Floats

    @property
    def eligible(self) -> Flags:
        return np.asarray(~np.logical_or.reduce(list(self.failed.values())))


class Universe:
    def __init__(
        self, work: Work, index: EquityDefinition, days: Days, decisions: Sequence[Decision]
    ) -> None:
        table = work.table("equities", Listings.COLUMNS)
        if not len(table):
            raise CalculationError(_no_shares(index, days[0]))
        self._index = index
        self._days = days
        self.notes = Notes(index.stale_after_days)
        self.currency = index.universe.capitalisation_currency or index.currency
        self.listings = Listings(table, sorted_ids(table["id"]))
        self.market = Market(work, index, self.listings, days, decisions)
        self.conversion = Conversion(
            work.table("fx"), self.listings.currencies, self.currency, days, self.notes
        )
        self._failed_by_row = _failed_by_row(index, self.listings.table)
        self._facts = self.listings.table.select(["id", "country", "dividend_yield"]).combine_chunks()

    def assess(self, position: int) -> Assessment:
        day = self._days[position]
        rules = self._index.universe
        rows = self.listings.dated.last(
            np.arange(len(self.listings.ids)), self._days[position : position + 1]
        )
        shares = np.flatnonzero(rows >= 0)
        rows = rows[shares]
        failed = {rule: flags[rows] for rule, flags in self._failed_by_row.items()}
        failed["extraordinary event"] = self.market.events.day[shares] <= day
        candidates = ~np.logical_or.reduce(list(failed.values()))
        priced_on = np.full(len(shares), NO_DAY)
        prices = np.full(len(shares), np.nan)
        priced_on[candidates], prices[candidates] = self._prices(position, shares[candidates])
        capitalisation = self.listings.free_float_shares[rows] * prices
        failed["no price"] = candidates & ~(prices > 0)
        age_limit = rules.maximum_price_age_days
        failed["price age"] = priced_on < (NO_DAY if age_limit is None else day - age_limit)
        # The margin keeps the rounding of an inverted rate from pushing a share on the limit under it.
        failed["capitalisation"] = (prices > 0) & (
            capitalisation < rules.minimum_capitalisation * (1 - 1e-14)
        )
        assessment = Assessment(day, shares, rows, failed, priced_on, capitalisation)
        self._note_gaps(assessment)
        return assessment

    def _prices(self, position: int, shares: Integers) -> tuple[Days, Floats]:
        quotes = self.market.quotes(self._days[position : position + 1], shares)
        prices = quotes.prices[0]
        priced = quotes.prices[0] > 0
        prices[priced] *= self.conversion.rates(position, quotes.currency[:, priced])[0]
        return quotes.dated[0], prices

    def capitalisation_of(self, ids: Sequence[str], position: int) -> Floats:
        """Also for a successor, which need not be eligible."""
        shares = positions_in(pa.array(ids, pa.string()), self.listings.ids)
        rows = self.listings.dated.last(shares, self._days[position : position + 1])
        prices = np.full(len(ids), np.nan)
        prices[rows >= 0] = self._prices(position, shares[rows >= 0])[1]
        if np.isnan(prices).any():
            id = ids[int(np.isnan(prices).argmax())]
            day = self._days[position]
            raise CalculationError(f"{id} needs a row in equities and a price on or before {day}.")
        return np.asarray(self.listings.free_float_shares[rows] * prices)

    def _note_gaps(self, found: Assessment) -> None:
        names = self.listings.names
        day = np.array([found.day])
        for share in found.shares[found.failed["no price"]]:
            message = f"{names[share]} is not eligible, since it has no price above zero in equity_prices"
            self.notes.warn(found.day, message, table="equity_prices", id=names[share])
        for place in np.flatnonzero((found.priced_on < found.day) & ~found.failed["price age"]):
            self.notes.check(
                "equity_prices", names[found.shares[place]], day, found.priced_on[place : place + 1]
            )
        if self._index.universe.ids:
            for id in set(self._index.universe.ids) - {names[share] for share in found.shares}:
                self.notes.warn(
                    found.day, f"{id} of universe.ids is not in equities", table="equities", id=id
                )

    def eligible(self, found: Assessment) -> pa.Table:
        """What a selection needs: date, id, country, dividend_yield and capitalisation, by id."""
        eligible = found.eligible
        if not len(eligible):
            raise CalculationError(_no_shares(self._index, found.day))
        if not eligible.any():
            counts = ", ".join(
                f"{rule}: {flags.sum()}" for rule, flags in found.failed.items() if flags.any()
            )
            raise CalculationError(
                f"No share is eligible on the Selection Day {found.day}. Failed rules: {counts}."
            )
        facts = self._facts.take(found.rows[eligible])
        facts = facts.add_column(0, "date", pa.array(found.day.repeat(len(facts))))
        return facts.append_column("capitalisation", pa.array(found.capitalisation[eligible]))


def _no_shares(index: EquityDefinition, day: np.datetime64) -> str:
    which = "share of universe.ids" if index.universe.ids else "share"
    return f"There is no {which} in equities on or before the Selection Day {day}."


def _failed_by_row(index: EquityDefinition, table: pa.Table) -> dict[str, Flags]:
    """The rules that a row of `equities` decides alone."""

    def outside(column: pa.ChunkedArray, admitted: Sequence[str]) -> Flags:
        return positions_in(column, admitted) < 0 if admitted else np.zeros(len(column), np.bool_)

    rules = index.universe
    in_a_region = [country for countries in index.selection.regions.values() for country in countries]
    types = [name.lower() for name in rules.security_types]
    return {
        "excluded": outside(table["id"], rules.ids) | (positions_in(table["id"], rules.excluded_ids) >= 0),
        "security type": outside(pc.utf8_lower(table["security_type"]), types),
        "domicile": outside(table["country"], rules.countries) | outside(table["country"], in_a_region),
        "listing": outside(table["listing_country"], rules.listing_countries),
    }


def find_eligible(work: Work) -> dict[str, pa.Table]:
    """A table named after each year of Selection Days, and the notes."""
    index = EquityDefinition.model_validate(work.settings)
    days = np.array(work.params["days"], dtype="datetime64[D]")
    universe = Universe(work, index, days, decisions_from_json(work.params["decisions"]))
    years: dict[str, list[pa.Table]] = {}
    for position, day in enumerate(days.tolist()):
        years.setdefault(str(day.year), []).append(universe.eligible(universe.assess(position)))
    universe.conversion.write_notes()
    return {year: pa.concat_tables(tables) for year, tables in years.items()} | universe.notes.tables()
