"""Two vendors, and manual prices. MIX holds two funds, and within March its level is a plain sum."""

import shutil

import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.scheduler.timetable.inbox import route_of
from tests.support import market

pytestmark = pytest.mark.starts_from("empty_workspace")

DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
MON, TUE, WED, THU, FRI = DAYS
TWO = 'prices = { sources = ["A", "B"], tolerance = 0.5 }'


def mix(id="MIX", keys=TWO, currency="EUR"):
    return f"""id = "{id}"
method = "basket"
currency = "EUR"
start_date = {MON}
base_level = 100
components = {{ X = {{ weight = 50, currency = "{currency}" }}, Y.weight = 50 }}
{keys}
"""


def navs(days=DAYS, **values):
    """None stands for no row."""
    rows = [
        (day, id, value) for id, listed in values.items() for day, value in zip(days, listed, strict=False)
    ]
    return {"series": pd.DataFrame(rows, columns=["date", "id", "value"]).dropna()}


def levels(farm, id="MIX"):
    return pytest.approx(farm.levels(id)["unrounded"].tolist(), rel=1e-13)


def sources(farm, day, id="MIX"):
    inputs = farm.explain(id, day).inputs
    return dict(inputs[inputs["needed_on"] == day][["id", "source"]].to_numpy())


def file_of(farm, tmp_path, day, name, id="MIX"):
    farm.deliver(id, date=day, out=tmp_path / "files")
    return pd.read_csv(tmp_path / "files" / name).set_index("id")


@pytest.fixture(scope="module")
def published_to_tuesday(tmp_path_factory):
    home = tmp_path_factory.mktemp("vendors")
    with Farm(home, inline=True, user="ann") as farm:
        farm.define(toml=mix())
        farm.load(navs(X=[100, 101], Y=[100, 100.2]), source="A")
        farm.load(navs(X=[100.1, 101.1], Y=[100.1, 100.3]), source="B")
        assert farm.run().state == "published"
    return home


@pytest.fixture
def two(published_to_tuesday, tmp_path):
    with Farm(shutil.copytree(published_to_tuesday, tmp_path / "two"), inline=True, user="ann") as farm:
        yield farm


def test_a_price_comes_from_the_first_source_that_has_it_and_only_then_is_carried(farm, tmp_path):
    for definition in (mix(), mix("ONLY_B", 'prices.sources = ["B"]'), mix("PLAIN", "")):
        farm.define(toml=definition)
    farm.load(navs(X=[100, 101, None, None, 104], Y=[100, 100.2, 100.4, 100.6, 100.8]), source="A")
    farm.load(navs(X=[100, 101.2, 102, None, 104.2], Y=[100, 100.1, 100.3, 100.5, 100.7]), source="B")
    farm.load(navs(X=[100, 99, 98, 97, 96], Y=[100, 101.5, 101, 102, 103]))
    assert farm.run().state == "published"
    assert levels(farm) == [100, 100.6, 101.2, 101.3, 102.4]
    assert levels(farm, "ONLY_B") == [100, 100.65, 101.15, 101.25, 102.45]
    assert levels(farm, "PLAIN") == [100, 100.25, 99.5, 99.5, 99.5]
    assert [sources(farm, day)["X"] for day in DAYS[1:]] == ["A", "B", "B", "A"]
    assert sources(farm, WED, "PLAIN") == {"X": "default", "Y": "default"}
    for name in ("close.csv", "open.csv"):
        assert file_of(farm, tmp_path, THU, name)["source"].to_dict() == {"X": "B", "Y": "A"}
        assert "source" not in file_of(farm, tmp_path, THU, name, "PLAIN")
    stored = farm.data("series", id="X", start=TUE, end=TUE)
    assert dict(stored[["source", "value"]].to_numpy()) == {"A": 101, "B": 101.2, "default": 99}
    assert farm.verify(all=True).state == "done"


def test_a_breach_holds_the_day_and_an_approval_takes_the_first_source(two):
    two.load(navs([WED, THU], X=[102, 103], Y=[100, 100.4]), source="A")
    two.load(navs([WED, THU], X=[102.51, 103.6], Y=[100, 100.4]), source="B")
    held = two.run()
    assert held.state == "held" and levels(two) == [100, 100.6, 101]
    (finding,) = (found for found in held.findings if found["severity"] == "hold")
    assert (finding["check"], finding["date"], finding["id"]) == ("sources_disagree", THU, "X")
    assert "X is 103 from A but 103.6 from B: 0.583% apart" in finding["message"]
    assert two.approve(held.run, reason="A is right").state == "published"
    assert levels(two) == [100, 100.6, 101, 101.7]


@pytest.mark.parametrize("remedy", ["reject", "correct", "override", "fix_price"])
def test_each_remedy_for_a_breach_gives_the_price_that_it_names(two, remedy):
    two.load(navs([WED], X=[108], Y=[100]), source="A")
    two.load(navs([WED], X=[102], Y=[100]), source="B")
    held = two.run()
    assert held.state == "held"
    fix = {"date": WED, "index": "MIX", "type": "fix_price", "id": "X", "value": 102, "reason": "Call"}
    {
        "reject": lambda: two.reject(held.run, reason="A is wrong"),
        "correct": lambda: two.correct(navs([WED], X=[102]), source="A", reason="Notice"),
        "override": lambda: two.override("X", price=102, start=WED, until=WED, reason="Call"),
        "fix_price": lambda: two.load({"decisions": pd.DataFrame([fix])}),
    }[remedy]()
    assert two.run().state == "published" and levels(two) == [100, 100.6, 101]
    assert sources(two, WED)["X"] == {"reject": "B", "correct": "A"}.get(remedy, remedy)


def test_a_breach_holds_a_first_history_too(farm):
    farm.define(toml=mix())
    farm.load(navs(X=[100, 101, 102], Y=[100, 100.2, 100]), source="A")
    farm.load(navs(X=[100, 101, 103], Y=[100, 100.2, 100]), source="B")
    assert farm.run().state == "held" and levels(farm) == [100, 100.6]


def test_only_the_prices_that_make_the_level_can_hold_it(farm, tables):
    """BONDS never holds JUNK, and has no bond in pounds."""
    prices = {name: tables.pop(name) for name in ("bond_prices", "fx")}
    farm.load(tables)
    farm.define(toml=market.definition("BONDS", TWO))
    farm.define(toml='id = "USD"\nparent = "BONDS"\neligible.currencies = ["USD"]')
    farm.load(prices, source="A")
    market.changed(prices, "bond_prices", "id == 'JUNK' and date == '2024-03-12'", bid=50.0)
    market.changed(prices, "fx", "quote == 'GBP' and date == '2024-03-13'", spot=0.8)
    market.changed(prices, "bond_prices", "id == 'B1' and date == '2024-03-14'", bid=50.0)
    market.changed(prices, "fx", "quote == 'USD' and date == '2024-03-15'", spot=1.3)
    farm.load(prices, source="B")
    found = farm.run(to="2024-03-15").findings
    disputed = {(one["index"], one["id"]) for one in found if one["check"] == "sources_disagree"}
    assert {pair for pair in disputed if pair[0] == "BONDS"} == {("BONDS", "B1"), ("BONDS", "EUR/USD")}
    assert ("USD", "B1") not in disputed
    assert str(farm.levels("BONDS")["date"].max().date()) == "2024-03-13"


def test_a_correction_restates_only_those_that_took_the_price_and_names_its_source(two):
    two.define(toml=mix("ONLY_B", 'prices.sources = ["B"]'))
    two.run()
    with pytest.raises(InputError, match="indexfarm correct FILE --source B"):
        two.load(navs([TUE], X=[101.3]), source="B")
    (restated,) = two.correct(navs([TUE], X=[101.3]), source="B", reason="Notice").restated
    assert (restated["index"], restated["causes"][0]["table"]) == ("ONLY_B", "series@B")
    two.correct(navs([TUE], X=[101]), source="A", constants={"withdrawn": "true"}, reason="Unfounded")
    assert levels(two) == [100, 100.75] and sources(two, TUE)["X"] == "B"


def test_the_first_sources_late_row_is_held_as_a_restatement_and_a_rejection_withdraws_it(two):
    two.load(navs([WED], X=[102], Y=[100]), source="B")
    two.run()
    two.load(navs([WED], X=[102.4]), source="A")
    held = two.run()
    assert held.state == "held" and held.restated[0]["causes"][0]["table"] == "series@A"
    two.reject(held.run, reason="Too late")
    assert two.run().state == "published" and levels(two) == [100, 100.6, 101]
    assert len(two.data("series", source="A", start=WED)) == 0


def test_a_change_of_vendor_applies_from_its_date(farm):
    farm.load(navs(X=[100, 101, 102, 103], Y=[100, 100.2, 100, 100.4]))
    farm.load(navs([WED, THU], X=[110, 105], Y=[100, 101]), source="B")
    farm.define(toml=mix(keys=f'[[changes]]\neffective = {THU}\nprices.sources = ["B"]'))
    farm.run()
    assert levels(farm) == [100, 100.6, 101, 103]


def test_rates_that_no_named_source_quotes_come_from_the_rows_with_none(farm):
    """B quotes the pair from Wednesday on, the other way round, and A then has the last word."""

    def fx(days, base, quote, spots):
        return {"fx": pd.DataFrame({"date": days, "base": base, "quote": quote, "spot": spots})}

    farm.define(toml=mix(keys='prices.sources = ["A", "B"]', currency="USD"))
    farm.load(navs(X=[100] * 5, Y=[100] * 5), source="A")
    farm.load(fx(DAYS, "USD", "EUR", [1, 1.01, 1.5, 1.5, 1.5]))
    farm.load(fx([WED, FRI], "USD", "EUR", [1.02, 1.07]), source="B")
    farm.load(fx([FRI], "EUR", "USD", [1 / 1.04]), source="A")
    farm.run()
    assert levels(farm) == [100, 100.5, 101, 101, 102]
    assert [sources(farm, day)["USD/EUR"] for day in DAYS[1:]] == ["default", "B", "B", "A"]


def test_a_source_that_no_index_reads_warns_and_a_misspelt_one_gives_no_level(two):
    (warning,) = two.load(navs([WED], X=[102]), source="a").warnings
    assert "No index reads the source 'a'" in warning and "'A'" in warning
    two.load(navs([WED], X=[102], Y=[100]), source="A")
    assert "No index reads the source 'a'" in str(two.run().warnings)
    two.load(navs(X=[100, 101], Y=[100, 101]))
    two.define(toml=mix("TYPO", 'prices.sources = ["AA"]'))
    (failed,) = two.run("TYPO").indices
    assert failed["state"] == "failed" and "names the source 'AA', which has no rows" in failed["message"]


@pytest.mark.parametrize("name", ["override", "A@B", "two words"])
def test_a_source_needs_a_plain_name_of_its_own(two, name):
    with pytest.raises(InputError, match="cannot name a source"):
        two.load(navs(X=[100]), source=name)
    with pytest.raises(InputError, match="cannot name a source"):
        two.define(toml=mix(keys=f'prices.sources = ["{name}"]'))


def test_a_source_is_never_taken_from_a_header(farm, file):
    farm.load(file("series.csv", f"date,id,value,source\n{MON},X,100,A\n"))
    assert list(farm.data("series")) == ["date", "id", "value"]


def test_the_inbox_routes_a_folder_or_a_saved_mapping_to_a_source(two, file):
    quotes = file("q.csv", f"date,id,px\n{WED},X,1\n")
    two.load(quotes, table="series", columns={"value": "px"}, source="B", save_as="second", dry_run=True)
    assert two.mappings()["second"]["source"] == "B"
    routes = [route_of(two._workspace, path.split("/"))[0] for path in ("A", "A/fx", "second", "fx", "C")]
    assert routes == [
        {"source": "A"},
        {"source": "A", "table": "fx"},
        {"mapping": "second"},
        {"table": "fx"},
        {},
    ]


def test_a_tick_counts_whatever_the_sources_and_an_override_comes_before_it(two):
    assert two.indicative(navs([WED], X=[103]))["unrounded"].tolist() == pytest.approx([101.6])
    two.override("X", price=102, start=WED, until=FRI, reason="Halted")
    assert two.indicative(navs([WED], X=[103], Y=[101]))["unrounded"].tolist() == pytest.approx([101.5])


def test_an_override_comes_before_every_source_in_every_index_until_it_expires(two, tmp_path):
    two.define(toml=mix("ONLY_B", 'prices.sources = ["B"]'))
    two.run()
    result = two.override("X", price=99, start=TUE, until=THU, reason="Trading is halted")
    assert {one["index"] for one in result.restated} == {"MIX", "ONLY_B"}
    two.override("Y", price=100.4, start=THU, until=THU, reason="Ahead of the market")
    assert two.run().state == "published" and levels(two) == [100, 99.6]
    two.override("Y", withdraw=True, start=THU, until=THU, reason="Not needed")
    (listed,) = two.overrides().astype({"from": str, "until": str}).to_dict("records")
    assert listed == {"table": "series", "id": "X", "price": 99, "from": TUE, "until": THU} | {
        "status": "in force",
        "reason": "Trading is halted",
        "user": "ann",
        "run": result.run,
    }
    for source in "AB":
        two.load(navs(DAYS[2:], X=[None, 90, 101], Y=[100, 100.4, 100.6]), source=source)
    assert two.run().state == "published" and levels(two) == [100, 99.6, 99.5, 99.7, 100.8]
    used = two.explain("MIX", WED).inputs.set_index(["id", "needed_on"]).loc["X", pd.Timestamp(WED)]
    assert used[["value", "source", "reason", "carried"]].tolist() == [
        99,
        "override",
        "Trading is halted",
        False,
    ]
    assert file_of(two, tmp_path, WED, "close.csv")["source"].to_dict() == {"X": "override", "Y": "A"}
    assert two.overrides()["status"].tolist() == ["expired"]
    assert "Trading is halted" in set(two.audit(run=result.run).query("table == 'series@override'")["new"])
    assert two.verify(all=True).state == "done"


def test_an_indexs_own_fix_price_comes_before_an_override_which_can_be_cut_short(two):
    fix = {"date": TUE, "index": "MIX", "type": "fix_price", "id": "X", "value": 103, "reason": "Call"}
    two.correct({"decisions": pd.DataFrame([fix])}, reason="Call")
    two.override("X", price=99, start=TUE, until=FRI, reason="Halted")
    two.override("X", withdraw=True, start=THU, until=THU, reason="It traded")
    two.load(navs(DAYS[2:], X=[102, 102.2, 102.4], Y=[100, 100.2, 100.4]), source="A")
    two.run()
    assert levels(two) == [100, 101.6, 99.5, 101.2, 99.7]
    assert two.overrides()[["from", "until"]].astype(str).to_numpy().tolist() == [[TUE, WED], [FRI, FRI]]


@pytest.mark.long
def test_an_override_moves_a_price_twin_with_its_total_return_index(farm, tables, fresh):
    twin = market.definition("BONDS", 'return_type = "price"').replace('"BONDS"', '"TWIN"')
    farm.load(tables)
    for definition in (twin, *map(market.definition, ("BONDS", "SHARES", "HEDGED"))):
        farm.define(toml=definition)
    farm.run()
    span = "date >= '2024-03-26' and date <= '2024-04-03'"
    moved = set()
    for id, price, table, where, values in (
        ("B1", 93, "bond_prices", "id == 'B1'", {"bid": 93.0, "ask": None}),
        ("S1", 39, "equity_prices", "id == 'S1'", {"close": 39.0}),
        ("EUR/USD", 1.08, "fx", "quote == 'USD'", {"spot": 1.08}),
    ):
        result = farm.override(id, price=price, start="2024-03-26", until="2024-04-03", reason="Committee")
        if result.state == "held":
            result = farm.approve(result.run, reason="As decided")
        moved |= {one["index"] for one in result.restated if id == "B1"}
        market.changed(tables, table, f"{where} and {span}", **values)
    assert moved == {"BONDS", "TWIN", "HEDGED"}
    indices = ["BONDS", "SHARES", "HEDGED"]
    assert market.published(farm, indices) == fresh(tables, indices)


@pytest.mark.parametrize(
    ("id", "asked", "cause"),
    [
        ("XX", {}, "There is no 'XX' in .*Did you mean 'X'"),
        ("MIX", {}, "MIX is an index of the farm"),
        ("X", {"until": MON}, "would end on 2024-03-04, before it starts"),
        ("X", {"start": "2024-03-09", "until": "2024-03-10"}, "There is no weekday"),
        ("X", {"until": "2204-03-08"}, "ten years at most"),
        ("X", {"price": float("nan")}, "must be a number"),
        ("X", {"price": None}, "Give either a price"),
        ("X", {"price": None, "withdraw": True}, "X has no override"),
        ("X", {"reason": " "}, "reason"),
    ],
)
def test_a_bad_override_is_named_and_nothing_is_stored(two, id, asked, cause):
    with pytest.raises(InputError, match=cause):
        two.override(id, **{"price": 99, "start": TUE, "until": FRI, "reason": "Halted"} | asked)
    assert two.overrides().empty and len(two.runs()) == 1


def test_a_backtest_reads_its_own_sources_and_the_overrides(two):
    two.override("Y", price=99, start=TUE, until=TUE, reason="Halted")
    tested = two.backtest(toml=mix("IDEA", 'prices.sources = ["B"]')).levels
    assert tested["unrounded"].tolist() == pytest.approx([100, 50 * (101.1 + 99) / 100.1], rel=1e-13)
