"""Each rule of section 2.1 on both sides of its boundary, for the rebalance of 31 January 2024."""

from functools import cache
from typing import get_args

import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions import daycounts
from indexfarm.marketdata.tables import DAY_COUNTS, FEATURES
from indexfarm.methods.bond.settings import Feature
from indexfarm.methods.bond.verdicts import RULES
from tests.support.calculation import Calculation
from tests.unit.methods.bond.market import (
    GILT,
    MBS,
    SOVEREIGN,
    START,
    bond,
    calculation,
    compositions,
    definition,
    event,
    market,
    members,
)

CMBS = MBS | {"security_type": "cmbs", "deal_size": 750e6, "amount_outstanding": 100e6}
ABS = MBS | {"security_type": "abs", "deal_size": 1e9, "amount_outstanding": 25e6}
CAD, NZD = {"currency": "CAD", "country": "CA"}, {"currency": "NZD", "country": "NZ"}
CNY = {"currency": "CNY", "country": "CN", "amount_outstanding": 1e10, "rating_sp": None}
INR = {"currency": "INR", "country": "IN", "amount_outstanding": 2e11}
JGB = SOVEREIGN | {"currency": "JPY", "country": "JP", "amount_outstanding": 9e10}
EXCHANGED = {"event": "exchange"}
UNRATED = {"rating_sp": None}
PERPETUAL = {"maturity_date": None, "features": "perpetual"}
FIX_TO_FLOAT = {"coupon_type": "fix_to_float", "maturity_date": "2050-06-15"}
BARRED = FEATURES[: FEATURES.index("mega_pool") + 1]


def case(name, rule, terms, inside, outside, index="SOLWABIG"):
    return pytest.param(name, index, rule, terms | inside, terms | outside, id=name)


def edge(name, rule, terms, column, inside, outside, index="SOLWABIG"):
    return case(name, rule, terms, {column: inside}, {column: outside}, index)


CASES = [
    edge("priced on the Selection Day itself", "price", {}, "unpriced", "2024-01-18", "2024-01-19"),
    edge("issued before the Selection Day", "issue_date", {}, "issue_date", "2024-01-18", "2024-01-19"),
    edge("no default by the Rebalance Day", "default", {"event": "default"}, "on", "2024-02-01", START),
    edge("not exchanged by the Selection Day", "redemption", EXCHANGED, "on", "2024-02-01", "2024-01-19"),
    edge("not sunk in full", "redemption", {"event": "scheduled_paydown", "on": START}, "value", 99.0, 100.0),
    edge("the euro is Lithuania's own", "country", SOVEREIGN | {"currency": "EUR"}, "country", "RO", "LT"),
    edge("and not yet Bulgaria's", "country", {"currency": "EUR"}, "country_of_risk", "BG", "CY"),
    edge("a dollar bond is foreign to Lithuania", "country", {"country": "LT"}, "currency", "USD", "EUR"),
    edge("Fannie Mae is FNMA", "securitized", MBS, "issuer", "FANNIE MAE POOL", "Fannie Mae Lookalike Trust"),
    edge(
        *("Freddie Mac is FHLMC", "securitized", MBS, "issuer"),
        *("Federal Home Loan Mortgage Corp.", "Federal Home Loan Banks"),
    ),
    edge("Ginnie Mae is GNMA", "securitized", MBS, "issuer", "Ginnie Mae II", "Sallie Mae"),
    edge("CDB is a policy bank", "rating", CNY, "issuer", "CDB", "China Development Bank Financial Leasing"),
    edge(
        *("China Exim is a policy bank", "rating", CNY, "issuer"),
        *("The Export-Import Bank of China", "Export-Import Bank of the Republic of China"),
    ),
    edge("ADBC is a policy bank", "rating", CNY, "issuer", "ADBC", "Agricultural Bank of China"),
    edge("flat is not a default", "default", {"on": "2024-01-02"}, "event", "flat", "default"),
    edge(
        "not redeemed by the Rebalance Day", "redemption", {"event": "redemption"}, "on", "2024-02-01", START
    ),
    edge("not paid down in full", "redemption", {"event": "paydown", "on": START}, "value", 99.0, 100.0),
    edge("no call before the next business day", "call", {}, "announced_call_date", "2024-02-01", START),
    edge("no floating coupon", "coupon_type", {}, "coupon_type", "step_up", "floating"),
    edge("zeros are eligible", "coupon_type", {"coupon": 0.0}, "coupon_type", "zero", "floating"),
    edge("securitised coupons are fixed", "coupon_type", ABS, "coupon_type", "fixed", "fix_to_float"),
    *(
        edge(f"no {name}", "feature", {}, "features", "callable|covered", f"callable|{name}")
        for name in BARRED
    ),
    edge(
        "private only as 144A",
        "private_placement",
        {},
        "features",
        "144a|private_placement",
        "private_placement",
    ),
    edge("no private ABS", "private_placement", ABS, "features", "144a", "144a|private_placement"),
    edge("Reg S before 144A", "regs_twin", {"features": "144a"}, "regs_twin", None, "TWIN"),
    edge("only the 144A twin is out", "regs_twin", {"regs_twin": "TWIN"}, "features", "regs", "144a"),
    edge("country of risk", "country", NZD | {"country": "KY"}, "country_of_risk", "NZ", "KY"),
    edge("risk defaults to the country", "country", NZD, "country", "AU", "KY"),
    edge(
        "sovereigns by incorporation",
        "country",
        NZD | SOVEREIGN | {"country_of_risk": "AU"},
        "country",
        "NZ",
        "KY",
    ),
    edge("hard currencies need no country", "country", {"country": "KY"}, "currency", "CHF", "CAD"),
    edge("INR only FAR", "market_access", INR | SOVEREIGN, "features", "far", None),
    case("INR only sovereign", "market_access", INR | {"features": "far"}, SOVEREIGN, {}),
    edge("BBB- by S&P", "rating", {}, "rating_sp", "BBB-", "BB+"),
    edge("one agency is enough", "rating", {"rating_sp": "B"}, "rating_moodys", "Baa3", "Ba1"),
    edge("BBB (low) by DBRS", "rating", CAD | UNRATED, "rating_dbrs", "BBB (low)", "BB (high)"),
    edge("DBRS only in CAD", "rating", UNRATED | {"rating_dbrs": "AAA"}, "currency", "CAD", "USD"),
    edge("a sovereign's own rating", "rating", SOVEREIGN, "issuer_rating_sp", "BBB-", "BB+"),
    edge(
        "no issuer rating for others",
        "rating",
        UNRATED | SOVEREIGN,
        "issuer_type",
        "sovereign",
        "government_related",
    ),
    edge(
        "issuer rating of an unrated MBS", "rating", MBS | {"issuer_rating_sp": "AA"}, "rating_sp", "NR", "BB"
    ),
    case("no issuer rating for ABS", "rating", UNRATED | {"issuer_rating_sp": "AA"}, CMBS, ABS),
    edge("policy banks", "rating", CNY, "issuer", " EXPORT-IMPORT  bank of china", "Bank of China"),
    edge(
        "policy banks only in CNY",
        "rating",
        CNY | {"issuer": "China Development Bank"},
        "currency",
        "CNY",
        "USD",
    ),
    edge("securitised only in USD", "securitized", ABS, "currency", "USD", "EUR"),
    edge("ABS deal size", "securitized", ABS, "deal_size", 1e9, 1e9 - 1),
    edge("CMBS deal size", "securitized", CMBS, "deal_size", 750e6, 750e6 - 1),
    edge("a deal size is given", "securitized", CMBS, "deal_size", 1e9, None),
    edge("agency MBS", "securitized", MBS, "issuer", "gnma ", "Private Label"),
    *(edge(f"{n}-year program", "securitized", MBS, "program_years", n, n + 1) for n in (15, 20, 30)),
    edge(
        "agency CMBS", "securitized", CMBS | {"features": "agency"}, "issue_date", "2014-07-02", "2014-07-01"
    ),
    edge(
        "other CMBS of any age",
        "securitized",
        CMBS | {"issue_date": "2010-01-01"},
        "features",
        None,
        "agency",
    ),
    edge("a currency with a minimum", "currency", {}, "currency", "AUD", "BRL"),
    edge("ex-LCY without SAR", "currency", {"amount_outstanding": 5e9}, "currency", "MYR", "SAR", "SOLWLCYS"),
    case("Global without INR", "currency", SOVEREIGN | {"features": "far"}, {}, INR, "SOLGBNT"),
    edge("corporate size", "size", {}, "amount_outstanding", 400e6, 400e6 - 1),
    edge("sovereign size", "size", SOVEREIGN, "amount_outstanding", 1e9, 1e9 - 1),
    edge("size in yen", "size", JGB, "amount_outstanding", 8e10, 8e10 - 1),
    edge("MBS balance", "size", MBS, "amount_outstanding", 1e9, 1e9 - 1),
    edge("CMBS balance", "size", CMBS, "amount_outstanding", 100e6, 100e6 - 1),
    edge("ABS balance", "size", ABS, "amount_outstanding", 25e6, 25e6 - 1),
    edge(
        "Treasuries net of the Fed",
        "size",
        SOVEREIGN | {"amount_outstanding": 2e9},
        "central_bank_holdings",
        1e9,
        1e9 + 1,
    ),
    edge(
        "only Treasuries are net", "size", SOVEREIGN | {"central_bank_holdings": 1.0}, "country", "MX", "US"
    ),
    case("gilts are gross", "size", {"central_bank_holdings": 1.0}, GILT, SOVEREIGN),
    edge("Global gilts are net", "size", GILT, "central_bank_holdings", 0.0, 1.0, "SOLGBNT"),
    edge("Global Canadas are net", "size", SOVEREIGN | CAD, "central_bank_holdings", 0.0, 1.0, "SOLGBNT"),
    edge("Global JGBs are net", "size", JGB, "central_bank_holdings", 1e10, 1e10 + 1, "SOLGBNT"),
    edge("18 months to enter", "life_to_enter", {}, "maturity_date", "2025-07-31", "2025-07-30"),
    edge(
        "to the fix-to-float date",
        "life_to_enter",
        FIX_TO_FLOAT,
        "fix_to_float_date",
        "2025-07-31",
        "2025-07-30",
    ),
    edge("to a perpetual's call", "life_to_enter", PERPETUAL, "next_call_date", "2025-07-31", "2025-07-30"),
    edge("a perpetual needs a call", "life_to_enter", PERPETUAL, "next_call_date", "2030-01-01", None),
    case(
        "not to a dated bond's call",
        "life_to_enter",
        {"next_call_date": "2024-06-15"},
        {},
        {"maturity_date": None},
    ),
    edge("MBS by WAM", "life_to_enter", MBS | {"average_life": 0.5}, "weighted_average_maturity", 1.0, 0.99),
    edge("ABS by average life", "life_to_enter", ABS, "average_life", 1.0, 0.99),
    edge("CMBS need an average life", "life_to_enter", CMBS, "average_life", 1.0, None),
    edge("under five years", "maximum_life", {}, "maturity_date", "2029-01-30", "2029-01-31", "SOL15BIG"),
    edge(
        "average life under five",
        "maximum_life",
        MBS | {"maturity_date": "2050-01-01"},
        "average_life",
        4.99,
        5.0,
        "SOL15BIG",
    ),
    edge("issuer types", "issuer_type", {}, "issuer_type", "corporate", "government_related", "OWN"),
    case("security types", "security_type", {}, {}, MBS | {"issuer_type": "corporate"}, "OWN"),
    edge("listed currencies", "currency", {}, "currency", "USD", "EUR", "OWN"),
    edge("a highest rating", "rating", {}, "rating_sp", "A", "A+", "OWN"),
]
OWN = """
[eligible]
issuer_types = ["corporate"]
security_types = ["bond"]
currencies = ["USD"]
[rating]
maximum = "A2"
"""


@pytest.fixture(scope="module")
def decided():
    bonds, events, bids = [], [], {}
    for name, _, _, *sides in (param.values for param in CASES):
        for side, terms in zip(("in", "out"), map(dict, sides), strict=True):
            id = f"{name} {side}"
            if "unpriced" in terms:
                bids[terms.pop("unpriced"), id] = None
            if "event" in terms:
                events.append(event(terms.pop("on"), id, terms.pop("event"), terms.pop("value", None)))
            bonds.append(bond(id, **terms))
    parents = ("SOLWABIG", "SOL15BIG", "SOLGBNT", "SOLWLCYS")
    definitions = [definition(id=f"T{name}", extends=name) for name in parents] + [definition(OWN, "TOWN")]
    calculated = Calculation(market(bonds, START, bids=bids, bond_events=events), *definitions)

    @cache
    def of(index):
        screened = calculated.screening(f"T{index}", "2024-01").decisions.to_pandas().set_index("id")
        return screened, members(calculated, f"T{index}")[START]

    return of


@pytest.mark.parametrize(("name", "index", "rule", "inside", "outside"), CASES)
def test_a_rule_admits_one_side_of_its_boundary_and_not_the_other(
    decided, name, index, rule, inside, outside
):
    screened, held = decided(index)
    admitted, refused = screened.loc[f"{name} in"], screened.loc[f"{name} out"]
    assert (admitted["decision"], admitted["rules"], admitted["reasons"]) == ("add", "", "")
    assert (refused["decision"], refused["rules"]) == ("out", rule)
    assert refused["reasons"]
    assert f"{name} in" in held
    assert f"{name} out" not in held


def test_only_the_rules_tested_elsewhere_have_no_case():
    untested = {rule.code for rule in RULES} - {param.values[2] for param in CASES}
    assert untested == {"life_to_stay", "matured", "removed", "terms"}


def test_a_member_stays_with_twelve_months_left_and_a_bond_that_dropped_out_needs_eighteen():
    bonds = [
        *(bond(id) for id in ("EXACTLY", "UNDER", "GAP")),
        bond("EXACTLY", date="2024-02-01", maturity_date="2025-02-28"),
        bond("UNDER", date="2024-02-01", maturity_date="2025-02-27"),
        bond("GAP", date="2024-02-01", maturity_date="2025-08-15"),
        bond("STAYS", maturity_date="2025-08-15"),
        bond("NEVER", maturity_date="2025-07-15"),
    ]
    assert members(calculation(bonds, "2024-03-28", bids={("2024-02-16", "GAP"): None})) == {
        START: ["EXACTLY", "GAP", "STAYS", "UNDER"],
        "2024-02-29": ["EXACTLY", "STAYS"],
        "2024-03-28": ["STAYS"],
    }


def test_each_index_has_its_own_membership():
    bonds = [
        bond("A"),
        bond("B", maturity_date="2040-01-15"),
        bond("B", date="2024-02-01", maturity_date="2025-06-15"),
    ]
    both = Calculation(market(bonds, "2024-02-29"), definition(), definition(id="SHORT", extends="SOL15BIG"))
    assert members(both)["2024-02-29"] == ["A", "B"]
    assert members(both, "SHORT")["2024-02-29"] == ["A"]


def test_terms_are_those_of_the_selection_day():
    bonds = [
        *(bond(id) for id in ("ON", "AFTER")),
        bond("ON", date="2024-01-19", rating_sp="BB"),
        bond("AFTER", date="2024-01-20", rating_sp="BB", amount_outstanding=5e9),
    ]
    assert compositions(calculation(bonds))[START]["face"].to_dict() == {"AFTER": 1e9}


def test_central_bank_holdings_come_off_the_weight_of_treasuries_alone():
    held = {"amount_outstanding": 5e9, "central_bank_holdings": 2e9}
    tables = market([bond("UST", **SOVEREIGN | held), bond("GILT", **GILT | held)])
    faces = compositions(Calculation(tables, definition(extends="SOLGBNT")))[START]["face"]
    assert faces.to_dict() == {"GILT": 5e9, "UST": 3e9}


def test_selected_pools_are_scaled_to_the_market_value_of_the_second_screen():
    pools = {
        "A": {"amount_outstanding": 1e9},
        "B": {"amount_outstanding": 3e9, "coupon": 3.0},
        "MEGA": {"amount_outstanding": 2e9, "features": "mega_pool"},
        "SMALL": {"amount_outstanding": 100e6},
        "TOO SMALL": {"amount_outstanding": 100e6 - 1},
        "PRIVATE": {"issuer": "Private Label"},
    }
    bonds = [bond("CORP"), *(bond(id, **MBS | terms) for id, terms in pools.items())]
    faces = compositions(calculation(bonds, bids={("2024-01-19", "MEGA"): 90.0}))[START]["face"]
    at_six, at_three = 6 * 4 / 360, 3 * 4 / 360
    selected = 1e9 * (100 + at_six) + 3e9 * (100 + at_three)
    scale = (selected + 2e9 * (90 + at_six) + 100e6 * (100 + at_six)) / selected
    assert faces.to_dict() == pytest.approx({"A": 1e9 * scale, "B": 3e9 * scale, "CORP": 1e9}, rel=1e-14)


def test_the_method_knows_the_codes_of_the_bonds_table():
    assert get_args(Feature) == FEATURES
    assert sorted(daycounts.NAMES) == sorted(DAY_COUNTS)


def test_the_guideline_lists_46_countries_and_35_currencies():
    index = Catalog.of({})["SOLWABIG"]
    assert (len(set(index.eligible.countries)), len(index.size.minimum)) == (46, 35)
