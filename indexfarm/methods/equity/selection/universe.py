"""The eligible shares on each Selection Day (section 4, "Universe").

One step reads the long tables once for all the days. Each year's selections then read one small table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, flags_of, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.market.conversion import Conversion
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.equity.params import MarketParams, UniverseParams
from indexfarm.methods.notes import Notes
from indexfarm.methods.steps import Work

_ON_THE_LIMIT = 1 - 1e-14
"""Keeps the rounding of an inverted rate from pushing a share that is on the minimum under it."""


class Rule(StrEnum):
    """In the order of the funnel."""

    EXCLUDED = "excluded"
    SECURITY_TYPE = "security type"
    DOMICILE = "domicile"
    LISTING = "listing"
    EVENT = "extraordinary event"
    NO_PRICE = "no price"
    PRICE_AGE = "price age"
    CAPITALISATION = "capitalisation"


COLUMN_READ = {
    Rule.SECURITY_TYPE: "security_type",
    Rule.DOMICILE: "country",
    Rule.LISTING: "listing_country",
    Rule.CAPITALISATION: "free_float_shares",
}
"""A share with no value there fails the rule, if the definition has it."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """The shares that have a row in `equities` on one day, by id."""

    day: np.datetime64
    shares: Integers
    ids: pa.Array
    rows: Integers
    failed: dict[Rule, Flags]
    """Those on price and size are tried only on the shares that pass the others."""
    priced_on: Days
    capitalisation: Floats

    @property
    def eligible(self) -> Flags:
        return ~_any_of(self.failed.values())


def _any_of(flags: Iterable[Flags]) -> Flags:
    return np.asarray(np.logical_or.reduce(list(flags)))


class Universe:
    def __init__(self, work: Work, index: EquityDefinition, params: MarketParams, days: Days) -> None:
        self._index = index
        self._days = days
        self.notes = Notes.of(index)
        self.currency = index.universe.capitalisation_currency or index.currency
        self.market = Market(work, index, params, days)
        self.listings = self.market.listings
        if not len(self.listings.table):
            raise CalculationError(_no_shares(index, days[0]))
        self.conversion = Conversion(
            self.market.fx, self.listings.currencies, self.currency, days, self.notes
        )
        self._failed_by_row = _failed_by_row(index, self.listings.table)
        self._blank = {
            rule: flags_of(self.listings.table[column].is_null()) for rule, column in COLUMN_READ.items()
        }
        self._facts = self.listings.table.select(["country", "dividend_yield"]).combine_chunks()

    def assess(self, position: int) -> Assessment:
        day = self._days[position]
        rules = self._index.universe
        shares, ids = self._listed_on(day)
        rows = self.listings.dated.last(shares, np.array([day]))
        failed = {Rule.EXCLUDED: self._excluded(day)[shares]}
        failed |= {rule: flags[rows] for rule, flags in self._failed_by_row.items()}
        failed[Rule.EVENT] = self.market.barred(shares, day)
        candidates = ~_any_of(failed.values())
        priced_on = np.full(len(shares), NO_DAY)
        prices = np.full(len(shares), np.nan)
        priced_on[candidates], prices[candidates] = self._prices(position, shares[candidates])
        capitalisation = self.market.free_float_shares(shares, day) * prices
        too_small = capitalisation < rules.minimum_capitalisation * _ON_THE_LIMIT
        if self._index.needs_capitalisation:
            too_small |= np.isnan(capitalisation)
        failed[Rule.NO_PRICE] = candidates & ~(prices > 0)
        failed[Rule.PRICE_AGE] = rules.is_too_old(priced_on, day)
        failed[Rule.CAPITALISATION] = (prices > 0) & too_small
        assessment = Assessment(day, shares, ids, rows, failed, priced_on, capitalisation)
        self._note_missing_prices(assessment)
        self._note_missing_terms(assessment)
        return assessment

    def _listed_on(self, day: np.datetime64) -> tuple[Integers, pa.Array]:
        """The shares and their ids of that day, by id."""
        identities = self.market.identities
        is_listed = self.listings.dated.last(np.arange(len(identities)), np.array([day])) >= 0
        is_listed[identities.displaced_by(day)] = False
        return identities.by_id(np.flatnonzero(is_listed), day)

    def _excluded(self, day: np.datetime64) -> Flags:
        """For every share. The definition's lists follow a share through its renames."""
        rules = self._index.universe
        identities = self.market.identities
        excluded = identities.has_borne(rules.excluded_ids, day)
        if rules.ids:
            excluded |= ~identities.has_borne(rules.ids, day)
        return excluded

    def _prices(self, position: int, shares: Integers) -> tuple[Days, Floats]:
        quotes = self.market.quotes(self._days[position : position + 1], shares)
        prices = quotes.prices[0]
        priced = prices > 0
        prices[priced] *= self.conversion.rates(position, quotes.currency[:, priced])[0]
        return quotes.dated[0], prices

    def capitalisation_of(self, shares: Integers, position: int) -> Floats:
        """Also for a successor, which need not be eligible."""
        day = self._days[position]
        is_listed = self.listings.dated.last(shares, np.array([day])) >= 0
        prices = np.full(len(shares), np.nan)
        prices[is_listed] = self._prices(position, shares[is_listed])[1]
        unpriced = shares[np.isnan(prices)]
        if len(unpriced):
            id = self.market.identities.name(int(unpriced[0]), day)
            raise CalculationError(f"{id} needs a row in equities and a price on or before {day}.")
        return np.asarray(self.market.free_float_shares(shares, day) * prices)

    def _note_missing_prices(self, found: Assessment) -> None:
        for id in found.ids.filter(found.failed[Rule.NO_PRICE]).to_pylist():
            message = f"{id} is not eligible, since it has no price above zero in equity_prices"
            self.notes.warn(found.day, message, table="equity_prices", id=id)
        carried = (found.priced_on < found.day) & ~found.failed[Rule.PRICE_AGE]
        for id, priced_on in zip(
            found.ids.filter(carried).to_pylist(), found.priced_on[carried], strict=True
        ):
            self.notes.check("equity_prices", id, np.array([found.day]), np.array([priced_on]))

    def _note_missing_terms(self, found: Assessment) -> None:
        """Of shares that are out only for values that they lack, and of listed ids that are not there."""
        for_a_blank = {rule: found.failed[rule] & blank[found.rows] for rule, blank in self._blank.items()}
        out_anyway = _any_of(
            flags & ~for_a_blank.get(rule, np.False_) for rule, flags in found.failed.items()
        )
        for rule, flags in for_a_blank.items():
            for id in found.ids.filter(flags & ~out_anyway).to_pylist():
                message = f"{id} is not eligible, since it has no {COLUMN_READ[rule]} in equities"
                self.notes.warn(found.day, message, table="equities", id=id, check=Check.MISSING_TERMS)
        if self._index.universe.ids:
            known = self.market.identities.ids_borne(found.shares, found.day)
            for id in set(self._index.universe.ids) - known:
                message = f"{id} of universe.ids is not in equities"
                self.notes.warn(found.day, message, table="equities", id=id, check=Check.UNKNOWN_ID)

    def eligible(self, found: Assessment) -> pa.Table:
        """What a selection needs: date, id, country, dividend_yield and capitalisation, by id."""
        eligible = found.eligible
        if not len(eligible):
            raise CalculationError(_no_shares(self._index, found.day))
        if not eligible.any():
            raise CalculationError(self._why_none_is_eligible(found))
        facts = self._facts.take(found.rows[eligible])
        if self._index.ranks_by("dividend_yield") and facts["dividend_yield"].null_count == len(facts) > 1:
            message = "No eligible share has a dividend_yield in equities, so they are ranked by size and id"
            self.notes.warn(found.day, message, table="equities", check=Check.MISSING_TERMS)
        return pa.table(
            {
                "date": found.day.repeat(len(facts)),
                "id": found.ids.filter(eligible),
                "country": facts["country"],
                "dividend_yield": facts["dividend_yield"],
                "capitalisation": found.capitalisation[eligible],
            }
        )

    def _why_none_is_eligible(self, found: Assessment) -> str:
        counts = ", ".join(f"{rule}: {flags.sum()}" for rule, flags in found.failed.items() if flags.any())
        message = f"No share is eligible on the Selection Day {found.day}. Failed rules: {counts}."
        for rule, blank in self._blank.items():
            lacking = found.ids.filter(found.failed[rule] & blank[found.rows])
            if len(lacking):
                message += (
                    f" In equities, {len(lacking):,} have no {COLUMN_READ[rule]}, such as {lacking[0]}."
                )
        return message


def _no_shares(index: EquityDefinition, day: np.datetime64) -> str:
    which = "share of universe.ids" if index.universe.ids else "share"
    return f"There is no {which} in equities on or before the Selection Day {day}."


def _failed_by_row(index: EquityDefinition, table: pa.Table) -> dict[Rule, Flags]:
    """The rules that a row of `equities` decides alone."""

    def outside(column: pa.ChunkedArray, admitted: Sequence[str]) -> Flags:
        return positions_in(column, admitted) < 0 if admitted else np.zeros(len(column), np.bool_)

    rules = index.universe
    in_a_region = [country for countries in index.selection.regions.values() for country in countries]
    types = [name.lower() for name in rules.security_types]
    return {
        Rule.SECURITY_TYPE: outside(pc.utf8_lower(table["security_type"]), types),
        Rule.DOMICILE: outside(table["country"], rules.countries) | outside(table["country"], in_a_region),
        Rule.LISTING: outside(table["listing_country"], rules.listing_countries),
    }


def find_eligible(work: Work) -> dict[str, pa.Table]:
    """The universe step. Needs the market's tables. Sets each year's eligible shares, and notes."""
    index = EquityDefinition.model_validate(work.settings)
    params = UniverseParams.of(work)
    universe = Universe(work, index, params, np.array(params.selection_days, "datetime64[D]"))
    by_year: dict[str, list[pa.Table]] = {}
    for position, day in enumerate(params.selection_days):
        eligible = universe.eligible(universe.assess(position))
        by_year.setdefault(str(day.year), []).append(eligible)
    universe.conversion.write_notes()
    return {year: pa.concat_tables(tables) for year, tables in by_year.items()} | universe.notes.tables()
