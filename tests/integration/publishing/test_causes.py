"""Only the rows that move a result are shown as its causes, and only they are withdrawn."""

import numpy as np
import pandas as pd
import pytest

from indexfarm.publishing.causes.effects import Budget, Result, Search
from indexfarm.publishing.review import proposals
from tests.integration.publishing.support import DAY, END, WRONG, load_wrong
from tests.support.fund import definition, expected, levels, nav, rows, states
from tests.support.market import farm_with, until

LATE = "id == 'B1' and date == '2024-03-12'"


def found_by_search(count, level_of):
    """`level_of` is given the set of the rows that are applied."""

    def results(undone):
        return {"X": Result(np.array([100.0 + level_of(set(range(count)) - set(undone.tolist()))]))}

    every = {"X": np.ones(count, bool)}
    search = Search(results, every, every, Budget(1))
    search.run([np.arange(count)])
    return set(np.flatnonzero(search.effects["X"].is_cause).tolist())


@pytest.mark.parametrize(
    ("level_of", "causes"),
    [
        (lambda rows: 617 in rows, {617}),
        (lambda rows: (3 in rows) + 2 * (900 in rows), {3, 900}),
        (lambda rows: 3 in rows or 900 in rows, {3, 900}),
        (lambda rows: 3 in rows and 900 in rows, {3, 900}),
        (lambda rows: {3, 300} <= rows or {600, 900} <= rows, set(range(1000))),
    ],
    ids=["one", "two apart", "either is enough", "only together", "no row passes for the cause"],
)
def test_the_search_finds_the_rows_that_matter(level_of, causes):
    assert found_by_search(1000, level_of) == causes


@pytest.fixture
def evening(tables, tmp_path):
    """A late price comes with a downgrade, a new name and a price that equals the one carried forward."""
    prices = tables["bond_prices"]
    flat = prices.query("id == 'B2' and date == '2024-03-07'").assign(date="2024-03-08")
    gappy = tables | {"bond_prices": prices.query(f"not ({LATE} or id == 'B2' and date == '2024-03-08')")}
    with farm_with(tmp_path, until(gappy, "2024-03-15"), ["BONDS", "HEDGED"]) as farm:
        farm.run()
        terms = tables["bonds"].set_index("id", drop=False)
        downgrade = terms.loc[["B3"]].assign(date="2024-03-11", rating_sp="BB")
        renamed = terms.loc[["B4"]].assign(date="2024-02-01", issuer="Renamed plc")
        farm.load(
            {"bond_prices": pd.concat([prices.query(LATE), flat]), "bonds": pd.concat([downgrade, renamed])}
        )
        yield farm


def test_rejecting_a_late_price_leaves_the_other_rows_of_that_evening(evening):
    held = evening.run()
    assert [[cause["key"] for cause in one["causes"]] for one in held.restated] == [["2024-03-12 B1"]] * 2
    assert [one["causes_untested"] for one in held.restated] == [0, 0]
    rejected = evening.reject(held.run, reason="Below our threshold")
    assert [(row["table"], row["key"]) for row in rejected.decision["withdrawn"]] == [
        ("bond_prices", "2024-03-12 B1")
    ]
    assert len(evening.data("bonds", start="2024-02-01")) == 2
    assert evening.run().state == "published"


def test_beyond_the_budget_the_members_rows_count_and_the_preview_says_so(evening, monkeypatch):
    monkeypatch.setattr(proposals, "TRACING_SECONDS", 0)
    held = evening.run("BONDS")
    (impact,) = held.restated
    assert "2024-03-12 B1" in {cause["key"] for cause in impact["causes"]}
    assert impact["causes_untested"] == impact["cause_count"] > 1
    assert "too many to try" in " ".join(evening.reject(held.run, dry_run=True).decision["next"])


@pytest.mark.parametrize("order", [[("A", "TWIN")], [("A",), ("TWIN",)], [("TWIN",), ("A",)]], ids=str)
@pytest.mark.parametrize("factor", [100, 1.2], ids=["a row is named", "only the level moves"])
def test_a_new_index_does_not_publish_the_row_for_which_another_is_held(funds, navs, order, factor):
    load_wrong(funds, navs, factor=factor)
    funds.define(toml=definition("TWIN", underlying="FUND_A"))
    runs = {name: funds.run(*named) for named in order for name in named[:1]}
    assert levels(funds, "TWIN") == expected(navs, "2024-03-12")
    if factor == 100:
        (withdrawn,) = funds.reject(runs["A"].run, reason="In cents").decision["withdrawn"]
        assert withdrawn["key"] == f"{WRONG} FUND_A"


def test_a_new_index_that_starts_on_the_held_row_waits_and_one_on_other_rows_does_not(funds, navs):
    load_wrong(funds, navs, END)
    funds.define(toml=definition("TWIN", underlying="FUND_A").replace("2024-02-01", END))
    funds.define(toml=definition("OTHER", underlying="FUND_B"))
    close = funds.run()
    assert [states(close)[id] for id in ("TWIN", "OTHER")] == ["held", "published"]
    assert "TWIN" not in set(funds.levels()["index"])


def test_a_new_index_does_not_publish_the_late_row_for_which_another_is_held(gappy, navs):
    gappy.load(nav(DAY, navs.loc[DAY, "FUND_A"]), rows(navs, "2024-03-11", END))
    gappy.define(toml=definition("TWIN", underlying="FUND_A"))
    held = gappy.run()
    assert max(levels(gappy, "TWIN")) == "2024-03-04"
    assert gappy.reject(held.run, reason="History stands").changes[0]["withdrawn"] == 1
    assert gappy.run().state == "published" and levels(gappy, "TWIN") == levels(gappy)
