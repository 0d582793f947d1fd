"""What a bond index holds on a day: as it made that day's level, and after the close."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import SCHEDULED, has_type
from indexfarm.bonds.valuation import Valuation
from indexfarm.conventions.arrays import as_day, codes_of, days_of, floats_of
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.credit import rating_names
from indexfarm.methods.bond.level import figures as at
from indexfarm.methods.bond.level.detail import Detail, Position
from indexfarm.methods.bond.level.holdings import SHOWN
from indexfarm.methods.bond.narrowing import ancestors_of
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.method import Calculated

_AMOUNTS = ("weight", "face", "cash", "next_face", "next_cash")


def holdings(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """After the close. A bond's weight includes the cash that it has paid since the rebalance."""
    detail = Detail(index.id, calculated)
    return _table(detail.position(detail.points(day)[1]), {})


def closing(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """Before any rebalance."""
    detail = Detail(index.id, calculated)
    position = detail.position(detail.points(day)[0])
    return _table(position, {"fx": position.fx})


def opening(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """After the close, with the next calculation day's face, accrued interest and cash as known now."""
    selecting = ancestors_of(index, calculated.context)[0]
    calendar = dated_calendar(selecting, calculated.context)
    next_day = calendar.shift_day(day, 1)
    detail = Detail(index.id, calculated)
    position = detail.position(
        detail.points(day)[1], is_clean=index.rules_on(next_day).return_type == "price"
    )
    lag = selecting.rules_on(position.period.params.days[0]).pricing.settlement_days
    ahead = _foreseen(position, next_day, calendar.shift_day(next_day, lag) if lag else next_day)
    columns = {"next_face": ahead.faces, "next_accrued": ahead.accrued, "next_cash": ahead.cash}
    return _table(position, {"fx": position.fx} | columns)


def _foreseen(position: Position, day: date, settlement: date) -> Position:
    """The position on a later day, if no news comes."""
    period = position.period
    known = has_type(period.events, SCHEDULED) | (
        days_of(period.events["date"]) <= period.days[position.column]
    )
    timeline = replace(
        period.timeline,
        days=np.append(period.days[0], as_day(day)),
        settlements=np.append(period.timeline.settlements[0], as_day(settlement)),
    )
    valuation = Valuation(position.terms, period.events.filter(known), period.market, timeline)
    return replace(position, figures=at.on(valuation, 1))


def _table(position: Position, more: dict[str, Any]) -> pa.Table:
    period = position.period
    terms = position.terms
    worth = position.worth * position.fx
    columns = {"id": terms["id"], "weight": worth / worth.sum()} | {name: terms[name] for name in SHOWN}
    columns |= {
        "coupon": position.figures[at.COUPON],
        "accrued": position.accrued,
        "face": position.faces,
        "price": position.prices,
        "rating": rating_names(terms[f"rating {period.selection_of(0)}"].to_numpy()).texts(),
        "cash": position.cash,
    }
    table = pa.table(columns | more)
    if period.opening == len(period.terms):
        return table
    return _one_row_each(table.filter(period.first_columns[position.rows] <= position.column))


def _one_row_each(table: pa.Table) -> pa.Table:
    """A bond that is held in its own right and as a successor has its amounts added. By id."""
    codes, _ = codes_of(table["id"])
    merged = table.take(np.unique(codes, return_index=True)[1])
    for name in _AMOUNTS:
        if name in table.column_names:
            totals = np.bincount(codes, floats_of(table[name])).astype(np.float64)
            merged = merged.set_column(merged.column_names.index(name), name, pa.array(totals))
    return merged.sort_by("id")
