"""The terms, inputs and contributions behind one day's level of a bond index."""

from datetime import date

import numpy as np

from indexfarm.conventions.arrays import as_date, as_day, days_of, floats_of
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import InputError
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.level.detail import Detail, Position
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.method import Calculated
from indexfarm.methods.steps import index_step

FORMULA = (
    "level(t) = level(n) x (MV(t) + accrued(t) + cash(t)) / base(n), where n is the last Rebalance Day "
    "and base(n) = sum(face x FX(n) x (price(n) + accrued(n)))"
)
PRICE_FORMULA = (
    "level(t) = level(n) x (MV(t) + cash(t)) / base(n), where n is the last Rebalance Day "
    "and base(n) = sum(face x FX(n) x price(n))"
)
EMPTY_FORMULA = "level(t) = level(n), as the index has had no members since the last Rebalance Day n"


def explain(index: BondIndex, day: date, calculated: Calculated) -> Explanation:
    detail = Detail(index.id, calculated)
    levels = calculated.output(index_step(index.id), "levels")
    published = days_of(levels["date"])
    point = detail.points(day)[0]
    row = int(np.searchsorted(published, as_day(day)))
    if row == len(published) or published[row] != as_day(day):
        raise InputError(f"{index.id} has no level for {day}.")
    contributions: dict[str, float] = {}
    earlier = []
    if row:
        previous = float(floats_of(levels["unrounded"])[row - 1])
        earlier = [Term("level(t-1)", previous, f"The previous level, of {published[row - 1]}")]
        contributions = _contributions(detail, detail.points(published[row - 1])[1], point)
    position = detail.position(point)
    terms = _terms(detail, point, position, float(floats_of(levels["unrounded"])[row]))
    formula = PRICE_FORMULA if position.is_clean else FORMULA
    inputs = _inputs(detail, point, position)
    return Explanation(
        formula if len(position.rows) else EMPTY_FORMULA, terms + earlier, inputs, contributions
    )


def _terms(detail: Detail, point: int, position: Position, level: float) -> list[Term]:
    linked = detail.linked
    growth = linked.growth()
    number = detail.sums.period[point]
    first = int(detail.sums.first[number])
    money = f"in {linked.index.currency}"
    base = float((linked.clean_base if position.is_clean else linked.base)[number])
    at_rebalance = Term("level(n)", float(level * growth[first] / growth[point]), "The level on that day")
    if base and (linked.is_clean[first + 1 : point] != position.is_clean).any():
        restated = level * base / float(position.worth @ position.fx)
        at_rebalance = Term(
            "level(n)", restated, "The level on that day, rescaled at the change of return_type"
        )
    paid = (
        "Repayments since n"
        if position.is_clean
        else "Coupons and repayments since n, and detached coupons that are owed"
    )
    values = position.faces / 100 * position.fx
    accrued = Term("accrued(t)", float(values @ position.accrued), f"Its accrued interest, {money}")
    return [
        Term("level(t)", level, "The unrounded level"),
        Term("n", as_date(detail.sums.days[first]), "The last Rebalance Day before t, or the start"),
        at_rebalance,
        Term("MV(t)", float(values @ position.prices), f"The face left, at the bid, {money}"),
        *([] if position.is_clean else [accrued]),
        Term("cash(t)", float(position.cash @ position.fx), f"{paid}, {money}"),
        Term("base(n)", base, f"The bonds at n, new ones at entry prices, {money}"),
        Term("bonds", linked.summaries["count"][number].as_py(), "The members since n"),
    ]


def _contributions(detail: Detail, since: int, until: int) -> dict[str, float]:
    """Each bond's gain over the index's worth. After a skipped Rebalance Day they span two periods."""
    growth = detail.linked.growth()
    contributions: dict[str, float] = {}
    for start, stop in detail.stretches(since, until):
        closing = detail.position(stop)
        opening = detail.position(start, is_clean=closing.is_clean)
        before = opening.worth * opening.fx
        gains = (closing.worth * closing.fx - before) / before.sum() * (growth[start] / growth[since])
        for id, gain in zip(opening.names(), gains.tolist(), strict=True):
            contributions[id] = contributions.get(id, 0.0) + gain
    return contributions


def _inputs(detail: Detail, point: int, position: Position) -> list[InputUsed]:
    period = position.period
    column = position.column
    day = period.days[column]
    quote = detail.linked.index.currency
    fx = FxTable(detail.work.table("fx"))
    inputs = []
    for currency in np.array(detail.sums.currencies)[detail.sums.held[:, detail.sums.period[point]]].tolist():
        if currency != quote:
            days = np.unique(period.days[[0, column]])
            rates = fx.rates(currency, quote, days)
            fixings = zip(rates.values.tolist(), days.tolist(), rates.fixed_on.tolist(), strict=True)
            inputs += [InputUsed("fx", f"{currency}/{quote}", *fixing) for fixing in fixings]
    rows = position.rows[(position.faces > 0) & period.counted[position.rows, 0]]
    needed_on = as_date(day)
    fixed = {(decision.id, decision.date) for decision in period.decisions if decision.type == "fix_price"}
    ids = period.terms["id"].take(rows).to_pylist()
    dates = day - period.prices.ages[column, rows]
    return inputs + [
        InputUsed("decisions" if (id, dated) in fixed else "bond_prices", id, bid, needed_on, dated)
        for id, bid, dated in zip(ids, period.prices.bids[column, rows].tolist(), dates.tolist(), strict=True)
    ]
