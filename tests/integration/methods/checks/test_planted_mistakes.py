"""Each kind of mistake, planted at random in each method that reads series, holds from its day on."""

import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.checks.findings import findings_of
from tests.support.calculation import Calculation
from tests.unit.methods.strategy.made_up import fx, series, walk

DAYS = pd.bdate_range("2020-01-01", periods=1100)
RECENT = DAYS[-90:]
FUNDS = ["A", "B", "C", "D"]
HEAD = f'id = "X"\ncurrency = "EUR"\nstart_date = {RECENT[30].date()}\n'
RISK_CONTROL = HEAD + 'method = "risk_control"\ntarget_volatility = 7\n'
RISK_CONTROL += "".join(f'components.{id} = {{ weight = 25, currency = "USD" }}\n' for id in FUNDS)
ALLOCATION = HEAD + 'method = "allocation"\ntrend = { short_window = 1, long_window = 2 }\n'
ALLOCATION += "".join(
    f'components.{id} = {{ cap = 25, currency = "USD", short_trigger = 1, long_trigger = 2 }}\n'
    for id in FUNDS
)
DEFINITIONS = {
    "risk_control": RISK_CONTROL,
    "carrying": RISK_CONTROL + 'missing_value = "carry"',
    "allocation": ALLOCATION,
    "added": f'id = "X"\nmethod = "decrement"\ncurrency = "EUR"\nstart_date = {DAYS[0].date()}\n'
    'underlying = "A"\ndecrement = 1',
}

pytestmark = pytest.mark.usefixtures("added_method")


class Market:
    def __init__(self, method, seed):
        self.definition = DEFINITIONS[method]
        self.random = np.random.default_rng(seed)
        # One series alone takes years to show that it never repeats.
        days = DAYS if method == "added" else RECENT
        ids = ["A"] if method == "added" else FUNDS
        self.navs = pd.DataFrame({id: walk(10 * seed + n, 0.005, days=days) for n, id in enumerate(ids)})
        rates = {"USD": 1.1, "JPY": 160, "GBP": 0.85}
        self.spots = pd.DataFrame(
            {
                quote: rate / 100 * walk(seed + n, 0.003, days=RECENT)
                for n, (quote, rate) in enumerate(rates.items())
            }
        )
        self.day = RECENT[self.random.integers(40, 80)]
        self.before = self.day - pd.offsets.BDay()
        self.id = self.random.choice(ids)

    def calculation(self, keys="", **more):
        spots = pd.concat(fx("EUR", quote, self.spots[quote]) for quote in self.spots)
        tables = {"series": series(**self.navs).dropna(), "fx": spots, **more}
        return Calculation(tables, f"{self.definition}\n{keys}")


def power_of_ten(market):
    market.navs.loc[market.day, market.id] *= market.random.choice([0.01, 0.1, 10, 100])
    return "power_of_ten", market.id


def inverted(market):
    market.navs.loc[market.day, market.id] **= -1
    return "inverted", market.id


def zero(market):
    market.navs.loc[market.day, market.id] = 0
    return "zero", market.id


def split(market):
    market.navs.loc[market.day :, market.id] /= market.random.choice([2, 3, 4])
    return "unrecorded_split", market.id


def resent(market):
    market.navs.loc[market.day] = market.navs.loc[market.before]
    return "resent", "A"


def silence(market):
    market.navs.loc[market.day : market.day + pd.offsets.BDay(4)] = np.nan
    return "no_prices", ""


def cut_short(market):
    market.navs.loc[market.day, FUNDS[market.random.integers(1, 3) :]] = np.nan
    return "cut_short", ""


def fx_inverted(market):
    market.spots.loc[market.day, "USD"] **= -1
    return "inverted", "EUR/USD"


def fx_power_of_ten(market):
    market.spots.loc[market.day, "USD"] *= market.random.choice([0.1, 10])
    return "power_of_ten", "EUR/USD"


def fx_resent(market):
    market.spots.loc[market.day] = market.spots.loc[market.before]
    return "resent", "EUR/GBP"


OF_SERIES = [power_of_ten, inverted, zero, split, resent, silence]
OF_FX = [fx_inverted, fx_power_of_ten, fx_resent]
MISTAKES = {
    "risk_control": [*OF_SERIES, *OF_FX],
    "carrying": [zero, resent, silence, cut_short],
    "allocation": [*OF_SERIES, *OF_FX, cut_short],
    "added": [power_of_ten, inverted, split, resent, silence],
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "plant"), [(m, plant) for m, plants in MISTAKES.items() for plant in plants]
)
def test_a_mistake_holds_its_day_and_names_its_input(method, plant, seed):
    market = Market(method, seed)
    check, id = plant(market)
    held = market.calculation().findings("X").query("severity == 'hold'")
    day = str(market.day.date())
    assert held["since"].min() == day
    assert held["check"].iloc[0] == check
    of_inputs = held[held["check"] != "level_move"]
    assert set(zip(of_inputs["since"], of_inputs["check"], of_inputs["id"], strict=True)) == {
        (day, check, id)
    }


@pytest.mark.parametrize("method", DEFINITIONS)
def test_clean_data_has_no_finding(method):
    assert Market(method, 0).calculation().findings("X").empty


@pytest.mark.parametrize("method", DEFINITIONS)
def test_no_finding_depends_on_how_far_the_run_goes(method):
    market = Market(method, 5)
    for position, plant in ((45, split), (52, resent), (60, silence), (70, fx_inverted)):
        market.day = RECENT[position]
        market.before = RECENT[position - 1]
        plant(market)
    calculation = market.calculation()
    whole = calculation.findings("X")
    for position in (45, 52, 62, 66):
        cut = str(RECENT[position].date())
        pd.testing.assert_frame_equal(calculation.findings("X", to=cut), whole[whole["date"] <= cut])


@pytest.mark.parametrize("method", ["risk_control", "allocation"])
def test_the_effect_is_what_the_wrong_value_does_to_the_level(method):
    market = Market(method, 1)
    right = market.calculation().levels("X").pct_change()[market.day]
    market.navs.loc[market.day, market.id] *= 10
    calculation = market.calculation()
    wrong = calculation.levels("X").pct_change()[market.day]
    (effect,) = calculation.findings("X").query("check == 'power_of_ten'")["effect_bp"]
    assert effect == pytest.approx(10_000 * (wrong - right), rel=0.02)


@pytest.mark.parametrize("method", ["risk_control", "added"])
def test_a_distribution_explains_a_fall(method):
    market = Market(method, 2)
    amount = market.navs.loc[market.before, "A"] / 2
    market.navs.loc[market.day :, "A"] /= 2
    events = [{"date": market.day, "id": "A", "type": "distribution", "amount": amount}]
    found = market.calculation(fund_events=events).findings("X")
    assert set(found["check"]) <= {"event", "level_move"}


@pytest.mark.parametrize(("left", "check"), [(7, "power_of_ten"), (1, "adjusted_split")])
def test_a_distribution_explains_no_more_than_its_amount(left, check):
    market = Market("risk_control", 2)
    amount = 0.3 * market.navs.loc[market.before, "A"]
    market.navs.loc[market.day :, "A"] *= left
    events = [{"date": market.day, "id": "A", "type": "distribution", "amount": amount}]
    assert check in set(market.calculation(fund_events=events).findings("X")["check"])


LEVERAGED = "volatility.windows = [5]\nvolatility_control = { target = 100, max_exposure = 300 }"


@pytest.mark.parametrize(
    ("definition", "factor", "wiped_out"),
    [
        (RISK_CONTROL.replace("= 7", "= 100\nmax_exposure = 900"), 0.01, "The level of X"),
        (ALLOCATION + LEVERAGED, 100, "The level of X"),
        (ALLOCATION.replace("cap = 25", "cap = 200") + "max_allocation = 800", 0.01, "The base index"),
        (
            ALLOCATION.replace("cap =", 'return_type = "total", cap =') + 'funding.USD.id = "RATE"',
            1e-5,
            "The adjusted value of A",
        ),
    ],
)
def test_a_mistake_that_would_wipe_out_the_level_leaves_the_days_before_it(definition, factor, wiped_out):
    market = Market("allocation", 0)
    market.definition = definition
    market.navs["RATE"] = 5.0
    right = market.calculation().levels("X")
    market.navs.loc[market.day, "A"] *= factor
    calculation = market.calculation()
    found = calculation.findings("X").set_index("check")
    assert found.loc["power_of_ten", "date"] == found["since"].min() == str(market.day.date())
    assert found.loc[["no_level"], "message"].iloc[0].startswith(f"{wiped_out} would move by -")
    assert calculation.levels("X")[: market.before].equals(right[: market.before])


def test_a_nav_of_zero_gives_way_to_the_last_one():
    market = Market("allocation", 0)
    market.navs.loc[market.day, "A"] = np.nan
    carried = market.calculation().levels("X")
    market.navs.loc[market.day, "A"] = 0
    pd.testing.assert_series_equal(market.calculation().levels("X"), carried, check_exact=True)


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_zero_reaches_an_added_method_which_gives_no_level():
    market = Market("added", 0)
    zero(market)
    with pytest.raises(CalculationError, match=f"on {market.day.date()} would be"):
        market.calculation().levels("X")


def test_a_series_of_an_added_method_holds_by_what_the_level_does():
    market = Market("added", 0)
    calculation = market.calculation()
    levels = calculation.evaluation("X").output("index X", "levels")
    market.navs.loc[market.day :, "A"] /= 2
    calculation = market.calculation()
    found = calculation.findings("X").set_index("check")
    assert found.loc["unrecorded_split", ["severity", "effect_bp"]].tolist() == [
        "hold",
        pytest.approx(-5000, rel=0.05),
    ]
    # As for a rate of interest, which halves and leaves the level where it was.
    notes = calculation.evaluation("X").output("checks X", "notes")
    assert findings_of(calculation.context.catalog["X"], levels, [notes])["severity"].to_pylist() == ["warn"]


def test_a_rate_of_interest_is_no_price():
    market = Market("risk_control", 0)
    market.navs["RATE"] = np.resize([0.5, 0.05, 0, -0.4, 0.25], len(RECENT))
    assert market.calculation('cash_rate = "RATE"').findings("X").empty
    market.navs.loc[market.before, "RATE"] = 50
    found = market.calculation('cash_rate = "RATE"').findings("X")
    assert found[["date", "check", "severity"]].to_numpy().tolist() == [
        [str(market.day.date()), "wild_value", "hold"]
    ]
