import base64
import threading
from datetime import UTC, datetime, timedelta

import pytest

from indexfarm import Farm, InputError
from indexfarm.config import Config
from indexfarm.workers.webhook import notifier
from indexfarm.workers.webhook.notifier import Notifier
from indexfarm.workspace import Workspace
from tests.support import fund
from tests.support.command import wait_for
from tests.support.webhook import SECRET, Webhook

pytestmark = pytest.mark.starts_from("published_funds")

BOARD = "https://farm.example/flower"
IN_TIME = datetime(2024, 3, 11, 12, tzinfo=UTC)
DEADLINE = datetime(2024, 3, 12, 0, tzinfo=UTC)
"""Monday's close at 22:00, and two hours."""


@pytest.fixture
def webhook(monkeypatch):
    monkeypatch.setattr(notifier, "longest_delay", lambda failures: 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Webhook() as server:
        yield server


def beat(farm, url):
    """As after a restart: it remembers nothing."""
    return Notifier(Workspace(farm._config), url, BOARD)


def correct(farm, factor=1.01, **options):
    value = fund.navs().at["2024-03-05", "FUND_B"] * factor
    return farm.correct(fund.nav("2024-03-05", value, "FUND_B"), reason="<!channel> Typo", **options)


def test_each_kind_of_event_is_told_once_with_its_link(tmp_path, database_url, webhook):
    with fund.publish(tmp_path, database_url=database_url) as farm:

        def news(moment=IN_TIME):
            webhook.messages.clear()
            beat(farm, webhook.url).notify(moment)
            beat(farm, webhook.url).notify(moment)
            return webhook.told()

        assert news() == []
        held = correct(farm, hold=True).run
        assert news() == [("hold", held, ["B"])]
        assert webhook.messages[0]["link"] == f"{BOARD}/runs/{held}"
        farm.approve(held, reason="Checked")
        assert news() == [("restatement", held, ["B"])]
        assert webhook.messages[0]["text"] == f"Run {held} has restated B. {BOARD}/runs/{held}"
        assert webhook.messages[0]["detail"] == "<!channel> Typo"
        assert news(DEADLINE - timedelta(seconds=1)) == []
        assert news(DEADLINE) == [("late", None, ["A", "B", "ON_A"])]
        assert news(DEADLINE + timedelta(3)) == []
        farm.define(toml=fund.definition("NO_DATA", underlying="FUND_C"))
        failed = farm.run("NO_DATA").run
        assert news() == [("failure", failed, ["NO_DATA"])]
        assert "FUND_C" in webhook.messages[0]["detail"]
        farm.load(fund.rows(fund.navs()[["FUND_B"]], "2024-03-11", "2024-03-11"))
        farm.run("B")
        assert news(DEADLINE + timedelta(1)) == [("late", None, ["B"])]
        assert webhook.messages[0]["link"] == f"{BOARD}/indices/B"


def test_what_restates_nothing_is_not_told_as_a_restatement(farm, webhook):
    correct(farm, dry_run=True)
    correct(farm, forward_only=True)
    rejected = correct(farm, 1.02, hold=True).run
    farm.reject(rejected, reason="No")
    beat(farm, webhook.url).notify(IN_TIME)
    assert webhook.told() == [("hold", rejected, ["B"])]
    assert "no longer waits" in webhook.messages[0]["text"]


def test_it_catches_up_in_order_after_an_outage_and_logs_no_secret(farm, webhook, caplog):
    webhook.status = 503
    first = correct(farm).run
    beat(farm, webhook.url).notify(DEADLINE)
    farm.load(fund.rows(fund.navs(), "2024-03-11"))
    assert farm.run().state == "published"  # So nothing is late any more.
    second = correct(farm, 1.02).run
    beat(farm, webhook.url).notify(DEADLINE)
    assert webhook.messages == []
    webhook.status = 200
    beat(farm, webhook.url).notify(DEADLINE)
    assert [told[:2] for told in webhook.told()] == [
        ("restatement", first),
        ("late", None),
        ("restatement", second),
    ]
    assert "status 503" in caplog.text and SECRET not in caplog.text


def test_a_new_webhook_gets_no_old_news_but_one_that_was_away_gets_all(farm, webhook):
    next_week = datetime.now(UTC) + timedelta(7)
    correct(farm)
    held = correct(farm, 1.02, hold=True).run
    beat(farm, webhook.url).notify(next_week)
    assert [told[:2] for told in webhook.told()] == [("hold", held), ("late", None)]
    webhook.messages.clear()
    farm.approve(held, reason="Checked")
    beat(farm, webhook.url).notify(next_week)
    assert ("restatement", held, ["B"]) in webhook.told()


def test_a_silent_webhook_delays_no_publication_and_a_second_beat_sends_no_copy(farm, webhook):
    restating = correct(farm).run
    webhook.may_answer.clear()
    sending = threading.Thread(target=beat(farm, webhook.url).notify, args=(IN_TIME,))
    sending.start()
    wait_for(lambda: webhook.requests, "the message")
    beat(farm, webhook.url).notify(IN_TIME)
    farm.load(fund.rows(fund.navs(), "2024-03-11"))
    assert farm.run().state == "published" and sending.is_alive()
    webhook.may_answer.set()
    sending.join()
    assert webhook.told() == [("restatement", restating, ["B"])] and len(webhook.requests) == 1


@pytest.mark.parametrize(("status", "is_kept"), [(302, True), (404, True), (400, False)])
def test_only_a_message_that_can_never_be_taken_is_dropped(farm, webhook, status, is_kept):
    correct(farm)
    webhook.status = status
    beat(farm, webhook.url).notify(IN_TIME)
    webhook.status = 200
    beat(farm, webhook.url).notify(IN_TIME)
    assert len(webhook.messages) == is_kept
    assert {path for path, _ in webhook.requests} == {f"/hooks/{SECRET}"}


def test_a_login_in_the_address_is_sent_as_basic_authentication(farm, webhook):
    correct(farm)
    beat(farm, webhook.url.replace("//", "//farm:p%40ss@")).notify(IN_TIME)
    ((_, headers),) = webhook.requests
    assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"farm:p@ss"


def test_a_webhook_that_has_stopped_is_named_by_its_host_alone(farm, caplog):
    with Webhook() as stopped:
        pass
    correct(farm)
    beat(farm, stopped.url).notify(IN_TIME)
    assert "The webhook at 127.0.0.1 is unreachable" in caplog.text and SECRET not in caplog.text


@pytest.mark.parametrize("url", [f"hooks.example/{SECRET}", f"ftp://h/{SECRET}", f"https://h:x/{SECRET}"])
def test_an_address_that_is_no_web_address_is_refused_without_being_shown(tmp_path, monkeypatch, url):
    monkeypatch.setenv("INDEXFARM_WEBHOOK_URL", url)
    with pytest.raises(InputError, match="INDEXFARM_WEBHOOK_URL") as refusal:
        Farm(tmp_path)
    assert SECRET not in str(refusal.value)
    assert SECRET not in repr(Config.load(webhook_url=f"https://hooks.example/{SECRET}"))
