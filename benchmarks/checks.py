"""Counts the days of real markets that the checks hold, and the planted mistakes that they catch.

    python -m benchmarks.checks FOLDER

The folder has the real data, which is not part of the project. This measures shares, and no time.
"""

import argparse
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import mistakes as m
from tests.support.calculation import Calculation, read_folder

_DAYS_BEFORE, _DAYS_AFTER = 50, 25
_CURRENCIES = ["USD", "GBP", "CHF", "JPY", "CAD", "AUD", "SEK", "NOK"]
_HEAD = 'id = "X"\ncalendar = ["{}"]\ncurrency = "{}"\nstart_date = {}\n'
_SIZES = [0, 10, 30, 100, np.inf]
_LASTING = ("An amount 1,000 times too large", "Ratings slipped by a row")
"""Their effect is the largest gap in the month that follows."""


@dataclass(frozen=True)
class Market:
    tables: dict[str, pd.DataFrame]
    definition: str
    prices: str
    """The table whose dates are the index's days."""

    def calculated(self, tables: dict[str, pd.DataFrame], start: str | None = None, end: str | None = None):
        definition = re.sub(r'^id = ".*"', 'id = "X"', self.definition, flags=re.M)
        if start:
            definition = re.sub(r"start_date = \S+", f"start_date = {start}", definition)
        calculation = Calculation({name: rows for name, rows in tables.items() if len(rows)}, definition)
        return calculation.levels("X", end), calculation.findings("X", end)

    def case(self, random: np.random.Generator) -> m.Case:
        every = sorted(set(self.tables[self.prices]["date"]))
        start = int(random.integers(22, len(every) - _DAYS_BEFORE - _DAYS_AFTER))
        days = every[start : start + _DAYS_BEFORE + _DAYS_AFTER]
        if "fx" in self.tables and not (self.tables["fx"]["date"] == days[_DAYS_BEFORE]).any():
            return self.case(random)  # The ECB was shut.
        tables = {}
        for name, rows in self.tables.items():
            first = every[start - 22] if name in m.PRICES else ""
            tables[name] = rows[rows["date"].between(first, days[-1] if name != "holidays" else "9")].copy()
        return m.Case(tables, days, days[_DAYS_BEFORE], random)


def _long(wide: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    return wide.rename_axis(index="date", columns=key).stack().dropna().rename(column).reset_index()


def _basket(weights: dict[str, str], currency: str, start: str, calendar: str) -> str:
    head = _HEAD.format(calendar, currency, start) + 'method = "basket"\n'
    return head + "".join(
        f'components.{id} = {{ weight = {100 / len(weights)}, currency = "{own}" }}\n'
        for id, own in weights.items()
    )


def markets(real: Path) -> dict[str, Market]:
    def given(folder: str, definition: str, prices: str) -> Market:
        return Market(read_folder(real / folder / "data"), (real / folder / definition).read_text(), prices)

    shares = given("us_shares", "index.toml", "equity_prices")
    bonds = given("anbima_irfm", "IRFM.toml", "bond_prices")
    ecb = pd.read_csv(real / "as_downloaded/eurofxref-hist.zip", index_col="Date").sort_index()
    ecb = ecb.dropna(axis=1, how="all")
    whole = ecb.dropna(axis=1)
    fx = _long(ecb, "quote", "spot").assign(base="EUR")
    main_fx = fx[fx["quote"].isin(_CURRENCIES)].assign(forward_1m=lambda rows: rows["spot"] * 1.0015)
    deposits = _long(pd.DataFrame(100.0, whole.index, whole.columns), "id", "value")
    abroad = shares.tables["equities"].assign(currency=np.resize(_CURRENCIES, 30))
    funds = pd.read_csv(real / "anbima_irfm/published.csv").pivot(
        index="date", columns="index", values="level"
    )
    funds = funds.set_axis(["ALL", "SHORT", "LONG"], axis=1).dropna()
    sofr = pd.read_csv(real / "as_downloaded/SOFR.csv", index_col=0, parse_dates=True)["Rate (%)"]
    sofr_index = pd.read_csv(real / "as_downloaded/SOFR Compounded Index.csv", index_col=0, parse_dates=True)
    cash = pd.DataFrame({"SOFR": sofr, "DEPOSIT": sofr_index["SOFR Index"]}).dropna().sort_index()
    cash.index = cash.index.strftime("%Y-%m-%d")
    ibm = shares.tables["equity_prices"].query("id == 'IBM'").rename(columns={"close": "value"})
    return {
        "30 US shares, equally weighted": shares,
        "The same, in eight currencies": Market(
            shares.tables | {"equities": abroad, "fx": main_fx},
            shares.definition.replace("USD", "EUR").replace("schedule.months = [3, 6, 9, 12]", ""),
            "equity_prices",
        ),
        "The Dow Jones Industrial Average": given("dow_jones", "DOW.toml", "equity_prices"),
        "Brazil's government bonds (IRF-M)": bonds,
        f"Cash in {len(whole.columns)} currencies, at the ECB's rates": Market(
            {"series": deposits, "fx": fx},
            _basket({name: name for name in whole}, "EUR", whole.index[0], "TARGET"),
            "series",
        ),
        "The three IRF-M indices, as funds": Market(
            {"series": _long(funds, "id", "value"), "holidays": bonds.tables["holidays"]},
            _basket(dict.fromkeys(funds, "BRL"), "BRL", funds.index[0], "ANBIMA"),
            "series",
        ),
        "The SOFR Index, less SOFR": Market(
            {"series": _long(cash, "id", "value")},
            _HEAD.format("SIFMA", "USD", cash.index[1])
            + 'method = "overlay"\nunderlying = "DEPOSIT"\ncash_rate = "SOFR"\nreturn_type = "excess"\n',
            "series",
        ),
        "IBM, hedged into euros": Market(
            {"series": ibm, "fx": main_fx},
            _HEAD.format("NYSE", "EUR", "2001-01-31")
            + 'method = "hedge"\nunderlying = "IBM"\n'
            + 'underlying_currency = "USD"\ncurrency_weights.USD = 100\n',
            "series",
        ),
    }


def plans(by_name: dict[str, Market]) -> dict[str, list[tuple[Market, m.Mistake]]]:
    shares, abroad, _, bonds, _, funds, _, hedged = by_name.values()
    priced = [(shares, "equity_prices"), (bonds, "bond_prices"), (funds, "series"), (abroad, "fx")]
    return {
        **{
            f"One {what} off by 3% to a factor of 4": [(market, m.one_value(table))]
            for what, (market, table) in zip(("close", "bid", "NAV", "FX rate"), priced, strict=True)
        },
        "Two FX rates swapped": [(abroad, m.two_swapped("fx"))],
        "Two share ids swapped on a Rebalance Day": [(abroad, m.ids_swapped_at_a_rebalance)],
        "A file of 2 to 30 days ago": [(market, m.old_file(table)) for market, table in priced],
        "A column slipped by a row": [(market, m.slipped(table)) for market, table in priced[:2]],
        "No FX file": [(abroad, m.no_fx_file)],
        "A dividend 10 or 100 times too large": [(shares, m.dividend_hundredfold)],
        "A dividend sent on two days running": [(shares, m.dividend_twice)],
        "A dividend per new share, on a reverse split": [(shares, m.dividend_per_new_share)],
        "A split's ratio inverted": [(shares, m.split_inverted)],
        "A 2-for-1 split as `bonus` 2": [(shares, m.split_as_bonus)],
        "A share's currency changed": [(abroad, m.currency_changed)],
        "A call at 1.01 for 101": [(bonds, m.call_as_fraction)],
        _LASTING[0]: [(bonds, m.amount_thousandfold)],
        "Dirty prices for clean": [(bonds, m.dirty_for_clean)],
        "A pool factor for a paydown": [(bonds, m.factor_for_paydown)],
        "Bid and ask swapped": [(bonds, m.bid_for_ask)],
        "Spot and forward swapped": [(hedged, m.spot_for_forward)],
        _LASTING[1]: [(bonds, m.ratings_slipped)],
    }


def planted(by_name: dict[str, Market], count: int, seed: int, only: str) -> Iterator[dict[str, object]]:
    for name, ways in plans(by_name).items():
        for number in range(count if re.search(only, name) else 0):
            market, plant = ways[number % len(ways)]
            case = market.case(np.random.default_rng([seed, number, zlib.crc32(name.encode())]))
            plant(case)
            end = case.days[-1] if name in _LASTING else case.day
            right, known = market.calculated(case.right, case.days[0], end)
            wrong, found = market.calculated(case.tables, case.days[0], end)
            found = found[(found["date"] == case.day) & ~found["message"].isin(known["message"])]
            yield {
                "mistake": name,
                "day": case.day,
                "bp": 10_000 * (wrong / right - 1).abs().max(),
                "held": (found["severity"] == "hold").any(),
                "found": len(found) > 0,
            }


def _shares(results: pd.DataFrame) -> list[str]:
    bands = results.groupby(pd.cut(results["bp"], _SIZES, right=False), observed=False)
    held = [f"{band['held'].sum()} of {len(band)}" if len(band) else "" for _, band in bands]
    return [*held, f"{results['found'].mean():.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checks", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=10, help="Of each kind of mistake.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", metavar="PATTERN", help="The markets and mistakes to measure.")
    parser.add_argument("--verbose", action="store_true", help="List the false holds and the large misses.")
    options = parser.parse_args()
    by_name = markets(options.folder)
    print("| Market | Days | Days that hold | Days with a warning of these checks |\n|---|---|---|---|")
    for name, market in by_name.items():
        if re.search(options.only, name):
            levels, found = market.calculated(market.tables)
            held = found[found["severity"] == "hold"]
            warned = found[found["surprise"].notna() & (found["severity"] == "warn")]
            print(f"| {name} | {len(levels):,} | {held['date'].nunique()} | {warned['date'].nunique()} |")
            if options.verbose:
                print(
                    *(f"{f.date} {f.surprise} {f.effect_bp:.0f} {f.message}" for f in held.itertuples()),
                    sep="\n",
                )
    results = pd.DataFrame(planted(by_name, options.count, options.seed, options.only))
    if results.empty:
        return
    print(
        "\n| Mistake | Under 10 bp | 10 to 30 | 30 to 100 | Over 100 | With a finding |\n" + "|---" * 6 + "|"
    )
    for name, own in [*results.groupby("mistake", sort=False), ("All", results)]:
        print(f"| {' | '.join([name, *_shares(own)])} |")
    if options.verbose:
        print(results[(results["bp"] >= 30) & ~results["held"]].to_string())


if __name__ == "__main__":
    main()
