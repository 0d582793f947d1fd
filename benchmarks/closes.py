"""What a close costs as the history grows, and as the indices do."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.costs import close_in_parts
from benchmarks.measuring import Bench, Figure, Timing, Workspace, median
from indexfarm.runtime.config import Config
from tests.support.postgres import Postgres

BASKETS = 1_000
_SERIES = 200
_COMPONENTS = 5
_MEMBERS = 50
_METHODS = {
    "basket": 'components = { S0.weight = 60, S1 = { weight = 40, currency = "USD" } }',
    "bond": "",
    "equity": "",
    "hedge": 'underlying = "S0"\ncurrency_weights = { USD = 100 }',
    "risk_control": "target_volatility = 3\nvolatility.windows = [20]\ncomponents.S0.weight = 100",
    "allocation": "trend = { short_window = 5, long_window = 20 }\ncomponents = { S0.cap = 60, S1.cap = 40 }",
    "overlay": 'underlying = "S0"\nfee = 1',
}
_LAST_DAY = "2025-06-30"
_CLOSES = pd.bdate_range("2025-06-09", _LAST_DAY).strftime("%Y-%m-%d").tolist()


def write_baskets(folder: Path, count: int, years: int) -> Path:
    """Made-up series in two currencies, and baskets of a few of them each."""
    folder.mkdir()
    random = np.random.default_rng(1)
    days = pd.bdate_range(pd.Timestamp(_LAST_DAY) - pd.DateOffset(years=years), _LAST_DAY, name="date")
    walks = 100 * np.exp(random.normal(0, 0.005, (len(days), _SERIES + 1)).cumsum(axis=0))
    ids = [f"S{number}" for number in range(_SERIES)]
    series = pd.DataFrame(walks[:, 1:].round(4), days, pd.Index(ids, name="id")).stack().rename("value")
    series.to_csv(folder / "series.csv")
    fx = pd.DataFrame({"base": "EUR", "quote": "USD", "spot": (walks[:, 0] / 90).round(5)}, days)
    fx.to_csv(folder / "fx.csv")
    definitions = folder.with_name(f"{folder.name} definitions")
    definitions.mkdir()
    for number in range(count):
        first, *others = random.choice(ids, _COMPONENTS, replace=False)
        lines = [
            f'id = "K{number}"',
            'method = "basket"',
            'currency = "EUR"',
            f"start_date = {days[0].date()}",
        ]
        lines.append(f'components.{first} = {{ weight = 20, currency = "USD" }}')
        lines += [f"components.{id}.weight = 20" for id in others]
        (definitions / f"{number}.toml").write_text("\n".join(lines))
    return definitions


def write_markets(folder: Path, start: str) -> Path:
    """Series, shares and bonds, from as long before `start` as an index that starts then needs."""
    if folder.exists():
        return folder
    folder.mkdir()
    days = pd.bdate_range(pd.Timestamp(start) - pd.DateOffset(months=4), _LAST_DAY, name="date")
    ids = pd.Index([f"S{number}" for number in range(_MEMBERS)], name="id")
    walks = 100 * np.exp(np.random.default_rng(1).normal(0, 0.003, (len(days), _MEMBERS + 1)).cumsum(axis=0))
    prices = pd.DataFrame(walks[:, 1:].round(4), days, ids).stack()
    for table, column in {"series": "value", "equity_prices": "close", "bond_prices": "bid"}.items():
        prices.rename(column).to_csv(folder / f"{table}.csv")
    spot = (walks[:, 0] / 90).round(6)
    fx = pd.DataFrame({"base": "EUR", "quote": "USD", "spot": spot, "forward_1m": spot + 0.001}, days)
    fx.to_csv(folder / "fx.csv")
    terms = pd.DataFrame({"date": days[0], "currency": "EUR", "country": "DE"}, ids)
    terms.assign(free_float_shares=1e8, dividend_yield=2).to_csv(folder / "equities.csv")
    coupons = {"coupon_type": "fixed", "coupon": 3, "frequency": 1, "day_count": "ACT/ACT-ICMA"}
    life = {"issue_date": "2005-03-15", "maturity_date": "2035-03-15", "amount_outstanding": 1e9}
    terms.assign(issuer=ids, issuer_type="corporate", **coupons, **life).to_csv(folder / "bonds.csv")
    return folder


def publish(farm: Workspace, data: Path, definitions: Path) -> None:
    """Up to a day in mid-month, and one close more, so that the next is like any other."""
    farm("load", data)
    farm("define", definitions)
    for day in _CLOSES[:2]:
        farm("run", "--to", day, "--workers", 2)


def closes(bench: Bench, farms: list[Workspace], *options: object) -> list[tuple[Timing, float]]:
    """For each farm, the median of some closes, and the bytes that each adds to the store and to SQLite."""
    sizes = [_size(farm.home) for farm in farms]
    rounds = [
        [farm("run", "--to", day, *options) for farm in farms] for day in _CLOSES[2 : 2 + bench.repeats]
    ]
    return [
        (median(timings), (_size(farm.home) - size) / bench.repeats)
        for farm, size, timings in zip(farms, sizes, zip(*rounds, strict=True), strict=True)
    ]


def _size(home: Path) -> int:
    return sum(path.stat().st_size for path in [*home.glob("store/*/*"), *home.glob("indexfarm.db")])


def measure(bench: Bench) -> Iterator[Figure]:
    yield from _by_history(bench)
    count = bench.size(BASKETS)
    data = bench.folder / "data"
    definitions = write_baskets(data, count, years=10)
    farms = [bench.workspace("baskets"), bench.earlier_workspace("baskets")]
    for farm in farms:
        publish(farm, data, definitions)
    (now, stored), (then, stored_then) = closes(bench, farms, "--inline")
    yield Figure(
        f"A close of {count:,} baskets of ten years, in one process",
        f"{now.cpu_seconds:.1f} s of CPU, {stored / 1e6:.1f} MB stored",
        f"{now.cpu_seconds / then.cpu_seconds:.2f} of 0.3.0's CPU; it stores {stored_then / 1e6:.0f} MB",
    )


def _by_history(bench: Bench) -> Iterator[Figure]:
    """One index of each method, with one year behind it and with fifteen."""
    for method, keys in _METHODS.items():
        farms = [bench.workspace(f"{method}, {years} years") for years in (1, 15)]
        for farm, start in zip(farms, ("2024-06-28", "2010-06-30"), strict=True):
            definition = bench.folder / f"{method}.toml"
            definition.write_text(
                f'id = "X"\nmethod = "{method}"\ncurrency = "EUR"\nstart_date = {start}\n{keys}'
            )
            publish(farm, write_markets(bench.folder / f"from {start}", start), definition)
        (young, young_bytes), (old, old_bytes) = closes(bench, farms, "--inline")
        yield Figure(
            f"A close of one {method} index of 15 years",
            f"{old}, {old_bytes / 1e3:.0f} kB stored",
            f"Of one year's: time {old.seconds / young.seconds:.2f}, bytes {old_bytes / young_bytes:.2f}",
        )


def measure_many(bench: Bench) -> Iterator[Figure]:
    """Through the command, on PostgreSQL and two workers. The serial parts are timed from inside."""
    count = bench.size(10 * BASKETS)
    data = bench.folder / "data"
    definitions = write_baskets(data, count, years=1)
    postgres = Postgres()
    postgres.start()
    try:
        url = postgres.new_database()
        farm = bench.workspace("many", url)
        publish(farm, data, definitions)
        [(timing, _)] = closes(bench, [farm], "--workers", 2)
        yield Figure(
            f"A close of {count:,} baskets on PostgreSQL and two workers", f"{timing}, {timing.memory}"
        )
        config = Config.load(home=farm.home, database_url=url)
        yield from close_in_parts(config, "PostgreSQL", count, date.fromisoformat(_CLOSES[2 + bench.repeats]))
    finally:
        postgres.remove()
