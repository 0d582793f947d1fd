"""The same work done with QuantLib, pyarrow and bt. Each is timed on its inner work alone."""

from pathlib import Path

import bt
import pandas as pd
import pyarrow.csv
import QuantLib as ql

from benchmarks.measuring import Timing, timed

_SAMPLED_BONDS = 3_000
_SAMPLED_DAYS = 20
_DAY_COUNTS = {
    "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT-ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360-US": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "NL/365": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    "ACT/365-CA": ql.Actual365Fixed(),  # As fast, and only the time is used.
}


def quantlib_per_bond_day(data: Path) -> Timing:
    """Accrued, yield, duration and convexity, for a sample of the first days. Building the bonds is free."""
    terms = pd.read_csv(data / "bonds.csv", nrows=100_000, dtype=str).drop_duplicates("id")
    prices = pd.read_csv(data / "bond_prices.csv", nrows=1_000_000)
    days = prices["date"].unique()[:_SAMPLED_DAYS]
    terms = terms[terms["id"].isin(prices["id"]) & (terms["coupon_type"] == "fixed")].dropna(
        subset=["maturity_date"]
    )
    terms = terms[(terms["maturity_date"] > days[-1]) & (terms["issue_date"] <= days[0])]
    terms = terms.sample(min(_SAMPLED_BONDS, len(terms)), random_state=1)
    bonds = {row["id"]: _bond(row) for row in terms.to_dict("records")}
    prices = prices[prices["id"].isin(bonds) & prices["date"].isin(days)]
    work = [
        (ql.DateParser.parseISO(day), *bonds[id], ql.BondPrice(bid, ql.BondPrice.Clean))
        for day, id, bid in zip(prices["date"], prices["id"], prices["bid"], strict=True)
    ]

    def loop() -> None:
        for day, bond, counter, frequency, price in work:
            bond.accruedAmount(day)
            found = ql.BondFunctions.bondYield(bond, price, counter, ql.Compounded, frequency, day)
            rate = ql.InterestRate(found, counter, ql.Compounded, frequency)
            ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, day)
            ql.BondFunctions.convexity(bond, rate, day)

    return Timing(timed(loop).seconds / len(work), 0, "")


def _bond(terms: dict[str, str]) -> tuple[ql.FixedRateBond, ql.DayCounter, int]:
    issue, maturity = (ql.DateParser.parseISO(terms[name]) for name in ("issue_date", "maturity_date"))
    frequency = int(terms["frequency"])
    counter = _DAY_COUNTS[terms["day_count"]]
    rolling = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
    schedule = ql.Schedule(issue, maturity, ql.Period(12 // frequency, ql.Months), *rolling)
    return ql.FixedRateBond(0, 100, schedule, [float(terms["coupon"]) / 100], counter), counter, frequency


def pyarrow_reading(file: Path) -> Timing:
    """On all cores, into memory."""
    timing = timed(lambda: pyarrow.csv.read_csv(file))
    pyarrow.default_memory_pool().release_unused()
    return timing


def bt_monthly_equal_weights(data: Path) -> Timing:
    """The closes are in memory already, and it knows no dividend, corporate action or currency."""
    closes = pd.read_csv(data / "equity_prices.csv", parse_dates=["date"])
    closes = closes.pivot(index="date", columns="id", values="close").ffill()
    rules = [bt.algos.RunMonthly(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
    return timed(lambda: bt.run(bt.Backtest(bt.Strategy("peer", rules), closes, integer_positions=False)))
