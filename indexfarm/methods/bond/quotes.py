"""Reads what the command `bonds` values."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import SCHEDULED, STANDING, has_type, joined
from indexfarm.bonds.market import Market
from indexfarm.bonds.quotes import quote_table
from indexfarm.bonds.terms import Terms
from indexfarm.bonds.valuation import Timeline
from indexfarm.conventions.arrays import as_day, days_of, floats_of, latest_rows, positions_in
from indexfarm.conventions.columns import NAMED, some_of
from indexfarm.errors import InputError, suggestion
from indexfarm.methods.bond.market import EX_DIVIDEND_CALENDARS, calendars_between, market_inputs
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

_PRICES = pa.schema([("id", pa.string()), ("bid", pa.float64())])


def bond_figures(
    context: Context, day: date, settle: date | None, curves: Mapping[str, str] | None = None
) -> tuple[pa.Table, list[str]]:
    """A row for each bond priced on `day`, by id, at the bid, and warnings. `curves` are by currency."""
    settle = settle or day
    if settle < day:
        raise InputError(f"The settlement date {settle} is before the price date {day}.")
    prices = context.read(Rows("bond_prices", day, day)).select(_PRICES.names).cast(_PRICES).sort_by("id")
    if not len(prices):
        before = context.last_date(Rows("bond_prices", end=day))
        hint = f" The last prices before it are of {before}." if before else ""
        raise InputError(f"No bond has a price on {day}.{hint}")
    rows = context.read(Rows("bonds", end=day))
    latest = latest_rows(rows["date"], positions_in(rows["id"], prices["id"]), len(prices))
    known = latest >= 0
    table, warnings = quote_table(
        Terms(rows, latest[known], on=as_day(settle)),
        floats_of(prices["bid"])[known],
        _known_events(context, day),
        _market(context, day, settle, curves or {}),
        Timeline(np.array([as_day(day)]), np.array([as_day(settle)])),
        context.calendar,
    )
    if not known.all():
        bare = prices.filter(~known).rename_columns(["id", "clean"])
        named = some_of(bare["id"][:NAMED].to_pylist(), len(bare))
        warnings.append(f"Not valued, as the bonds table has no terms by {day}: {named}.")
        table = pa.concat_tables([table, bare], promote_options="default").sort_by("id")
    return table, [*warnings, *_idle_curves(context, curves or {}, table)]


def _known_events(context: Context, day: date) -> pa.Table:
    events = joined([context.read(Rows("bond_events"))])
    happened = has_type(events, STANDING) & (days_of(events["date"]) <= as_day(day))
    return events.filter(happened | has_type(events, SCHEDULED))


def _market(context: Context, day: date, settle: date, curves: Mapping[str, str]) -> Market:
    inputs = market_inputs(day, settle, context, floaters=True, linkers=True, curves=list(curves.values()))
    tables = {name: context.read(rows) for name, rows in (inputs | {"calls": Rows("calls")}).items()}
    return Market(calendars_between(day, settle, EX_DIVIDEND_CALENDARS, context), curve_ids=curves, **tables)


def _idle_curves(context: Context, curves: Mapping[str, str], table: pa.Table) -> list[str]:
    """Warnings of a curve that is not loaded at all, or whose currency no bond has."""
    loaded = context.distinct("curves", ["id"])["id"].to_pylist() if curves else []
    currencies = table["currency"].unique().to_pylist()
    return [
        *(
            f"The curves table has no curve {id}.{suggestion(id, loaded)}"
            for id in curves.values()
            if id not in loaded
        ),
        *(f"No priced bond is in {currency}." for currency in curves if currency not in currencies),
    ]
