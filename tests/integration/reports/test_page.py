"""What a reader of a report sees, in a browser."""

import itertools
import math
import re
import statistics

import pytest

from indexfarm.api.report.page import Asked, gather
from indexfarm.reports import render
from tests.support.market import INDICES, changed, definition, until

HOSTILE = (
    "</script><script>console.log(1)</script>",
    '"><img src=x onerror=console.log(2)>',
    '<a href="x"><b>bold</b></a> &amp; <!-- {{ 7 * 7 }} %{y}',
)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "report.html"


def number(text):
    return float(re.sub(r"[,%]| bp", "", text).replace("\N{MINUS SIGN}", "-"))


def rows(holder, table):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return holder.locator(f"table.{table} tbody tr").evaluate_all(cells)


def tiles(holder):
    pairs = "tiles => tiles.map(tile => [tile.children[0].innerText, tile.children[1].innerText])"
    return dict(holder.locator(".tile").evaluate_all(pairs))


def drawn(holder, title):
    """The points that Plotly holds, by series and day."""
    series = "plot => plot.data.map(trace => [trace.name, trace.x, trace.y])"
    found = holder.get_by_label(f"Chart: {title}", exact=True).evaluate(series)
    return {name: dict(zip(days, values, strict=True)) for name, days, values in found}


def levels_of(farm, index):
    frame = farm.levels(index)
    return dict(zip(frame["date"].dt.strftime("%Y-%m-%d"), frame["level"], strict=True))


def test_each_method_has_its_charts_and_figures_on_any_screen_and_on_paper(published, opened, out):
    farm = published(*INDICES)
    page = opened(farm.report(out=out))
    for id in INDICES:
        page.locator("nav").get_by_role("link", name=id, exact=True).click()
    page.wait_for_function("() => [...document.querySelectorAll('.plot')].every(plot => plot.data)")

    for id in INDICES:
        section, levels = page.locator(f"#index-{id}"), levels_of(farm, id)
        values = list(levels.values())
        falls = [100 * (level / max(values[: n + 1]) - 1) for n, level in enumerate(values)]
        chart = drawn(section, "Level and drawdown")
        assert chart["Level"] == levels
        assert list(chart["Drawdown"].values()) == pytest.approx(falls, abs=0.0051)

        returns = [math.log(after / before) for before, after in itertools.pairwise(values)]
        expected = {
            "Level": values[-1],
            "1 day": 100 * (levels["2024-06-14"] / levels["2024-06-13"] - 1),
            "1 month": 100 * (levels["2024-06-14"] / levels["2024-05-14"] - 1),
            "Since start": 100 * (values[-1] / values[0] - 1),
            "Volatility, p.a.": 100 * statistics.stdev(returns) * math.sqrt(252),
            "Maximum drawdown": min(falls),
        }
        shown = tiles(section)
        assert {name: number(shown[name]) for name in expected} == pytest.approx(expected, abs=0.0051)
        assert "1 year" not in shown
        (year,) = rows(section, "months")
        assert number(year[5]) == pytest.approx(
            100 * (levels["2024-04-30"] / levels["2024-03-29"] - 1), abs=0.0051
        )

        held = farm.composition(id, "2024-06-14").set_index("id")["weight"]
        weights = {row[0].split()[-1]: number(row[-2]) for row in rows(section, "holdings")}
        assert weights == pytest.approx((100 * held).to_dict(), abs=0.0051)
        assert section.locator(".assumptions li").count() == len(farm.show(id)["assumptions"]) > 0

    yields = drawn(page.locator("#index-BONDS"), "Yield and coupon")["Yield"]
    assert list(yields.values()) == pytest.approx(farm.analytics("BONDS")["yield"].tolist(), abs=0.0051)
    for id in ("CALM", "TREND"):
        exposures = list(drawn(page.locator(f"#index-{id}"), "Exposure")["Exposure"].values())
        assert exposures == pytest.approx((100 * farm.analytics(id)["exposure"]).tolist(), abs=0.0051)
    rebased = drawn(page, "Rebased to 100 on 29 Feb 2024")
    assert rebased["CALM"]["2024-06-14"] == pytest.approx(
        levels_of(farm, "CALM")["2024-06-14"] / 10, abs=0.0051
    )

    lines = (
        "plots => plots.map(plot => plot.querySelector('path.js-line').getBBox().width / plot.clientWidth)"
    )
    assert min(page.locator(".plot").evaluate_all(lines)) > 0.7
    page.locator("#index-CALM").get_by_role("button", name="3M").click()
    assert min(drawn(page.locator("#index-CALM"), "Level and drawdown")["Level"]) == "2024-03-14"

    fitted = "[...document.querySelectorAll('.plot')].every(plot => plot.layout.width === plot.clientWidth)"
    for media, width in (("screen", 360), ("print", 700)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(f"() => {fitted}")
        assert page.evaluate("document.documentElement.scrollWidth") == width
    assert not page.locator("nav").is_visible()


def test_a_rebalance_shows_its_funnel_adds_and_drops(tables, published, opened, out):
    bonds = tables["bonds"].set_index("id", drop=False)
    bonds.loc["B3 later"] = bonds.loc["B3"].to_dict() | {"date": "2024-04-03", "rating_sp": "BB"}
    bonds.loc["JUNK later"] = bonds.loc["JUNK"].to_dict() | {"date": "2024-04-03", "rating_sp": "A"}
    bonds.loc["B5", "amount_outstanding"] = 1e6
    tables["bonds"] = bonds.reset_index(drop=True)
    page = opened(published("BONDS").report("BONDS", month="2024-04", out=out))

    assert "Rebalance of 30 Apr 2024" in page.locator(".rebalance h3").inner_text()
    assert [row[:3] for row in rows(page, "funnel")] == [
        ["Universe", "", "8"],
        ["Rating", "1", "7"],
        ["Too small", "1", "6"],
        ["Selected", "", "6"],
    ]
    ((added, _),), ((dropped, _, reason),) = rows(page, "adds"), rows(page, "drops")
    assert (added.split()[-1], dropped.split()[-1]) == ("JUNK", "B3")
    assert "rated BB by S&P" in reason


def test_a_coming_rebalance_is_marked_as_not_published(tables, published, opened, out):
    tables |= until(tables, "2024-05-24")
    page = opened(published("BONDS").report(month="2024-05", out=out))
    assert re.match(
        r"Rebalance of 31 May 2024.*\s+.* not published yet", page.locator(".rebalance").inner_text()
    )


def test_a_restatement_shows_old_against_new_and_the_cause(tables, published, opened, out):
    farm = published("BONDS")
    old, where = levels_of(farm, "BONDS"), "id == 'B1' and date == '2024-04-10'"
    wrong = tables["bond_prices"].query(where)["bid"].item()
    run = farm.correct(changed(tables, "bond_prices", where, bid=90.0), reason="Notice 12", hold=True).run
    held = opened(farm.report(run=run, out=out))
    farm.approve(run, reason="Seen the notice")
    new = levels_of(farm, "BONDS")
    farm.correct(changed(tables, "bond_prices", where, bid=80.0), reason="A later one")
    approved = opened(farm.report(run=run, out=out))

    before, after = old["2024-04-10"], new["2024-04-10"]
    for page, standing in ((held, old), (approved, new)):
        ((day, *move),) = rows(page, "moves")
        assert day == "10 Apr 2024" and after < before
        assert list(map(number, move)) == [before, after, pytest.approx(1e4 * (after / before - 1), abs=0.11)]
        chart = drawn(page.locator("#restated-BONDS"), "Level")
        assert chart["Old"].items() <= old.items() and chart["New"].items() <= new.items()
        assert chart["New"]["2024-04-10"] == after
        assert rows(page, "causes") == [
            ["2024-04-10 B1\nbond_prices, changed", "bid", str(wrong), "90", "BONDS"]
        ]
        assert drawn(page, "Level and drawdown")["Level"] == standing
    assert "held for approval" in held.locator(".callout").inner_text()
    assert approved.locator(".callout").count() == 0
    record = approved.locator(".record").inner_text()
    assert re.search(r"Reason\s+Notice 12\s+Approved by\s+ann, .*: Seen the notice", record)


@pytest.mark.parametrize(
    ("option", "told"), [("dry_run", "Nothing was stored"), ("forward_only", "from the next day on")]
)
def test_levels_that_were_not_published_say_so(tables, published, opened, out, option, told):
    farm = published("CALM")
    rows = changed(tables, "series", "id == 'FUND_A' and date == '2024-04-10'", value=90.0)
    page = opened(farm.report(run=farm.correct(rows, reason="Notice", **{option: True}).run, out=out))
    assert told in page.locator(".callout").inner_text()
    assert "not published" in page.locator("#restated-CALM h3").inner_text()


def test_a_failed_run_names_the_index_and_the_cause_beside_one_with_a_single_level(published, opened, out):
    farm = published("CALM")
    farm.define(toml=definition("BONDS").replace("EUR", "JPY"))
    farm.define(toml=definition("SHARES"))
    page = opened(farm.report(run=farm.run("BONDS", "SHARES", to="2024-02-29").run, out=out))
    assert "could not calculate BONDS," in page.locator(".callout").inner_text()
    assert re.match(r"Failed\s.*EUR/JPY", rows(page, "outcomes")[0][1])
    assert page.locator("#index-BONDS").count() == 0
    assert drawn(page, "Level and drawdown")["Level"] == {"2024-02-29": 1000}


def test_names_and_reasons_stay_text(tables, published, opened, out):
    script, image, markup = HOSTILE
    for name in ("bonds", "bond_prices"):
        tables[name]["id"] = tables[name]["id"].replace({"B1": script, "B3": image})
    tables["bonds"]["issuer"] = markup
    tables["equities"]["name"] = image
    farm = published("BONDS", "SHARES")
    farm.define(toml=definition("CALM", f"name = '{script}{image}{markup}'"))
    farm.run("CALM")
    junk = tables["bonds"].query("id == @image").assign(date="2024-05-02", rating_sp="BB")
    run = farm.correct({"bonds": junk}, reason=" ".join(HOSTILE)).run
    page = opened(farm.report("BONDS", "SHARES", "CALM", run=run, out=out))

    assert page.locator("img, main a:not([href^='#']), .name b, .record b, h2 b").count() == 0
    assert page.locator("script:not([type])").count() == 2
    assert page.locator("#index-CALM h2").inner_text() == "".join(HOSTILE)
    assert " ".join(HOSTILE) in page.locator(".record").inner_text()
    assert f"{markup} {script}" in [row[0] for row in rows(page.locator("#index-BONDS"), "holdings")]
    assert rows(page.locator("#index-BONDS"), "drops")[0][0] == f"{markup} {image}"
    assert rows(page.locator("#index-SHARES"), "holdings")[0][0].startswith(image)
    assert rows(page, "causes")[0][0].startswith(f"2024-05-02 {image}")
    assert rows(page, "members")[0][2] == image


def test_the_name_of_a_plugins_indicator_stays_text_in_a_chart(published, opened, out):
    farm = published("CALM")
    report = gather(farm._workspace, Asked(["CALM"]))
    name = "<b>A</b> <a href='x'>b</a></script>"
    report.indices[0].daily[name] = 1.5
    out.write_text(render(report), "utf-8")
    plot = opened(out).get_by_label(f"Chart: {name}")
    plot.hover()
    assert plot.locator(".hoverlayer .legendtext").text_content() == f"{name} : 1.50"


def test_failed_and_held_indices_come_first_and_are_marked_in_the_overview(tables, published, opened, out):
    farm = published("CALM", "SHARES")
    farm.define(toml=definition("BONDS").replace("EUR", "JPY"))
    farm.run("BONDS")
    wrong = changed(tables, "series", "id == 'FUND_A' and date == '2024-04-10'", value=90.0)
    held = farm.correct(wrong, reason="Notice", hold=True).run
    page = opened(farm.report(out=out))

    failure, hold = page.locator("main > section:first-child .troubles li").all_inner_texts()
    assert re.match(r"Failed\s+BONDS in run 2; nothing is published\s.*EUR/JPY", failure, re.S)
    assert re.match(r"Held\s+CALM in run 3; published up to 14 Jun 2024", hold)
    marks = [row[0].splitlines()[0].strip() for row in rows(page, "overview")]
    assert marks == ["BONDS Failed", "CALM Held", "SHARES"]
    assert "EUR/JPY" in farm.report("BONDS", out=out).read_text()
    assert 'id="troubles"' not in farm.report("SHARES", out=out).read_text()

    farm.reject(held, reason="No")
    farm.define(toml=definition("BONDS"))
    farm.run("BONDS")
    assert 'id="troubles"' not in farm.report(out=out).read_text()


def test_five_restated_indices_make_a_short_page_whose_parts_open(tables, published, opened, out):
    farm = published("CALM")
    for number in range(4):
        farm.define(toml=f'id = "CALM{number}"\nextends = "CALM"')
    farm.run()
    wrong = changed(tables, "series", "id == 'FUND_A' and date == '2024-04-10'", value=90.0)
    result = farm.correct(wrong, reason="Notice")
    page = opened(farm.report(run=result.run, out=out))
    assert len(result.restated) == 5
    assert page.evaluate("document.documentElement.scrollHeight") < 4000

    for link, part in (("nav", "#index-CALM3"), (".outcomes", "#restated-CALM3")):
        assert not page.locator(f"{part} .plot").first.is_visible()
        page.locator(link).get_by_role("link", name="CALM3").click()
        page.wait_for_selector(f"{part} .plot path.js-line")
    assert drawn(page.locator("#index-CALM3"), "Level and drawdown")["Level"] == levels_of(farm, "CALM3")
