"""Leveraged, short, excess return, decrement and cash indices, each against a sum worked out here."""

import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.strategy.made_up import decision, fx, series

DAYS = pd.to_datetime(["2024-01-04", "2024-01-05", "2024-01-08", "2024-01-09"])
UNDERLYING = pd.Series([200, 210, 189, 189.0], DAYS)
RATE = pd.Series([3.6, 7.2, -1.8, 50.0], DAYS)


def overlay(keys, underlying=UNDERLYING, rate=RATE, start="2024-01-04", **tables):
    definition = f'id = "X"\nmethod = "overlay"\ncurrency = "EUR"\nstart_date = {start}\n{keys}'
    return Calculation({"series": series(U=underlying, R=rate, V=underlying**2)} | tables, definition)


def levels(keys, **more):
    return list(overlay('underlying = "U"\n' + keys, **more).levels("X"))


@pytest.mark.parametrize(
    ("keys", "friday", "monday"),
    [
        ("", 1.05, 0.9),
        ('leverage = 2\ncash_rate = "R"\ncash_spread = 0.36', 1.1 - 0.00011, 0.8 - 0.00063),
        ('leverage = -1\ncash_rate = "R"\ncash_spread = 0.36', 0.95 + 0.0002, 1.1 + 0.0012),
        ('cash_rate = "R"\nreturn_type = "excess"', 1.05 - 0.0001, 0.9 - 0.0006),
        ('leverage = 0\ncash_rate = "R"\ncash_days = 365', 1 + 0.036 / 365, 1 + 0.216 / 365),
        ("fee = 3.65", 1.05 - 0.0001, 0.9 - 0.0003),
        ("fee = 3.6\nfee_days = 360", 1.05 - 0.0001, 0.9 - 0.0003),
    ],
)
def test_each_product(keys, friday, monday):
    assert levels(keys)[:3] == pytest.approx([1000, 1000 * friday, 1000 * friday * monday], rel=1e-14)


def test_points_are_those_of_the_published_level():
    assert levels("fee_points = 365") == pytest.approx([1000, 1049, 941.1, 940.1], rel=1e-14)
    based_later = levels("fee_points = 365\nbase_date = 2024-01-08\nbase_level = 941.1")
    assert based_later == pytest.approx([1000, 1049, 941.1, 940.1], rel=1e-14)


def test_an_underlying_in_another_currency_is_converted():
    spots = fx("USD", "EUR", pd.Series([0.9, 0.99, 0.99, 0.99], DAYS))
    found = overlay('underlying = "U"\nunderlying_currency = "USD"\nleverage = 2', fx=spots)
    assert found.levels("X").iloc[1] == pytest.approx(1000 * (1 + 2 * (1.05 * 1.1 - 1)))
    exposure = found.output("X", "currency_weights").set_index("currency")["weight"][:2]
    assert dict(exposure) == {"EUR": -1, "USD": 2}


@pytest.mark.parametrize("keys", ["leverage = 10", "leverage = 11", "fee_points = 200_000"])
def test_an_index_ends_at_zero(keys):
    found = overlay(f'underlying = "U"\n{keys}', pd.Series([200, 200, 175, 300.0], DAYS)).findings("X")
    barred = found.query("check == 'no_level'")
    assert list(barred["date"]) == ["2024-01-08", "2024-01-09"]
    assert set(barred["severity"]) == {"hold"}
    assert "set end_date = 2024-01-05" in barred["message"].iloc[0]


def test_leverage_widens_the_limit_on_a_days_move():
    crash = pd.Series([200, 200, 160, 160.0], DAYS)
    found = overlay('underlying = "U"\nleverage = 2', crash)
    assert found.levels("X").iloc[2] == pytest.approx(600)
    assert "level_move" not in set(found.findings("X")["check"])
    limited = overlay('underlying = "U"\nleverage = 2\nchecks.level_move = 30', crash)
    assert "level_move" in set(limited.findings("X")["check"])


def test_a_calendar_makes_a_day_without_a_quote_a_day_with_a_level():
    gapped = UNDERLYING.drop(DAYS[1])
    assert levels("leverage = 2", underlying=gapped) == pytest.approx([1000, 890, 890])
    assert levels('leverage = 2\ncalendar = ["TARGET"]', underlying=gapped) == pytest.approx(
        [1000, 1000, 890, 890]
    )


def test_changes_and_decisions():
    change = '[[changes]]\neffective = 2024-01-08\nreason = "New"\n'
    assert levels(change + "leverage = 2")[:3] == pytest.approx([1000, 1050, 840])
    assert levels(change + 'underlying = "V"')[:3] == pytest.approx([1000, 1050, 1050 * 0.81])
    substituted = [decision("2024-01-05", "substitute", "U", successor="V")]
    assert levels("", decisions=substituted)[:3] == pytest.approx([1000, 1050, 1050 * 0.81])
    assert levels("leverage = 2", decisions=[decision("2024-01-05", "skip_day")]) == pytest.approx(
        [1000, 890, 890]
    )
    assert levels("", decisions=[decision("2024-01-05", "fix_price", "U", value=220.0)])[1] == pytest.approx(
        1100
    )
    with pytest.raises(CalculationError, match="remove decision of 2024-01-05 for 'U' cannot be applied"):
        levels("", decisions=[decision("2024-01-05", "remove", "U")])


def test_a_rate_in_basis_points_holds_the_day():
    found = overlay('leverage = 0\ncash_rate = "R"', rate=pd.Series([3.6, 360, 3.6, 3.6], DAYS)).findings("X")
    assert found[["date", "check", "severity"]].to_numpy().tolist() == [["2024-01-08", "wild_value", "hold"]]


def test_mistakes_in_a_definition_are_named():
    with pytest.raises(InputError, match="needs an underlying"):
        overlay('cash_rate = "R"').levels("X")
    with pytest.raises(CalculationError, match="There is no ESTR in series"):
        levels('leverage = 2\ncash_rate = "ESTR"')
    index = overlay('underlying = "U"\nleverage = 2').context.catalog["X"]
    assert "100% of the index is borrowed at no interest" in " ".join(find_method("overlay").warnings(index))


def test_a_table_that_it_does_not_read_gives_a_finding():
    found = overlay(
        'underlying = "U"',
        weights=[{"date": "2024-01-04", "index": "X", "id": "U", "weight": 1.0}],
        fund_events=[{"date": "2024-01-05", "id": "U", "type": "distribution", "amount": 1.0}],
    ).findings("X")
    assert sorted(found.query("check == 'unread_table'")["table"]) == ["fund_events", "weights"]


@needs_shared
@pytest.mark.parametrize(("name", "days", "base", "count"), [("sofr", 360, 1, 461), ("sonia", 365, 100, 936)])
def test_a_cash_index_gives_the_published_one(name, days, base, count):
    rows = pd.read_csv(
        SHARED / "real/compounded_rates" / f"{name}.csv", parse_dates=["date"], index_col="date"
    )
    keys = f'leverage = 0\ncash_rate = "R"\ncash_days = {days}\nbase_level = {base}'
    found = overlay(keys, rate=rows["rate"].dropna(), start=rows.index[0].date()).levels("X")
    gaps = (found.round(8) - rows["index"]).dropna().abs()
    assert len(gaps) >= count
    assert gaps.max() < 1e-10
