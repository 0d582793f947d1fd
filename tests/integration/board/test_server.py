"""The board over HTTP: who may see it and decide, and what it does when the record is unreachable."""

import hashlib
import html
import json
import re
from urllib.parse import urlencode

import pandas as pd
import pytest
from tornado.web import create_signed_value

from tests.support import equities, fund
from tests.support.cluster import CELERY, NO_CLOSES, Cluster
from tests.support.command import wait_for
from tests.support.postgres import Postgres
from tests.support.valkey import Valkey, free_port
from tests.support.web import request

ANN = "ann:made-up-1"
BOB = "bob:made-up:2"
MARKUP = "<script>alert(1)</script> & {{ 7 * 7 }}"
PAGES = ("/indices", "/indices/A", "/indices/A/report", "/indices/A/levels.csv", "/runs", "/runs/1")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, valkey):
    with (
        Cluster(tmp_path_factory.mktemp("board"), broker_url=valkey.url, **NO_CLOSES) as cluster,
        fund.publish(cluster.config.home) as cluster.ann,
    ):
        cluster.ann.define(toml=fund.definition("B", f"name = '{MARKUP}'\nrestatement_window_days = 10"))
        cluster.port = start_flower(
            cluster, INDEXFARM_FLOWER_BASIC_AUTH=f"{ANN},{BOB}", INDEXFARM_SECOND_APPROVER=1
        )
        yield cluster


def start_flower(cluster, *options, prefix="", **how):
    port = free_port()
    cluster.start("flower", f"--port={port}", *options, **how)
    wait_for(lambda: request(port, f"{prefix}/healthcheck"), "Flower")
    return port


@pytest.fixture
def hold(cluster):
    """Makes a held correction of ann's. Whatever a test leaves undecided is rejected."""
    runs = []

    def make(day="2024-03-05"):
        stored = cluster.ann.data("series", start=day, end=day).set_index("id").at["FUND_B", "value"]
        runs.append(cluster.ann.correct(fund.nav(day, stored + 0.25, "FUND_B"), reason=MARKUP, hold=True).run)
        return runs[-1]

    yield make
    for run in runs:
        if cluster.ann.status(run).state == "held":
            cluster.ann.reject(run, reason="Left over")


class Form:
    """The form of a run's page, as a browser would send it."""

    def __init__(self, port, path, login=None, cookie=""):
        self.page = request(port, path, login=login, Cookie=cookie)
        self.hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', self.page.text))
        self._cookie = f"{cookie}; {self.page.getheader('Set-Cookie').partition(';')[0]}"
        self._target = (port, path)
        self._login = login

    def send(self, action, reason="Checked", headers=None, **fields):
        body = urlencode(self.hidden | {"action": action, "reason": reason} | fields)
        own = {"Cookie": self._cookie, "Content-Type": "application/x-www-form-urlencoded"}
        return request(*self._target, login=self._login, method="POST", body=body, **own | (headers or {}))


def decisions(cluster, run):
    return cluster.sql(f"SELECT action, user, reason FROM audit_event WHERE run_id = {run} ORDER BY id")


def test_every_page_needs_the_login_and_cannot_be_framed(cluster):
    for path in (*PAGES, "/api/indices", "/runs/1/report"):
        assert request(cluster.port, path).status == 401, path
        assert request(cluster.port, path, login="ann:guess").status == 401, path
        response = request(cluster.port, path, login=ANN)
        assert response.status == 200, path
        assert "frame-ancestors 'none'" in response.getheader("Content-Security-Policy")
    policy = request(cluster.port, "/indices", login=ANN).getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert 'href="/indices"' in request(cluster.port, "/tasks", login=ANN).text


def test_the_json_and_the_files_have_the_published_levels(cluster):
    def get(path):
        return request(cluster.port, path, login=ANN).text

    level = fund.expected(fund.navs(), fund.PUBLISHED)[fund.PUBLISHED]
    row = next(row for row in json.loads(get("/api/indices")) if row["index"] == "A")
    assert (row["state"], row["last_day"], row["level"]) == ("late", fund.PUBLISHED, level)
    assert f"A,{fund.PUBLISHED},{level}" in get("/indices/A/levels.csv")
    files = f"/indices/A/files?date={fund.PUBLISHED}&file="
    listed = json.loads(get(f"{files}manifest.json"))["files"]
    assert hashlib.sha256(get(f"{files}close.csv").encode()).hexdigest() == listed["close.csv"]["sha256"]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/indices/ON_B", "Did you mean 'ON_A'"),
        ("/indices/SOLWR30", "<code>indexfarm run SOLWR30</code> calculates it"),
        ("/runs/99999999999", "There is no run"),
        ("/indices/A/files?date=2024-03-09&file=close.csv", "2024-03-09"),
        ("/indices/A/files?date=soon&file=close.csv", "not a date"),
        (f"/indices/A/files?date={fund.PUBLISHED}&file=other.csv", "close.csv"),
    ],
)
def test_what_is_not_there_is_said_plainly(cluster, path, words):
    response = request(cluster.port, path, login=ANN)
    assert response.status == 404 and words in response.text.replace("&#39;", "'")


def test_an_indexs_page_shows_its_announced_rebalance_and_indicative_level(cluster):
    """Of two equal shares one rises by a tenth. A third has been listed since the start."""
    farm = cluster.ann
    shares = [equities.share("OLD_1"), equities.share("OLD_2"), equities.share("NEW", date="2024-02-12")]
    closes = pd.DataFrame([row for share in shares for row in equities.closes(share["id"])])
    farm.load({"equities": pd.DataFrame(shares), "equity_prices": closes[closes["date"] <= "2024-02-27"]})
    rules = equities.definition("schedule = { months = [2], selection_lag = 5 }")
    farm.define(toml=rules.replace("2024-01-31", "2024-02-08"))
    farm.run("E")
    farm.announce("E", month="2024-02")
    tick = pd.DataFrame({"date": "2024-02-28", "id": ["OLD_1", "OLD_2"], "close": [110.0, 100.0]})
    farm.indicative({"equity_prices": tick}, index="E", keep=True)
    text = " ".join(re.sub("<[^>]*>", " ", request(cluster.port, "/indices/E", login=ANN).text).split())
    assert "Next rebalance 29 Feb 2024" in text and "1 add, 0 drops, and 2 members stay" in text
    assert "Indicative 1,050.00 +5.00%" in text
    page = request(cluster.port, "/indices/E/screening", login=ANN).text
    assert re.search(
        "announced .* Adds, by weight .* NEW .*33.333%", " ".join(re.sub("<[^>]*>", " ", page).split())
    )


def test_the_login_counts_for_the_second_approver_and_texts_stay_text(cluster, hold):
    run = hold()
    path = f"/runs/{run}"
    own = Form(cluster.port, path, ANN).send("approve")
    assert own.status == 409 and "needs a second approver" in own.text
    form = Form(cluster.port, path, BOB)
    assert "must not be empty" in form.send("approve", " ").text
    assert "has changed" in form.send("approve", seen_approve="an earlier hold").text
    assert decisions(cluster, run) == []
    assert form.send("approve", MARKUP).status == 303
    assert decisions(cluster, run) == [("approve", "bob", MARKUP)]
    assert "holds nothing" in form.send("reject").text
    for page in (path, "/runs", "/indices", "/indices/B"):
        text = request(cluster.port, page, login=BOB).text
        assert "<script>alert" not in text and MARKUP in html.unescape(text), page


def test_a_request_from_another_site_or_without_the_token_decides_nothing(cluster, hold):
    run = hold()
    form = Form(cluster.port, f"/runs/{run}", BOB)
    for headers in ({"Sec-Fetch-Site": "same-site"}, {"Origin": "https://elsewhere.example"}, {"Cookie": ""}):
        assert form.send("approve", headers=headers).status == 403, headers
    assert form.send("approve", _xsrf="").status == 403
    assert decisions(cluster, run) == []
    assert form.send("reject", "Not the vendor's").status == 303
    assert decisions(cluster, run) == [("reject", "bob", "Not the vendor's")]


def test_beyond_the_window_it_takes_an_override_or_forward_only(cluster, hold):
    before = fund.levels(cluster.ann, "B")
    run = hold("2024-02-12")
    form = Form(cluster.port, f"/runs/{run}", BOB)
    assert 'name="override"' in form.page.text
    assert form.send("approve").status == 409
    assert form.send("approve", override="Committee").status == 303
    assert decisions(cluster, run)[0] == ("override", "bob", "Committee")
    restated = fund.levels(cluster.ann, "B")
    assert restated["2024-02-12"] > before["2024-02-12"]
    run = hold("2024-02-13")
    assert Form(cluster.port, f"/runs/{run}", BOB).send("approve", forward_only="yes").status == 303
    assert cluster.ann.status(run).state == "published" and fund.levels(cluster.ann, "B") == restated


def test_within_windows_is_previewed_and_restates_only_the_indices_that_allow_it(cluster):
    before = {id: fund.levels(cluster.ann, id)["2024-02-14"] for id in "AB"}
    fixes = [fund.nav("2024-02-14", fund.navs().at["2024-02-14", id] + 1, id) for id in ("FUND_A", "FUND_B")]
    run = cluster.ann.correct(*fixes, reason="Both funds").run
    form = Form(cluster.port, f"/runs/{run}?within_windows=yes", BOB)
    assert re.search('id="why-held">2024-02-14 is beyond B', form.page.text)
    assert 'value="approve">' in form.page.text
    assert form.send("approve", within_windows="yes").status == 303
    assert [fund.levels(cluster.ann, id)["2024-02-14"] > before[id] for id in "AB"] == [True, False]


def test_without_a_login_it_only_shows(cluster, hold):
    run = hold()
    form = Form(start_flower(cluster), f"/runs/{run}")
    assert "read-only" in form.page.text and "<form" not in form.page.text
    theirs = Form(cluster.port, f"/runs/{run}", BOB)
    token = form.page.getheader("Set-Cookie").partition(";")[0].removeprefix("_xsrf=")
    assert form.send("approve", seen_approve=theirs.hidden["seen_approve"], _xsrf=token).status == 403
    assert decisions(cluster, run) == []


def test_with_oauth_behind_a_prefix_the_address_signs_the_decision(cluster, hold):
    """The cookie is the one that Flower sets after a login. No provider is ever asked."""
    options = ("--auth=.*@farm.example", "--auth_provider=flower.views.auth.GithubLoginHandler")
    options += ("--cookie_secret=made-up", "--url_prefix=ops/farm", "--oauth2_key=k", "--oauth2_secret=s")
    options += ("--oauth2_redirect_uri=http://127.0.0.1/login",)
    port = start_flower(cluster, *options, prefix="/ops/farm", program=CELERY)
    run = hold()
    assert request(port, "/ops/farm/indices").getheader("Location").startswith("/ops/farm/login")
    cookie = f'user="{create_signed_value("made-up", "user", "eve@farm.example").decode()}"'
    for path in ("/indices", "/indices/B", f"/runs/{run}"):
        text = request(port, f"/ops/farm{path}", Cookie=cookie).text
        addresses = re.findall(r'(?:href|src|action)="(/[^"]*)"', text)
        assert addresses and all(address.startswith("/ops/farm/") for address in addresses)
    script = next(address for address in addresses if "board.js" in address)
    assert request(port, script).status == 200
    answer = Form(port, f"/ops/farm/runs/{run}", cookie=cookie).send("reject")
    assert answer.getheader("Location") == f"/ops/farm/runs/{run}"
    assert decisions(cluster, run) == [("reject", "eve@farm.example", "Checked")]


def test_every_page_says_that_no_worker_and_no_beat_is_running(cluster):
    wait_for(lambda: "health-workers" in request(cluster.port, "/runs", login=ANN).text, "the health")
    for path in ("/", "/indices/A", "/runs/1", "/corrections", "/runs/999"):
        text = request(cluster.port, path, login=ANN).text
        assert 'id="health-workers"' in text and "No beat is running" in text, path


def test_flowers_own_settings_count_and_it_ends_without_its_broker(tmp_path):
    (tmp_path / "valkey").mkdir()
    broker = Valkey(tmp_path / "valkey")
    broker.start()
    with Cluster(tmp_path, broker_url=broker.url) as cluster, fund.publish(cluster.config.home) as farm:
        try:
            run = farm.correct(fund.nav("2024-03-05", 101.0), reason="Notice", hold=True).run
            port = start_flower(cluster, FLOWER_BASIC_AUTH=BOB, FLOWER_READ_ONLY="true", FLOWER_PORT=1)
            form = Form(port, f"/runs/{run}", BOB)
        finally:
            broker.stop()
        token = form.page.getheader("Set-Cookie").partition(";")[0].removeprefix("_xsrf=")
        assert "started as read-only" in form.page.text and form.send("approve", _xsrf=token).status == 403
        assert farm.status(run).state == "held"
        wait_for(lambda: "health-broker" in request(port, "/runs", login=BOB).text, "the broker's outage")
        request(port, "/workers?json=1&refresh=1", login=BOB)
        cluster.processes[-1].terminate()
        assert cluster.processes[-1].wait(30) == 0


def test_an_unreachable_database_is_said_and_the_last_state_stays_in_view(tmp_path, valkey):
    server = Postgres()
    server.start()
    try:
        url = server.new_database()
        fund.publish(tmp_path / "home", database_url=url).close()
        with Cluster(tmp_path, database_url=url, broker_url=valkey.url) as cluster:
            port = start_flower(cluster)
            wait_for(lambda: request(port, "/api/indices").status == 200, "the first reading")
            server.stop()
            page = request(port, "/indices", **{"X-Refresh": "1"})
            assert page.status == 503 and "The record is unreachable" in page.text and "ON_A" in page.text
            assert "database" in json.loads(request(port, "/api/indices").text)["error"]
            assert request(port, "/runs/1").status == 503 and request(port, "/tasks").status == 200
            server.start()
            wait_for(lambda: request(port, "/api/indices").status == 200, "the database")
    finally:
        server.remove()
