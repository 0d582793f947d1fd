"""Tilts, buffers and dividends across the index, each against a sum worked out here."""

import math
from datetime import date

import pandas as pd
import pytest

from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.registry import find_method
from tests.support.calculation import Calculation, read_folder
from tests.support.equities import action, calculate, closes, decision, share, weights
from tests.support.shared import SHARED, needs_shared


def attribute(id, name, value):
    return {"date": "2020-01-01", "id": id, "name": name, "value": value}


def ask(calculation, question, day, index="E"):
    definition = calculation.context.catalog[index]
    found = getattr(find_method("equity"), question)(definition, day, calculation.evaluation(index))
    return found.to_pandas().set_index("id")


def test_screen_and_explain_show_each_stage():
    tilted = calculate(
        'weighting = { cap = 50, tilt = { field = "esg", factors = { A = 3, D = 0, Z = 2 } } }',
        [share(id) for id in "ABCD"],
        attributes=[attribute("A", "esg", "A"), attribute("D", "esg", "D")],
    )
    assert weights(tilted) == pytest.approx({"A": 0.5, "B": 0.25, "C": 0.25})
    screened = tilted.screening("E", "2024-02").decisions.to_pandas().set_index("id")
    stages = ["scheme_weight", "tilted_weight", "capped_weight"]
    assert list(screened.loc["A", stages]) == pytest.approx([0.25, 0.6, 0.5])
    assert list(screened.loc["D", ["decision", "reasons"]]) == ["out", "the tilt gives it no weight"]
    terms = {term.symbol: term.value for term in tilted.explain("E", "2024-02-29").terms}
    assert [terms[f"{stage} B"] for stage in stages] == pytest.approx([0.25, 0.2, 0.25])
    assert "lists the esg 'Z', which nothing has" in " ".join(tilted.findings("E")["message"])


def test_a_buffer_keeps_members_before_better_ranked_outsiders():
    """A to D are members. By the next selection the ranks are E, F, G, A, B, C, D."""
    later = {"E": 200, "F": 190, "G": 180}
    prices = [
        row
        for n, id in enumerate("ABCDEFG")
        for row in closes(id, 170 - 5 * n, {"2024-02-15": later.get(id, 170 - 5 * n)})
    ]
    equities = [share(id) for id in "ABCDEFG"]
    for buffer, members in (("[1, 5]", "ABEF"), ("[1, 7]", "ABCE"), ("[3, 7]", "AEFG"), ("[4, 4]", "AEFG")):
        buffered = calculate(f"selection = {{ seats = 4, buffer = {buffer} }}", equities, prices)
        assert "".join(weights(buffered)) == "ABCD"
        assert "".join(weights(buffered, "2024-02-29")) == members
        screened = buffered.screening("E", "2024-02").decisions.to_pandas()
        assert "".join(screened.query("weight > 0")["id"]) == members


@pytest.mark.parametrize(
    "selection", ["buffer = [2, 4]", "seats = 5, buffer = [2, 4]", "seats = 3, buffer = [4, 2]"]
)
def test_a_buffer_must_lie_around_the_seats(selection):
    with pytest.raises(InputError, match="needs a number of seats"):
        calculate(f"selection = {{ {selection} }}").levels("E")


@pytest.fixture(scope="module")
def across():
    """A is in euros and pays 5, less 20% tax, on 6 February. B splits on that day."""
    return calculate(
        'dividends = "index"\nreturn_type = "net"',
        [share("A", currency="EUR", country="DE"), share("B", free_float_shares=3e6)],
        closes("A", 100, {"2024-02-06": 96, "2024-02-07": 120}) + closes("B", 100, {"2024-02-06": 51}),
        corporate_actions=[
            action("2024-02-06", "A", "dividend", amount=5),
            action("2024-02-06", "B", "split", ratio=2),
        ],
        withholding_tax=[{"date": "2020-01-01", "country": "DE", "rate": 20}],
        fx=[
            {"date": day, "base": "EUR", "quote": "USD", "spot": spot}
            for day, spot in (("2024-01-31", 1.1), ("2024-02-06", 1.2))
        ],
    )


def test_dividends_across_the_index_lower_the_divisor(across):
    levels = across.levels("E")
    ex_day = 1000 * (96 * 1.2 + 6 * 51) / (96 * 1.1 + 300)
    assert levels["2024-02-06"] == pytest.approx(ex_day, rel=1e-14)
    assert levels["2024-02-07"] == pytest.approx(ex_day * (120 * 1.2 + 306) / (96 * 1.2 + 306), rel=1e-14)
    divisors = across.output("E", "indicators").set_index("date")["divisor"]
    assert list(divisors["2024-02-05":"2024-02-06"]) == pytest.approx([410e3, 405.6e3], rel=1e-14)


def test_the_daily_files_give_the_level_by_the_divisor(across):
    levels = across.levels("E")
    for day in (date(2024, 2, 6), date(2024, 2, 29)):
        for held in (ask(across, "closing", day), ask(across, "opening", day)):
            assert list(held["shares"]) == pytest.approx([1e6, 6e6])
            assert held.eval("shares * price * fx / divisor").sum() == pytest.approx(
                levels[str(day)], rel=1e-14
            )
            assert held.eval("units * price * fx").sum() == pytest.approx(levels[str(day)], rel=1e-14)


def test_a_dividend_across_the_index_is_its_payers_income(across):
    contributions = across.explain("E", "2024-02-06").contributions
    assert contributions == pytest.approx({"A": 96 * 0.1 / 405.6, "B": 6 / 405.6})
    index = across.context.catalog["E"]
    parts = parts_of(index, date(2024, 2, 5), date(2024, 3, 5), "id", across.evaluation("E"))
    income = parts.to_pandas().set_index("group")["income"]
    assert (income["A"], income["B"]) == pytest.approx((4 * 1.1 / 405.6, 0), rel=0.1)


def test_a_divisor_takes_up_rounding_and_exits():
    rounded = calculate(
        'dividends = "index"\nweighting.scheme = "equal"\nrounding.shares = 0',
        [share(id) for id in "ABC"],
        closes("A", 70) + closes("B", 30) + closes("C", 110),
        decisions=[decision("2024-02-07", "remove", "C")],
    )
    assert list(rounded.levels("E")) == pytest.approx([1000] * 28, rel=1e-14)


def test_weights_may_miss_one_by_the_tolerance():
    rows = [
        {"date": "2024-01-31", "index": "E", "id": id, "weight": w} for id, w in (("A", 0.6), ("B", 0.3945))
    ]
    with pytest.raises(CalculationError, match=r"add up to 0.9945.*raise weights_tolerance \(0.2%\)"):
        calculate(weights=rows).levels("E")
    assert weights(calculate("weights_tolerance = 0.55", weights=rows))["A"] == pytest.approx(0.6 / 0.9945)


@needs_shared
def test_the_dow_has_its_official_divisors():
    folder = SHARED / "real" / "dow_jones"
    dow = Calculation(
        read_folder(folder / "data"), 'dividends = "index"\n' + (folder / "DOW.toml").read_text()
    )
    published = pd.read_csv(folder / "published.csv", parse_dates=["date"]).set_index("date")["level"]
    assert (dow.levels("DOW") / published - 1).abs().max() < 4e-6
    divisors = dow.output("DOW", "indicators").set_index("date")["divisor"]
    for day in ("2018-06-25", "2018-06-26"):
        total = math.fsum(ask(dow, "closing", date.fromisoformat(day), "DOW")["price"])
        assert divisors[day] == pytest.approx(total / published[day], rel=1e-6)
