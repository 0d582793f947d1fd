"""The day's work in a browser, by users with roles, on a farm that `up` has started."""

import json
import os
import re
from pathlib import Path

import pandas as pd
import psutil
import pytest

from indexfarm import Farm
from tests.support import market
from tests.support.browser import chromium
from tests.support.cluster import NO_CLOSES, Cluster
from tests.support.command import wait_for
from tests.support.valkey import free_port
from tests.support.web import request

pytestmark = pytest.mark.long

MARKUP = "<img src=x onerror=alert(1)> & Sons"
PASSWORD = "made-up pass phrase"
SELECTION_DAY = "2024-03-26"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """BONDS is published up to a Selection Day, on which B3 is downgraded."""
    with Cluster(tmp_path_factory.mktemp("work"), **NO_CLOSES, serve_commands="false") as cluster:
        tables = cluster.tables = market.market()
        junk = tables["bonds"].query("id == 'B3'").assign(date=SELECTION_DAY, rating_sp="BB", issuer=MARKUP)
        tables["bonds"] = pd.concat([tables["bonds"], junk])
        with Farm(cluster.config.home, inline=True, user="ann") as farm:
            farm.load(market.until(tables, SELECTION_DAY))
            farm.define(toml=market.definition("BONDS", "schedule.selection_days_before = 3"))
            farm.define(toml=market.definition("CALM"))
            assert farm.run("BONDS", "CALM").state == "published"
            cluster.tokens = {role: farm.add_user(role, role) for role in ("auditor", "operator", "approver")}
            cluster.tokens["client"] = farm.add_user("client", "client", indices=["BONDS"])
            farm.set_password("operator", PASSWORD)
            cluster.ann = farm
            cluster.port, cluster.api_port = free_port(), free_port()
            cluster.up = cluster.start(
                "up", "--workers=1", f"--flower-port={cluster.port}", f"--api-port={cluster.api_port}"
            )
            wait_for(cluster.up.out.read_text, "the farm", 400)
            yield cluster


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser, cluster):
    login = {"username": "Operator", "password": PASSWORD}
    context = browser.new_context(base_url=f"http://127.0.0.1:{cluster.port}", http_credentials=login)
    context.set_default_timeout(120_000)
    errors = []
    opened = context.new_page()
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    context.close()
    assert errors == []


def look(page, name):
    """Nothing may stick out, on a desk or a phone. SCREENSHOTS names a folder for the pictures."""
    for width, theme in ((390, "dark"), (1280, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("theme => document.documentElement.dataset.bsTheme = theme", theme)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name


def get(cluster, user, path):
    return request(cluster.port, path, login=f"{user}:{cluster.tokens[user]}")


def test_each_role_sees_and_does_only_its_own(cluster):
    own = ["/", "/indices/BONDS", "/indices/BONDS/levels.csv"]
    own.append(f"/indices/BONDS/files?date={SELECTION_DAY}&file=close.csv")
    others = [path.replace("BONDS", "CALM") for path in own[1:]]
    staff = ["/runs", "/runs/1", "/runs/1/report", "/indices/BONDS/report", "/indices/BONDS/screening"]
    staff += ["/corrections", "/api/indices", "/tasks", "/workers", "/api/workers"]
    expected = dict.fromkeys(own, 200) | dict.fromkeys(others, 404)
    expected |= dict.fromkeys([*staff, "/metrics", "/indices/BONDS/screening.csv"], 403)
    assert {path: get(cluster, "client", path).status for path in expected} == expected
    assert all(word not in get(cluster, "client", "/").text for word in ("CALM", "worker"))
    for path in (path for path in (*own, *others, *staff) if not path.endswith("report")):
        assert request(cluster.port, path).status == 401, path
        answer = get(cluster, "auditor", path)
        assert answer.status == 200 and 'method="post"' not in answer.text, path
    assert request(cluster.port, "/healthcheck").status == request(cluster.port, "/metrics").status == 200

    def post(user, path, action):
        cookie = get(cluster, user, "/indices").getheader("Set-Cookie").partition(";")[0]
        form = {"Cookie": cookie, "Content-Type": "application/x-www-form-urlencoded"}
        login = f"{user}:{cluster.tokens[user]}"
        body = f"{cookie}&action={action}&reason=Tried"
        return request(cluster.port, path, login=login, method="POST", body=body, **form).status

    assert [post(user, "/runs/1", "approve") for user in cluster.tokens] == [403, 403, 409, 403]
    assert [post(user, "/runs/1", "cancel") for user in cluster.tokens] == [403, 409, 409, 403]
    for path in ("/runs", "/corrections", "/indices/BONDS/screening"):
        assert [post(user, path, "screen") for user in ("auditor", "client")] == [403, 403]


def test_month_end_from_the_screening_to_the_client(cluster, page):
    page.goto("/indices/BONDS")
    page.get_by_role("link", name="Adds and drops").click()
    page.get_by_role("button", name="Screen").click()
    page.locator("#flipped", has_text="B3").wait_for()
    drop = page.locator("#drops tbody tr").inner_text()
    assert "B3" in drop and MARKUP in drop and "BB" in drop and "%" in drop
    look(page, "screening")
    page.get_by_label("Id, issuer or reason").fill("SONS")
    page.get_by_role("button", name="Search").click()
    page.get_by_role("link", name="Download 1 row").wait_for()
    assert get(cluster, "auditor", "/indices/BONDS/screening.csv?decision=drop").text.count("\n") == 2

    def for_client():
        bearer = f"Bearer {cluster.tokens['client']}"
        rows = json.loads(request(cluster.api_port, "/v1/indices/BONDS/rebalance", Authorization=bearer).text)
        return [row["id"] for row in rows if row["decision"] == "drop"]

    assert for_client() == []
    page.get_by_role("button", name="Announce").click()
    page.get_by_text("Announced by operator").wait_for()
    assert for_client() == ["B3"]


def test_a_held_close_is_mended_by_typing_the_right_price(cluster, page):
    day = "2024-03-27"
    rows = {
        name: cluster.tables[name].query("date == @day", local_dict={"day": day}).copy()
        for name in ("bond_prices", "fx")
    }
    prices = rows["bond_prices"]
    is_wrong = prices["id"] == "B1"
    right = prices[is_wrong].iloc[0]
    quotes = [name for name in ("bid", "ask") if name in prices]
    prices.loc[is_wrong, quotes] *= 100
    cluster.ann.load(rows)
    held = cluster.ann.run("BONDS")
    assert held.state == "held"
    page.goto(f"/runs/{held.run}")
    assert "role approver" in page.locator("#decision").inner_text()
    look(page, "held")
    form = page.locator("form.typing")
    for name in quotes:
        form.get_by_label(name, exact=True).fill(str(right[name]))
    form.get_by_label("Reason").fill(MARKUP)
    form.get_by_role("button", name="Preview the correction").click()
    page.locator("#proposal").wait_for()
    look(page, "preview")
    previewed = page.locator("#new-levels b").inner_text()
    assert cluster.ann.levels("BONDS", start=day).empty
    page.get_by_role("button", name="Submit").click()
    page.locator("h1 .state.published").wait_for()
    before, level = cluster.ann.levels("BONDS", start=SELECTION_DAY)["level"]
    assert f"{level:,.2f}" == previewed and level == pytest.approx(before, rel=0.02)
    assert cluster.ann.runs().iloc[-1][["kind", "user", "note"]].tolist() == [
        "correction",
        "operator",
        MARKUP,
    ]


def test_an_override_is_previewed_submitted_and_listed(cluster, page):
    page.goto("/corrections")
    entered = {"Id": "S0", "Price": "41.5", "From": "2024-04-02", "Until": "2024-04-05", "Reason": MARKUP}
    for label, text in entered.items():
        page.locator("#override").get_by_label(re.compile(f"^{label}")).fill(text)
    page.locator("#override button").click()
    page.get_by_role("button", name="Submit").click()
    page.locator("h1 .state.published").wait_for()
    page.goto("/corrections")
    listed = page.locator("#overrides tbody tr").inner_text()
    assert all(text in listed for text in entered.values())
    look(page, "overrides")


def test_a_refused_file_and_an_upload_become_corrections(cluster, page, tmp_path):
    def stored():
        return cluster.ann.data("series", id="FUND_A", start="2024-03-05", end="2024-03-05")["value"].item()

    def correction(value):
        return f"date,id,value\n2024-03-05,FUND_A,{value}\n"

    first = stored()
    heap = cluster.config.inbox_folder / "refused" / "2024-03-27" / "101500.000000" / "series"
    heap.mkdir(parents=True)
    (heap / "resent.csv").write_text(correction(first + 0.25))
    (heap / "resent.csv.reason.txt").write_text("It changes a stored value.")
    page.goto("/")
    page.locator("#health-refused", has_text="series/resent.csv").wait_for()
    look(page, "indices")
    page.locator("#health-refused a").click()
    look(page, "corrections")
    page.locator("#refused").get_by_label("Reason").fill("Resent")
    page.locator("#refused").get_by_role("button", name="Preview the correction").click()
    page.locator("#proposal").wait_for()
    cluster.ann.load({"series": pd.DataFrame({"date": ["2024-03-05"], "id": "OTHER", "value": 1.0})})
    page.get_by_role("button", name="Preview again").click()
    page.get_by_role("button", name="Submit").click()
    page.locator("h1 .state.published").wait_for()
    assert stored() == first + 0.25 and list(heap.iterdir()) == []

    page.goto("/corrections")
    for value in ("soon", first):
        (tmp_path / "series.csv").write_text(correction(value))
        page.locator("#upload input[type=file]").set_input_files(tmp_path / "series.csv")
        page.locator("#upload").get_by_label("Reason").fill("The first was right")
        page.locator("#upload button").click()
        page.locator("#refusal:has-text('series.csv'), #proposal").wait_for()
    page.get_by_role("button", name="Submit").click()
    page.locator("h1 .state.published").wait_for()
    assert stored() == first


def test_a_recalculation_is_started_followed_and_cancelled(cluster, page):
    def start():
        page.goto("/indices/CALM")
        page.locator("#recalculate summary").click()
        page.get_by_label("In full").check()
        look(page, "index")
        page.get_by_role("button", name="Start").click()

    start()
    page.locator("h1 .state.published").wait_for()
    assert "Full recalculation" in page.locator(".crumbs").inner_text()
    pools = [
        p for p in psutil.Process(cluster.up.pid).children(recursive=True) if "calculation" in p.cmdline()
    ]
    for process in pools:
        process.suspend()
    try:
        start()
        page.get_by_label("Reason, if you cancel it").fill("Not now")
        page.get_by_role("button", name="Cancel the run").click()
        page.locator("h1 .state.cancelled").wait_for()
        assert "Not now" in page.locator("#events").inner_text()
        page.locator("#health-workers").wait_for()
    finally:
        for process in pools:
            process.kill()
