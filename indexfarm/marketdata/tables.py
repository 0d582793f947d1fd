"""The input tables: their columns, keys and valid values.

A new column goes at the end of its table, through `_added`. Files that were stored without it read as if it
were empty (`TableSpec.completed`), so nothing is migrated. The headers by which it is recognised are in
reading/layout/synonyms.py, and the rules between a row's columns in reading/values/row_rules.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import pyarrow as pa

from indexfarm.errors import InputError, suggestion

Kind = Literal[
    "date", "text", "number", "integer", "flag", "code", "currency", "country", "rating", "features"
]
Unit = Literal[
    "percent", "per_100", "fraction", "years", "tenor", "amount", "per_share", "exchange_rate", "month"
]
"""What a value is in. It tells the reader how one may be written, and what a header's "(m)" does to it."""

WITHDRAWN = "withdrawn"
"""An optional column of every table. In a correction, true removes the row with that key."""
CALENDAR_DAYS = "CALENDAR_DAYS"
"""As `ex_dividend_calendar`: every day counts."""

_ARROW_TYPES = {"date": pa.date32(), "number": pa.float64(), "integer": pa.int32(), "flag": pa.bool_()}

DAY_COUNTS = (
    *("ACT/ACT-ICMA", "ACT/ACT-ISDA", "30/360", "30/360-US", "30E/360"),
    *("ACT/365F", "ACT/360", "NL/365", "ACT/365-CA"),
)
YIELD_CONVENTIONS = ("compound", "street", "annual", "simple")
FEATURES = tuple(
    """inflation_linked convertible certificate_of_deposit loan_participation municipal contingent_capital
    dual_currency credit_linked preferred pass_through_certificate money_market bill commercial_paper cdo tba
    fremf strip danish_mortgage mega_pool private_placement 144a regs far agency covered callable puttable
    perpetual sinkable extendable emtn eurodollar""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    presence: Literal["required", "blankable", "optional"] = "required"
    """A blankable column must be in the file, but a cell may be empty. An optional one may be left out."""
    codes: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    unit: Unit | None = None
    since: int = 1
    """The edition of the tables that added it. Older files may have something else under its header."""

    @property
    def type(self) -> pa.DataType:
        return _ARROW_TYPES.get(self.kind, pa.string())


@dataclass(frozen=True)
class TableSpec:
    name: str
    key: tuple[str, ...]
    """Starts with `date`. Key columns are never null: a blank one is stored as empty text."""
    columns: tuple[Column, ...]
    stores_repeats_by_reference: bool = False
    """A row that only repeats its id's previous row is stored as a pointer to it."""
    written_by: str | None = None
    """The command that alone writes it. No file can."""
    since: int = 1
    """The edition of the tables that added it."""

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    @cached_property
    def values(self) -> tuple[str, ...]:
        """The names of the columns outside the key."""
        return tuple(column.name for column in self.columns if column.name not in self.key)

    def blanks(self, name: str, count: int) -> pa.Array:
        """A column with no value in any row."""
        return pa.repeat("", count) if name in self.key else pa.nulls(count, self.schema.field(name).type)

    def completed(self, rows: pa.Table, names: Sequence[str] | None = None) -> pa.Table:
        """Stored rows with these columns, or all, of which those that their file lacks are blank."""
        wanted = self.schema.names if names is None else names
        present = set(rows.column_names)
        if present.issuperset(wanted):
            return rows
        for name in wanted:
            if name not in present:
                rows = rows.append_column(name, self.blanks(name, len(rows)))
        return rows.select([*wanted, *(name for name in rows.column_names if name not in wanted)])


def _table(name: str, key: str, *columns: Column, repeats: bool = False, since: int = 1) -> TableSpec:
    """Every table starts with `date`, and so does its key."""
    day = Column("date", "date", unit="month" if name == "inflation" else None)
    return TableSpec(name, ("date", *key.split()), (day, *columns), repeats, since=since)


def _added(edition: int, *columns: Column) -> list[Column]:
    return [replace(column, presence="optional", since=edition) for column in columns]


_ID = Column("id", "text")
_SUCCESSOR = Column("successor", "text", "optional")

_BOND_COLUMNS = (
    Column("issuer", "text"),
    Column("issuer_type", "code", codes=("sovereign", "government_related", "corporate", "securitized")),
    Column("currency", "currency"),
    Column("country", "country"),
    Column("coupon_type", "code", codes=("fixed", "zero", "step_up", "fix_to_float", "floating")),
    Column("coupon", "number", "blankable", at_least=0, at_most=100, unit="percent"),
    Column("frequency", "integer", "blankable", codes=("1", "2", "3", "4", "6", "12")),
    Column("day_count", "code", "blankable", codes=DAY_COUNTS),
    Column("issue_date", "date"),
    Column("maturity_date", "date", "blankable"),
    Column("amount_outstanding", "number", at_least=0, unit="amount"),
    Column("security_type", "code", "optional", codes=("bond", "mbs", "cmbs", "abs")),
    Column("country_of_risk", "country", "optional"),
    Column("accrual_start", "date", "optional"),
    Column("first_coupon_date", "date", "optional"),
    Column("ex_dividend_days", "integer", "optional", at_least=0, at_most=60),
    Column("fix_to_float_date", "date", "optional"),
    Column("next_call_date", "date", "optional"),
    Column("announced_call_date", "date", "optional"),
    Column("central_bank_holdings", "number", "optional", at_least=0, unit="amount"),
    Column("deal_size", "number", "optional", at_least=0, unit="amount"),
    Column("average_life", "number", "optional", at_least=0, at_most=200, unit="years"),
    Column("weighted_average_maturity", "number", "optional", at_least=0, at_most=200, unit="years"),
    Column("program_years", "integer", "optional", above=0, at_most=100),
    *(
        Column(f"{subject}rating_{agency}", "rating", "optional")
        for subject in ("", "issuer_")
        for agency in ("sp", "moodys", "dbrs")
    ),
    Column("features", "features", "optional", codes=FEATURES),
    Column("regs_twin", "text", "optional"),
    *_added(
        2,
        Column("last_coupon_date", "date"),
        Column("end_of_month", "flag"),
        Column("coupon_period_days", "integer", at_least=7, at_most=366),
        Column("call_price", "number", above=0, unit="per_100"),
        Column("ex_dividend_calendar", "text"),
        Column("yield_convention", "code", codes=YIELD_CONVENTIONS),
        Column("rating_fitch", "rating"),
        Column("issuer_rating_fitch", "rating"),
    ),
    *_added(
        3,
        Column("market_convention", "text"),
        Column("price_basis", "code", codes=("clean", "dirty")),
        Column("accrual_calendar", "text"),
        Column("reference_rate", "text"),
        Column("margin", "number", at_least=-25, at_most=25, unit="percent"),
        Column("rate_method", "code", codes=("advance", "compounded", "averaged")),
        Column("rate_lag_days", "integer", at_least=0, at_most=60),
        Column("observation_shift", "flag"),
        Column("lockout_days", "integer", at_least=0, at_most=60),
        Column("rate_floor", "number", at_least=-100, at_most=100, unit="percent"),
        Column("rate_cap", "number", at_least=0, at_most=100, unit="percent"),
        Column("inflation_index", "text"),
        Column("inflation_base", "number", above=0),
        Column("inflation_lag_months", "integer", at_least=0, at_most=24),
        Column("deflation_floor", "flag"),
        Column("call_notice_days", "integer", at_least=0, at_most=366),
        Column("gross_coupon", "number", at_least=0, at_most=100, unit="percent"),
        Column("loan_age_months", "integer", at_least=0, at_most=1200),
        Column("payment_delay_days", "integer", at_least=0, at_most=120),
        Column("prepayment_psa", "number", at_least=0, at_most=10_000),
        Column("prepayment_cpr", "number", at_least=0, at_most=100, unit="percent"),
    ),
)

_BOND_EVENTS = (
    *("paydown", "redemption", "coupon_change", "default", "flat"),
    *("scheduled_coupon", "scheduled_paydown", "missed_coupon", "exchange", "factor"),
)
_CORPORATE_ACTIONS = (
    *("dividend", "special_dividend", "spin_off", "split", "rights", "bonus", "capital_reduction"),
    *("rename", "merger", "takeover", "delisting", "nationalisation", "insolvency"),
)

_SPECS = (
    _table("series", "id", _ID, Column("value", "number")),
    _table(
        "fx",
        "base quote",
        Column("base", "currency"),
        Column("quote", "currency"),
        Column("spot", "number", above=0, unit="exchange_rate"),
        Column("forward_1m", "number", "optional", above=0, unit="exchange_rate"),
    ),
    _table(
        "currency_weights",
        "id currency",
        _ID,
        Column("currency", "currency"),
        Column("weight", "number", at_least=0, at_most=1, unit="fraction"),
    ),
    _table("holidays", "calendar", Column("calendar", "text"), Column("open", "flag", "optional")),
    _table("roll_dates", "id", _ID),
    _table(
        "fund_events",
        "id type",
        _ID,
        Column("type", "code", codes=("distribution", "liquidation")),
        Column("amount", "number", at_least=0),
    ),
    _table(
        "equities",
        "id",
        _ID,
        Column("name", "text", "optional"),
        Column("security_type", "text", "optional"),
        Column("currency", "currency"),
        Column("country", "country", "optional"),
        Column("listing_country", "country", "optional"),
        Column("free_float_shares", "number", "optional", at_least=0, unit="amount"),
        Column("dividend_yield", "number", "optional", at_least=0, unit="percent"),
    ),
    _table("equity_prices", "id", _ID, Column("close", "number", at_least=0, unit="per_share")),
    _table(
        "corporate_actions",
        "id type reference",
        _ID,
        Column("type", "code", codes=_CORPORATE_ACTIONS),
        Column("amount", "number", "optional", at_least=0, unit="per_share"),
        Column("ratio", "number", "optional", above=0),
        Column("price", "number", "optional", at_least=0, unit="per_share"),
        *_added(2, Column("currency", "currency"), _SUCCESSOR, Column("reference", "text")),
    ),
    _table(
        "withholding_tax",
        "country",
        Column("country", "country"),
        Column("rate", "number", at_least=0, at_most=100, unit="percent"),
    ),
    _table("bonds", "id", _ID, *_BOND_COLUMNS, repeats=True),
    _table(
        "bond_prices",
        "id",
        _ID,
        Column("bid", "number", above=0, unit="per_100"),
        Column("ask", "number", "optional", above=0, unit="per_100"),
    ),
    _table(
        "bond_events",
        "id type",
        _ID,
        Column("type", "code", codes=_BOND_EVENTS),
        Column("value", "number", "optional", at_least=0, unit="percent"),
        Column("price", "number", "optional", at_least=0, unit="per_100"),
        *_added(2, _SUCCESSOR),
    ),
    _table(
        "decisions",
        "index type id",
        Column("index", "text"),
        Column("type", "code", codes=("skip_day", "fix_price", "substitute", "remove")),
        Column("id", "text", "optional"),
        Column("value", "number", "optional"),
        _SUCCESSOR,
        Column("reason", "text"),
    ),
    replace(
        _table(
            "announcements",
            "id member",
            _ID,
            Column("member", "text"),
            Column("decision", "code", codes=("add", "keep", "drop")),
            Column("weight", "number"),
            Column("face", "number", "optional"),
            Column("selection_day", "date"),
            Column("reasons", "text", "optional"),
        ),
        written_by="announce",
    ),
    _table(
        "attributes", "id name", _ID, Column("name", "text"), Column("value", "text", "blankable"), since=2
    ),
    _table(
        "weights",
        "index id",
        Column("index", "text"),
        _ID,
        Column("weight", "number", at_least=0, at_most=1, unit="fraction"),
        since=2,
    ),
    _table(
        "inflation",
        "id",
        _ID,
        Column("value", "number", above=0),
        Column("released", "date", "optional"),
        since=3,
    ),
    _table(
        "calls",
        "id",
        _ID,
        Column("price", "number", above=0, unit="per_100"),
        Column("style", "code", "optional", codes=("from", "on")),
        since=3,
    ),
    _table(
        "curves",
        "id years",
        _ID,
        Column("years", "number", above=0, at_most=200, unit="tenor"),
        Column("rate", "number", at_least=-20, at_most=200, unit="percent"),
        Column("kind", "code", "optional", codes=("zero", "par")),
        since=3,
    ),
)

TABLES = {spec.name: spec for spec in _SPECS}


def table_spec(name: str) -> TableSpec:
    if name not in TABLES:
        raise InputError(
            f"There is no table '{name}'.{suggestion(name, TABLES)} The tables are: {', '.join(TABLES)}."
        )
    return TABLES[name]
