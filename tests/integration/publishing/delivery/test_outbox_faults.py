"""An outbox that is down, unmounted or in another process's hands loses nothing, and says so."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import boto3
import pytest
from sqlmodel import delete, update

from indexfarm import Farm
from indexfarm.models.columns import now
from indexfarm.models.published import Publication
from indexfarm.models.receivers import Receiver
from indexfarm.publishing.delivery import destinations
from indexfarm.publishing.delivery.claims import ClaimedError
from indexfarm.publishing.delivery.destinations import MARK
from indexfarm.publishing.delivery.outbox import Outbox
from indexfarm.publishing.delivery.packing import pack_day
from indexfarm.workers.monitoring.doctor import examine
from indexfarm.workspace import Workspace
from tests.support import fund
from tests.support.command import Command, wait_for

FRIDAY, MONDAY, TUESDAY = (f"2024-03-{day}_r1" for day in ("08", "11", "12"))


@pytest.fixture
def outbox(tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_OUTBOX", str(tmp_path / "outbox"))
    return tmp_path / "outbox"


@pytest.fixture
def farm(outbox, tmp_path, request):
    url = request.getfixturevalue("database_url") if "database_url" in request.fixturenames else None
    with fund.publish(tmp_path / "home", database_url=url) as opened:
        yield opened


def close(farm, day):
    """Returns what it says of the outbox."""
    farm.load(fund.rows(fund.navs(), last=day))
    result = farm.run()
    assert result.state == "published"
    return " ".join(warning for warning in result.warnings if "outbox" in warning)


def close_without_delivering(farm, day, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Farm, "_fill_outbox", lambda _: [])
        close(farm, day)


def listed(folder):
    return sorted(path.name for path in folder.iterdir())


def doctor(farm):
    (finding,) = examine(farm._config, ["outbox"])
    return finding.state, finding.detail


def another_process(farm, **settings):
    return Outbox(Workspace(farm._config.model_copy(update=settings)), farm._config.outbox)


@pytest.mark.parametrize("leaves_a_mount_point", [True, False])
def test_an_unmounted_share_gets_nothing_and_is_caught_up(farm, outbox, leaves_a_mount_point):
    shutil.rmtree(outbox / "A" / FRIDAY)  # A reader has taken it.
    share = outbox.rename(outbox.with_name("away"))
    if leaves_a_mount_point:
        outbox.mkdir()
    state, detail = doctor(farm)
    assert state == "problem" and "Is its share mounted?" in detail and "Nothing is owed" in detail
    assert "Is its share mounted?" in close(farm, "2024-03-11")
    assert listed(outbox) == [] if leaves_a_mount_point else not outbox.exists()
    assert doctor(farm)[1].endswith(" s: A, B, ON_A.")
    share.replace(outbox)
    assert close(farm, "2024-03-12") == ""
    assert listed(outbox / "A") == [MONDAY, TUESDAY]
    assert doctor(farm) == ("ok", "All is delivered.")


def test_a_new_folder_is_taken_on_the_users_word_and_the_old_one_no_longer(farm, outbox):
    first = outbox.rename(outbox.with_name("first"))
    assert "migrate --adopt-outbox" in close(farm, "2024-03-11")
    Command(farm._config.home, outbox=outbox)("migrate", "--adopt-outbox")
    assert listed(outbox / "A") == [MONDAY]
    outbox.rename(outbox.with_name("second"))
    first.rename(outbox)
    assert f"its {MARK} is another one" in close(farm, "2024-03-12")


def test_an_outbox_from_before_the_marks_is_known_by_its_folders(farm, outbox):
    (outbox / MARK).unlink()
    with farm._workspace.database.writing() as session:
        session.exec(delete(Receiver))
    share = outbox.rename(outbox.with_name("away"))
    outbox.mkdir()
    assert "Is its share mounted?" in close(farm, "2024-03-11")
    share.replace(outbox)
    assert close(farm, "2024-03-12") == ""
    assert listed(outbox / "A") == [FRIDAY, MONDAY, TUESDAY]


def test_an_outbox_that_has_never_worked_is_owed_every_day_since_it_was_set(outbox, tmp_path):
    outbox.write_text("in the way")
    with fund.publish(tmp_path / "home") as farm:
        assert "Not a directory" in close(farm, "2024-03-11")
        outbox.unlink()
        assert close(farm, "2024-03-12") == ""
    assert listed(outbox / "A") == [FRIDAY, MONDAY, TUESDAY]


def test_one_indexs_unusable_folder_holds_up_no_other(database_url, farm, outbox):
    shutil.rmtree(outbox / "A")
    (outbox / "A").write_text("in the way")
    said = f"Not delivered to the outbox: A. The outbox at {outbox} cannot be used: a file stands where"
    assert close(farm, "2024-03-11").startswith(said)
    assert listed(outbox / "B") == listed(outbox / "ON_A") == [FRIDAY, MONDAY]
    state, detail = doctor(farm)
    assert state == "problem" and detail.startswith(said) and detail.endswith(" s: A.")
    (outbox / "A").unlink()
    farm.run()
    assert listed(outbox / "A") == [MONDAY] and doctor(farm)[0] == "ok"


def test_one_indexs_denied_prefix_holds_up_no_other(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_OUTBOX", s3.new_bucket("outbox"))
    monkeypatch.setattr(s3, "denied_keys", "/A/")

    def delivered():
        found = boto3.client("s3", endpoint_url=s3.endpoint).list_objects_v2(Bucket="outbox")["Contents"]
        return [item["Key"].split("/")[1] for item in found if item["Key"].endswith("manifest.json")]

    with fund.publish(tmp_path / "home") as farm:
        assert delivered() == ["B", "ON_A"]
        assert "without the permission s3:PutObject" in doctor(farm)[1]
        s3.denied_keys = None
        farm.run()
    assert delivered() == ["A", "B", "ON_A"]


def test_what_nobody_delivers_becomes_a_problem(farm, monkeypatch):
    close_without_delivering(farm, "2024-03-11", monkeypatch)
    assert doctor(farm)[0] == "warning"
    with farm._workspace.database.writing() as session:
        session.exec(update(Publication).values(published_at=now() - timedelta(hours=1)))
        session.exec(update(Receiver).values(known_since=now() - timedelta(days=1)))
    state, detail = doctor(farm)
    assert state == "problem" and detail.startswith("Owed for 3,6") and "Is beat running" in detail


def test_a_restored_farm_says_that_a_revision_had_other_files(farm, outbox):
    (outbox / "B" / MONDAY).mkdir()
    (outbox / "B" / MONDAY / "manifest.json").write_text("from before the restore")
    said = close(farm, "2024-03-11")
    (renamed,) = set(listed(outbox / "B")) - {FRIDAY, MONDAY}
    assert f"They stand, and the new ones are in B/{renamed}" in said
    assert listed(outbox / "B" / MONDAY) == ["manifest.json"]


@pytest.fixture
def puts(monkeypatch):
    """Every delivery that is written, as a reader that takes each at once would count them."""
    names = []
    put = destinations.Destination.put

    def counted(self, index_id, name, *rest):
        names.append(f"{index_id}/{name}")
        return put(self, index_id, name, *rest)

    monkeypatch.setattr(destinations.Destination, "put", counted)
    return names


def test_processes_that_deliver_at_once_send_each_thing_once(database_url, farm, puts, monkeypatch):
    close_without_delivering(farm, "2024-03-14", monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(Farm, "_fill_outbox", lambda _: [])
        farm.correct(fund.nav("2024-03-13", 101), reason="Typo")
    puts.clear()

    def deliver(outbox):
        return outbox.fill(patience_seconds=120), outbox.backlog().indices

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(deliver, [another_process(farm) for _ in range(3)])) == [([], [])] * 3
    assert len(puts) == len(set(puts)) == 3 * 4 + 2  # Four days of each index, and two notices.


def test_a_slow_delivery_keeps_its_claim_and_one_that_has_lost_it_sends_no_more(farm, puts, monkeypatch):
    close_without_delivering(farm, "2024-03-11", monkeypatch)
    puts.clear()
    may_go_on = threading.Event()

    def slowly(*given):
        may_go_on.wait(120)
        return pack_day(*given)

    monkeypatch.setattr("indexfarm.publishing.delivery.outbox.pack_day", slowly)
    other = another_process(farm)

    def claimed_until():
        return other.backlog().receiver.claimed_until

    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(another_process(farm, lease_seconds=2).fill)
        first_lease = wait_for(claimed_until, "the claim")
        wait_for(lambda: now() > first_lease, "the first lease to end")
        with pytest.raises(ClaimedError):
            other.fill()
        with farm._workspace.database.writing() as session:
            session.exec(update(Receiver).values(claimed_by="another", claimed_until=now() + timedelta(0, 2)))
        wait_for(lambda: now() > claimed_until(), "the other's lease to end")
        may_go_on.set()
        assert isinstance(slow.exception(), ClaimedError)
    assert puts == []


def test_a_process_that_dies_within_a_delivery_leaves_nothing_half_done(outbox, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXFARM_LEASE_SECONDS", "1")
    with fund.publish(tmp_path / "home") as farm:
        close_without_delivering(farm, "2024-03-12", monkeypatch)
        child = os.fork()
        if not child:
            monkeypatch.setattr(destinations, "_move_into_place", lambda *_: os._exit(9))
            try:
                farm.run()
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        assert listed(outbox / "A") == [FRIDAY]
        farm.run()
    assert listed(outbox / "A") == [FRIDAY, MONDAY, TUESDAY]
