"""The eligible shares on each Selection Day (section 4, "Universe").

One step reads the long tables once for all the days. Each year's selections then read one small table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, as_day, flags_of, positions_in
from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.dated_weights import StatedWeights
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.market.conversion import Conversion
from indexfarm.methods.equity.market.earlier_rows import attributes_in
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.equity.market.share_fields import fields_of
from indexfarm.methods.equity.params import UniverseParams
from indexfarm.methods.fields.rules import Failure, failures
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work

_ON_THE_LIMIT = 1 - 1e-14
"""Keeps the rounding of an inverted rate from pushing a share that is on the minimum under it."""

ELIGIBLE = pa.schema(
    [
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("id", "country")),
        *((name, pa.float64()) for name in ("dividend_yield", "capitalisation", "stated_weight")),
    ]
)
"""What a selection needs, by id. `date` is the Rebalance Day."""


class Rule(StrEnum):
    """In the order of the funnel."""

    EXCLUDED = "excluded"
    NO_WEIGHT = "no weight"
    SECURITY_TYPE = "security type"
    DOMICILE = "domicile"
    LISTING = "listing"
    OWN_RULES = "rules"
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
    rebalance: Rebalance
    rules: EquityDefinition
    """Those of the Rebalance Day."""
    shares: Integers
    ids: pa.Array
    rows: Integers
    failed: dict[Rule, Flags]
    """Those on price and size are tried only on the shares that pass the others."""
    priced_on: Days
    capitalisation: Floats
    stated_weights: Floats
    """A client's own. NaN for a rebalance that has none."""
    fields: Fields | None
    own_failures: list[Failure]
    """Of `[[rules]]`, for which `fields` is there."""

    @property
    def eligible(self) -> Flags:
        return ~_any_of(self.failed.values())


def _any_of(flags: Iterable[Flags]) -> Flags:
    return np.asarray(np.logical_or.reduce(list(flags)))


class Universe:
    def __init__(self, work: Work, index: EquityDefinition, params: UniverseParams) -> None:
        self._index = index
        self._work = work
        self._weights_names = params.weights_names
        selection_days = [rebalance.selection_day for rebalance in params.rebalances]
        self._days = np.unique(np.array(selection_days, "datetime64[D]"))
        self.notes = Notes.of(index)
        self.market = Market(work, index, params, self._days)
        self.listings = self.market.listings
        if not len(self.listings.table):
            raise CalculationError(_no_shares(index, self._days[0]))
        self.attributes = attributes_in(work)
        self._conversions: dict[str, Conversion] = {}
        self._failed_by_row: dict[date, dict[Rule, Flags]] = {}
        """By the date of a version of the rules."""
        self._blank = {
            rule: flags_of(self.listings.table[column].is_null()) for rule, column in COLUMN_READ.items()
        }
        self._facts = self.listings.table.select(["country", "dividend_yield"]).combine_chunks()

    def assess(self, rebalance: Rebalance) -> Assessment:
        """With the data of its Selection Day, and the rules of its Rebalance Day."""
        day = as_day(rebalance.selection_day)
        version = self._index.rule_versions(rebalance.day)[-1]
        rules = version.rules
        if version.effective not in self._failed_by_row:
            self._failed_by_row[version.effective] = _failed_by_row(rules, self.listings.table)
        shares, ids = self._listed_on(day)
        rows = self.listings.dated.last(shares, np.array([day]))
        stated_weights = self._stated_weights(rebalance, shares, rules.weights_tolerance)
        failed = {Rule.EXCLUDED: self._excluded(rules, day)[shares]}
        if rebalance.weights_day:
            failed[Rule.NO_WEIGHT] = np.isnan(stated_weights)
        failed |= {rule: flags[rows] for rule, flags in self._failed_by_row[version.effective].items()}
        fields = fields_of(self.market, shares, day, self.attributes) if rules.rules else None
        own_failures = [failure for rule in rules.rules if fields for failure in failures(rule, fields)]
        if own_failures:
            failed[Rule.OWN_RULES] = _any_of(failure.applies for failure in own_failures)
        failed[Rule.EVENT] = self.market.barred(shares, day)
        candidates = ~_any_of(failed.values())
        priced_on = np.full(len(shares), NO_DAY)
        prices = np.full(len(shares), np.nan)
        priced_on[candidates], prices[candidates] = self._prices(rules, day, shares[candidates])
        capitalisation = self.market.free_float_shares(shares, day) * prices
        minimum = rules.universe.minimum_capitalisation
        too_small = capitalisation < minimum * _ON_THE_LIMIT
        if minimum or (rules.needs_capitalisation and not rebalance.weights_day):
            too_small |= np.isnan(capitalisation)
        failed[Rule.NO_PRICE] = candidates & ~(prices > 0)
        failed[Rule.PRICE_AGE] = rules.universe.is_too_old(priced_on, day)
        failed[Rule.CAPITALISATION] = (prices > 0) & too_small
        assessment = Assessment(
            day=day,
            rebalance=rebalance,
            rules=rules,
            shares=shares,
            ids=ids,
            rows=rows,
            failed=failed,
            priced_on=priced_on,
            capitalisation=capitalisation,
            stated_weights=stated_weights,
            fields=fields,
            own_failures=own_failures,
        )
        self._note_missing_prices(assessment)
        self._note_missing_terms(assessment)
        self._note_lost_weights(assessment)
        return assessment

    def _stated_weights(self, rebalance: Rebalance, shares: Integers, tolerance: float) -> Floats:
        """For each of the shares, NaN if it has none. An id that stands for none of them is an error."""
        by_share = np.full(len(self.market.identities), np.nan)
        if rebalance.weights_day is None:
            return by_share[shares]
        rows = self._work.table("weights")
        stated = StatedWeights.of(rows, self._weights_names, rebalance.weights_day, tolerance)
        self.notes.add(stated.findings(rebalance.selection_day))
        named_on = as_day(min(stated.day, rebalance.selection_day))
        named = self.market.identities.shares_of(stated.ids, named_on.repeat(len(stated.ids)))
        unknown = stated.ids.filter(~np.isin(named, shares)).to_pylist()
        if unknown:
            hint = suggestion(unknown[0], self.listings.table["id"].unique().to_pylist())
            others = f" and {len(unknown) - 1:,} more" if unknown[1:] else ""
            raise CalculationError(
                f"The weights of {stated.day} name {unknown[0]}{others}, with no row in equities (or no "
                f"place in universe.ids) on or before {rebalance.selection_day}.{hint}"
            )
        by_share[named] = stated.weights
        return by_share[shares]

    def _note_lost_weights(self, found: Assessment) -> None:
        """A client's share that the rules turn away is meant to go. One with no price is a gap in data."""
        for place in np.flatnonzero((found.stated_weights > 0) & ~found.eligible).tolist():
            id = found.ids[place].as_py()
            rule = next(rule for rule, flags in found.failed.items() if flags[place])
            message = (
                f"{id} has {found.stated_weights[place]:.2%} in the weights of "
                f"{found.rebalance.weights_day}, but is not eligible ({rule}). The others share it pro rata"
            )
            is_gap = rule in (Rule.NO_PRICE, Rule.PRICE_AGE)
            check = Check.SELECTION_GAP if is_gap else Check.DROPPED_MEMBER
            self.notes.warn(found.day, message, table="weights", id=id, check=check)

    def write_notes(self) -> None:
        for conversion in self._conversions.values():
            conversion.write_notes()

    def _listed_on(self, day: np.datetime64) -> tuple[Integers, pa.Array]:
        """The shares and their ids of that day, by id."""
        identities = self.market.identities
        is_listed = self.listings.dated.last(np.arange(len(identities)), np.array([day])) >= 0
        is_listed[identities.displaced_by(day)] = False
        return identities.by_id(np.flatnonzero(is_listed), day)

    def _excluded(self, index: EquityDefinition, day: np.datetime64) -> Flags:
        """For every share. The definition's lists follow a share through its renames."""
        rules = index.universe
        identities = self.market.identities
        excluded = identities.has_borne(rules.excluded_ids, day)
        if rules.ids:
            excluded |= ~identities.has_borne(rules.ids, day)
        return excluded

    def _prices(self, rules: EquityDefinition, day: np.datetime64, shares: Integers) -> tuple[Days, Floats]:
        """In the currency of the minimum capitalisation."""
        currency = rules.capitalisation_currency
        if currency not in self._conversions:
            self._conversions[currency] = Conversion(
                self.market.fx, self.listings.currencies, currency, self._days, self.notes
            )
        position = int(self._days.searchsorted(day))
        quotes = self.market.quotes(np.array([day]), shares)
        prices = quotes.prices[0]
        priced = prices > 0
        prices[priced] *= self._conversions[currency].rates(position, quotes.currency[:, priced])[0]
        return quotes.dated[0], prices

    def capitalisation_of(self, shares: Integers, found: Assessment) -> Floats:
        """Also for a successor, which need not be eligible."""
        day = found.day
        is_listed = self.listings.dated.last(shares, np.array([day])) >= 0
        prices = np.full(len(shares), np.nan)
        prices[is_listed] = self._prices(found.rules, day, shares[is_listed])[1]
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
        if found.rules.universe.ids:
            known = self.market.identities.ids_borne(found.shares, found.day)
            for id in set(found.rules.universe.ids) - known:
                message = f"{id} of universe.ids is not in equities"
                self.notes.warn(found.day, message, table="equities", id=id, check=Check.UNKNOWN_ID)

    def eligible(self, found: Assessment) -> pa.Table:
        """As ELIGIBLE."""
        eligible = found.eligible
        if not len(eligible):
            raise CalculationError(_no_shares(found.rules, found.day))
        if not eligible.any():
            raise CalculationError(self._why_none_is_eligible(found))
        facts = self._facts.take(found.rows[eligible])
        ranks_by_yield = found.rules.ranks_by("dividend_yield") and not found.rebalance.weights_day
        if ranks_by_yield and facts["dividend_yield"].null_count == len(facts) > 1:
            message = "No eligible share has a dividend_yield in equities, so they are ranked by size and id"
            self.notes.warn(found.day, message, table="equities", check=Check.MISSING_TERMS)
        return pa.table(
            {
                "date": as_day(found.rebalance.day).repeat(len(facts)),
                "id": found.ids.filter(eligible),
                "country": facts["country"],
                "dividend_yield": facts["dividend_yield"],
                "capitalisation": found.capitalisation[eligible],
                "stated_weight": found.stated_weights[eligible],
            },
            schema=ELIGIBLE,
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
    index = EquityDefinition.from_dated_settings(work.settings)
    params = UniverseParams.of(work)
    universe = Universe(work, index, params)
    by_year: dict[str, list[pa.Table]] = {}
    for rebalance in params.rebalances:
        try:
            eligible = universe.eligible(universe.assess(rebalance))
        except CalculationError as error:
            if rebalance.day not in params.announced:
                raise
            message = f"It stands as announced, but today's data and rules would give none: {error}"
            universe.notes.warn(rebalance.selection_day, message, check=Check.ANNOUNCEMENT)
            eligible = ELIGIBLE.empty_table()
        by_year.setdefault(str(rebalance.day.year), []).append(eligible)
    universe.write_notes()
    return {year: pa.concat_tables(tables) for year, tables in by_year.items()} | universe.notes.tables()
