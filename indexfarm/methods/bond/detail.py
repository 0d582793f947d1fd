"""An index's points, with the bonds behind them: what it holds on a day, and the daily files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_day, flags_of, floats_of
from indexfarm.conventions.columns import integers_of
from indexfarm.errors import InputError
from indexfarm.methods.bond.blocks import latest
from indexfarm.methods.bond.bond_days import BondDays, bond_days_key, bond_days_of
from indexfarm.methods.bond.cash import CASH
from indexfarm.methods.bond.credit import rating_names
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.holdings import ONLY_CASH, adopted_cash, factors_of
from indexfarm.methods.bond.levels import History
from indexfarm.methods.bond.narrowing import holdings_of, members_of
from indexfarm.methods.bond.settings import interest_id
from indexfarm.methods.bond.sub_indices import ancestors_of
from indexfarm.methods.bond.sums import Positions, entry_prices, market_value
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.method import Calculated
from indexfarm.methods.results import one_row_each
from indexfarm.methods.steps import Work, index_step

_AMOUNTS = ("weight", "face", "cash", "next_face", "next_cash")


@dataclass(frozen=True, eq=False)
class Shard:
    """An index's positions in one step's bonds. Their faces include the factors."""

    days: BondDays
    positions: Positions
    notches: Integers

    def of_period(self, number: int) -> "Shard":
        mine = self.days.bonds.period[self.positions.rows] == number
        positions = Positions(*(values[mine] for values in vars(self.positions).values()))
        return Shard(self.days, positions, self.notches[mine])


def _shard_of(work: Work, days: BondDays, totals: Work, kept_as: str) -> Shard:
    if "line" in work.params:
        members = members_of(work, f"members of {kept_as}")
        held = holdings_of(members, work)
        eligible = members.candidates.table
        rows, faces, factors = members.rows, held.faces, held.factors
        flags = [held.new, held.claims, held.counted]
        cash = members.held.cash
    else:
        eligible = work.table("eligible", ["row", "notch"])
        table = work.table("positions")
        rows, faces = integers_of(eligible["row"]), floats_of(table["face"])
        factors = factors_of(totals)[work.params["shards"][0]][table["group"].to_numpy()]
        flags = [flags_of(table[name]) for name in ("new", "claims", "counted")]
        cash = adopted_cash(table)
    positions = Positions.of(days, rows, faces * factors, np.zeros(len(rows), np.int64), *flags, cash)
    return Shard(days, positions, eligible["notch"].to_numpy()[positions.places])


class Balance(NamedTuple):
    """Cash that belongs to no bond: the interest in a currency, or all of an index that has no members."""

    id: str
    currency: str
    fx: float
    amount: float
    earning: float
    """What earns the rate, with the bonds' own cash."""


@dataclass(frozen=True, eq=False)
class Point:
    """The bonds that an index ever holds in a period, at one point. Amounts are in their own currencies.

    Arrays are in the order of the shards.
    """

    shards: Sequence[Shard]
    column: int
    day: np.datetime64
    figures: dict[str, Floats]
    rates: dict[str, float]
    is_clean: bool
    """Whether it counts as for a price return."""
    reinvested: dict[str, Floats] | None
    """The figures of the last close, where the cash paid by then has been reinvested."""
    beside: Sequence[Balance]

    def paid(self, name: str) -> Floats:
        """The `cash` or the `principal` that is still held, per 100."""
        return self.figures[name] - self.reinvested[name] if self.reinvested else self.figures[name]

    @property
    def value(self) -> float:
        """Of all that the index holds, in its currency."""
        return self.total(self.with_cash) + sum(balance.amount * balance.fx for balance in self.beside)

    def joined(self, of: Any) -> Any:
        """What a function gives for each shard's universe and rows."""
        parts = [of(shard.days.bonds, shard.positions.rows) for shard in self.shards]
        return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else pa.concat_arrays(parts)

    def of_positions(self, name: str) -> Any:
        return np.concatenate([getattr(shard.positions, name) for shard in self.shards])

    def quoted(self, name: str) -> Any:
        """The `bids`, or their `ages`."""
        return np.concatenate(
            [getattr(s.days.prices, name)[s.positions.rows, self.column] for s in self.shards]
        )

    @cached_property
    def ids(self) -> pa.Array:
        return self.joined(lambda bonds, rows: bonds.ids(rows))

    @cached_property
    def order(self) -> Integers:
        """By id. Sums are taken in it, so that they do not depend on the shards."""
        keys = pa.table({"id": self.ids, "face": self.first_faces})
        return np.asarray(pc.sort_indices(keys, [("id", "ascending"), ("face", "descending")]).to_numpy())

    def total(self, values: Floats) -> float:
        """In the index currency."""
        return float((values * self.fx)[self.order].sum())

    @cached_property
    def fx(self) -> Floats:
        return np.asarray(self.joined(lambda bonds, rows: bonds.currency.values_in(self.rates)[rows]))

    @cached_property
    def first_faces(self) -> Floats:
        return np.asarray(self.of_positions("faces"))

    @cached_property
    def faces(self) -> Floats:
        return self.first_faces * self.figures["factor"] * (self.first_faces > ONLY_CASH)

    @cached_property
    def is_held(self) -> Flags:
        """All but the successors that are still to come."""
        return ~np.asarray(self.joined(lambda bonds, rows: bonds.exchanged_on[rows] > self.day))

    @cached_property
    def linked(self) -> Flags:
        return np.asarray(self.joined(lambda bonds, rows: bonds.linked[rows]))

    @cached_property
    def is_quoted_dirty(self) -> Flags:
        return np.asarray(self.joined(lambda bonds, rows: bonds.coded("price_basis").isin(["dirty"])[rows]))

    def in_real_terms(self) -> "Point":
        real = [shard.days.real_on(shard.positions.rows, self.column) for shard in self.shards]
        return replace(self, figures=_joined(real))

    def _price(self, name: str) -> Floats:
        return (
            self.figures[name] if self.column else entry_prices(self.figures, self.of_positions("new"), name)
        )

    @cached_property
    def prices(self) -> Floats:
        return self._price("price")

    @property
    def accrued(self) -> Floats:
        """Per 100."""
        return np.zeros(len(self.faces)) if self.is_clean else self.figures["accrued"] * (self.faces > 0)

    @property
    def repaid(self) -> Floats:
        return market_value(self.first_faces, self.paid("principal"))

    @cached_property
    def cash(self) -> Floats:
        """With the detached coupons that are owed."""
        adopted: Floats = self.first_faces * self.of_positions("cash")
        if self.is_clean:
            return self.repaid + adopted
        claims = self.of_positions("claims") * self.figures["coupon_receivable"]
        return market_value(self.first_faces, self.paid("cash") + claims) + adopted

    @cached_property
    def with_cash(self) -> Floats:
        return market_value(self.faces, self._price("price" if self.is_clean else "dirty")) + self.cash

    @property
    def interest(self) -> Floats:
        """The part of its value that is accrued interest or coupons."""
        return market_value(self.faces, self.accrued) + self.cash - self.repaid

    def names(self) -> pa.Array:
        """A successor that is not yet held goes by its predecessor, whose value it takes over."""
        if self.is_held.all():
            return self.ids

        def of(bonds: Any, rows: Integers) -> pa.Array:
            rows = rows.copy()
            while (ahead := bonds.exchanged_on[rows] > self.day).any():
                rows[ahead] = bonds.predecessors[rows[ahead]]
            return bonds.ids(rows)

        return self.joined(of)


class Detail:
    def __init__(self, index_id: str, calculated: Calculated) -> None:
        self._calculated = calculated
        self.history = calculated.work(index_step(index_id)).once(History)
        self._block: tuple[int, list[Shard]] | None = None

    def points(self, day: date | np.datetime64) -> tuple[int, int]:
        """A day's point before any rebalance, and that after its close."""
        found = np.flatnonzero(self.history.days == as_day(day))
        if not len(found):
            raise InputError(f"{self.history.index.id} has no level for {day}.")
        return int(found[0]), int(found[-1])

    def stretches(self, since: int, until: int) -> Iterator[tuple[int, int]]:
        """From one point to another, cut wherever the holdings or the return type change."""
        period = self.history.period
        is_clean = self.history.is_clean
        for number in range(period[since], period[until] + 1):
            points = np.flatnonzero(period[: until + 1] == number)
            points = points[points >= since]
            inner = points[1:-1]
            switches = inner[(is_clean[inner] != is_clean[points[2:]]) | self.history.is_daily[inner]]
            if len(points) > 1:
                yield from pairwise([int(points[0]), *switches.tolist(), int(points[-1])])

    def at(self, point: int, *, is_clean: bool | None = None, after_close: bool = False) -> Point:
        """By that day's return type, unless another is given. Cash may be reinvested at the close."""
        history = self.history
        number = int(history.period[point])
        block = int(history.block[number])
        column = point - int(history.first[number])
        shards = [shard.of_period(number - history.block_starts[block]) for shard in self._shards(block)]
        is_clean = bool(history.is_clean[point]) if is_clean is None else is_clean
        last_close = point if after_close or not column else point - 1

        def figures(column: int) -> dict[str, Floats]:
            return _joined([shard.days.on(shard.positions.rows, column) for shard in shards])

        return Point(
            reinvested=figures(column - point + last_close) if history.is_daily[point] else None,
            beside=self._beside(point, is_clean, is_in_cash=history.is_in_cash[last_close]),
            shards=shards,
            column=column,
            day=history.days[point],
            figures=figures(column),
            rates=dict(zip(history.currencies, history.fx[:, point].tolist(), strict=True)),
            is_clean=is_clean,
        )

    def _beside(self, point: int, is_clean: bool, *, is_in_cash: bool) -> list[Balance]:
        history = self.history
        home = history.index.currency
        if is_in_cash:
            level = history.levels.item(point)
            return [Balance(CASH, home, 1.0, level, level)] if history.cash_rates.id_at(home, point) else []
        if is_clean or history.is_daily[point]:
            return []
        paid, interest = history.paid[:, point].tolist(), history.interest[:, point].tolist()
        return [
            Balance(
                interest_id(currency),
                currency,
                history.fx.item(row, point),
                interest[row],
                paid[row] + interest[row],
            )
            for row, currency in enumerate(history.currencies)
            if (paid[row] or interest[row]) and history.cash_rates.id_at(currency, point)
        ]

    def _shards(self, block: int) -> list[Shard]:
        """Only the last block is kept, as a question may span years. Other indices share its bond days."""
        if self._block is None or self._block[0] != block:
            self._block = None
            *works, totals = map(self._calculated.work, self.history.params.blocks[block])
            # A Rebalance Day has a point in each of two blocks.
            kept_as = f"detail {block % 2}"
            days = latest(kept_as, tuple(map(bond_days_key, works)), lambda: list(map(bond_days_of, works)))
            shards = [_shard_of(*pair, totals, kept_as) for pair in zip(works, days, strict=True)]
            self._block = block, shards
        return self._block[1]


def _joined(figures: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([each[name] for each in figures]) for name in figures[0]}


def holdings(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """After the close. A bond's weight includes the cash that it has paid since the rebalance."""
    detail = Detail(index.id, calculated)
    return _table(detail.at(detail.points(day)[1], after_close=True), {})


def closing(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """Before any rebalance."""
    detail = Detail(index.id, calculated)
    point = detail.at(detail.points(day)[0])
    return _table(point, {"fx": point.fx})


def opening(index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
    """After the close, with the next calculation day's face, accrued interest and cash as known now."""
    selecting = ancestors_of(index, calculated.context)[0]
    calendar = dated_calendar(selecting, calculated.context)
    next_day = calendar.shift_day(day, 1)
    detail = Detail(index.id, calculated)
    after_close = detail.points(day)[1]
    point = detail.at(after_close, is_clean=index.rules_on(next_day).return_type == "price", after_close=True)
    rebalance_day = detail.history.days[after_close - point.column].item()
    lag = selecting.rules_on(rebalance_day).pricing.settlement_days
    days = as_day(next_day), as_day(calendar.shift_day(next_day, lag) if lag else next_day)
    figures = [shard.days.foreseen(shard.positions.rows, point.column, *days) for shard in point.shards]
    ahead = replace(point, figures=_joined(figures))
    columns = {"next_face": ahead.faces, "next_accrued": ahead.accrued, "next_cash": ahead.cash}
    if point.linked.any():
        columns["next_bid_factor"] = (ahead.figures["price"] / ahead.figures["clean"]).round(14)
    if point.is_quoted_dirty.any() and point.is_clean:
        columns["next_accrued"] = np.where(point.is_quoted_dirty, -ahead.figures["accrued"], 0)
    elif point.is_quoted_dirty.any():
        columns["price_basis"] = np.where(point.is_quoted_dirty, "dirty", "clean")
    rates = detail.history.cash_rates
    interest = [
        0 if point.is_clean else one.earning * rates.accrual_until(one.currency, after_close, days[0])
        for one in point.beside
    ]
    return _table(point, {"fx": point.fx} | columns, interest)


def _table(point: Point, more: dict[str, Any], next_interest: Sequence[float] = ()) -> pa.Table:
    columns = {
        "id": point.ids,
        "weight": point.with_cash * point.fx / (point.value or 1),
        "currency": point.joined(lambda bonds, rows: bonds.currency.texts(rows)),
        "issuer": point.joined(lambda bonds, rows: bonds.column("issuer", rows)),
        "issuer_type": point.joined(lambda bonds, rows: bonds.column("issuer_type", rows)),
        "country": point.joined(lambda bonds, rows: bonds.country.texts(rows)),
        "coupon": point.figures["coupon"],
        "maturity": point.joined(lambda bonds, rows: bonds.maturity[rows]),
        "accrued": point.accrued,
        "face": point.faces,
        "price": point.prices,
        "rating": rating_names(np.concatenate([shard.notches for shard in point.shards])).texts(),
        "cash": point.cash,
    }
    if point.linked.any():
        more = more | {"index_ratio": point.figures["index_ratio"]}
    bonds = one_row_each(pa.table(columns | more).take(point.order[point.is_held[point.order]]), _AMOUNTS)
    nothing: dict[str, object] = dict.fromkeys(("face", "price", "accrued", "next_face", "next_accrued"), 0.0)
    nothing |= {"next_bid_factor": 1.0, "price_basis": "clean"}
    rows = [
        nothing
        | {"id": one.id, "weight": one.amount * one.fx / point.value, "currency": one.currency, "fx": one.fx}
        | {"cash": one.amount, "next_cash": one.amount + interest}
        for one, interest in zip(point.beside, next_interest or [0.0] * len(point.beside), strict=True)
    ]
    return pa.concat_tables([bonds, pa.Table.from_pylist(rows, bonds.schema)]) if rows else bonds
