"""The terms, inputs and contributions behind a bond index's level, and its return between two closes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from uuid import UUID, uuid4

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import (
    Floats,
    Integers,
    as_date,
    as_day,
    codes_of,
    days_of,
    floats_of,
    is_among,
)
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import InputError
from indexfarm.methods.attribution import Stretch, own_part, scaled
from indexfarm.methods.bond.cash import CASH
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.detail import Detail, Point
from indexfarm.methods.bond.fields import FieldRows, fields_of
from indexfarm.methods.bond.settings import RatingRules
from indexfarm.methods.bond.sub_indices import Narrowing, ancestors_of, narrowing_of
from indexfarm.methods.bond.sums import market_value
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.explanation import INPUTS, Explanation, InputUsed, Term, inputs_table
from indexfarm.methods.fields.values import Values
from indexfarm.methods.method import Calculated, Context
from indexfarm.methods.weighting.stages import stage_terms

FORMULA = (
    "level(t) = level(n) x (MV(t) + accrued(t) + cash(t)) / base(n), where n is the last Rebalance Day "
    "and base(n) = sum(face x FX(n) x (price(n) + accrued(n)))"
)
PRICE_FORMULA = (
    "level(t) = level(n) x (MV(t) + cash(t)) / base(n), where n is the last Rebalance Day "
    "and base(n) = sum(face x FX(n) x price(n))"
)
DAILY_FORMULA = (
    "level(t) = level(t-1) x (MV(t) + accrued(t) + cash(t)) / value(t-1), with cash(t) paid on t alone"
)
CASH_FORMULA = (
    "level(t) = level(t-1) x (1 + rate(t-1) / 100 x days / 360, or 365 for GBP), as it has no members"
)
EMPTY_FORMULA = "level(t) = level(n), as the index has had no members since the last Rebalance Day n"


def explain(index: BondIndex, day: date, calculated: Calculated) -> Explanation:
    detail = Detail(index.id, calculated)
    history = detail.history
    number = detail.points(day)[0]
    published = np.flatnonzero(history.published & (history.days <= as_day(day)))
    if not len(published) or history.days[published[-1]] != as_day(day):
        raise InputError(f"{index.id} has no level for {day}.")
    contributions: dict[str, float] = {}
    earlier = []
    if len(published) > 1:
        before = int(published[-2])
        earlier = [
            Term("level(t-1)", history.levels.item(before), f"The previous level, of {history.days[before]}")
        ]
        contributions = _contributions(detail, before, number)
    point = detail.at(number)
    formula = PRICE_FORMULA if point.is_clean else FORMULA
    of_cash, more, rates = _cash_terms(detail, number, point)
    terms = [*_terms(detail, number, point), *more, *earlier, *_stage_terms(detail, day)]
    inputs = pa.concat_tables([_inputs(detail, number, point), inputs_table(rates)])
    return Explanation(
        of_cash or (formula if len(point.faces) else EMPTY_FORMULA), terms, inputs, contributions
    )


def _terms(detail: Detail, number: int, point: Point) -> list[Term]:
    history = detail.history
    level = history.levels.item(number)
    period = history.period[number]
    first = int(history.first[period])
    money = f"in {history.index.currency}"
    base = float(history.base(is_clean=point.is_clean)[period])
    at_rebalance = Term("level(n)", history.levels.item(first), "The level on that day")
    if (
        base
        and not history.is_daily[number]
        and (history.is_clean[first + 1 : number] != point.is_clean).any()
    ):
        restated = level * base / point.value
        at_rebalance = Term(
            "level(n)", restated, "The level on that day, rescaled at the change of return_type"
        )
    paid = (
        "Repayments since n" if point.is_clean else "Coupons and repayments since n, and coupons receivable"
    )
    paid = paid.replace("since n", "of t") if history.is_daily[number] else paid
    accrued = Term(
        "accrued(t)", point.total(market_value(point.faces, point.accrued)), f"Its accrued interest, {money}"
    )
    return [
        Term("level(t)", level, "The unrounded level"),
        Term("n", as_date(history.days[first]), "The last Rebalance Day before t, or the start"),
        at_rebalance,
        Term(
            "MV(t)",
            point.total(market_value(point.faces, point.prices)),
            f"The face left, at the bid, {money}",
        ),
        *([] if point.is_clean else [accrued]),
        Term("cash(t)", point.total(point.cash), f"{paid}, {money}"),
        Term("base(n)", base, f"The bonds at n, new ones at entry prices, {money}"),
        Term("bonds", history.periods["count"][period].as_py(), "The members since n"),
    ]


def _contributions(detail: Detail, since: int, until: int) -> dict[str, float]:
    """Each bond's gain over the index's value. After a skipped Rebalance Day they span two periods."""
    growth = detail.history.growth
    names = [pa.array([], pa.string())]
    gains = [np.zeros(0)]
    for start, stop in detail.stretches(since, until):
        closing = detail.at(stop)
        opening = detail.at(start, is_clean=closing.is_clean, after_close=True)
        gained = closing.with_cash * closing.fx - opening.with_cash * opening.fx
        names.append(opening.names().take(opening.order))
        if not opening.value:
            names.pop()
            continue
        scale = growth[start] / growth[since]
        gains.append(gained[opening.order] / opening.value * scale)
        for id, income, from_fx in _gains_beside(opening, closing):
            names.append(pa.array([id]))
            gains.append(np.array([(income + from_fx) / opening.value * scale]))
    codes, ids = codes_of(pa.concat_arrays(names))
    return dict(zip(ids.to_pylist(), np.bincount(codes, np.concatenate(gains)).tolist(), strict=True))


def _gains_beside(opening: Point, closing: Point) -> Iterator[tuple[str, float, float]]:
    """What each balance has earned, and what FX has added to it, in the index currency."""
    before = {balance.id: balance for balance in opening.beside}
    for now in closing.beside:
        then = before.get(now.id, now._replace(amount=0.0))
        yield now.id, (now.amount - then.amount) * then.fx, now.amount * (now.fx - then.fx)


def _cash_terms(detail: Detail, number: int, point: Point) -> tuple[str | None, list[Term], list[InputUsed]]:
    """Where cash is reinvested daily or earns a rate: the formula, and the terms and inputs that it adds."""
    history = detail.history
    money = f"in {history.index.currency}"
    inputs = []
    for balance in point.beside if point.column and not point.is_clean else ():
        rate, dated = history.cash_rates.known(balance.currency, number - 1)
        id = history.cash_rates.id_at(balance.currency, number) or ""
        if balance.amount and not np.isnat(dated):
            inputs.append(InputUsed("series", id, rate, as_date(history.days[number - 1]), as_date(dated)))
    if any(balance.id == CASH for balance in point.beside):
        return CASH_FORMULA, [], inputs
    if history.is_daily[number] and point.column:
        before = detail.at(number - 1, is_clean=point.is_clean, after_close=True).value
        return DAILY_FORMULA, [Term("value(t-1)", before, f"The bonds after the close of t-1, {money}")], []
    interest = sum(balance.amount * balance.fx for balance in point.beside)
    terms = (
        [Term("interest(t)", interest, f"What the cash has earned since n, {money}")] if point.beside else []
    )
    return FORMULA.replace("cash(t)", "cash(t) + interest(t)") if terms else None, terms, inputs


def _stage_terms(detail: Detail, day: date) -> Iterator[Term]:
    for _, stages in detail.history.of_blocks("stages"):
        rows = stages.filter(days_of(stages["date"]) == as_day(day)).drop_columns("date")
        weights = {name: floats_of(rows[name]) for name in rows.column_names[1:] if not rows[name].null_count}
        yield from stage_terms(rows["id"].to_pylist(), weights, day)


def _inputs(detail: Detail, number: int, point: Point) -> pa.Table:
    history = detail.history
    quote = history.index.currency
    fx = history.work.prepared("fx", FxTable)
    days = np.unique(history.days[[number - point.column, number]])
    inputs = []
    for currency in np.array(history.currencies)[history.held[:, number]].tolist():
        if currency != quote:
            rates = fx.rates(currency, quote, days)
            fixings = zip(rates.values.tolist(), days.tolist(), rates.fixed_on.tolist(), strict=True)
            inputs += [InputUsed("fx", f"{currency}/{quote}", *fixing) for fixing in fixings]
    rows = point.order[((point.faces > 0) & point.of_positions("counted"))[point.order]]
    ids = point.ids.take(rows)
    dates = point.day - point.quoted("ages")[rows].astype("timedelta64[D]")
    is_fixed = np.zeros(len(rows), np.intp)
    for fix in (fix for shard in point.shards for fix in shard.days.prices.fixes):
        is_fixed |= is_among(ids, [fix.id]) & (dates == as_day(fix.date))
    tables = pa.array(["bond_prices", "decisions"]).take(is_fixed)
    columns = [tables, ids, point.quoted("bids")[rows], np.full(len(rows), point.day), dates]
    return pa.concat_tables(
        [inputs_table(inputs), pa.table(columns, schema=INPUTS), *_set_by_series(point, rows)]
    )


def _set_by_series(point: Point, rows: Integers) -> Iterator[pa.Table]:
    """Each linker's index ratio, and each floater's coupon rate so far."""
    floats = point.joined(lambda bonds, rows: bonds.floats[rows])
    for table, figure, among in (("inflation", "index_ratio", point.linked), ("series", "coupon", floats)):
        own = rows[among[rows]]
        if len(own):
            ids = pc.binary_join_element_wise(point.ids.take(own), figure, " ")
            days = np.full(len(own), point.day)
            yield pa.table(
                [pa.repeat(table, len(own)), ids, point.figures[figure][own], days, days], schema=INPUTS
            )


@dataclass(frozen=True, eq=False)
class Grouping:
    """By a field as of the Selection Day. A successor is in the group of the bond that was selected."""

    index: BondIndex
    by: str
    field_rows: FieldRows
    context: Context
    question: UUID = field(default_factory=uuid4)
    """A universe outlives it, and another may come with other attributes."""

    def of(self, point: Point, rebalance_day: date) -> pa.Array:
        if self.by == "id":
            return point.names()
        rating = _rating_rules(self.index, rebalance_day, self.context)

        def of(bonds: Universe, rows: Integers) -> pa.Array:
            name = f"{self.by} for {self.question} by {rating!r}"
            values = bonds.kept(name, lambda: fields_of(bonds, rating, self.field_rows)[self.by].written())
            return values.take(bonds.listing.origins[rows])

        return Values.of(point.joined(of)).group_names()


def attribution(
    index: BondIndex, start: date, end: date, by: str, field_rows: FieldRows, calculated: Calculated
) -> Iterator[Stretch]:
    """Bond by bond: from prices, from interest, from inflation, and from FX."""
    detail = Detail(index.id, calculated)
    days = detail.history.days
    grouping = Grouping(index, by, field_rows, calculated.context)
    for first, last in detail.stretches(detail.points(start)[1], detail.points(end)[0]):
        closing = detail.at(last)
        opening = detail.at(first, is_clean=closing.is_clean, after_close=True)
        if not opening.value:
            continue
        beside = [
            own_part("interest", income=income / opening.value, currency=from_fx / opening.value)
            for _, income, from_fx in _gains_beside(opening, closing)
        ]
        if not opening.total(opening.with_cash):
            yield Stretch(as_date(days[first]), as_date(days[last]), pa.concat_tables(beside))
            continue
        income, inflation = _income_and_inflation(opening, closing)
        order = opening.order
        stretch = Stretch.of_holdings(
            as_date(days[first]),
            as_date(days[last]),
            groups=grouping.of(opening, as_date(days[first - opening.column])).take(order),
            opening=opening.with_cash[order],
            closing=closing.with_cash[order],
            income=income[order],
            inflation=inflation[order],
            opening_fx=opening.fx[order],
            closing_fx=closing.fx[order],
        )
        of_bonds = scaled(stretch.parts, opening.total(opening.with_cash) / opening.value)
        yield replace(stretch, parts=pa.concat_tables([of_bonds, *beside]))


def _income_and_inflation(opening: Point, closing: Point) -> tuple[Floats, Floats]:
    """A linker's real gain counts at its opening index ratio, and the rest of its gain is inflation."""
    if not opening.linked.any():
        return closing.interest - opening.interest, np.zeros(len(opening.faces))
    ratios = np.where(opening.is_held, opening.figures["index_ratio"], closing.figures["index_ratio"])
    before, after = opening.in_real_terms(), closing.in_real_terms()
    inflation = closing.with_cash - opening.with_cash - ratios * (after.with_cash - before.with_cash)
    return ratios * (after.interest - before.interest), inflation * opening.linked


def _rating_rules(index: BondIndex, day: date, context: Context) -> RatingRules:
    if index.parent:
        return Narrowing.model_validate(narrowing_of(ancestors_of(index, context), day, context)).rating
    return index.rules_on(day).rating
