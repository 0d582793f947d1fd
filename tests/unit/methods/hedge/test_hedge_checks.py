"""Mistakes planted in a hedge's inputs are found on their day, and clean data passes."""

import numpy as np
import pandas as pd
import pytest

from tests.support.calculation import Calculation, read_folder
from tests.support.equities import findings, holding_findings
from tests.support.shared import SHARED, needs_shared
from tests.unit.methods.hedge.market import DAYS, UNDERLYING, decision, definition, market, series, weights


def with_yen():
    """A rate near 1 can be inverted without a move."""
    tables = market(currency_weights=weights({"USD": 0.5, "JPY": 0.5}))
    fx = tables["fx"]
    fx.loc[fx["quote"] == "EUR", ["spot", "forward_1m"]] *= 160
    return tables | {"fx": fx.replace({"quote": {"EUR": "JPY"}})}


def changed(table, column, change):
    def plant(tables, day):
        rows = tables[table]
        wrong = (rows["date"] == day) & (rows.get("quote", "JPY") == "JPY")
        rows.loc[wrong, column] = change(rows.loc[wrong, column])

    return plant


def resend(tables, day):
    for name, columns in (("fx", ["spot", "forward_1m"]), ("series", ["value"])):
        rows = tables[name]
        before = rows["date"] == DAYS[DAYS.get_loc(day) - 1]
        rows.loc[rows["date"] == day, columns] = rows.loc[before, columns].to_numpy()


def lose_a_week(table):
    def plant(tables, day):
        tables[table] = tables[table][~tables[table]["date"].between(day, day + pd.Timedelta(days=6))]

    return plant


MISTAKES = {
    "underlying x 100": ("power_of_ten", "U", changed("series", "value", lambda value: value * 100)),
    "underlying / 10": ("power_of_ten", "U", changed("series", "value", lambda value: value / 10)),
    "underlying inverted": ("inverted", "U", changed("series", "value", lambda value: 1 / value)),
    "underlying zero": ("zero", "U", changed("series", "value", lambda value: 0)),
    "underlying halved": ("unrecorded_split", "U", changed("series", "value", lambda value: value / 2)),
    "spot / 100": ("power_of_ten", "CHF/JPY", changed("fx", "spot", lambda value: value / 100)),
    "spot inverted": ("inverted", "CHF/JPY", changed("fx", "spot", lambda value: 1 / value)),
    "forward x 10": ("power_of_ten", "CHF/JPY", changed("fx", "forward_1m", lambda value: value * 10)),
    "files sent again": ("resent", None, resend),
    "no underlying": ("no_prices", None, lose_a_week("series")),
    "no rates": ("no_prices", None, lose_a_week("fx")),
}


@pytest.mark.parametrize("unquoted_days", ["carry", "closed"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_holds_its_own_day(mistake, unquoted_days):
    check, id, plant = MISTAKES[mistake]
    random = np.random.default_rng([list(MISTAKES).index(mistake), len(unquoted_days)])
    for place in random.integers(15, len(DAYS) - 7, 2):
        tables = with_yen()
        plant(tables, DAYS[place])
        held = holding_findings(Calculation(tables, definition(f'unquoted_days = "{unquoted_days}"')), "H")
        assert held["since"].min() == DAYS[place]
        of_the_day = held[(held["since"] == DAYS[place]) & (held["check"] == check)]
        assert len(of_the_day) and (id is None or list(of_the_day["id"]) == [id])


def test_a_finding_gives_the_value_and_what_it_does_to_the_level():
    day = DAYS[30]
    tables = with_yen()
    clean = Calculation(tables, definition()).levels("H")
    changed("fx", "spot", lambda value: value * 10)(tables, day)
    calculation = Calculation(tables, definition())
    (finding,) = findings(calculation, "H").query("check == 'power_of_ten'").itertuples()
    assert finding.value == tables["fx"].query("quote == 'JPY' and date == @day")["spot"].item()
    assert finding.effect_bp == pytest.approx(10_000 * (calculation.levels("H") / clean - 1)[day], rel=0.1)


def test_a_rate_that_takes_the_level_below_zero_leaves_the_days_before_it_alone():
    tables = with_yen()
    clean = Calculation(tables, definition()).levels("H")
    changed("fx", ["spot", "forward_1m"], lambda value: 1 / value)(tables, DAYS[30])
    calculation = Calculation(tables, definition())
    assert calculation.levels("H")[:30].equals(clean[:30])
    held = holding_findings(calculation, "H")
    assert set(held["date"]) == {DAYS[30]}
    assert set(zip(held["check"], held["table"], strict=True)) == {("inverted", "fx"), ("no_level", "")}


def test_a_wrong_rate_of_a_currency_that_is_not_hedged_is_no_finding():
    tables = with_yen() | {"currency_weights": weights({"USD": 1})}
    changed("fx", "spot", lambda value: 1 / value)(tables, DAYS[30])
    assert findings(Calculation(tables, definition()), "H").empty


@pytest.mark.parametrize(("last_wrong", "held_on"), [(30, []), (-1, [DAYS[31]])])
def test_a_mistake_on_a_day_without_a_quote_counts_if_it_lasts(last_wrong, held_on):
    tables = with_yen() | {"series": series("U", UNDERLYING.drop(DAYS[30]))}
    fx = tables["fx"]
    fx.loc[(fx["quote"] == "JPY") & fx["date"].between(DAYS[30], DAYS[last_wrong]), "spot"] *= 10
    held = holding_findings(Calculation(tables, definition('unquoted_days = "closed"')), "H")
    assert list(held.query("table == 'fx'")["date"]) == held_on


def test_forwards_that_are_on_another_scale_throughout_warn():
    tables = with_yen()
    tables["fx"].loc[tables["fx"]["quote"] == "JPY", "forward_1m"] /= 100
    assert (
        findings(Calculation(tables, definition()), "H").query("check == 'peer_scale'")["date"].min()
        == DAYS[1]
    )


def test_skipping_the_day_settles_a_wrong_underlying_level():
    tables = with_yen() | {"decisions": [decision(DAYS[30], "skip_day")]}
    changed("series", "value", lambda value: value * 100)(tables, DAYS[30])
    assert findings(Calculation(tables, definition()), "H").empty


@needs_shared
def test_the_reference_case_passes():
    case = SHARED / "cases" / "hedge"
    calculation = Calculation(read_folder(case / "data"), (case / "index.toml").read_text())
    assert holding_findings(calculation, "HEDGE").empty
