"""Seeded made-up markets with gaps, mistakes and decisions, and indices of mixed features on them."""

import os

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2023-01-02", "2024-01-31")
START = "2023-04-03"
FIRST_SEED = int(os.environ.get("INDEXFARM_TEST_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("INDEXFARM_TEST_WORLDS", 3)))


class World:
    """`tables` and `definitions` are for a Calculation. The index to test is X."""

    def __init__(self, seed):
        self.seed = seed
        self.random = np.random.default_rng(seed)
        self.tables = {"decisions": [self.decision(self.pick("2023-08-31", self.day()), "skip_day")]}
        self.definitions = []
        self.beneath = None
        spots = self.walks(["USD", "GBP"], 0.004) / 100
        spots.loc[self.day(), "GBP"] *= 1.12
        fx = self.rows(self.gapped(spots), "quote", "spot").assign(base="EUR")
        self.tables["fx"] = fx.assign(forward_1m=fx["spot"] * 1.002)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def maybe(self, text, chance=0.5):
        return text + "\n" if self.random.random() < chance else ""

    def day(self, first=75, last=None):
        return str(DAYS[self.random.integers(first, last or len(DAYS) - 5)].date())

    def walks(self, ids, volatility=0.01):
        steps = self.random.normal(0, volatility, (len(DAYS), len(ids)))
        return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), DAYS.rename("date"), list(ids))

    def gapped(self, values, chance=0.03):
        """No value is missing on the first days, the start date or the last day."""
        may_lack = (DAYS > START) & (DAYS[-1] > DAYS)
        return values.mask((self.random.random(values.shape) < chance) & may_lack[:, None])

    @staticmethod
    def rows(values, key="id", name="value"):
        return values.rename_axis(columns=key).stack().dropna().rename(name).reset_index()

    @staticmethod
    def decision(day, type, id="", **more):
        return {"date": day, "index": "X", "type": type, "id": id, "reason": "the committee"} | more

    def decide(self, *arguments, **more):
        self.tables["decisions"].append(self.decision(*arguments, **more))

    def define(self, method, keys, changes=(), id="X"):
        text = f'id = "{id}"\nmethod = "{method}"\ncurrency = "EUR"\nstart_date = {START}\n'
        text += self.maybe("base_date = 2023-04-12") + keys + "\n"
        if changes and self.random.random() < 0.6:
            text += f'[[changes]]\neffective = {self.day()}\nreason = "A review"\n{self.pick(*changes)}\n'
        self.definitions.append(text)

    def series(self, ids, chance=0.03):
        values = self.walks(ids)
        values.loc[self.day(), ids[0]] *= 1.3
        values["RATE"] = 3 + self.random.normal(0, 0.02, len(DAYS)).cumsum()
        self.tables["series"] = self.rows(self.gapped(values, chance))


def equity(world):
    ids = [f"S{number:02}" for number in range(14)]
    closes = world.gapped(world.walks(ids, 0.02))
    closes.loc[world.day(), "S00"] *= 100
    closes.loc[world.day(70, 90) : world.day(220), "S01"] = np.nan
    actions = [
        {"date": world.day(1), "id": id, "type": world.pick("dividend", "dividend", "special_dividend")}
        | {"amount": 1.5, "currency": world.pick(None, "GBP"), "reference": str(number)}
        for id in ids[:10]
        for number in range(3)
    ]
    split, renamed = world.day(), world.day()
    closes.loc[split:, "S02"] /= 2
    closes.loc[renamed:, "NEW"] = closes["S11"]
    closes.loc[renamed:, "S11"] = np.nan
    actions += [
        {"date": split, "id": "S02", "type": "split", "ratio": 2.0},
        {"date": renamed, "id": "S11", "type": "rename", "successor": "NEW"},
        {"date": world.day(), "id": "S12", "type": "takeover"},
        {"date": world.day(), "id": "S13", "type": world.pick("merger", "insolvency")},
    ]
    terms = [
        {"date": day, "id": id, "name": f"Company {number // 2}" + "." * (number % 2)}
        | {
            "currency": "USD" if number % 3 else "EUR",
            "country": "US",
            "listing_country": world.pick("US", "DE"),
        }
        | {"free_float_shares": float(world.random.lognormal(14, 0.7))}
        for number, id in enumerate(ids)
        for day in ["2022-12-01", *([world.day()] if id != "S11" else [])]
    ]
    world.tables |= {
        "equities": terms,
        "equity_prices": world.rows(closes, name="close"),
        "corporate_actions": actions,
        "withholding_tax": [{"date": "2020-01-01", "country": "US", "rate": 15.0}],
        "attributes": [
            {"date": day, "id": id, "name": "esg", "value": world.pick("A", "B", "C")}
            for id in ids
            for day in ("2022-12-01", world.day())
        ],
    }
    world.decide(world.day(), *world.pick(("remove", "S03"), ("remove", "S04")))
    world.decide(world.day(), "substitute", "S05", successor="S06")
    world.decide(world.day(), "fix_price", "S07", value=100.0)
    keys = f'return_type = "{world.pick("net", "gross", "price")}"\n'
    keys += f"schedule.months = {world.pick(list(range(1, 13)), [3, 6, 9, 12], [11], [])}\n"
    keys += f"schedule.selection_lag = {world.pick(0, 5, 25)}\n"
    keys += world.maybe('dividends = "index"') + world.maybe("rounding.shares = 4", 0.3)
    keys += world.maybe("selection = { seats = 11, buffer = [8, 13] }")
    keys += world.maybe('weighting.tilt = { field = "esg", factors = { A = 2, C = 0.5 } }')
    keys += world.maybe('weighting.caps = [{ by = "issuer", percent = 28 }]')
    keys += world.maybe('weighting.concentration = { by = "id", max = 20, above = 12, total = 50 }')
    changes = ['dividends = "index"', 'dividends = "payer"', 'weighting.scheme = "equal"']
    world.define("equity", keys, changes, id=world.beneath or "X")


def hedge(world):
    world.series(["U", "V"])
    world.tables["currency_weights"] = [
        {"date": day, "id": id, "currency": currency, "weight": weight}
        for id in "UV"
        for day, dollars in (("2023-01-02", 0.6), (world.day(), 0.3))
        for currency, weight in (("USD", dollars), ("GBP", 1 - dollars))
    ]
    underlying = _underlying(world)
    keys = f'underlying = "{underlying}"\nunquoted_days = "{world.pick("carry", "skip", "closed")}"\n'
    keys += f"selection_lag = {world.pick(0, 1, 15)}\nadjustment_factor_lag = {world.pick(0, 1, 15)}\n"
    keys += world.maybe('rebalance = "daily"') + world.maybe("hedge_ratio = 80")
    world.define("hedge", keys, ['rebalance = "daily"', 'rebalance = "monthly"', "hedge_ratio = 50"])


def overlay(world):
    world.series(["U", "V"])
    keys = f'underlying = "{_underlying(world)}"\ncash_rate = "RATE"\n'
    keys += f"leverage = {world.pick(2, -1, 1, 0.5, 0)}\n"
    keys += world.maybe('underlying_currency = "USD"') + world.maybe('unquoted_days = "carry"')
    keys += world.maybe('return_type = "excess"') + world.maybe("cash_spread = 0.4")
    keys += world.maybe("fee = 2") + world.maybe("fee_points = 40")
    world.define("overlay", keys, ["leverage = 3", "fee = 1"])


def _underlying(world):
    """An equity index of the farm, or a series that hands over to another."""
    if world.seed % 3:
        world.decide(world.day(70, 200), "substitute", "U", successor="V")
        return "U"
    own, world.beneath = world.tables["decisions"], "BENEATH"
    world.tables["decisions"] = []
    equity(world)
    world.tables["decisions"] = own + [row | {"index": "BENEATH"} for row in world.tables["decisions"]]
    return "BENEATH"


def risk_control(world):
    world.series(["A", "B", "C", "POCKET"], 0.02)
    split = world.day(70, 120)
    world.tables["fund_events"] = [
        {"date": world.day(), "id": "B", "type": "distribution", "amount": 2.0},
        {"date": world.day(125, 170), "id": "POCKET", "type": "distribution", "amount": 3.0},
        {"date": world.day(175, 210), "id": "POCKET", "type": "liquidation", "amount": 90.0},
    ]
    world.decide(world.day(), "substitute", world.pick("A", "B"), successor="C")
    keys = 'components = { A = { weight = 60 }, B = { weight = 40, currency = "USD" } }\n'
    keys += 'target_volatility = 8\nmax_exposure = 150\ncash_rate = "RATE"\n'
    keys += f"volatility.windows = [{world.pick(10, 50)}]\n"
    keys += world.maybe('missing_value = "carry"') + world.maybe("reinvest_distributions = true")
    keys += world.maybe(
        f'side_pockets.POCKET = {{ parent = "A", split_date = {split}, nav = 10, parent_nav = 90 }}'
    )
    world.define("risk_control", keys, ["volatility.windows = [55]", "synthetic_dividend = 2"])


def allocation(world):
    world.series(["A", "B", "C", "D"])
    world.decide(world.day(), "substitute", "A", successor="D")
    if world.seed % 2:
        world.tables["roll_dates"] = [{"date": day, "id": "C"} for day in ("2023-06-12", "2023-12-11")]
    keys = f"""fee = 0.5\nrebalance_threshold = {world.pick(5, 40, 300)}
trend = {{ short_window = 5, long_window = 30 }}\nvolatility.windows = [20]
futures.F = {{ calendar = ["WEEKDAYS"], day = 3, weekday = "friday" }}\nfunding.USD.id = "RATE"
components.A = {{ cap = 40, holding_fee = 0.3, transaction_cost = 0.05, short_trigger = 80 }}
components.B = {{ cap = 40, currency = "USD", return_type = "total", short_trigger = 90 }}
components.C = {{ cap = 30, currency = "GBP", futures = "F", transaction_cost = 0.02 }}
"""
    budget = f"budget = {{ min_target = 2, low = 0, high = 3, months = {world.pick(1, 6)} }}"
    keys += world.pick(
        "", "volatility_control.target = 5", f"volatility_control = {{ target = 5, threshold = 5, {budget} }}"
    )
    world.define(
        "allocation", keys, ["trend = { short_window = 5, long_window = 40 }", "components.A.holding_fee = 1"]
    )


METHODS = {method.__name__: method for method in (equity, hedge, overlay, risk_control, allocation)}


def world_of(method, seed):
    world = World(seed)
    METHODS[method](world)
    return world
