"""The basket against bt, and against holdings in units that are written out here."""

import bt
import numpy as np
import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation, as_date

DAYS = pd.bdate_range("2024-01-31", "2024-06-28")
_WALKS = np.exp(np.random.default_rng(3).normal(0, 0.01, (len(DAYS), 4)).cumsum(axis=0))
VALUES = pd.DataFrame(_WALKS[:, :3] * [100, 50, 800], DAYS, list("ABC"))
USD_PER_EUR = pd.Series(1.1 * _WALKS[:, 3], DAYS)
IN_EUR = VALUES.assign(B=VALUES["B"] / USD_PER_EUR)
MONTH_ENDS = DAYS.to_series().groupby(DAYS.month).max().dt.strftime("%Y-%m-%d").tolist()
SIXTY_FORTY = 'components = { A = { weight = 60 }, B = { weight = 40, currency = "USD" } }\n'
DATED = 'components.B.currency = "USD"\n'


def definition(keys, id="K"):
    return f'id = "{id}"\nmethod = "basket"\ncurrency = "EUR"\nstart_date = 2024-01-31\n{keys}'


def calculate(keys=SIXTY_FORTY, *others, values=VALUES, **tables):
    series = values.rename_axis(index="date", columns="id").stack().dropna().rename("value").reset_index()
    fx = pd.DataFrame({"date": DAYS, "base": "EUR", "quote": "USD", "spot": USD_PER_EUR.to_numpy()})
    return Calculation(
        {"series": series, "fx": fx.assign(forward_1m=fx["spot"])} | tables, definition(keys), *others
    )


def rows_of(sets, index="K"):
    return [
        {"date": day, "index": index, "id": id, "weight": weight}
        for day, weights in sets.items()
        for id, weight in weights.items()
    ]


def decision(day, type, id=None, **columns):
    return {"date": day, "index": "K", "type": type, "id": id, "reason": "the committee"} | columns


def by_units(sets, fee=lambda day: 0, values=IN_EUR):
    """`sets` has the weights after some closes, or a function of those before."""
    level = 1000.0
    levels = {}
    units = {}
    for previous, day in zip([DAYS[0], *DAYS], DAYS, strict=False):
        if units:
            worth = sum(count * values.loc[day, id] for id, count in units.items())
            level = worth - level * fee(str(day.date())) / 100 * (day - previous).days / 365
            units = {id: count * level / worth for id, count in units.items()}
        weights = sets.get(str(day.date()))
        if callable(weights):
            weights = weights({id: count * values.loc[day, id] / level for id, count in units.items()})
        if weights:
            units = {id: weight * level / values.loc[day, id] for id, weight in weights.items()}
        levels[day] = level
    return pytest.approx(list(levels.values()), rel=1e-13)


def by_bt(sets):
    targets = pd.DataFrame(sets).T.fillna(0.0).rename(index=pd.Timestamp)
    strategy = bt.Strategy("peer", [bt.algos.WeighTarget(targets), bt.algos.Rebalance()])
    test = bt.Backtest(strategy, IN_EUR, integer_positions=False)
    test.run()
    return pytest.approx((10 * test.strategy.prices.loc[DAYS]).tolist(), rel=1e-10)


MONTHLY = dict.fromkeys(MONTH_ENDS, {"A": 0.6, "B": 0.4})  # noqa: RUF024
CLIENT = {
    "2024-01-31": {"A": 0.5, "B": 0.5},
    "2024-03-13": {"B": 0.3, "C": 0.7},
    "2024-05-06": {"A": 0.2, "B": 0.2, "C": 0.6},
}


def test_a_monthly_sixty_forty():
    levels = calculate().levels("K").tolist()
    assert levels == by_units(MONTHLY)
    assert levels == by_bt(MONTHLY)


def test_a_clients_weights_drift_between_their_dates():
    filed = {"2023-12-29": {"C": 1.0}, "2024-01-15": CLIENT["2024-01-31"]}
    filed |= {"2024-03-13": CLIENT["2024-03-13"], "2024-05-04": CLIENT["2024-05-06"]}
    weights = [*rows_of(filed), *rows_of({"2024-02-15": {"C": 1.0}}, "OTHER")]
    levels = calculate(DATED, weights=weights).levels("K").tolist()
    assert levels == by_units(CLIENT)
    assert levels == by_bt(CLIENT)


def test_a_stated_schedule_also_restores_dated_weights():
    calculation = calculate(
        DATED + 'weights_of = "Mandate"\nschedule.months = [4]', weights=rows_of(CLIENT, "Mandate")
    )
    assert calculation.levels("K").tolist() == by_units(CLIENT | {"2024-04-30": CLIENT["2024-03-13"]})


def test_changes_of_the_fee_apply_at_once_and_of_the_weights_at_the_next_rebalance():
    change = "[[changes]]\neffective = 2024-04-10\nfee = 2\ncomponents.A.weight = 0\ncomponents.C.weight = 60"
    calculation = calculate(f"{SIXTY_FORTY}fee = 0.5\n{change}")
    sets = MONTHLY | {day: {"B": 0.4, "C": 0.6} for day in MONTH_ENDS[3:]}
    assert calculation.levels("K").tolist() == by_units(sets, lambda day: 2 if day >= "2024-04-10" else 0.5)
    assert calculation.levels("K", "2024-04-17").equals(calculation.levels("K")[:"2024-04-17"])


def test_a_successor_and_a_removal_last():
    decisions = [
        decision("2024-02-10", "substitute", "A", successor="C"),
        decision("2024-04-16", "remove", "B"),
    ]
    sets = {
        "2024-01-31": {"A": 0.6, "B": 0.4},
        "2024-02-12": lambda held: {"C": held["A"], "B": held["B"]},
        **{day: {"C": 0.6, "B": 0.4} for day in MONTH_ENDS[1:3]},
        "2024-04-16": {"C": 1.0},
    }
    ended = VALUES.assign(A=VALUES["A"][:"2024-02-12"], B=VALUES["B"][:"2024-04-16"])
    assert calculate(values=ended, decisions=decisions).levels("K").tolist() == by_units(sets)


def test_an_announcement_stands_against_later_weights():
    announced = [
        {"date": "2024-03-13", "id": "K", "member": id, "decision": "keep", "weight": weight}
        | {"selection_day": "2024-03-13"}
        for id, weight in {"A": 0.1, "B": 0.9}.items()
    ]
    calculation = calculate(DATED, weights=rows_of(CLIENT), announcements=announced)
    assert calculation.levels("K").tolist() == by_units(CLIENT | {"2024-03-13": {"A": 0.1, "B": 0.9}})
    assert "would take in C" in " ".join(calculation.findings("K")["message"])


def test_it_waits_for_its_slowest_component_and_says_so():
    calculation = calculate(values=VALUES.assign(B=VALUES["B"][:"2024-04-16"]))
    assert calculation.levels("K").index[-1] == pd.Timestamp("2024-04-16")
    assert "for want of later values of B" in calculation.findings("K").iloc[-1]["message"]
    late = calculate(DATED, values=VALUES.assign(C=VALUES["C"][:"2024-03-12"]), weights=rows_of(CLIENT))
    assert late.levels("K").index[-1] == pd.Timestamp("2024-03-12")


def test_a_wrong_value_holds_its_day():
    wrong = VALUES.copy()
    wrong.loc["2024-03-05", "A"] *= 100
    found = calculate(values=wrong).findings("K").query("severity == 'hold'")
    assert ("2024-03-05", "power_of_ten", "A") in set(
        zip(found["date"], found["check"], found["id"], strict=True)
    )


@pytest.mark.parametrize(
    ("keys", "sets", "error", "why"),
    [
        ("components = { A = 60, B = 30 }", {}, InputError, "add up to 90, not 100"),
        ("components = { A = 0.6, B = 0.4 }", {}, InputError, "in percent"),
        ("components = { A = 60, SOLWABIGG = 40 }", {}, CalculationError, "Did you mean 'SOLWABIG'"),
        ("", {"2024-02-01": {"A": 1.0}}, CalculationError, "Its first are of 2024-02-01"),
        ("", {"2024-01-31": {"A": 0.6, "C": 0.3}}, CalculationError, "add up to 0.9, not 1"),
        ("", {"2024-01-31": {"A": 0.6, "Z": 0.4}}, CalculationError, "Z, held from 2024-01-31, is neither"),
        ("", {"2024-01-31": {"A": 0.6, "K": 0.4}}, CalculationError, "name K itself"),
    ],
)
def test_weights_that_make_no_basket_are_refused(keys, sets, error, why):
    with pytest.raises(error, match=why):
        calculate(keys, **({"weights": rows_of(sets)} if sets else {})).levels("K")


def test_rounded_weights_are_scaled_with_a_warning_and_a_later_mistake_waits():
    sets = {"2024-01-31": dict.fromkeys("AC", 0.4995), "2024-06-03": {"A": 0.5}}
    calculation = calculate("", weights=rows_of(sets))
    assert calculation.levels("K", "2024-05-31").iloc[-1] == pytest.approx(
        500 * (IN_EUR.loc["2024-05-31"] / IN_EUR.iloc[0])[["A", "C"]].sum()
    )
    assert "add up to 0.999, and are scaled" in calculation.findings("K", "2024-05-31")["message"][0]


def test_a_basket_of_baskets_has_their_currencies():
    outer = definition("components = { K = 50, C = 50 }", "OUTER")
    calculation = calculate(SIXTY_FORTY, outer)
    weights = calculation.output("OUTER", "currency_weights").set_index("date").loc["2024-02-29"]
    assert dict(zip(weights["currency"], weights["weight"], strict=True)) == pytest.approx(
        {"EUR": 0.8, "USD": 0.2}
    )


@pytest.mark.parametrize("day", ["2024-02-28", "2024-02-29", "2024-03-01"])
def test_the_opening_units_and_the_contributions_give_the_next_level(day):
    calculation = calculate(SIXTY_FORTY + "fee = 1.5\nbase_date = 2024-04-02")
    levels = calculation.levels("K")
    following = DAYS[DAYS.get_loc(day) + 1]
    opening = find_method("basket").opening(
        calculation.context.catalog["K"], as_date(day), calculation.evaluation("K")
    )
    values = IN_EUR.loc[following].to_dict() | {"fee": 1}
    assert sum(row["units"] * values[row["id"]] for row in opening.to_pylist()) == pytest.approx(
        levels[following], rel=1e-14
    )
    contributions = calculation.explain("K", following).contributions
    assert sum(contributions.values()) == pytest.approx(levels[following] / levels[day] - 1, abs=1e-15)


def test_attribution_splits_a_foreign_series_and_a_hedge_takes_the_currency_back():
    hedge = 'id = "H"\nmethod = "hedge"\nunderlying = "K"\ncurrency = "EUR"\nstart_date = 2024-01-31'
    calculation = calculate(SIXTY_FORTY, hedge)
    span = (as_date("2024-01-31"), as_date("2024-02-29"))

    def parts(id, by):
        found = parts_of(calculation.context.catalog[id], *span, by, calculation.evaluation(id))
        return found.to_pandas().set_index("group")

    growth = VALUES.loc["2024-02-29"] / VALUES.iloc[0]
    dollar = USD_PER_EUR.iloc[0] / USD_PER_EUR["2024-02-29"] - 1
    own = parts("K", "id")
    assert own["price"].to_dict() == pytest.approx(
        {"A": 0.6 * (growth["A"] - 1), "B": 0.4 * (growth["B"] - 1)}
    )
    assert own["currency"].to_dict() == pytest.approx({"A": 0, "B": 0.4 * growth["B"] * dollar})
    assert parts("H", "currency")["currency"].to_dict() == pytest.approx(
        {"EUR": 0, "USD": 0.4 * growth["B"] * dollar, "hedge": -0.4 * dollar}
    )


def test_a_screening_names_what_joins_and_leaves():
    found = calculate(DATED, weights=rows_of(CLIENT)).screening("K", "2024-03")
    assert found.decisions.select(["id", "decision", "weight"]).to_pandas().values.tolist() == [
        ["A", "drop", 0],
        ["B", "keep", 0.3],
        ["C", "add", 0.7],
    ]
