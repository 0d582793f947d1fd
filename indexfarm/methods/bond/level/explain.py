"""One day of a bond index, bond by bond: its explanation, and what is held after its close."""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, as_date, as_day, codes_of, days_of, floats_of
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import InputError
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.credit import rating_names
from indexfarm.methods.bond.level.first_release import readable
from indexfarm.methods.bond.level.linked import Linked
from indexfarm.methods.bond.level.month_step import SHOWN
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.method import Calculated
from indexfarm.methods.steps import index_step

FORMULA = (
    "level(t) = level(n) x (MV(t) + accrued(t) + cash(t)) / base(n), where n is the last Rebalance Day "
    "and base(n) = sum(face x FX(n) x (price(n) + accrued(n)))"
)


class _Detail:
    """An index's points, with the bonds behind them."""

    def __init__(self, index: BondIndex, calculated: Calculated) -> None:
        self._index = index
        self._calculated = calculated
        self.work = readable(calculated.work(index_step(index.id)))
        self.linked = Linked(self.work)
        self.sums = self.linked.sums
        self.label = self.work.settings["selection"]
        self._periods: dict[int, Period] = {}

    def points(self, day: date | np.datetime64) -> tuple[int, int]:
        """A day's point before any rebalance, and that after its close."""
        found = np.flatnonzero(self.sums.days == as_day(day))
        if not len(found):
            raise InputError(f"{self._index.id} has no level for {day}.")
        return int(found[0]), int(found[-1])

    def locate(self, point: int) -> tuple[Period, int]:
        """The period of a point, and the point's column in it."""
        number = int(self.sums.period[point])
        if number not in self._periods:
            step = list(self.linked.params.rebalances.values())[number]
            self._periods[number] = Period(readable(self._calculated.work(step)), [self.label])
        return self._periods[number], point - int(self.sums.first[number])

    def fx(self, point: int) -> Floats:
        rates = dict(zip(self.sums.currencies, self.linked.fx[:, point], strict=True))
        return self.locate(point)[0].currency.map(lambda name: rates.get(name, 0.0))

    def parts(self, point: int) -> tuple[Floats, Floats, Floats]:
        """Each bond's clean value, accrued interest and cash with claims, in the index currency."""
        period, column = self.locate(point)
        figures = period.valuation.on(column)
        hundreds = period.faces[:, 0] / 100 * self.fx(point)
        prices = period.prices.bids[column] if column else period.entry_prices(0)
        cash = figures[at.CASH] + period.claims[:, 0] * figures[at.CLAIM]
        left = hundreds * figures[at.FACE]
        return left * prices, left * figures[at.ACCRUED], hundreds * cash

    def worth(self, point: int) -> Floats:
        return np.asarray(np.add.reduce(self.parts(point)))


def explain(index: BondIndex, day: date, calculated: Calculated) -> Explanation:
    detail = _Detail(index, calculated)
    levels = calculated.output(index_step(index.id), "levels")
    published = days_of(levels["date"])
    point = detail.points(day)[0]
    row = int(np.searchsorted(published, as_day(day)))
    if row == len(published) or published[row] != as_day(day):
        raise InputError(f"{index.id} has no level for {day}.")
    growth = detail.linked.growth()
    level = float(floats_of(levels["unrounded"])[row])
    number = detail.sums.period[point]
    first = int(detail.sums.first[number])
    clean, accrued, cash = (float(part.sum()) for part in detail.parts(point))
    money = f"in {index.currency}"
    terms = [
        Term("level(t)", level, "The unrounded level"),
        Term("n", as_date(detail.sums.days[first]), "The last Rebalance Day before t, or the start"),
        Term("level(n)", float(level * growth[first] / growth[point]), "The level on that day"),
        Term("MV(t)", clean, f"The face left, at the bid, {money}"),
        Term("accrued(t)", accrued, f"Its accrued interest, {money}"),
        Term("cash(t)", cash, f"Coupons and repayments since n, and detached coupons that are owed, {money}"),
        Term(
            "base(n)", float(detail.linked.base[number]), f"The bonds at n, new ones at entry prices, {money}"
        ),
        Term("bonds", detail.locate(point)[0].opening, "The members since n"),
    ]
    contributions: dict[str, float] = {}
    if row:
        previous = float(floats_of(levels["unrounded"])[row - 1])
        terms.append(Term("level(t-1)", previous, f"The previous level, of {published[row - 1]}"))
        contributions = _contributions(detail, detail.points(published[row - 1])[1], point)
    return Explanation(FORMULA, terms, _inputs(index, detail, point), contributions)


def _contributions(detail: _Detail, since: int, until: int) -> dict[str, float]:
    """Each bond's gain over the base value. After a skipped Rebalance Day they span two periods."""
    sums = detail.sums
    growth = detail.linked.growth()
    contributions: dict[str, float] = {}
    for number in range(sums.period[since], sums.period[until] + 1):
        points = np.flatnonzero(sums.period == number)
        start = max(since, int(points[0]))
        stop = min(until, int(points[-1]))
        scale = growth[points[0]] / growth[since] / detail.linked.base[number]
        gains = (detail.worth(stop) - detail.worth(start)) * scale
        period, column = detail.locate(start)
        for id, gain in zip(_names_since(period, column), gains.tolist(), strict=True):
            contributions[id] = contributions.get(id, 0.0) + gain
    return contributions


def _names_since(period: Period, column: int) -> list[str]:
    """A successor that is not yet held on that day goes by its predecessor, whose worth it takes over."""
    ids: list[str] = period.terms["id"].to_pylist()
    names: dict[str, str] = {}
    for row in np.flatnonzero(period.first_columns > column).tolist():
        predecessor = period.terms["predecessor"][row].as_py()
        name = names.get(predecessor, predecessor)
        names[ids[row]] = name
        ids[row] = name
    return ids


def _inputs(index: BondIndex, detail: _Detail, point: int) -> list[InputUsed]:
    period, column = detail.locate(point)
    day = period.days[column]
    fx = FxTable(detail.work.table("fx"))
    inputs = []
    for currency in np.array(detail.sums.currencies)[detail.sums.held[:, detail.sums.period[point]]].tolist():
        if currency != index.currency:
            days = np.unique(period.days[[0, column]])
            rates = fx.rates(currency, index.currency, days)
            rows = zip(rates.values.tolist(), days.tolist(), rates.fixed_on.tolist(), strict=True)
            inputs += [InputUsed("fx", f"{currency}/{index.currency}", *row) for row in rows]
    held = (period.valuation.on(column)[at.FACE] > 0) & period.counted[:, 0]
    needed_on = as_date(day)
    fixed = {(decision.id, decision.date) for decision in period.decisions if decision.type == "fix_price"}
    ids = period.terms["id"].filter(held).to_pylist()
    dates = day - period.prices.ages[column, held]
    return inputs + [
        InputUsed("decisions" if (id, dated) in fixed else "bond_prices", id, bid, needed_on, dated)
        for id, bid, dated in zip(ids, period.prices.bids[column, held].tolist(), dates.tolist(), strict=True)
    ]


def holdings(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """A bond's weight includes the cash that it has paid since the rebalance."""
    detail = _Detail(index, calculated)
    point = detail.points(day)[1]
    period, column = detail.locate(point)
    figures = period.valuation.on(column)
    worth = detail.worth(point)
    terms = period.terms
    cash = figures[at.CASH] + period.claims[:, 0] * figures[at.CLAIM]
    columns = {"id": terms["id"], "weight": worth / worth.sum()} | {name: terms[name] for name in SHOWN}
    table = pa.table(
        columns
        | {
            "coupon": figures[at.COUPON],
            "accrued": figures[at.ACCRUED] * (figures[at.FACE] > 0),
            "face": period.faces[:, 0] * figures[at.FACE],
            "price": period.prices.bids[column] if column else period.entry_prices(0),
            "rating": rating_names(terms[f"rating {detail.label}"].to_numpy()).texts(),
            "cash": period.faces[:, 0] / 100 * cash,
        }
    )
    if period.opening == len(table):
        return table
    return _one_row_each(table.filter(period.first_columns <= column))


def _one_row_each(table: pa.Table) -> pa.Table:
    """A bond that is held in its own right and as a successor has its amounts added. By id."""
    codes, _ = codes_of(table["id"])
    merged = table.take(np.unique(codes, return_index=True)[1])
    for name in ("weight", "face", "cash"):
        totals = np.bincount(codes, floats_of(table[name]))
        merged = merged.set_column(merged.column_names.index(name), name, pa.array(totals))
    return merged.sort_by("id")
