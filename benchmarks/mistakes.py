"""Mistakes to plant in a market. Each changes the tables on the market's `day`, as a vendor might."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

PRICES = {"equity_prices": "close", "bond_prices": "bid", "series": "value", "fx": "spot"}


@dataclass
class Case:
    """Some months of a market. `right` has the tables without the mistake."""

    tables: dict[str, pd.DataFrame]
    days: list[str]
    day: str
    random: np.random.Generator
    right: dict[str, pd.DataFrame] = field(init=False)

    def __post_init__(self) -> None:
        self.right = {name: rows.copy() for name, rows in self.tables.items()}

    def before(self, days: int) -> str:
        return self.days[self.days.index(self.day) - days]

    def today(self, table: str) -> pd.Index:
        rows = self.tables[table]
        return rows.index[rows["date"] == self.day]

    def some(self, table: str, count: int = 1) -> np.ndarray:
        return self.random.choice(self.today(table), count, replace=False)

    def member(self, table: str) -> tuple[str, float]:
        """One that is priced to the end, and its price on the day."""
        rows = self.tables[table]
        lasting = rows.loc[rows["date"] == self.days[-1], "id"]
        early = rows.loc[rows["date"] == self.days[0], "id"]
        today = rows.loc[self.today(table)]
        row = (
            today[today["id"].isin(lasting) & today["id"].isin(early)]
            .sample(random_state=self.random)
            .iloc[0]
        )
        return row["id"], row[PRICES[table]]

    def size(self, least: float, most: float) -> float:
        """Evenly spread on a logarithmic scale."""
        return float(np.exp(self.random.uniform(np.log(least), np.log(most))))

    def add(
        self, table: str, wrong: dict[str, object] | None, right: dict[str, object] | None = None
    ) -> None:
        for tables, row in ((self.tables, wrong), (self.right, right)):
            if row is not None:
                rows = pd.DataFrame([{"date": self.day} | row])
                tables[table] = pd.concat([*filter(len, [tables.get(table, ())]), rows], ignore_index=True)

    def scale_from_today(self, id: str, factor: float) -> None:
        """A real event, in the right tables too."""
        for tables in (self.tables, self.right):
            rows = tables["equity_prices"]
            rows.loc[(rows["id"] == id) & (rows["date"] >= self.day), "close"] *= factor

    def restate(self, table: str, id: str, day: str, **terms: object) -> None:
        rows = self.tables[table]
        later = (rows["id"] == id) & (rows["date"] >= day)
        last = rows[(rows["id"] == id) & (rows["date"] <= day)].iloc[-1].to_dict()
        self.tables[table] = rows[~later]
        self.add(table, last | terms | {"date": day})


Mistake = Callable[[Case], None]


def one_value(table: str) -> Mistake:
    def plant(case: Case) -> None:
        factor = (1 + case.size(0.03, 3)) ** case.random.choice([-1, 1])
        case.tables[table].loc[case.some(table), PRICES[table]] *= factor

    return plant


def two_swapped(table: str) -> Mistake:
    def plant(case: Case) -> None:
        rows, pair = case.tables[table], case.some(table, 2)
        rows.loc[pair, PRICES[table]] = rows.loc[pair[::-1], PRICES[table]].to_numpy()

    return plant


def old_file(table: str) -> Mistake:
    def plant(case: Case) -> None:
        rows = case.tables[table]
        old = rows[rows["date"] == case.before(case.random.integers(2, 31))].assign(date=case.day)
        case.tables[table] = pd.concat([rows.drop(case.today(table)), old], ignore_index=True)

    return plant


def slipped(table: str) -> Mistake:
    def plant(case: Case) -> None:
        rows, today = case.tables[table], case.today(table)
        rows.loc[today, PRICES[table]] = np.roll(rows.loc[today, PRICES[table]], 1)

    return plant


def no_fx_file(case: Case) -> None:
    case.tables["fx"] = case.tables["fx"].drop(case.today("fx"))


def spot_for_forward(case: Case) -> None:
    rows, today = case.tables["fx"], case.today("fx")
    rows.loc[today, ["spot", "forward_1m"]] = rows.loc[today, ["forward_1m", "spot"]].to_numpy()


def _dividend(case: Case) -> tuple[int, pd.Series]:
    """Moves the case to the ex date of a real one."""
    rows = case.tables["corporate_actions"]
    due = rows[(rows["type"] == "dividend") & rows["date"].isin(case.days[45:-2])]
    row = due.sample(random_state=case.random).iloc[0]
    case.day = row["date"]
    return row.name, row


def dividend_hundredfold(case: Case) -> None:
    place, row = _dividend(case)
    closes = case.tables["equity_prices"].query("id == @row.id and date == @case.day")["close"]
    # One that is larger than the price fails the index.
    case.tables["corporate_actions"].loc[place, "amount"] *= (
        100 if 150 * row["amount"] < closes.item() else 10
    )


def dividend_twice(case: Case) -> None:
    _, row = _dividend(case)
    case.day = case.before(-1)
    case.add("corporate_actions", row.to_dict() | {"date": case.day})


def dividend_per_new_share(case: Case) -> None:
    place, row = _dividend(case)
    split = {"id": row["id"], "type": "split", "ratio": 0.1}
    case.add("corporate_actions", split, split)
    case.scale_from_today(row["id"], 10)
    case.tables["corporate_actions"].loc[place, "amount"] *= 10


def split_inverted(case: Case) -> None:
    id, _ = case.member("equity_prices")
    ratio = case.random.choice([1.05, 1.1, 1.25, 1.5])
    case.add("corporate_actions", *({"id": id, "type": "split", "ratio": r} for r in (1 / ratio, ratio)))
    case.scale_from_today(id, 1 / ratio)


def split_as_bonus(case: Case) -> None:
    id, _ = case.member("equity_prices")
    case.add("corporate_actions", *({"id": id, "type": kind, "ratio": 2.0} for kind in ("bonus", "split")))
    case.scale_from_today(id, 0.5)


def ids_swapped_at_a_rebalance(case: Case) -> None:
    months = pd.Series(case.days).str[:7]
    case.day = case.days[months.index[months != months.shift(-1)][-2]]
    two_swapped("equity_prices")(case)


def currency_changed(case: Case) -> None:
    id, _ = case.member("equity_prices")
    terms = case.tables["equities"].set_index("id")["currency"]
    case.restate("equities", id, case.day, currency=case.random.choice(sorted(set(terms) - {terms[id]})))


def call_as_fraction(case: Case) -> None:
    id, bid = case.member("bond_prices")
    case.add("bond_events", *({"id": id, "type": "redemption", "price": p} for p in (bid / 100, bid)))


def _first_of_a_month(case: Case) -> str:
    """Moves the case to the Rebalance Day, and returns a day before its Selection Day."""
    months = pd.Series(case.days).str[:7]
    case.day = case.days[months.index[(months != months.shift()) & (months.index >= 40)][0]]
    return case.before(12)


def amount_thousandfold(case: Case) -> None:
    day = _first_of_a_month(case)
    id, _ = case.member("bond_prices")
    amount = case.tables["bonds"].query("id == @id and date <= @day")["amount_outstanding"].iloc[-1]
    case.restate("bonds", id, day, amount_outstanding=1000 * amount)


def ratings_slipped(case: Case) -> None:
    day = _first_of_a_month(case)
    ids = sorted(set(case.tables["bonds"]["id"]))
    ratings = case.random.choice(["AAA", "AA", "A+", "A-", "BBB"], len(ids))
    for tables in (case.tables, case.right):
        tables["bonds"]["issuer_rating_sp"] = tables["bonds"]["id"].map(dict(zip(ids, ratings, strict=True)))
    rows = case.tables["bonds"]
    rows.loc[rows["date"] > day, "issuer_rating_sp"] = rows["id"].map(
        dict(zip(ids, np.roll(ratings, 1), strict=True))
    )
    for id in set(rows.loc[rows["date"] <= day, "id"]):
        case.restate("bonds", id, day, issuer_rating_sp=np.roll(ratings, 1)[ids.index(id)])


def dirty_for_clean(case: Case) -> None:
    """Brazil's NTN-F pay 10% a year, on 1 January and 1 July."""
    rows, day = case.tables["bond_prices"], pd.Timestamp(case.day)
    accrued = 10 * (day - pd.Timestamp(day.year, 1 if day.month < 7 else 7, 1)).days / 365
    rows.loc[(rows["date"] == case.day) & rows["id"].str.startswith("NTN"), "bid"] += accrued


def bid_for_ask(case: Case) -> None:
    for tables in (case.tables, case.right):
        tables["bond_prices"]["ask"] = tables["bond_prices"]["bid"] + 0.1
    rows, today = case.tables["bond_prices"], case.today("bond_prices")
    rows.loc[today, ["bid", "ask"]] = rows.loc[today, ["ask", "bid"]].to_numpy()


def factor_for_paydown(case: Case) -> None:
    id, _ = case.member("bond_prices")
    earlier = {"id": id, "type": "paydown", "value": 10.0, "date": case.before(21)}
    case.add("bond_events", earlier, earlier)
    case.add("bond_events", *({"id": id, "type": "paydown", "value": value} for value in (0.81, 10.0)))
