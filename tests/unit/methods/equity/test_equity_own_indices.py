"""Rules on fields, caps, a client's weights, dated changes, announcements, daily files and attribution."""

import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.look_through import parts_of
from indexfarm.methods.registry import find_method
from tests.support.calculation import as_date
from tests.support.equities import DAYS, action, calculate, closes, decision, share, warnings, weights

FOUR = [
    share("A", name="Acme", free_float_shares=4e6),
    share("B", name="Acme", free_float_shares=3e6),
    share("C", free_float_shares=2e6, country="DE"),
    share("D", free_float_shares=1e6, country="DE"),
]
NO_TOBACCO = '[[rules]]\nfield = "sector"\nnot_in = ["Tobacco"]\nmissing = "in"\n'


def sector(day, id, value):
    return {"date": day, "id": id, "name": "sector", "value": value}


def stated(day, **by_id):
    return [{"date": day, "index": "E", "id": id, "weight": weight} for id, weight in by_id.items()]


def announced(**by_id):
    common = {"date": "2024-02-29", "id": "E", "decision": "keep", "selection_day": "2024-02-29"}
    return [common | {"member": id, "weight": weight} for id, weight in by_id.items()]


def reasons(screening):
    return {row["id"]: row["reasons"] for row in screening.decisions.to_pylist() if row["reasons"]}


def ask(calculation, question, day):
    index = calculation.context.catalog["E"]
    answer = getattr(find_method("equity"), question)(index, as_date(day), calculation.evaluation("E"))
    return answer.to_pandas().set_index("id")


def test_a_rule_takes_the_attribute_of_the_selection_day_also_after_a_rename():
    attributes = [sector("2024-02-05", "C", "Tobacco"), sector("2024-03-01", "Acme", "Tobacco")]
    prices = [*closes("C", changes={"2024-02-12": None}), *closes("CN")[8:]]
    renamed = [action("2024-02-12", "C", "rename", successor="CN")]
    calculation = calculate(NO_TOBACCO, FOUR, prices, attributes=attributes, corporate_actions=renamed)
    assert list(weights(calculation)) == list("ABCD")
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.5, "B": 0.375, "D": 0.125})
    assert reasons(calculation.screening("E", "2024-02")) == {
        "CN": "the sector is Tobacco, which is excluded"
    }


def test_a_misspelt_field_fails_and_a_misspelt_value_warns():
    attributes = [sector("2024-01-01", "C", "Tobaco")]
    with pytest.raises(CalculationError, match="Did you mean 'sector'"):
        calculate('weighting.caps = [{ by = "sectr", percent = 60 }]', attributes=attributes).levels("E")
    found = calculate(NO_TOBACCO, FOUR, attributes=attributes).findings("E")
    assert found["check"].tolist() == ["idle_rule"]


def test_caps_by_issuer_and_by_share_hold_together_in_the_screen_and_the_run():
    calculation = calculate('weighting = { cap = 30, caps = [{ by = "issuer", percent = 49 }] }', FOUR)
    # The cap on a share evens A and B first. Their issuer's cap then lifts C over its own.
    expected = pytest.approx({"A": 0.245, "B": 0.245, "C": 0.3, "D": 0.21}, abs=1e-12)
    assert weights(calculation) == expected
    screened = calculation.screening("E", "2024-02").decisions.to_pydict()
    assert dict(zip(screened["id"], screened["weight"], strict=True)) == expected


def test_a_clients_weights_need_no_share_counts_and_drift_between_their_dates():
    shares = [share(id, free_float_shares=None) for id in "ABC"]
    prices = [
        *closes("A", changes={"2024-02-05": 110, "2024-03-04": 121}),
        *closes("C", changes={"2024-02-20": 90}),
    ]
    rows = [*stated("2024-01-31", A=0.7, B=0.3), *stated("2024-02-14", A=0.2, C=0.8)]
    calculation = calculate("", shares, prices, weights=rows)
    assert calculation.levels("E").iloc[-1] == pytest.approx(1070 * (0.2 * 1.1 + 0.8 * 0.9), rel=1e-14)
    assert warnings(calculation) == ""


def test_a_clients_share_that_is_unknown_fails_and_one_that_a_rule_bars_is_flagged():
    with pytest.raises(CalculationError, match="name AA, with no row in equities"):
        calculate(weights=stated("2024-01-31", AA=0.5, B=0.5)).levels("E")
    with pytest.raises(CalculationError, match="no rows for E in weights"):
        calculate('weighting.scheme = "dated"').levels("E")
    rows = stated("2024-01-31", A=0.2, C=0.2, D=0.6)
    calculation = calculate(NO_TOBACCO, FOUR, weights=rows, attributes=[sector("2024-01-01", "C", "Tobacco")])
    assert weights(calculation) == pytest.approx({"A": 0.25, "D": 0.75})
    assert "C has 20.00% in the weights of 2024-01-31, but is not eligible" in warnings(calculation)


def test_a_weighting_change_waits_for_the_rebalance_and_a_return_type_does_not():
    change = '[[changes]]\neffective = 2024-02-14\nreturn_type = "price"\nweighting.scheme = "equal"'
    prices = closes("A", changes={"2024-02-13": 98, "2024-02-14": 96, "2024-03-04": 120})
    dividends = [action(day, "A", "dividend", amount=2.0) for day in ("2024-02-13", "2024-02-14")]
    calculation = calculate(change, FOUR, prices, corporate_actions=dividends)
    february = 600 + 400 * 96 / 98
    levels = calculation.levels("E")
    assert levels[["2024-02-13", "2024-02-29", "2024-03-04"]].tolist() == pytest.approx(
        [1000, february, february * (0.75 + 0.25 * 120 / 96)], rel=1e-14
    )
    assert calculation.levels("E", "2024-02-13").equals(levels[:"2024-02-13"])


def test_a_rule_that_comes_with_a_change_needs_no_earlier_attributes():
    change = '[[changes]]\neffective = 2024-02-28\nrules = [{ field = "sector", in = ["Food"] }]'
    calculation = calculate(change, FOUR, attributes=[sector("2024-02-20", "Acme", "Food")])
    assert list(weights(calculation)) == list("ABCD")
    assert list(weights(calculation, "2024-02-29")) == list("AB")


def test_an_announcement_stands_but_for_what_is_worth_nothing():
    rows = announced(A=0.2, B=0.2, C=0.6)
    calculation = calculate("", FOUR, announcements=rows)
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.2, "B": 0.2, "C": 0.6})
    assert "would take in D" in warnings(calculation)
    failed = [action("2024-02-27", "B", "insolvency")]
    prices = closes("B", changes={"2024-02-27": None})
    calculation = calculate("", FOUR, prices, announcements=rows, corporate_actions=failed)
    assert weights(calculation, "2024-02-29") == pytest.approx({"A": 0.25, "C": 0.75})


def test_an_announcement_outlasts_rules_that_select_nothing_and_yields_to_a_decision():
    change = '[[changes]]\neffective = 2024-02-28\nuniverse.countries = ["FR"]'
    swap = [decision("2024-02-29", "substitute", "A", successor="D")]
    calculation = calculate(change, FOUR, announcements=announced(A=0.3, B=0.7), decisions=swap)
    assert weights(calculation, "2024-02-29") == pytest.approx({"B": 0.7, "D": 0.3})


def test_an_announcement_that_the_data_agrees_with_gives_no_finding():
    assert warnings(calculate("", FOUR, announcements=announced(A=0.4, B=0.3, C=0.2, D=0.1))) == ""


def test_a_screening_watches_the_marginal_members_and_holds_a_wild_price():
    keys = "selection.seats = 3\nuniverse.minimum_capitalisation = 95e6\n"
    assert calculate(keys, FOUR).screening("E", "2024-02").watch["rule"].to_pylist() == ["no_seat"]
    assert calculate(keys.replace("3", "4"), FOUR).screening("E", "2024-02").watch["id"].to_pylist() == ["D"]
    found = calculate(keys, FOUR, closes("D", changes={"2024-02-29": 10_000})).screening("E", "2024-02")
    assert [(finding.check, finding.id) for finding in found.findings] == [("power_of_ten", "D")]


def dividend_in_euros(keys=""):
    """A pays 4 on 1 March and ends 10% up. B is in euros, which gain 5% that day."""
    fx = [
        {"date": day, "base": "EUR", "quote": "USD", "spot": 1.05 if day >= DAYS[22] else 1.0} for day in DAYS
    ]
    return calculate(
        f'return_type = "net"\n{keys}',
        [share("A"), share("B", currency="EUR")],
        [*closes("A", changes={"2024-03-01": 110}), *closes("B", changes={"2024-02-29": 120})],
        fx=fx,
        corporate_actions=[action("2024-03-01", "A", "dividend", amount=4.0)],
        withholding_tax=[{"date": "2020-01-01", "country": "US", "rate": 25.0}],
    )


def test_the_closing_file_has_the_old_weights_and_the_opening_file_gives_the_next_level():
    calculation = dividend_in_euros('weighting.scheme = "equal"\nbase_date = 2024-03-05')
    assert ask(calculation, "closing", "2024-02-29")["weight"].tolist() == pytest.approx([5 / 11, 6 / 11])
    a, b = ask(calculation, "opening", "2024-02-29").itertuples()
    following = a.units * a.price / (a.price - 4 * a.dividend_factor) * 110 + b.units * 120 * 1.05
    assert calculation.levels("E")["2024-03-01"] == pytest.approx(following, rel=1e-14)


def test_attribution_across_a_rebalance():
    calculation = dividend_in_euros('weighting.scheme = "equal"')
    index = calculation.context.catalog["E"]
    parts = parts_of(
        index, as_date("2024-02-15"), as_date("2024-03-05"), "currency", calculation.evaluation("E")
    )
    assert parts.to_pandas().set_index("group").drop(columns="is_holding").T.to_dict("list") == {
        "EUR": pytest.approx([0.1, 0, 0.55 * 0.05, 0]),
        "USD": pytest.approx([0.55 * 0.1, 0.55 * 1.1 * 3 / 97, 0, 0]),
    }


def test_rounded_share_counts_are_a_part_of_their_own():
    calculation = dividend_in_euros("rounding.shares = 1")
    index = calculation.context.catalog["E"]
    parts = parts_of(index, as_date("2024-01-31"), as_date("2024-03-05"), "id", calculation.evaluation("E"))
    assert parts["group"].to_pylist() == ["A", "B", "rounding of share counts"]
