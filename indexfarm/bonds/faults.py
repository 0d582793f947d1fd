"""Terms that cannot be true."""

from collections.abc import Iterator

import numpy as np

from indexfarm.bonds.calendars import CALENDAR_DAYS
from indexfarm.bonds.presets import presets
from indexfarm.bonds.terms import Terms
from indexfarm.conventions.columns import Remark

_BUSINESS_DAYS_A_YEAR = 240
_DAYS_OF_TWELVE_SHORT_MONTHS = 12 * 28
_DAYS_A_YEAR = 366


def impossible_terms(bonds: Terms) -> list[Remark]:
    checks = (
        _unknown_markets,
        impossible_lives,
        _missing_coupon_terms,
        _impossible_dates,
        _impossible_periods,
        _other_kinds,
    )
    return bonds.kept("impossible terms", lambda: [remark for check in checks for remark in check(bonds)])


def _unknown_markets(bonds: Terms) -> Iterator[Remark]:
    unknown = ~bonds.market.isin(["", *presets()])
    yield Remark(
        unknown, "its market_convention {} is not among those that `conventions` lists", bonds.market
    )


def impossible_lives(bonds: Terms) -> Iterator[Remark]:
    """Faults in the dates that the rules on the issue date and the life would go by."""
    issued = bonds.days("issue_date")
    final = bonds.days("maturity_date")
    yield Remark(final <= issued, "its maturity_date {} is not after its issue_date {}", final, issued)
    yield Remark(
        np.isnat(bonds.maturity) & ~bonds.has("perpetual"),
        "it has no maturity_date, next_call_date or fix_to_float_date, and is not marked perpetual",
    )


def _missing_coupon_terms(bonds: Terms) -> Iterator[Remark]:
    kind = bonds.coded("coupon_type").renamed(lambda name: name or "fixed")
    fixed = bonds.pays_coupons & ~kind.isin(["floating"])
    yield Remark(fixed & np.isnan(bonds.numbers("coupon")), "it is a {} bond with no coupon", kind)
    yield Remark(fixed & np.isnan(bonds.numbers("frequency")), "it is a {} bond with no frequency", kind)
    yield Remark(fixed & bonds.coded("day_count").isin([""]), "it is a {} bond with no day_count", kind)
    floating = bonds.pays_coupons & ~fixed
    unscheduled = np.isnan(bonds.numbers("frequency")) | bonds.coded("day_count").isin([""])
    yield Remark(floating & unscheduled, "it floats, and has no frequency or no day_count")
    yield Remark(
        floating & ~bonds.floats & np.isnan(bonds.numbers("coupon")),
        "it floats, and has neither a reference_rate nor its current coupon",
    )


def _impossible_dates(bonds: Terms) -> Iterator[Remark]:
    paying = bonds.pays_coupons
    start = bonds.accrual_start
    end = bonds.maturity
    final = bonds.days("maturity_date")
    first = bonds.days("first_coupon_date")
    last = bonds.days("last_coupon_date")
    yield Remark(
        (start >= end) & ~(final <= bonds.days("issue_date")),
        "it starts to accrue on {}, which is not before its effective maturity {}",
        *(start, end),
    )
    yield Remark(
        paying & ((first <= start) | (first > end)),
        "its first_coupon_date {} is outside its life from {} to {}",
        *(first, start, end),
    )
    yield Remark(
        paying & ((last <= start) | (last < first) | (last > final)),
        "its last_coupon_date {} is not between its first coupon and its maturity",
        last,
    )


def _impossible_periods(bonds: Terms) -> Iterator[Remark]:
    paying = bonds.pays_coupons
    frequency = bonds.numbers("frequency")

    # Vendors also use this name for the latest coupon paid, which would cancel all the later ones.
    last = bonds.last_coupon_date
    last_period = (bonds.fixed_term_end - last) / np.timedelta64(1, "D")
    yield Remark(
        paying & (last_period * frequency > 2 * _DAYS_A_YEAR),
        "its last_coupon_date {} is over two periods before {}, but must be the last coupon before that",
        *(last, bonds.fixed_term_end),
    )
    period_days = bonds.numbers("coupon_period_days")
    year = period_days * frequency
    yield Remark(
        paying & ((year < _DAYS_OF_TWELVE_SHORT_MONTHS) | (year > 12 * 31)),
        "its coupon_period_days {} do not make {} coupons a year",
        *(period_days, frequency),
    )
    ex_days = bonds.numbers("ex_dividend_days")
    every_day = bonds.coded("ex_dividend_calendar").renamed(str.upper).isin([CALENDAR_DAYS])
    most = np.where(every_day, _DAYS_OF_TWELVE_SHORT_MONTHS - 1, _BUSINESS_DAYS_A_YEAR)
    yield Remark(
        paying & (ex_days * frequency > most),
        "its {} ex_dividend_days take up a whole coupon period",
        ex_days,
    )


def _other_kinds(bonds: Terms) -> Iterator[Remark]:
    counting = bonds.coded("day_count").isin(["BUS/252"])
    if counting.any():
        lacking = bonds.coded("accrual_calendar").isin([""])
        yield Remark(counting & lacking, "it counts BUS/252, and has no accrual_calendar")
    if bonds.floats.any():
        floor, cap = bonds.numbers("rate_floor"), bonds.numbers("rate_cap")
        yield Remark(bonds.floats & (floor > cap), "its rate_floor {} is above its rate_cap {}", floor, cap)
    if bonds.linked.any():
        lacking = ~bonds.coded("inflation_index").isin([""]) & np.isnan(bonds.numbers("inflation_base"))
        yield Remark(lacking, "it has an inflation_index, and no inflation_base")
    if bonds.prepays.any():
        both = ~np.isnan(bonds.numbers("prepayment_psa") + bonds.numbers("prepayment_cpr"))
        yield Remark(both, "it has both a prepayment_psa and a prepayment_cpr")
        yield Remark(
            bonds.prepays & (bonds.numbers("frequency") != 12),
            "it has a prepayment speed, and does not pay monthly",
        )
