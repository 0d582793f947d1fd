"""The input tables: their columns, keys and valid values.

A new column goes at the end of its table, through `added`. Files that were stored without it read as if it
were empty (`TableSpec.completed`), so nothing is migrated. The headers by which it is recognised are in
reading/layout/synonyms.py, and the rules between a row's columns in reading/values/row_rules.py.
`make reference` writes each `meaning` into docs/reference/tables.md.
"""

from dataclasses import replace
from functools import cache

from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.tables.bonds import BOND_COLUMNS, BOND_EVENTS, DAY_COUNTS, FEATURES
from indexfarm.marketdata.tables.spec import (
    CALENDAR_DAYS,
    ID,
    SUCCESSOR,
    WITHDRAWN,
    Column,
    Kind,
    TableSpec,
    Unit,
    added,
    dated_table,
    type_column,
)
from indexfarm.methods.sources import OVERRIDE, PRICE_COLUMNS, source_of, table_of

__all__ = [
    "CALENDAR_DAYS",
    "DAY_COUNTS",
    "FEATURES",
    "REASON",
    "TABLES",
    "WITHDRAWN",
    "Column",
    "Kind",
    "TableSpec",
    "Unit",
    "dated_table",
    "table_spec",
]

_CORPORATE_ACTIONS = {
    "dividend": "`amount` is the gross dividend.",
    "special_dividend": "`amount` is the gross dividend. A price index adjusts for it too.",
    "spin_off": "`amount` is what the part spun off is worth.",
    "split": "`ratio` is the new shares for each old one.",
    "rights": "`price` is the subscription price, and `ratio` the old shares for each new one. "
    "`amount` may give the dividend that new shares forgo.",
    "bonus": "`ratio` is the old shares for each new one.",
    "capital_reduction": "`ratio` is the old shares that become one.",
    "rename": "The share goes on under the id `successor`.",
    **dict.fromkeys(
        ("merger", "takeover", "delisting", "nationalisation", "insolvency"), "It needs no other column."
    ),
}
_FUND_EVENTS = {"distribution": "A payment to the fund's holders.", "liquidation": "The last payment."}
_DECISIONS = {
    "skip_day": "No level is published for the date.",
    "fix_price": "`value` is the price of `id` on the date.",
    "substitute": "`successor` takes the place of `id` after the close.",
    "remove": "`id` leaves after the close.",
    "postpone": "That day's selection or rebalance takes place on the next business day.",
}

_SPECS = (
    dated_table(
        "series",
        "id",
        "NAVs, index levels and interest rates",
        ID,
        Column("value", "number", meaning="A NAV, a level, or a rate in percent. It may be negative."),
    ),
    dated_table(
        "fx",
        "base quote",
        "Spot and forward exchange rates",
        Column("base", "currency"),
        Column("quote", "currency"),
        Column("spot", "number", above=0, unit="exchange_rate", meaning="Units of `quote` for one `base`."),
        Column(
            "forward_1m",
            "number",
            "optional",
            above=0,
            unit="exchange_rate",
            meaning="The one-month outright, in the same units. "
            "One under half or over twice the spot warns, as it is probably forward points.",
        ),
    ),
    dated_table(
        "currency_weights",
        "id currency",
        "The currencies of an outside index",
        ID,
        Column("currency", "currency"),
        Column(
            "weight",
            "number",
            at_least=0,
            at_most=1,
            unit="fraction",
            meaning="The share of `currency` in the index `id`.",
        ),
    ),
    dated_table(
        "holidays",
        "calendar",
        "Your own calendars, and changes to the built-in ones",
        Column("calendar", "text", meaning="A built-in calendar, or a new name."),
        Column(
            "open",
            "flag",
            "optional",
            meaning="`true` makes a built-in holiday a business day. By default the day is closed.",
        ),
    ),
    dated_table("roll_dates", "id", "The days on which a futures index rolls", ID),
    dated_table(
        "fund_events",
        "id type",
        "What funds pay out",
        ID,
        type_column(_FUND_EVENTS),
        Column("amount", "number", at_least=0, meaning="What is paid for each unit."),
    ),
    dated_table(
        "equities",
        "id",
        "The reference data of shares",
        ID,
        Column("name", "text", "optional", meaning="The company's name."),
        Column(
            "security_type",
            "text",
            "optional",
            meaning="Any word to select by, such as `reit` or `common`. It is stored in lower case.",
        ),
        Column(
            "currency",
            "currency",
            meaning="The currency of its prices, and by default of its dividends. "
            "`GBp` is refused, since the prices are in another file.",
        ),
        Column("country", "country", "optional", meaning="The country of domicile."),
        Column("listing_country", "country", "optional", meaning="The country of the primary listing."),
        Column(
            "free_float_shares",
            "number",
            "optional",
            at_least=0,
            unit="amount",
            meaning="The number of shares in free float.",
        ),
        Column(
            "dividend_yield", "number", "optional", at_least=0, unit="percent", meaning="The dividend yield."
        ),
    ),
    dated_table(
        "equity_prices",
        "id",
        "The closing prices of shares",
        ID,
        Column(
            "close",
            "number",
            at_least=0,
            unit="per_share",
            meaning="In the share's currency, and unadjusted.",
        ),
    ),
    dated_table(
        "corporate_actions",
        "id type reference",
        "Dividends, capital changes and extraordinary events",
        ID,
        type_column(_CORPORATE_ACTIONS),
        Column(
            "amount",
            "number",
            "optional",
            at_least=0,
            unit="per_share",
            meaning="Its meaning depends on `type`.",
        ),
        Column("ratio", "number", "optional", above=0, meaning="Its meaning depends on `type`."),
        Column(
            "price",
            "number",
            "optional",
            at_least=0,
            unit="per_share",
            meaning="Its meaning depends on `type`.",
        ),
        *added(
            2,
            Column(
                "currency",
                "currency",
                meaning="The currency of `amount` and `price`. The default is the share's.",
            ),
            SUCCESSOR,
            Column("reference", "text", meaning="Tells apart several actions of one type on one ex date."),
        ),
    ),
    dated_table(
        "withholding_tax",
        "country",
        "The tax on dividends",
        Column("country", "country"),
        Column(
            "rate",
            "number",
            at_least=0,
            at_most=100,
            unit="percent",
            meaning="What is withheld from the dividends of companies domiciled in `country`.",
        ),
    ),
    dated_table("bonds", "id", "The terms, amounts and ratings of bonds", ID, *BOND_COLUMNS, repeats=True),
    dated_table(
        "bond_prices",
        "id",
        "The clean prices of bonds",
        ID,
        Column("bid", "number", above=0, unit="per_100", meaning="The clean bid."),
        Column("ask", "number", "optional", above=0, unit="per_100", meaning="The clean ask."),
    ),
    dated_table(
        "bond_events",
        "id type",
        "Repayments, coupon changes, defaults and exchanges",
        ID,
        type_column(BOND_EVENTS),
        Column(
            "value",
            "number",
            "optional",
            at_least=0,
            unit="percent",
            meaning="Its meaning depends on `type`. Only in an exchange may it exceed 100.",
        ),
        Column(
            "price",
            "number",
            "optional",
            at_least=0,
            unit="per_100",
            meaning="What a repayment pays. The default is 100.",
        ),
        *added(2, SUCCESSOR),
    ),
    dated_table(
        "decisions",
        "index type id",
        "An administrator's discretionary decisions",
        Column("index", "text", meaning="The id of the index that the decision is for."),
        type_column(_DECISIONS),
        Column("id", "text", "optional", meaning="The security or component, if the type needs one."),
        Column("value", "number", "optional", meaning="Its meaning depends on `type`."),
        SUCCESSOR,
        Column("reason", "text", meaning="Why it was decided."),
    ),
    replace(
        dated_table(
            "announcements",
            "id member",
            "Announced rebalances",
            ID,
            Column("member", "text", meaning="The bond or share."),
            Column(
                "decision",
                "code",
                codes=("add", "keep", "drop", "out"),
                meaning="What becomes of it. A sub-index that stays empty has one row, with `out`.",
            ),
            Column(
                "weight",
                "number",
                meaning="A fraction, as of the Selection Day. A share index rebalances to it.",
            ),
            Column("face", "number", "optional", meaning="The face amount that a bond index takes."),
            Column("selection_day", "date", meaning="The day whose data was screened."),
            Column("reasons", "text", "optional", meaning="Why a member is dropped."),
            *added(
                3,
                Column("earliest", "date", meaning="The first day to which the rebalance may move."),
                Column("latest", "date", meaning="The last such day."),
            ),
        ),
        written_by="announce",
    ),
    replace(
        dated_table(
            "adopted_levels",
            "id",
            "The levels of an index that was taken over",
            Column("id", "text", meaning="The index."),
            Column("level", "number", above=0, meaning="The former agent's level."),
            Column(
                "calculated_from",
                "date",
                "optional",
                meaning="Only the last row has this. It is the day from which the index's own rules are "
                "calculated.",
            ),
            since=3,
        ),
        written_by="adopt",
    ),
    replace(
        dated_table(
            "adopted_holdings",
            "index id",
            "What an index held when it was taken over",
            Column("index", "text", "optional", meaning="The index."),
            ID,
            Column("face", "number", "optional", unit="amount", meaning="A bond's face amount."),
            Column("units", "number", "optional", meaning="The number of shares, or of a component's units."),
            Column("weight", "number", "optional", unit="fraction", meaning="Its part of the index."),
            Column("cash", "number", "optional", meaning="What a bond has paid since the last rebalance."),
            Column(
                "at_ask",
                "flag",
                "optional",
                meaning="Whether that day's rebalance bought the bond at its ask.",
            ),
            since=3,
        ),
        written_by="adopt",
    ),
    dated_table(
        "attributes",
        "id name",
        "Your own facts about a bond, a share or an issuer",
        ID,
        Column(
            "name", "text", meaning="It is stored in lower case with underscores: `ESG Score` is `esg_score`."
        ),
        Column(
            "value",
            "text",
            "blankable",
            meaning="Text, a number, a rating, or a date as YYYY-MM-DD. "
            "If it is empty, there is no value from that date.",
        ),
        since=2,
    ),
    dated_table(
        "weights",
        "index id",
        "A client's own dated weights",
        Column("index", "text", meaning="The basket or equity index, by id or ISIN."),
        ID,
        Column(
            "weight",
            "number",
            at_least=0,
            at_most=1,
            unit="fraction",
            meaning="For percent, write the sign in the cells or the header, or give `--scale weight=0.01`.",
        ),
        since=2,
    ),
    dated_table(
        "inflation",
        "id",
        "Monthly price indices",
        ID,
        Column("value", "number", above=0, meaning="The level of the price index."),
        Column("released", "date", "optional", meaning="The day on which it was published."),
        since=3,
    ),
    dated_table(
        "calls",
        "id",
        "Call schedules",
        ID,
        Column("price", "number", above=0, unit="per_100", meaning="What the call pays."),
        Column(
            "style",
            "code",
            "optional",
            codes=("from", "on"),
            meaning="The bond may be called `from` the date until its next row, or only `on` it. "
            "The default is `from`.",
        ),
        since=3,
    ),
    dated_table(
        "curves",
        "id years",
        "Yield curves",
        ID,
        Column(
            "years",
            "number",
            above=0,
            at_most=200,
            unit="tenor",
            meaning="The point's term. A month is a twelfth of a year, and a day a 365th.",
        ),
        Column(
            "rate", "number", at_least=-20, at_most=200, unit="percent", meaning="The rate for that term."
        ),
        Column("kind", "code", "optional", codes=("zero", "par"), meaning="The default is `zero`."),
        since=3,
    ),
)

REASON = "reason"


class _Tables(dict[str, TableSpec]):
    """It also answers to the names under which sources are stored, though it does not list them."""

    def __missing__(self, stored: str) -> TableSpec:
        return _of_source(stored)


@cache
def _of_source(stored: str) -> TableSpec:
    if table_of(stored) not in PRICE_COLUMNS:
        raise KeyError(stored)
    spec = replace(TABLES[table_of(stored)], name=stored)
    if source_of(stored) != OVERRIDE:
        return spec
    return replace(spec, columns=(*spec.columns, Column(REASON, "text")), written_by="override")


TABLES = _Tables({spec.name: spec for spec in _SPECS})


def table_spec(name: str) -> TableSpec:
    if name not in TABLES:
        raise InputError(
            f"There is no table '{name}'.{suggestion(name, TABLES)} The tables are: {', '.join(TABLES)}."
        )
    return TABLES[name]
