"""What valuing each kind of bond costs, and spreads against QuantLib. All is timed in this process."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import QuantLib as ql

from benchmarks.measuring import Bench, Figure, Timing
from indexfarm.bonds.curves import KEY_RATES
from indexfarm.bonds.events import NO_EVENTS
from indexfarm.bonds.market import Market
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.terms import Terms
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.marketdata.tables import TABLES

_BONDS = 20_000
_QUANTLIB_BONDS = 300
_DAYS = np.busday_offset("2024-03-01", np.arange(22))
_TENORS = np.array(list(KEY_RATES.values()))
_ZEROS = 4.2 + np.exp(-_TENORS / 2)
_BUMP = 1e-4
_FLOATING = {"coupon_type": "floating", "day_count": "ACT/360", "reference_rate": "RATE", "margin": 0.5}
_KINDS: dict[str, dict[str, Any]] = {
    "Fixed": {},
    "Linkers": {"inflation_index": "CPI", "inflation_base": 100.0},
    "Floaters in advance, with their discount margin": _FLOATING | {"rate_lag_days": 2},
    "Floaters compounded in arrears, likewise": _FLOATING | {"rate_method": "compounded", "rate_lag_days": 5},
}


def measure(bench: Bench) -> Iterator[Figure]:
    """Every kind has the same lives, of 1 to 20 years, the same two coupons a year and the same prices."""
    random = np.random.default_rng(1)
    count = bench.size(_BONDS)
    maturities = _DAYS[-1] + random.integers(365, 20 * 365, count).astype("timedelta64[D]")
    bids = random.uniform(92, 104, (count, 1)) + random.normal(0, 0.1, (count, len(_DAYS))).cumsum(axis=1)
    market = _market(random)

    def value(terms: pa.Table, spreads: bool = False) -> None:
        valuation = Valuation(terms, NO_EVENTS, market, Timeline(_DAYS, _DAYS))
        valuation.values(bids)
        figures = valuation.spreads(bids) if spreads else valuation.yields(bids)
        if valuation.faults or np.isnan(next(iter(figures.values()))).any():
            raise RuntimeError("Some bonds were not valued.")

    tables = [_terms(maturities, terms) for terms in _KINDS.values()]
    works = [*(partial(value, terms) for terms in tables), partial(value, tables[0], spreads=True)]
    for work in works:
        work()
    *kinds, spreads = bench.in_turns(*(partial(_each, work, bids.size) for work in works))
    for name, timing in zip(_KINDS, kinds, strict=True):
        against = f"{timing.seconds / kinds[0].seconds:.2f} times fixed" if timing is not kinds[0] else ""
        yield Figure(
            f"{name}: accrued interest and yields", f"{timing.seconds * 1e9:,.0f} ns a bond-day", against
        )
    peer = _quantlib(maturities[:_QUANTLIB_BONDS], bids[:_QUANTLIB_BONDS, 0])
    yield Figure(
        "Fixed: all that, with spreads and nine key rates",
        f"{spreads.seconds * 1e9:,.0f} ns a bond-day",
        f"{peer.seconds / spreads.seconds:,.0f} times as fast as QuantLib's Z-spread and key rates alone",
    )


def _each(work: Callable[[], object], count: int) -> Timing:
    started = time.process_time()
    work()
    return Timing((time.process_time() - started) / count, 0, "")


def _table(name: str, **columns: Any) -> pa.Table:
    count = len(columns["date"])
    given = {key: value if np.ndim(value) else [value] * count for key, value in columns.items()}
    spec = TABLES[name]
    return spec.completed(pa.table(given)).select(spec.schema.names).cast(spec.schema)


def _terms(maturities: Any, terms: dict[str, Any]) -> pa.Table:
    issued = np.full(len(maturities), np.datetime64("2020-01-15"))
    usual = {"currency": "USD", "coupon_type": "fixed", "coupon": 4.5, "frequency": 2, "day_count": "30/360"}
    ids = np.arange(len(maturities)).astype(str)
    rows = _table("bonds", date=issued, id=ids, issue_date=issued, maturity_date=maturities, **usual | terms)
    return resolved(Terms(rows)).append_column("id", rows["id"])


def _market(random: np.random.Generator) -> Market:
    fixed_on = np.busday_offset(_DAYS[-1], np.arange(-300, 1))
    months = np.arange("2022-01", "2024-03", dtype="datetime64[M]").astype("datetime64[D]")
    points = {"years": np.tile(_TENORS, len(_DAYS)), "rate": np.tile(_ZEROS, len(_DAYS))}
    return Market(
        {"currencies": {}, "named": {}},
        series=_table("series", date=fixed_on, id="RATE", value=random.normal(4, 0.02, len(fixed_on))),
        inflation=_table("inflation", date=months, id="CPI", value=110 + np.arange(len(months)) / 3),
        curves=_table("curves", date=np.repeat(_DAYS, len(_TENORS)), id="CURVE", **points),
        curve_ids={"USD": "CURVE"},
    )


def _quantlib(maturities: Any, bids: Any) -> Timing:
    """A Z-spread, and one more price for each key rate. Building the bonds and the moved curves is free."""
    today = ql.DateParser.parseISO(str(_DAYS[0]))
    ql.Settings.instance().evaluationDate = today
    how = (ql.Actual365Fixed(), ql.Compounded, ql.Semiannual)
    dates = [today, *(today + round(365 * years) for years in _TENORS)]
    moved = _ZEROS / 100 + _BUMP * np.vstack([np.zeros(len(_TENORS)), np.eye(len(_TENORS))])
    curve, *bumped = (ql.ZeroCurve(dates, [rates[0], *rates], how[0]) for rates in moved)
    counter = ql.Thirty360(ql.Thirty360.BondBasis)
    ends = (ql.DateParser.parseISO(str(day)) for day in maturities)
    schedules = (ql.MakeSchedule(ql.Date(15, 1, 2020), end, ql.Period(6, ql.Months)) for end in ends)
    bonds = [ql.FixedRateBond(0, 100, schedule, [0.045], counter) for schedule in schedules]
    legs = [ql.Leg(bond.cashflows()) for bond in bonds]

    def loop() -> None:
        for bond, leg, bid in zip(bonds, legs, bids, strict=True):
            spread = ql.BondFunctions.zSpread(bond, ql.BondPrice(bid, ql.BondPrice.Clean), curve, *how, today)
            for other in bumped:
                ql.CashFlows.npv(leg, other, spread, *how, False, today, today)

    return _each(loop, len(bonds))
