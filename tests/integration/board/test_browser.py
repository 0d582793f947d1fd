"""An operator's day in a real browser, on a farm of real processes."""

import re
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from indexfarm import Farm
from tests.support import fund
from tests.support.browser import chromium
from tests.support.cluster import Cluster, result_of
from tests.support.command import wait_for
from tests.support.valkey import free_port
from tests.support.web import request
from tests.support.webhook import SECRET, Webhook

pytestmark = pytest.mark.long

expect = pytest.importorskip("playwright.sync_api").expect

LOGINS = {"ann": "made-up-1", "bob": "made-up-2"}
CLOSED = datetime.now(UTC) - timedelta(minutes=1)
"""The indices close at this time of day, so the next close is a day off."""
NAVS = fund.navs().set_axis(pd.bdate_range(end=CLOSED.date(), periods=len(fund.DAYS)).strftime("%Y-%m-%d"))
NAVS.index.name = "date"
*_, DAY_BEFORE, TODAY = NAVS.index
START = NAVS.index[20]


def definition(id, underlying):
    dated = fund.definition(id, f"close_time = {CLOSED:%H:%M:%S}", underlying)
    return dated.replace("2024-02-01", START)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, valkey):
    port = free_port()
    logins = ",".join(map(":".join, LOGINS.items()))
    settings = {"flower_port": port, "flower_basic_auth": logins, "second_approver": 1, "settle_seconds": 0.1}
    folder = tmp_path_factory.mktemp("browser")
    with (
        Webhook() as webhook,
        Cluster(folder, broker_url=valkey.url, late_seconds=10**6, **settings) as farm,
        Farm(farm.config.home, inline=True, user="ann") as ann,
    ):
        farm.url = f"http://127.0.0.1:{port}"
        farm.webhook = webhook
        farm.command.set(webhook_url=webhook.url)
        farm.ann = ann
        farm.command.environment["no_proxy"] = "127.0.0.1"
        ann.load(fund.rows(NAVS, last=DAY_BEFORE))
        ann.define(toml=definition("ALPHA", "FUND_A"))
        ann.define(toml=definition("OMEGA", "FUND_B"))
        ann.run()
        for part in (("flower",), ("worker", "-c", 1), ("beat",)):
            farm.start(*part)
        wait_for(lambda: request(port, "/healthcheck"), "Flower")
        farm.wait_for_workers()
        yield farm


@pytest.fixture
def visit(cluster):
    """Opens a page as a user. No page may break its own policy, or ask another host for anything."""
    faults = []

    def note_request(request):
        if not request.url.startswith((cluster.url, "data:")):
            faults.append(request.url)

    def note_message(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    def open_page(user, path, width=1280):
        login = {"username": user, "password": LOGINS[user]}
        page = browser.new_page(http_credentials=login, viewport={"width": width, "height": 700})
        page.set_default_timeout(120_000)
        page.on("request", note_request)
        page.on("console", note_message)
        page.on("pageerror", faults.append)
        page.goto(cluster.url + path)
        return page

    expect.set_options(timeout=120_000)
    with chromium() as browser:
        yield open_page
    assert faults == []


def hue(row):
    """The strongest of the three colours in a row's state."""
    colour = row.locator(".state").evaluate("state => getComputedStyle(state).color")
    strengths = [int(part) for part in re.findall(r"\d+", colour)[:3]]
    return ("red", "green", "blue")[strengths.index(max(strengths))]


def test_a_search_typed_while_the_page_is_still_loading_filters_it(cluster, visit):
    board = visit("ann", "/")
    waiting = []
    board.route("**/bootstrap.bundle.min.js*", lambda route: waiting.append(route))
    board.get_by_role("link", name="Indices").click()
    expect(board.locator("tr", has_text="ALPHA")).to_be_visible()
    board.keyboard.press("/")
    board.keyboard.type("omeg")
    assert board.get_by_role("searchbox").input_value() == "omeg"

    (script,) = waiting
    script.continue_()
    board.wait_for_load_state()
    expect(board.locator("tr", has_text="ALPHA")).to_be_hidden()
    expect(board.get_by_role("searchbox")).to_have_value("omeg")


def test_a_wrong_price_goes_from_the_inbox_to_a_red_row_and_by_a_second_login_to_a_green_one(cluster, visit):
    board = visit("ann", "/")
    board.get_by_role("link", name="Indices").click()
    row = board.locator("tr", has_text="OMEGA")
    expect(row).to_contain_text("due")
    board.keyboard.press("/")
    board.keyboard.type("omeg")
    expect(board.locator("tr", has_text="ALPHA")).to_be_hidden()

    right = NAVS.at[TODAY, "FUND_B"]
    wrong = f"date,id,value\n{TODAY},FUND_A,{NAVS.at[TODAY, 'FUND_A']}\n{TODAY},FUND_B,{100 * right:.2f}\n"
    (cluster.config.inbox_folder / "series.csv").write_text(wrong)
    expect(row.locator(".state")).to_have_text("held")
    assert hue(row) == "red"
    expect(board.get_by_role("searchbox")).to_be_focused()
    expect(board.get_by_role("searchbox")).to_have_value("omeg")
    board.get_by_role("searchbox").fill("")
    expect(board.locator("tr[data-state]")).to_contain_text(["OMEGA", "ALPHA"])

    close = visit("ann", row.get_by_role("link", name="Review run").get_attribute("href"))
    expect(close.locator("#findings")).to_contain_text("FUND_B")
    expect(close.locator("#findings")).to_contain_text("series.csv")
    close.locator("#stages .task").first.click()
    expect(close.locator("main")).to_contain_text("indexfarm.calculate")

    fix = cluster.folder / "series_fix.csv"
    fix.write_text(f"date,id,value\n{TODAY},FUND_B,{right}\n")
    command = cluster.start("correct", fix, "--reason", "Sent in cents", INDEXFARM_USER="ann")
    run = result_of(command, status=3)["run"]
    close.goto(f"{cluster.url}/runs/{run}")
    expect(close.get_by_role("button", name="Approve")).to_be_disabled()

    second = visit("bob", f"/runs/{run}", width=390)
    expect(second.locator("#changes")).to_contain_text(f"→ {right}")
    second.locator("#decision").get_by_label("Reason").fill("Checked with the <b>vendor</b>")
    scrolled = second.evaluate("window.scrollY")
    updated = second.locator("#updated")
    expect(updated).not_to_have_text(updated.inner_text())
    assert second.evaluate("window.scrollY") == scrolled > 0
    assert second.evaluate("document.documentElement.scrollWidth") == 390
    second.get_by_role("button", name="Approve").click()
    expect(second.locator("#events")).to_contain_text("Checked with the <b>vendor</b>")

    expect(row.locator(".state")).to_have_text("published")
    assert hue(row) == "green"
    expect(row).to_contain_text(f"{1000 * right / NAVS.at[START, 'FUND_B']:,.2f}")
    assert cluster.sql("SELECT user FROM audit_event WHERE action = 'approve'") == [("bob",)]
    wait_for(lambda: ("hold", run, ["OMEGA"]) in cluster.webhook.told(), "the webhook")
    assert f"{cluster.url}/runs/{run}" in [message["link"] for message in cluster.webhook.messages]
    assert not any(SECRET in log.read_text() for log in cluster.folder.glob("*.log"))


def test_a_hold_that_is_behind_is_previewed_on_the_farm_and_its_approval_marks_the_chart(cluster, visit):
    day = NAVS.index[-5]
    fix = fund.nav(day, NAVS.at[day, "FUND_A"] + 1)
    run = cluster.ann.correct(fix, reason="Typo", hold=True).run
    cluster.ann.define(toml=definition("NEWCOMER", "FUND_A"))
    cluster.ann.run("NEWCOMER", to=DAY_BEFORE)
    cluster.wait_until_idle()
    page = visit("bob", f"/runs/{run}")
    old = f"{1000 * NAVS.at[day, 'FUND_A'] / NAVS.at[START, 'FUND_A']:,.2f}"
    expect(page.locator("#restated-ALPHA")).to_contain_text(old)
    cluster.set_trap("hold", "index NEWCOMER")
    try:
        expect(page.get_by_role("button", name="Approve")).to_be_disabled()
        page.get_by_role("button", name="Preview", exact=True).click()
        expect(page.locator("#if-approve")).to_contain_text("is doing so")
        cluster.held_process()
    finally:
        cluster.clear_traps()
    expect(page.locator("#if-approve")).to_contain_text("NEWCOMER")
    page.locator("#decision").get_by_label("Reason").fill("Checked")
    page.get_by_role("button", name="Approve").click()
    expect(page.locator("h1 .state")).to_have_text("published")

    page.locator("#outcomes").get_by_role("link", name="ALPHA").click()
    expect(page.locator("#chart")).to_contain_text("1 day restated")
    page.locator(".chart").focus()
    for _ in range(len(fund.levels(cluster.ann, "ALPHA").keys() & set(NAVS.index[-5:]))):
        page.keyboard.press("ArrowLeft")
    expect(page.locator("#reading")).to_have_text(re.compile(rf"{day}: .*, at first {old}"))
