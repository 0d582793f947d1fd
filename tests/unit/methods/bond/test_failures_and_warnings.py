import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.bond import METHOD
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import (
    GILT,
    MBS,
    START,
    bond,
    calculation,
    definition,
    event,
    market,
    members,
    warnings_of,
)

QUIET = "checks.unchanged_days = 100"
IMPOSSIBLE = [
    ({"maturity_date": "2019-06-15"}, "maturity_date 2019-06-15 is not after its issue_date 2020-06-15"),
    ({"issue_date": "2030-06-15"}, "maturity_date 2028-06-15 is not after its issue_date 2030-06-15"),
    ({"maturity_date": None}, "no maturity_date"),
    ({"coupon": None}, "fixed bond with no coupon"),
    ({"frequency": None}, "fixed bond with no frequency"),
    ({"day_count": None}, "fixed bond with no day_count"),
    ({"first_coupon_date": "2020-06-15"}, "first_coupon_date 2020-06-15 is outside its life"),
    ({"first_coupon_date": "2028-06-16"}, "first_coupon_date 2028-06-16 is outside its life"),
    ({"accrual_start": "2028-06-15"}, "starts to accrue on 2028-06-15"),
    ({"frequency": 12, "ex_dividend_days": 21}, "21 ex_dividend_days"),
    ({"last_coupon_date": "2028-06-16"}, "last_coupon_date 2028-06-16 is not between"),
    ({"last_coupon_date": "2023-12-15"}, "last_coupon_date 2023-12-15 is over two periods before"),
    ({"coupon_period_days": 91}, "coupon_period_days 91 do not make 2 coupons a year"),
    ({"ex_dividend_days": 5, "ex_dividend_calendar": "LONDN"}, "LONDN is neither built in.*LONDON"),
]


@pytest.mark.parametrize(("terms", "cause"), IMPOSSIBLE)
def test_impossible_terms_fail_the_index_naming_the_bond_and_the_cause(terms, cause):
    with pytest.raises(CalculationError, match=f"BAD .*{cause}"):
        calculation([bond("A"), bond("BAD", **terms)]).levels("TEST")


def test_impossible_terms_do_no_harm_in_a_bond_that_is_out_anyway():
    broken = [bond(f"BAD{n}", **terms, rating_sp="B") for n, (terms, _) in enumerate(IMPOSSIBLE)]
    too_short = bond("SHORT", coupon=None, maturity_date="2025-06-15")
    unissued = bond("UNISSUED", maturity_date=None, issue_date="2024-03-01")
    assert members(calculation([bond("A"), too_short, unissued, *broken])) == {START: ["A"]}


@pytest.mark.parametrize(
    ("day", "kind"),
    [("2024-02-05", "paydown"), ("2024-02-05", "coupon_change"), ("2023-02-06", "coupon_change")],
)
def test_an_event_without_its_value_fails_the_index(day, kind):
    with pytest.raises(CalculationError, match=rf"A \(its {kind} of {day} has no value"):
        calculation([bond("A")], bond_events=[event(day, "A", kind)]).levels("TEST")


def test_impossible_terms_in_the_mbs_market_fail_the_index_that_is_scaled_to_it():
    with pytest.raises(CalculationError, match="MEGA"):
        calculation([bond("A", **MBS), bond("MEGA", **MBS, features="mega_pool", coupon=None)]).levels("TEST")


def test_a_fault_fails_only_the_indices_that_hold_the_bond():
    tables = market([bond("A"), bond("LONG", maturity_date="2040-01-15", coupon=None)])
    both = Calculation(tables, definition(), definition(id="SHORT", extends="SOL15BIG"))
    with pytest.raises(CalculationError, match="LONG"):
        both.levels("TEST")
    assert both.levels("SHORT").equals(calculation([bond("A")]).levels("TEST"))


def test_an_empty_selection_says_which_rules_emptied_it():
    bonds = [bond("JUNK", rating_sp="B"), bond("TINY", amount_outstanding=500.0)]
    with pytest.raises(CalculationError, match=r"2024-01-31 is empty.*rating 1, size 1.*looks like millions"):
        calculation(bonds).levels("TEST")


def test_a_selection_day_without_recent_prices_is_named():
    index = calculation(
        [bond("A")], "2024-03-01", bids={("2024-02-16", "A"): None}, keys="stale_after_days = 0"
    )
    with pytest.raises(
        CalculationError,
        match=r"2024-02-29 is empty.*bond_prices on the Selection Day 2024-02-16.* postpone the selection.$",
    ):
        index.levels("TEST")


def test_prices_without_any_terms_are_an_empty_selection():
    tables = {"bond_prices": market([bond("A")])["bond_prices"]}
    with pytest.raises(CalculationError, match=r"is empty.*not in the bonds table"):
        Calculation(tables, definition()).levels("TEST")


def test_a_missing_fx_rate_fails_only_an_index_that_needs_it():
    tables = market([bond("A"), bond("LONG", currency="EUR", maturity_date="2040-01-15")])
    del tables["fx"]
    both = Calculation(tables, definition(), definition(id="SHORT", extends="SOL15BIG"))
    with pytest.raises(CalculationError, match=f"EUR/USD.*{START}"):
        both.levels("TEST")
    assert len(both.levels("SHORT")) == 20


def test_ex_dividend_days_are_not_counted_on_a_calendar_that_lacks_the_year():
    options = {
        "keys": 'pricing.ex_dividend_calendars.GBP = ["OWN"]',
        "holidays": [{"date": "2020-01-01", "calendar": "OWN"}],
    }
    assert members(calculation([bond("A")], **options)) == {START: ["A"]}
    with pytest.raises(CalculationError, match=r"G \(.*OWN does not cover 2024"):
        calculation([bond("G", **GILT)], **options).levels("TEST")


def test_a_start_on_a_holiday_is_refused():
    holiday = [{"date": START, "calendar": "NYSE"}]
    with pytest.raises(CalculationError, match=r"not a business day. The next one is 2024-02-01"):
        calculation([bond("A")], holidays=holiday).levels("TEST")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("life.months_to_stay = 19", "shorter than the life to stay"),
        ("life.under_months = 18", "no bond can have 18 months"),
        ('rating.minimum = "good"', "not a long-term rating"),
        ('rating.maximum = "BB"', "below the minimum"),
        ('eligible.coupon_types = ["variable"]', "coupon_types"),
        ("size.minimum.USD.sovreign = 1", "Did you mean 'sovereign'"),
    ],
)
def test_a_definition_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Catalog.of({"TEST": definition(keys)})["TEST"]


def test_a_definition_warns_of_settings_that_are_probably_not_meant():
    catalog = Catalog.of(
        {"TEST": definition('eligible = { excluded_features = ["bill"], currencies = ["BRL"] }')}
    )
    assert not list(METHOD.warnings(catalog["SOLWABIG"]))
    linked, unsized = METHOD.warnings(catalog["TEST"])
    assert "inflation_linked" in linked
    assert "BRL" in unsized


def test_sound_data_gives_no_warning():
    assert warnings_of(calculation([bond("A"), bond("B")], "2024-03-05", keys=QUIET)) == []


def test_a_carried_price_is_noted_and_warns_once_it_is_older_than_the_limit():
    gaps = {(f"2024-02-{day:02}", "A"): None for day in (2, 5, 6, 7)}
    index = calculation([bond("A"), bond("B")], bids=gaps, keys=QUIET)
    assert warnings_of(index) == ["2024-02-07 Stale price, over 5 days old: A (of 2024-02-01)"]
    assert len(index.output("TEST", "notes").query("kind == 'carried' and id == 'A'")) == 4


def test_a_price_that_does_not_move_warns_once():
    moving = {(f"2024-02-{day:02}", "B"): 100.5 for day in (8, 22)}
    index = calculation([bond("A"), bond("B")], bids=moving)
    assert warnings_of(index) == ["2024-02-14 Stale price, unchanged for 10 business days: A (bid 100)"]


def test_a_price_jump_warns_above_the_limit_and_only_for_members():
    bids = {("2024-02-28", "A"): 110.0, ("2024-02-28", "B"): 89.9, ("2024-02-28", "JUNK"): 1.0}
    index = calculation([bond("A"), bond("B"), bond("JUNK", rating_sp="B")], bids=bids, keys=QUIET)
    (warning,) = warnings_of(index)
    assert warning.startswith("2024-02-28 Price jump of -10.1%")
    assert warning.endswith("B in bond_prices is 89.9 after 100")


def test_crossed_prices_give_one_line_a_day_that_names_a_few_bonds():
    index = calculation([bond(id) for id in "EDCBA"], START, spread=-0.1)
    assert warnings_of(index) == [
        f"{START} The ask is below the bid: A (bid 100), B (bid 100), C (bid 100) and 2 more"
    ]


def test_unlikely_terms_warn():
    bonds = [
        bond("MILLIONS", amount_outstanding=750.0),
        bond("SMALL", amount_outstanding=5e6),
        bond("ZERO", coupon_type="zero"),
        bond("LATE", date="2024-02-20"),
    ]
    found = warnings_of(calculation(bonds, keys=QUIET))
    assert [message.rpartition(": ")[2] for message in found] == ["LATE", "MILLIONS", "ZERO"]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (bond("C", date="2024-02-01", amount_outstanding=2e9), "buys 50.0% of the index and sells 0.0%"),
        (bond("B", date="2024-02-01", amount_outstanding=3e9), "buys 50.0% of the index and sells 0.0%"),
        (bond("B", date="2024-02-01", rating_sp="B"), "buys 0.0% of the index and sells 50.0%"),
    ],
)
def test_unusual_turnover_warns_above_the_limit(change, expected):
    def turnover(limit):
        index = calculation([bond("A"), bond("B"), change], "2024-02-29", keys=f"checks.turnover = {limit}")
        return [message for message in warnings_of(index) if "turnover" in message]

    assert turnover(49) == [f"2024-02-29 Unusual turnover: the rebalance {expected} (limit 49%)"]
    assert turnover(51) == []
