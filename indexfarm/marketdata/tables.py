"""The input tables: their columns, keys and valid values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pyarrow as pa

from indexfarm.errors import InputError, suggestion

Kind = Literal[
    "date", "text", "number", "integer", "flag", "code", "currency", "country", "rating", "features"
]

WITHDRAWN = "withdrawn"
"""An optional column of every table. In a correction, true removes the row with that key."""

_ARROW_TYPES = {"date": pa.date32(), "number": pa.float64(), "integer": pa.int32(), "flag": pa.bool_()}

DAY_COUNTS = ("ACT/ACT-ICMA", "ACT/ACT-ISDA", "30/360", "30/360-US", "30E/360", "ACT/365F", "ACT/360")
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

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    @cached_property
    def values(self) -> tuple[str, ...]:
        """The names of the columns outside the key."""
        return tuple(column.name for column in self.columns if column.name not in self.key)


def _table(name: str, key_length: int, *columns: Column, repeats: bool = False) -> TableSpec:
    dated = (Column("date", "date"), *columns)
    return TableSpec(name, tuple(column.name for column in dated[:key_length]), dated, repeats)


_ID = Column("id", "text")

_BOND_COLUMNS = (
    Column("issuer", "text"),
    Column("issuer_type", "code", codes=("sovereign", "government_related", "corporate", "securitized")),
    Column("currency", "currency"),
    Column("country", "country"),
    Column("coupon_type", "code", codes=("fixed", "zero", "step_up", "fix_to_float", "floating")),
    Column("coupon", "number", "blankable", at_least=0, at_most=100),
    Column("frequency", "integer", "blankable", codes=("1", "2", "3", "4", "6", "12")),
    Column("day_count", "code", "blankable", codes=DAY_COUNTS),
    Column("issue_date", "date"),
    Column("maturity_date", "date", "blankable"),
    Column("amount_outstanding", "number", at_least=0),
    Column("security_type", "code", "optional", codes=("bond", "mbs", "cmbs", "abs")),
    Column("country_of_risk", "country", "optional"),
    Column("accrual_start", "date", "optional"),
    Column("first_coupon_date", "date", "optional"),
    Column("ex_dividend_days", "integer", "optional", at_least=0, at_most=60),
    Column("fix_to_float_date", "date", "optional"),
    Column("next_call_date", "date", "optional"),
    Column("announced_call_date", "date", "optional"),
    Column("central_bank_holdings", "number", "optional", at_least=0),
    Column("deal_size", "number", "optional", at_least=0),
    Column("average_life", "number", "optional", at_least=0, at_most=200),
    Column("weighted_average_maturity", "number", "optional", at_least=0, at_most=200),
    Column("program_years", "integer", "optional", above=0, at_most=100),
    *(
        Column(f"{subject}rating_{agency}", "rating", "optional")
        for subject in ("", "issuer_")
        for agency in ("sp", "moodys", "dbrs")
    ),
    Column("features", "features", "optional", codes=FEATURES),
    Column("regs_twin", "text", "optional"),
)

_CORPORATE_ACTIONS = (
    *("dividend", "split", "rights", "bonus", "capital_reduction"),
    *("merger", "takeover", "delisting", "nationalisation", "insolvency"),
)

_SPECS = (
    _table("series", 2, _ID, Column("value", "number")),
    _table(
        "fx",
        3,
        Column("base", "currency"),
        Column("quote", "currency"),
        Column("spot", "number", above=0),
        Column("forward_1m", "number", "optional", above=0),
    ),
    _table(
        "currency_weights",
        3,
        _ID,
        Column("currency", "currency"),
        Column("weight", "number", at_least=0, at_most=1),
    ),
    _table("holidays", 2, Column("calendar", "text"), Column("open", "flag", "optional")),
    _table("roll_dates", 2, _ID),
    _table(
        "fund_events",
        3,
        _ID,
        Column("type", "code", codes=("distribution", "liquidation")),
        Column("amount", "number", at_least=0),
    ),
    _table(
        "equities",
        2,
        _ID,
        Column("name", "text", "blankable"),
        Column("security_type", "text"),
        Column("currency", "currency"),
        Column("country", "country"),
        Column("listing_country", "country"),
        Column("free_float_shares", "number", at_least=0),
        Column("dividend_yield", "number", "blankable", at_least=0),
    ),
    _table("equity_prices", 2, _ID, Column("close", "number", at_least=0)),
    _table(
        "corporate_actions",
        3,
        _ID,
        Column("type", "code", codes=_CORPORATE_ACTIONS),
        Column("amount", "number", "optional", at_least=0),
        Column("ratio", "number", "optional", above=0),
        Column("price", "number", "optional", at_least=0),
    ),
    _table(
        "withholding_tax", 2, Column("country", "country"), Column("rate", "number", at_least=0, at_most=100)
    ),
    _table("bonds", 2, _ID, *_BOND_COLUMNS, repeats=True),
    _table(
        "bond_prices", 2, _ID, Column("bid", "number", above=0), Column("ask", "number", "optional", above=0)
    ),
    _table(
        "bond_events",
        3,
        _ID,
        Column("type", "code", codes=("paydown", "redemption", "coupon_change", "default", "flat")),
        Column("value", "number", "optional", at_least=0, at_most=100),
        Column("price", "number", "optional", at_least=0),
    ),
    _table(
        "decisions",
        4,
        Column("index", "text"),
        Column("type", "code", codes=("skip_day", "fix_price", "substitute", "remove")),
        Column("id", "text", "optional"),
        Column("value", "number", "optional"),
        Column("successor", "text", "optional"),
        Column("reason", "text"),
    ),
)

TABLES = {spec.name: spec for spec in _SPECS}


def table_spec(name: str) -> TableSpec:
    if name not in TABLES:
        raise InputError(
            f"There is no table '{name}'.{suggestion(name, TABLES)} The tables are: {', '.join(TABLES)}."
        )
    return TABLES[name]
