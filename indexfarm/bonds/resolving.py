"""From rows of `bonds` to what it takes to value them, above all the cycle of their coupon dates."""

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Integers, flags_of
from indexfarm.conventions.columns import integers_of

MONTH_END = 31
_TABULATED = np.arange("1970-01-01", "2200-01-01", dtype="datetime64[D]")
_MANY_DAYS = 5_000
_COUPONS_CUT_UNTIL = np.datetime64("2002-01-01")
_RARE = {
    pa.string(): ("accrual_calendar", "setting", "reference_rate", "inflation_index"),
    pa.float64(): ("margin", "floor", "cap", "inflation_base", "gross_coupon", "psa", "cpr"),
    pa.int32(): ("notice", "lag", "lockout", "inflation_lag", "loans_start", "loans_end", "delay"),
    pa.date32(): ("switch", "final_maturity"),
    pa.bool_(): (
        *("announced", "dirty", "shifted", "unfixed"),
        *("deflation_floor", "substitutes_months", "rounds_down", "unindexed"),
    ),
}


def resolved(bonds: Terms, rows: Integers | None = None) -> pa.Table:
    """Of some rows, or all. A zero with no schedule of its own compounds once a year, on ACT/ACT ICMA."""
    rows = np.arange(len(bonds)) if rows is None else rows
    paying = bonds.pays_coupons[rows]
    frequency = bonds.column("frequency", rows).fill_null(1)
    period_days = integers_of(bonds.column("coupon_period_days", rows)) * paying
    first = np.where(paying, bonds.days("first_coupon_date")[rows], NO_DAY)
    last = np.where(paying, bonds.last_coupon_date[rows], NO_DAY)
    origin, day_of_month = _cycles(bonds, rows, first, last, 12 // integers_of(frequency), period_days)
    announced = bonds.days("announced_call_date")[rows]
    call = _first_given(announced, bonds.days("next_call_date")[rows])
    call_price = bonds.numbers("call_price")[rows]
    coupon = np.where(paying, bonds.numbers("coupon")[rows], 0)
    compounded = bonds.market_has("compounded_coupon")[rows]
    if compounded.any():
        times = integers_of(frequency)
        coupon = np.where(
            compounded, times * np.round(100 * ((1 + coupon / 100) ** (1 / times) - 1), 6), coupon
        )
    by_average_life = bonds.securitized & ~bonds.prepays
    columns = {
        "currency": bonds.coded("currency").texts(rows),
        "pays_coupons": paying,
        "coupon": coupon,
        "frequency": frequency,
        "day_count": bonds.coded("day_count").renamed(lambda name: name or "ACT/ACT-ICMA").texts(rows),
        "cycle_origin": origin.astype(np.int32),
        "cycle_day": day_of_month.astype(np.int8),
        "period_days": period_days.astype(np.int16),
        "accrual_start": bonds.accrual_start[rows],
        "first_coupon": first,
        "last_coupon": last,
        "maturity": bonds.maturity[rows],
        "redemption": np.where(bonds.ends_at_call[rows], np.nan_to_num(call_price, nan=100), 100),
        "call": np.where(call < bonds.end[rows], call, NO_DAY),
        "call_price": call_price,
        "average_life": np.where(by_average_life, bonds.numbers("average_life"), np.nan)[rows],
        "ex_dividend_days": integers_of(bonds.column("ex_dividend_days", rows)) * paying,
        "ex_dividend_calendar": bonds.column("ex_dividend_calendar", rows),
    }
    rare = _Rare(bonds, rows)
    rare.flag("announced", ~np.isnat(bonds.days("announced_call_date")))
    if bonds.states("call_notice_days"):
        rare.copy(np.ones(len(bonds), np.bool_), notice="call_notice_days")
    rare.flag("dirty", bonds.coded("price_basis").isin(["dirty"]))
    rare.copy(bonds.coded("day_count").isin(["BUS/252"]), accrual_calendar="accrual_calendar")
    _add_rates(bonds, rare)
    _add_indexation(bonds, rare)
    columns |= _add_pools(bonds, rare, columns)
    return pa.table(columns | rare.columns)


class _Rare:
    """The columns that most bonds leave empty. Where all do, they cost next to nothing."""

    def __init__(self, bonds: Terms, rows: Integers) -> None:
        self._bonds = bonds
        self.rows = rows
        blanks = {kind: pa.nulls(len(rows), kind) for kind in _RARE}
        self.columns = {name: blanks[kind] for kind, names in _RARE.items() for name in names}

    def put(self, name: str, among: Flags, values: NDArray[Any] | pa.Array) -> None:
        """Both are of all bonds."""
        taken = pa.array(values).take(pa.array(self.rows, mask=~among[self.rows]))
        self.columns[name] = pc.coalesce(taken.cast(self.columns[name].type), self.columns[name])

    def flag(self, name: str, flags: Flags) -> None:
        if flags.any():
            self.put(name, flags, flags)

    def copy(self, among: Flags, **sources: str) -> None:
        for name, source in sources.items() if among.any() else ():
            self.put(name, among, self._bonds.column(source))


def _add_rates(bonds: Terms, rare: _Rare) -> None:
    floats = bonds.floats
    rare.flag("unfixed", bonds.coded("coupon_type").isin(["floating"]) & bonds.pays_coupons & ~floats)
    if not floats.any():
        return
    method = bonds.coded("rate_method").renamed(lambda name: name or "advance")
    is_auctioned = method.isin(["averaged"]) & bonds.market_has("auctioned_rate")
    rare.put("setting", floats, method.renamed(lambda _: "auctioned").where(is_auctioned, method).texts())
    rare.copy(floats, reference_rate="reference_rate", margin="margin", floor="rate_floor", cap="rate_cap")
    rare.copy(floats, lag="rate_lag_days")
    rare.copy(floats & ~method.isin(["advance"]), shifted="observation_shift", lockout="lockout_days")
    rare.copy(floats & bonds.switches, switch="fix_to_float_date")
    rare.put("final_maturity", bonds.switches, bonds.final_maturity)


def _add_indexation(bonds: Terms, rare: _Rare) -> None:
    indexed = ~bonds.coded("inflation_index").isin([""])
    rare.flag("unindexed", bonds.has("inflation_linked") & ~indexed)
    if not indexed.any():
        return
    rare.copy(indexed, inflation_index="inflation_index", inflation_base="inflation_base")
    rare.copy(indexed, inflation_lag="inflation_lag_months", deflation_floor="deflation_floor")
    rare.flag("substitutes_months", indexed & bonds.market_has("substitutes_months"))
    rare.flag("rounds_down", indexed & (bonds.days("issue_date") < _COUPONS_CUT_UNTIL))


def _add_pools(bonds: Terms, rare: _Rare, columns: dict[str, Any]) -> dict[str, Any]:
    """Returns the columns that change, as a pool with a delay accrues by calendar months.

    The loans' age and their weighted average maturity are as of the row's date, and count on from it.
    """
    prepays = bonds.prepays
    if not prepays.any():
        return {}
    issued = split_days(bonds.accrual_start)[0]
    as_of = np.maximum(split_days(bonds.days("date"))[0], issued)
    age = bonds.numbers("loan_age_months")
    months_left = np.round(12 * bonds.numbers("weighted_average_maturity"))
    last_month = split_days(bonds.end)[0]
    gross = bonds.numbers("gross_coupon")
    rare.copy(prepays, psa="prepayment_psa", cpr="prepayment_cpr", delay="payment_delay_days")
    rare.put("gross_coupon", prepays, np.where(np.isnan(gross), bonds.numbers("coupon"), gross))
    rare.put("loans_start", prepays, np.where(np.isnan(age), issued, as_of - age))
    rare.put("loans_end", prepays, np.fmin(as_of + months_left, last_month))
    delayed = prepays & ~np.isnan(bonds.numbers("payment_delay_days"))
    rare.put("final_maturity", delayed, last_month.astype("datetime64[M]").astype("datetime64[D]"))
    changed = {"cycle_day": np.int8(1), "first_coupon": NO_DAY, "last_coupon": NO_DAY}
    return {name: np.where(delayed[rare.rows], value, columns[name]) for name, value in changed.items()}


def _cycles(
    bonds: Terms, rows: Integers, first: Days, last: Days, months: Integers, period_days: Integers
) -> tuple[Integers, Integers]:
    """The origin and the day of the month of each `daycounts.Cycle`.

    The first coupon sets the cycle. Without one it runs back from the last coupon, or the fixed term's end.
    """
    closing = _first_given(last, bonds.fixed_term_end[rows])
    anchor = _first_given(first, closing)
    anchor_month, day_of_month = split_days(anchor)
    closing_month, closing_day = split_days(closing)
    months_apart = closing_month - anchor_month

    # A month's last day may stand for any later day of the month, or for month ends.
    unclear = np.flatnonzero(day_of_month >= 28)
    unclear = unclear[ends_month(anchor[unclear])]
    on_cycle = unclear[months_apart[unclear] % months[unclear] == 0]
    day_of_month[on_cycle] = np.maximum(day_of_month[on_cycle], closing_day[on_cycle])
    on_month_ends = _pays_on_month_ends(bonds, rows[unclear], last[unclear])
    day_of_month[unclear[on_month_ends]] = MONTH_END

    last_month = closing_month - months_apart % months
    origin = np.where(period_days > 0, anchor.astype(np.int64), last_month)
    return origin, day_of_month


def _pays_on_month_ends(bonds: Terms, rows: Integers, last: Days) -> Flags:
    """For bonds whose cycle has a month end: as `end_of_month` says, else if every date given is one."""
    every = np.ones(len(rows), np.bool_)
    for days in (last, bonds.days("fix_to_float_date")[rows], bonds.days("maturity_date")[rows]):
        every &= np.isnat(days) | ends_month(days)
    stated = bonds.column("end_of_month", rows)
    return np.where(flags_of(stated.is_valid()), flags_of(stated), every)


def _first_given(preferred: Days, other: Days) -> Days:
    return np.where(np.isnat(preferred), other, preferred)


def split_days(days: Days) -> tuple[Integers, Integers]:
    """The month since January 1970, and the day of the month. A missing date counts as that month's first."""
    known = np.where(np.isnat(days), np.datetime64(0, "D"), days)
    if len(known) > _MANY_DAYS and _TABULATED[0] <= known.min() and known.max() <= _TABULATED[-1]:
        places = (known - _TABULATED[0]).view(np.int64)
        months, days_of_month = _tabulated_split()
        return months[places], days_of_month[places]
    return _split(known)


@cache
def _tabulated_split() -> tuple[Integers, Integers]:
    """NumPy takes ten times as long to find a date's month as to look it up."""
    return _split(_TABULATED)


def _split(days: Days) -> tuple[Integers, Integers]:
    months = days.astype("datetime64[M]")
    return months.astype(np.int64), (days - months).astype(np.int64) + 1


def ends_month(days: Days) -> Flags:
    return np.asarray((days + np.timedelta64(1, "D")).astype("datetime64[M]") != days.astype("datetime64[M]"))
