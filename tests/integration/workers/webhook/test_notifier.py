import base64
import io
import logging
import shutil
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from sqlmodel import col, select, update

from indexfarm import Farm, InputError
from indexfarm.models.notifications import Message
from indexfarm.models.receivers import Receiver
from indexfarm.models.schema import rewound
from indexfarm.runtime.config import Config
from indexfarm.workers.monitoring.doctor import examine
from indexfarm.workers.webhook import notifier, queue
from indexfarm.workers.webhook.notifier import Notifier
from indexfarm.workspace import Workspace
from tests.support import fund
from tests.support.command import Command, wait_for
from tests.support.webhook import SECRET, MailServer, Webhook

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


def beat(farm, url, **settings):
    """As after a restart: it remembers nothing."""
    config = farm._config.model_copy(update={"webhook_url": url, "board_url": BOARD} | settings)
    return Notifier(Workspace(config))


def doctor(farm):
    (finding,) = examine(farm._config, ["webhook"])
    return finding.state, finding.detail


def listed(farm):
    with farm._workspace.database.reading() as session:
        return [(row["id"].partition("-")[0], row["state"]) for row in queue.listing(session, 20)]


def let_the_pauses_pass(farm):
    with farm._workspace.database.writing() as session:
        session.exec(update(Message).where(col(Message.retry_at).is_not(None)).values(retry_at=IN_TIME))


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


@pytest.mark.parametrize("status", [302, 400, 404])
def test_a_refusal_is_kept_with_its_reason_and_not_tried_without_end(farm, webhook, status):
    correct(farm)
    webhook.status = status
    webhook.body = f"Cannot POST /hooks/{SECRET}:\n\x00no such field".encode()
    running = beat(farm, webhook.url, timetable_seconds=600)
    running.notify(IN_TIME)
    running.notify(IN_TIME)
    assert len(webhook.requests) == 1
    state, detail = doctor(farm)
    assert state == "problem" and f"status {status}: Cannot POST /hooks/***: no such field." in detail
    for _ in range(queue.TIMED_TRIES + 3):
        let_the_pauses_pass(farm)
        running.notify(IN_TIME)
    assert [path for path, _ in webhook.requests] == [f"/hooks/{SECRET}"] * queue.TIMED_TRIES

    webhook.status = 200
    running.notify(DEADLINE)  # The next message shows that it works.
    assert [told[0] for told in webhook.told()] == ["late", "restatement"]
    assert doctor(farm)[0] != "problem"


def test_a_message_that_is_always_refused_holds_up_no_other_and_is_given_a_rest(farm, webhook, monkeypatch):
    monkeypatch.setattr(queue, "ALL_TRIES", 3)
    webhook.refuses = "restated"
    correct(farm)
    running = beat(farm, webhook.url, timetable_seconds=600)
    running.notify(DEADLINE)
    assert listed(farm) == [("restatement", "refused"), ("late", "sent")]
    for _ in range(3):
        running.test()
        running.notify(DEADLINE)
    assert len(webhook.requests) - len(webhook.messages) == 3


def test_a_refused_hold_is_tried_for_as_long_as_it_is_open(database_url, tmp_path, webhook):
    with fund.publish(tmp_path, database_url=database_url) as farm:
        webhook.status = 400
        decided = correct(farm, hold=True).run
        running = beat(farm, webhook.url)
        running.notify(IN_TIME)
        farm.reject(decided, reason="No")
        still_open = correct(farm, 1.02, hold=True).run
        for _ in range(queue.ALL_TRIES + 1):
            running.notify(IN_TIME)
            let_the_pauses_pass(farm)
        webhook.status = 200
        running.notify(IN_TIME)
        assert webhook.told() == [("hold", still_open, ["B"])]
        assert listed(farm) == [("hold", "dismissed"), ("hold", "sent")]


def test_a_new_address_gets_the_open_holds_and_what_the_old_one_did_not_take(farm, webhook):
    correct(farm)
    held = correct(farm, 1.02, hold=True).run
    beat(farm, f"{webhook.url}/old").notify(IN_TIME)
    webhook.status = 404
    beat(farm, f"{webhook.url}/old").notify(DEADLINE)
    webhook.status = 200
    webhook.messages.clear()
    for _ in range(2):
        beat(farm, webhook.url).notify(DEADLINE)
    assert [told[:2] for told in webhook.told()] == [("hold", held), ("late", None)]
    assert doctor(farm)[0] != "problem"


def test_what_waited_under_an_earlier_release_is_sent(database_url, tmp_path, webhook):
    with Farm(tmp_path, database_url=database_url) as farm:
        with farm._workspace.database.migrating() as session, rewound(session.connection(), "0007"):
            for key, is_pending in (("sent", "false"), ("waiting", "true")):
                values = f"""'{key}', '2024-03-11 12:00:00', '{{"id": "{key}"}}', {is_pending}"""
                session.connection().exec_driver_sql(
                    f"INSERT INTO notification (key, noted_at, message, is_pending) VALUES ({values})"
                )
        beat(farm, webhook.url).notify(IN_TIME)
    assert webhook.messages == [{"id": "waiting"}]


@pytest.mark.parametrize(("scheme", "as_a_date"), [("http", False), ("http", True), ("json", False)])
def test_a_pause_that_a_receiver_asks_for_is_kept_by_every_beat(farm, webhook, scheme, as_a_date):
    url = webhook.url.replace("http", scheme)
    until = datetime.now(UTC) + timedelta(minutes=10)
    webhook.status = 429
    webhook.headers = {"Retry-After": format_datetime(until, usegmt=True) if as_a_date else "600"}
    correct(farm)
    beat(farm, url).notify(DEADLINE)
    webhook.status = 200
    beat(farm, url).notify(DEADLINE)
    assert len(webhook.requests) == 1
    with farm._workspace.database.writing() as session:
        receiver = session.exec(select(Receiver)).one()
        assert abs(receiver.claimed_until - until) < timedelta(minutes=2)
        receiver.claimed_until = IN_TIME
    beat(farm, url).notify(DEADLINE)
    assert len(webhook.messages) == 2


def test_each_receiver_has_a_queue_of_its_own_and_apprise_sends_no_users_text(farm, webhook, monkeypatch):
    logged = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(logged)])
    held = correct(farm, hold=True).run
    text = f"Run {held} holds B for approval. {BOARD}/runs/{held}"
    with Webhook() as chat, MailServer() as mail:
        urls = f"{chat.url.replace('http', 'json')} {mail.url} {webhook.url}"
        chat.status = 400
        chat.body = b"Unknown name"
        mail.refusal = "452 The mailbox is full"
        beat(farm, urls).notify(IN_TIME)
        assert webhook.told() == [("hold", held, ["B"])]
        _, detail = doctor(farm)
        assert "json:// answers with the status 400: Unknown name." in detail
        assert "The mailbox is full" in detail
        chat.status = 200
        mail.refusal = None
        beat(farm, urls).notify(IN_TIME)
    assert [(one["title"], one["message"], one["type"]) for one in chat.messages] == [
        ("indexfarm: hold", text, "warning")
    ]
    (received,) = mail.mails
    assert received["Subject"] == "indexfarm: hold" and text in received.get_body(["plain"]).get_content()
    assert len(webhook.messages) == 1 and SECRET not in logged.getvalue() + detail


def test_the_outbox_is_told_of_once_each_time_that_it_fails_or_falls_behind(tmp_path, webhook, monkeypatch):
    outbox = tmp_path / "outbox"
    monkeypatch.setenv("INDEXFARM_OUTBOX", str(outbox))

    def news(**settings):
        webhook.messages.clear()
        for _ in range(2):
            beat(farm, webhook.url, **{"timetable_seconds": 0} | settings).notify(IN_TIME)
        return webhook.told()

    def close(day):
        farm.load(fund.rows(fund.navs(), last=day))
        farm.run()

    with fund.publish(tmp_path / "home") as farm:
        assert news() == []
        share = outbox.rename(tmp_path / "away")
        close("2024-03-11")
        assert news(timetable_seconds=600) == []
        assert news() == [("outbox", None, ["A", "B", "ON_A"])]
        assert "Is its share mounted?" in webhook.messages[0]["detail"]
        share.rename(outbox)
        shutil.rmtree(outbox / "B")
        (outbox / "B").touch()
        close("2024-03-12")
        assert news() == [("outbox", None, ["B"])]
        (outbox / "B").unlink()
        farm.run()
        monkeypatch.setattr(Farm, "_fill_outbox", lambda _: [])
        close("2024-03-13")
        assert news() == []
        assert news(outage_seconds=0) == [("outbox", None, ["A", "B", "ON_A"])]


def test_the_command_sends_a_test_message_and_lists_resends_and_dismisses(farm, webhook):
    correct(farm)
    webhook.status = 400
    webhook.body = b"Unknown name"
    running = beat(farm, webhook.url)
    running.notify(IN_TIME)
    command = Command(farm._config.home, webhook_url=f"{webhook.url} nowhere://{SECRET}")
    refused, unknown = command.json("webhook", "--test", status=1)
    assert refused["state"] == "refused" and refused["cause"].endswith("400: Unknown name.")
    assert "a nowhere:// address that Apprise cannot read" in unknown["cause"] and SECRET not in repr(unknown)
    command.set(webhook_url=webhook.url)
    (row,) = command.json("webhook", "--resend")
    assert (row["id"], row["state"]) == ("restatement-2", "waiting") and "Unknown name" in row["cause"]
    assert [row["state"] for row in command.json("webhook", "--dismiss")] == ["dismissed"]
    webhook.status = 200
    assert [row["state"] for row in command.json("webhook", "--test")] == ["sent"]
    running.notify(IN_TIME)
    assert webhook.told() == [("test", None, [])]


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


@pytest.mark.parametrize("url", [f"hooks.example/{SECRET}", f"json://h {SECRET}", f"https://h:x/{SECRET}"])
def test_an_address_that_is_no_web_address_is_refused_without_being_shown(tmp_path, monkeypatch, url):
    monkeypatch.setenv("INDEXFARM_WEBHOOK_URL", url)
    with pytest.raises(InputError, match="INDEXFARM_WEBHOOK_URL") as refusal:
        Farm(tmp_path)
    assert SECRET not in str(refusal.value)
    assert SECRET not in repr(Config.load(webhook_url=f"https://hooks.example/{SECRET}"))


def test_a_large_warning_is_told_once_and_a_small_one_is_not(tmp_path, database_url, webhook):
    navs = fund.navs()
    navs.loc["2024-03-11":, ["FUND_A", "FUND_B"]] *= 0.95
    with fund.publish(tmp_path, database_url=database_url) as farm:
        farm.define(toml=fund.definition("A", "checks.notify_bp = 1000"))
        for day in ("2024-03-11", "2024-03-12"):
            farm.load(fund.rows(navs, day, day))
            assert farm.run().state == "published"
            beat(farm, webhook.url).notify(IN_TIME)
        (message,) = webhook.messages
        assert (message["event"], message["indices"]) == ("warning", ["B"])
        assert "FUND_B in series" in message["detail"] and "`indexfarm correct FILE`" in message["detail"]
