from tests.support.market import definition, farm_with, market, until


def family(**targets):
    lines = "".join(f"{label} = {{ target_volatility = {target} }}\n" for label, target in targets.items())
    return f'family = "CALM"\n{definition("CALM").partition(chr(10))[2]}[buckets.target]\n{lines}'


def test_a_member_left_out_is_retired_and_a_rejection_takes_back_the_rules(tmp_path):
    tables = {name: market()[name] for name in ("series", "holidays")}
    with farm_with(tmp_path, tables, []) as farm:
        assert farm.define(toml=family(LOW=2, MID=3, HIGH=4)) == ["CALM_LOW", "CALM_MID", "CALM_HIGH"]
        farm.run()
        assert farm.define(toml=family(LOW=2, HIGH=5)) == ["CALM_HIGH", "CALM_MID"]
        assert farm.define(toml=family(LOW=2, HIGH=5)) == []
        held = farm.run()
        assert [impact["index"] for impact in held.restated] == ["CALM_HIGH"]
        farm.reject(held.run, reason="A slip")
        assert farm.show("CALM_HIGH")["target_volatility"] == 4
        assert farm.indices().set_index("id")["in_use"][["CALM_LOW", "CALM_MID"]].tolist() == ["yes", "no"]
        assert len(farm.levels("CALM_MID")) > 0
        assert farm.define(toml=family(LOW=2, MID=3, HIGH=4)) == ["CALM_MID"]


def test_the_buckets_of_a_bond_family_share_out_their_parent(tmp_path):
    text = """family = "B"
    parent = "BONDS"
    when_empty = "hold_level"
    buckets = { maturity = [0, 7], rating = [["AAA", "A"], "BBB"], currency = ["USD", "EUR"] }"""
    tables = {name: market()[name] for name in ("holidays", "bonds", "bond_prices", "fx")}
    with farm_with(tmp_path, until(tables, "2024-03-05"), ["BONDS"]) as farm:
        ids = farm.define(toml=text)
        assert farm.run().state == "published"
        held = {id: farm.composition(id)["id"].tolist() for id in ids if "AAA-A" in id}
        assert set(farm.levels("B_0-7_BBB_USD")["level"]) == {1000}
    # Odd numbers are in euros, and B3 is the first to mature after February 2031.
    assert held == {
        "B_0-7_AAA-A_USD": ["B0", "B2"],
        "B_0-7_AAA-A_EUR": ["B1"],
        "B_7PLUS_AAA-A_USD": ["B4", "B6"],
        "B_7PLUS_AAA-A_EUR": ["B3", "B5"],
    }
