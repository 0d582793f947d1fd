"""A basket of shares, selected by rank and region, with dividends reinvested in the payer or the index."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import ClassVar

import pyarrow as pa

from indexfarm.methods.attribution import Stretch
from indexfarm.methods.calculated import findings_in, levels_by_day, next_business_day
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.equity import planning
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.attribution import stretches
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.daily_files import closing_holdings, opening_holdings
from indexfarm.methods.equity.level.explain import explain
from indexfarm.methods.equity.level.index_step import calculate
from indexfarm.methods.equity.market.share_fields import SHARE_FIELDS
from indexfarm.methods.equity.screen_report import screen
from indexfarm.methods.equity.selection.seats import select
from indexfarm.methods.equity.selection.universe import find_eligible
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.schedule import schedule_warnings
from indexfarm.methods.steps import Action, Rows, Step, index_step


class EquityMethod(Method[EquityDefinition]):
    name = "equity"
    hold_bp = 25
    definition = EquityDefinition
    actions: ClassVar[Mapping[str, Action]] = {
        "universe": find_eligible,
        "select": select,
        "index": calculate,
        "screen": screen,
    }
    tables = (
        "equities",
        "equity_prices",
        "corporate_actions",
        "withholding_tax",
        "fx",
        "attributes",
        "weights",
        "announcements",
        "adopted_holdings",
    )
    adopts = ("units", "weight")
    member_tables = ("equities", "equity_prices", "corporate_actions")
    applies_changes = True
    postpones = True
    selection_keys = ("universe", "selection", "weighting", "schedule", "rules", "weights_tolerance")
    fixed_keys: ClassVar[Mapping[str, str]] = {"weights_of": "Load the later weights under the same name"}

    def last_day(self, index: EquityDefinition, context: Context) -> date | None:
        return context.last_date(planning.share_rows("equity_prices", index, None, context))

    def next_rebalance(self, index: EquityDefinition, day: date, context: Context) -> date | None:
        return planning.schedule_of(index, context).next_from(day)

    def closing_inputs(self, index: EquityDefinition, day: date, context: Context) -> Iterable[Rows]:
        currencies = context.read(planning.share_rows("equities", index, day, context))["currency"].unique()
        return [Rows("fx")] if set(currencies.to_pylist()) - {index.currency} else []

    def plan(self, index: EquityDefinition, end: date, context: Context) -> Iterator[Step]:
        return planning.plan(index, end, context)

    def explain(self, index: EquityDefinition, day: date, calculated: Calculated) -> Explanation:
        levels = levels_by_day(index, calculated)
        previous = max((published for published in levels if published < day), default=None)
        return explain(_basket(index, calculated), day, previous, levels[day])

    def holdings(self, index: EquityDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = _basket(index, calculated)
        position = basket.position(day)
        return basket.holding_table(basket.period_after(position), position)

    def closing(self, index: EquityDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = _basket(index, calculated)
        return closing_holdings(basket, day, levels_by_day(index, calculated)[day])

    def opening(self, index: EquityDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = _basket(index, calculated)
        next_day = next_business_day(index, day, calculated.context)
        level = levels_by_day(index, calculated)[day]
        return opening_holdings(basket, day, level, next_day, index.rules_on(next_day))

    def attribution(
        self, index: EquityDefinition, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterator[Stretch]:
        attributes = SHARE_FIELDS.attributes_for(by, end, calculated.context)
        return stretches(_basket(index, calculated), start, end, by, attributes)

    def data_findings(self, index: EquityDefinition, day: date, context: Context) -> Iterator[Finding]:
        rules = index.rules_on(day)
        yield from SHARE_FIELDS.idle_findings([*rules.rules, *rules.weighting.listed_values()], day, context)
        yield from planning.weights_of(index, context).misnamed(day, context)
        yield from planning.schedule_of(index, context).idle_postponements(day)

    def announcement_refusal(self, index: EquityDefinition) -> None:
        return None

    def selection_day(self, index: EquityDefinition, month: date, context: Context) -> date | None:
        return planning.schedule_of(index, context).selection_day_of(month)

    def plan_screening(
        self, index: EquityDefinition, month: date, on: date | None, context: Context
    ) -> Iterator[Step]:
        return planning.plan_screening(index, month, on, context)

    def screening(
        self, index: EquityDefinition, month: date, on: date | None, calculated: Calculated
    ) -> Screening:
        rebalance = planning.schedule_of(index, calculated.context).to_screen(month)[-1]
        step = planning.screen_step(index.id)
        day = on or rebalance.selection_day
        rules = index.rules_on(rebalance.day).rules
        findings = findings_in(calculated.output(step, "notes"))
        findings += SHARE_FIELDS.idle_findings(rules, day, calculated.context)
        return Screening(
            day,
            rebalance.day,
            calculated.output(step, "decisions"),
            calculated.output(step, "summary"),
            [finding.message for finding in findings],
            findings,
            calculated.output(step, "watch"),
        )

    def assumptions(self, index: EquityDefinition) -> Iterator[str]:
        yield "Levels are carried unrounded."
        if index.selection.regions and index.selection.seats != "all":
            yield (
                "Domicile gives the region. Seats that a region cannot fill join the extra seats. Each of "
                "these goes in turn to the region with the most quota left: the extra seats times its share "
                "of eligible capitalisation (`selection.seats`, `selection.seats_per_region`)."
            )
        yield "Ties in the ranking go to the larger company, then the id. A share with no value ranks last."
        yield "The first members are selected as far ahead as any others (`schedule.selection_lag`)."
        yield "Weights use the Adjustment Day's capitalisation, and the cap repeats (`weighting.cap`)."
        yield "Prices are rounded in their own currency, and share counts after each change (`rounding`)."
        yield "Actions use the last close before the ex date, dividends first, and adjust a carried price."
        yield (
            "A price index adjusts for special dividends and spin-offs. A spin-off is untaxed, and its "
            "value is reinvested in the parent."
        )
        yield "A payment in another currency is converted at the last spot before its ex date."
        yield "A capital change scales free_float_shares until equities has a row dated on or after it."
        yield (
            "A share with an extraordinary event up to the Selection Day is not selected. After a "
            "takeover, one that still trades is eligible again once the next adjustment has passed. One "
            "whose event comes after the Selection Day still joins, unless it is worth zero by then."
        )
        age_limit = index.universe.maximum_price_age_days
        if age_limit is not None:
            yield (
                f"A share whose last price is over {age_limit} days old is not listed "
                "(`universe.maximum_price_age_days`)."
            )
        yield "A removed share's value goes to its successor, or else to the other members pro rata."

    def warnings(self, index: EquityDefinition) -> Iterator[str]:
        regions = index.selection.regions
        countries = set(index.universe.countries)
        in_a_region = {country for members in regions.values() for country in members}
        if regions and countries and countries != in_a_region:
            yield (
                f"{', '.join(sorted(countries ^ in_a_region))} can never be selected: a domicile must be "
                "both in universe.countries and in one of selection.regions."
            )
        if index.weighting.cap < 1:
            yield f"weighting.cap is in percent: {index.weighting.cap:g} needs over 100 members."
        yield from index.weighting.warnings()
        yield from schedule_warnings(index.schedule)


def _basket(index: EquityDefinition, calculated: Calculated) -> Basket:
    return calculated.work(index_step(index.id)).once(Basket)


METHOD = EquityMethod()
