"""Small made-up bond markets that mix features, with their events crowded around the rebalances.

A new feature joins every law in `test_bond_laws` with one function under `@feature`. Each draws from a random
generator of its own, so it leaves the others' draws alone.
"""

from datetime import date, timedelta
from random import Random

import pandas as pd

from tests.unit.bonds.peer import random_bond, random_schedule
from tests.unit.methods.bond.market import MBS, bond, event, exchange

FIRST_PRICE = date(2023, 10, 13)
REBALANCES = [
    date(2023, 10, 31),
    date(2023, 11, 30),
    date(2023, 12, 29),
    date(2024, 1, 31),
    date(2024, 2, 29),
]
END = date(2024, 3, 6)
DAYS = [day.date() for day in pd.bdate_range(FIRST_PRICE, END)]
CAP = 22

FEATURES = []


def feature(function):
    FEATURES.append(function)
    return function


class World:
    """TOP selects the bonds. SHORT and LONG share them out, and CAPPED takes them all, capped by issuer."""

    def __init__(self, seed, without=()):
        random = Random(seed)
        self.lag = random.choice([0, 3, 6])
        self.keys = {
            "schedule.selection_days_before": self.lag,
            "pricing.settlement_days": random.choice([0, 0, 1, 2]),
            "life.months_to_enter": random.choice([12, 18]),
            "rating.minimum": '"BBB-"',
        }
        self.sections = ""
        self.tables = {"bonds": [], "bond_events": [], "decisions": [], "attributes": []}
        self.unpriced = set()
        self._untouched = [self.issue(random, f"B{number:02}")["id"] for number in range(36)]
        self.features = []
        for function in FEATURES:
            own = Random(f"{seed} {function.__name__}")
            if own.random() < 0.65 and function.__name__ not in without:
                self.features.append(function.__name__)
                function(self, own)
        self._price(seed)
        self.tables = {name: rows for name, rows in self.tables.items() if rows}

    def issue(self, random, id, first_row=FIRST_PRICE, **more):
        terms = random_bond(random, id, FIRST_PRICE, (1.3, 4))
        terms |= {"date": str(first_row), "amount_outstanding": random.randint(1, 9) * 1e8}
        terms |= {"issuer": f"Issuer {min(random.randrange(14), random.randrange(14))}"} | more
        self.tables["bonds"].append(terms)
        return terms

    def some_bonds(self, random, count):
        """Mostly ones that no other feature has taken, as some events exclude each other."""
        chosen = random.sample(self._untouched, count)
        self._untouched = [id for id in self._untouched if id not in chosen]
        return [self.terms(id) for id in chosen]

    def terms(self, id):
        return next(row for row in self.tables["bonds"] if row["id"] == id)

    def some_day(self, random):
        near = random.choice(REBALANCES[1:]) + timedelta(random.randint(-10, 2))
        return random.choice([near, near, REBALANCES[0] + timedelta(random.randint(1, 120))])

    def selection_day(self, rebalance):
        return DAYS[DAYS.index(rebalance) - self.lag]

    def add(self, *events):
        self.tables["bond_events"] += events

    def decide(self, day, type, id=None, value=None):
        self.tables["decisions"].append(
            {"date": str(day), "index": "TOP", "type": type, "id": id, "value": value, "reason": "Made up"}
        )

    def _price(self, seed):
        prices = []
        for id, first in {row["id"]: row["date"] for row in reversed(self.tables["bonds"])}.items():
            random = Random(f"{seed} {id}")
            bid = random.uniform(90, 110)
            for day in DAYS:
                bid = round(bid * (1 + random.gauss(0, 0.004)), 3)
                if str(day) >= first and (day, id) not in self.unpriced and (day, None) not in self.unpriced:
                    prices.append({"date": str(day), "id": id, "bid": bid, "ask": round(bid + 0.4, 3)})
        random = Random(f"{seed} fx")
        self.tables["bond_prices"] = prices
        self.tables["fx"] = [
            {"date": str(day), "base": "GBP", "quote": "USD", "spot": round(random.uniform(1.24, 1.26), 5)}
            for day in DAYS
        ]

    def top(self, id="TOP"):
        keys = "".join(f"{key} = {value}\n" for key, value in self.keys.items())
        keys += f"start_date = {REBALANCES[0]}\n"
        return f'id = "{id}"\nmethod = "bond"\ncurrency = "USD"\n{keys}{self.sections}'

    @property
    def definitions(self):
        subs = {
            "SHORT": "life.under_months = 30",
            "LONG": "life.months_to_stay = 30",
            "CAPPED": f'weighting.caps = [{{ by = "issuer", percent = {CAP} }}]',
        }
        return [
            self.top(),
            *(f'id = "{id}"\nparent = "TOP"\nwhen_empty = "hold_level"\n{keys}' for id, keys in subs.items()),
        ]


@feature
def new_issues(world, random):
    for number in range(3):
        day = world.some_day(random)
        world.issue(random, f"N{number}", day)


@feature
def migrations(world, random):
    for terms in world.some_bonds(random, 3):
        change = random.choice([{"rating_sp": "BB"}, {"amount_outstanding": 15e8}, {"issuer": "Issuer 0"}])
        world.tables["bonds"].append(terms | change | {"date": str(world.some_day(random))})


@feature
def failures(world, random):
    for terms in world.some_bonds(random, 2):
        world.add(
            event(
                str(world.some_day(random)), terms["id"], random.choice(["default", "flat", "missed_coupon"])
            )
        )


@feature
def redemptions(world, random):
    for terms in world.some_bonds(random, 2):
        world.add(event(str(world.some_day(random)), terms["id"], "redemption", price=101.0))


@feature
def coupon_changes(world, random):
    for terms in world.some_bonds(random, 2):
        world.add(
            event(str(world.some_day(random)), terms["id"], "coupon_change", float(random.randint(1, 9)))
        )


@feature
def paydowns_with_new_amounts(world, random):
    for terms in world.some_bonds(random, 2):
        day = str(world.some_day(random))
        world.add(event(day, terms["id"], "paydown", 25.0, random.choice([None, 99.0])))
        world.tables["bonds"].append(
            terms | {"date": day, "amount_outstanding": 0.75 * terms["amount_outstanding"]}
        )


@feature
def paydowns_alone(world, random):
    first, second, third = world.some_bonds(random, 3)
    world.add(event(str(world.some_day(random)), first["id"], "paydown", random.choice([30.0, 100.0])))
    days = sorted({str(world.some_day(random)) for _ in range(3)})
    world.add(*(event(day, second["id"], "factor", 0.8 ** (n + 1)) for n, day in enumerate(days)))
    world.add(*random_schedule(random, third, FIRST_PRICE))


@feature
def pools(world, random):
    world.keys["weighting.mbs_market"] = '{ admitted_features = ["mega_pool"], minimum_balance = 1e8 }'
    world.keys["eligible.excluded_features"] = '["inflation_linked", "mega_pool"]'
    for number, features in enumerate([None, None, "mega_pool"]):
        life = {"average_life": random.choice([2.0, 4.0]), "amount_outstanding": random.randint(2, 5) * 1e8}
        world.tables["bonds"].append(
            bond(f"P{number}", **MBS | life, features=features, date=str(FIRST_PRICE))
        )


def _exchanged(world, random, terms, day):
    """For a new bond, which the old one's prices make way for."""
    new = world.issue(random, f"S{terms['id']}", day, currency=terms["currency"], ex_dividend_days=0)
    world.add(exchange(str(day), terms["id"], new["id"], random.choice([100.0, 80.0, 112.5])))
    world.unpriced |= {(later, terms["id"]) for later in DAYS if later > day}
    return new


@feature
def exchanges(world, random):
    for terms in world.some_bonds(random, 3):
        _exchanged(world, random, terms, world.some_day(random))


@feature
def successors_with_a_fate(world, random):
    for terms in world.some_bonds(random, 2):
        day = random.choice(REBALANCES[1:]) - timedelta(random.randint(2, 6))
        new = _exchanged(world, random, terms, day)
        later = day + timedelta(random.randint(1, 4))
        fate = random.choice(["redemption", "default", "exchange"])
        _exchanged(world, random, new, later) if fate == "exchange" else world.add(
            event(str(later), new["id"], fate)
        )


@feature
def exchanges_into_members(world, random):
    old, new = world.some_bonds(random, 2)
    new["currency"] = old["currency"]
    world.add(exchange(str(world.some_day(random)), old["id"], new["id"], 90.0))


@feature
def missing_prices(world, random):
    ids = sorted({row["id"] for row in world.tables["bonds"]})
    world.unpriced |= {(random.choice(DAYS[:-1]), random.choice(ids)) for _ in range(60)}


@feature
def a_shut_market(world, random):
    day = world.selection_day(random.choice(REBALANCES[1:]))
    world.unpriced |= {(day, row["id"]) for row in world.tables["bonds"] if row["currency"] == "GBP"}


@feature
def a_closure(world, random):
    day = world.selection_day(random.choice(REBALANCES[1:]))
    world.unpriced.add((day, None))
    world.decide(day, "skip_day")


@feature
def decisions(world, random):
    removed, fixed = world.some_bonds(random, 2)
    world.decide(world.some_day(random), "remove", removed["id"])
    world.decide(
        random.choice([world.selection_day(REBALANCES[2]), DAYS[50]]), "fix_price", fixed["id"], 97.0
    )


@feature
def caps(world, random):
    world.keys["weighting.caps"] = f'[{{ by = "issuer", percent = {CAP - 4} }}]'


@feature
def a_rule_on_an_attribute(world, random):
    world.keys["rules"] = '[{ field = "sector", not_in = ["Tobacco"], missing = "in" }]'
    for terms in world.some_bonds(random, 2):
        row = {"date": str(world.some_day(random)), "id": terms["id"], "name": "sector", "value": "Tobacco"}
        world.tables["attributes"].append(row)


@feature
def other_weights(world, random):
    world.keys["weighting.scheme"] = random.choice(['"equal"', '"market_value"'])
    world.keys["weighting.tilt"] = '{ field = "best_rating_since_issue", factors = { A = 1.5, BBB = 0.7 } }'
    world.keys["weighting.concentration"] = '{ by = "id", max = 12, above = 8, total = 45 }'


@feature
def cash(world, random):
    world.keys["cash.reinvest"] = random.choice(['"daily"', '"rebalance"'])
    world.keys["cash.rates"] = '{ USD = "RATE", GBP = "RATE" }'
    rates = [{"date": str(day), "id": "RATE", "value": random.uniform(-1, 6)} for day in DAYS[::2]]
    world.tables["series"] = [*world.tables.get("series", []), *rates]


@feature
def a_dated_change(world, random):
    change = random.choice(['rating.minimum = "BB"', 'pricing.entry = "bid"', 'return_type = "price"'])
    world.sections += f"[[changes]]\neffective = {world.some_day(random)}\n{change}\n"


@feature
def floaters(world, random):
    world.keys["eligible.coupon_types"] = '["fixed", "zero", "floating"]'
    world.tables["series"] = [
        {"date": f"{day:%Y-%m-%d}", "id": "RATE", "value": round(random.uniform(4, 4.2), 3)}
        for day in pd.bdate_range("2021-01-01", END)
    ]
    for method in ("advance", "compounded", "averaged"):
        terms = {"reference_rate": "RATE", "rate_method": method, "rate_lag_days": 5, "ex_dividend_days": 0}
        world.issue(random, f"F{method}", coupon_type="floating", margin=0.5, **terms)


@feature
def linkers(world, random):
    world.keys["eligible.excluded_features"] = '["mega_pool"]'
    world.tables["inflation"] = [
        {"date": f"{month:%Y-%m-%d}", "id": "CPI", "value": round(100 + number + random.random(), 1)}
        for number, month in enumerate(pd.date_range("2021-01-01", "2024-01-01", freq="MS"))
    ]
    for terms in random.sample(world.tables["bonds"][:36], 4):
        for row in (row for row in world.tables["bonds"] if row["id"] == terms["id"]):
            row |= {"inflation_index": "CPI", "inflation_base": 110.0, "inflation_lag_months": 3}


@feature
def dirty_prices(world, random):
    world.issue(random, "D", price_basis="dirty")


@feature
def call_schedules(world, random):
    world.tables["calls"] = [
        {"date": str(world.some_day(random)), "id": terms["id"], "price": 100.0, "style": style}
        for terms, style in zip(random.sample(world.tables["bonds"][:36], 2), ("from", "on"), strict=True)
    ]


@feature
def spreads(world, random):
    world.keys["analytics.curves"] = '{ USD = "CURVE" }'
    gap = random.randrange(len(DAYS))
    world.tables["curves"] = [
        {"date": str(day), "id": "CURVE", "years": years, "rate": random.uniform(4, 5), "kind": "par"}
        for day in [*DAYS[: gap + 1], *DAYS[gap + 9 :]]
        for years in (1.0, 5.0)
    ]
