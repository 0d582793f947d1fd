"""Commands that start their own broker and workers."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from indexfarm import Farm
from indexfarm.models.runs import steps_of
from tests.support.command import Command, wait_for
from tests.support.market import changed, farm_with, published

pytestmark = pytest.mark.long


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def started_by(command, farm):
    """Its descendants, once it drives its run and its workers have been forked."""

    def has_a_wave():
        with farm._workspace.database.reading() as session:
            return bool(steps_of(session, 2))

    def descendants():
        assert command.poll() is None, command.communicate()
        found = psutil.Process(command.pid).children(recursive=True)
        return len(found) >= 6 and has_a_wave() and found

    return wait_for(descendants, "the workers")


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_give_the_same_bits_as_inline_on_either_database(
    workers, farm, tables, tmp_path, database_url
):
    options = {"inline": False, "workers": workers, "database_url": database_url}
    before = set(psutil.Process().children(recursive=True))
    with farm_with(tmp_path / "workers", tables, **options) as on_workers:
        result = on_workers.run()
        assert result.state == "published" and result.steps == farm.status(1).steps
        assert published(on_workers) == published(farm)
    left = [process for process in alive(psutil.Process().children(recursive=True)) if process not in before]
    assert not [process for process in left if "postgres" not in process.name()]


def test_a_failed_step_fails_its_index_and_not_the_workers_run(tables, tmp_path):
    del tables["withholding_tax"]
    farm_with(tmp_path, tables).close()
    result = Command(tmp_path).json("run", status=1)
    assert [index["index"] for index in result["indices"] if index["state"] != "published"] == ["SHARES"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_leaves_no_process_and_resume_finishes_its_run(stop, farm, home):
    before, indexfarm = published(farm), Command(home)
    command = indexfarm.start("run", "--full", "--workers", "2")
    processes = started_by(command, farm)
    command.send_signal(stop)
    stderr = command.communicate()[1]
    if stop == signal.SIGINT:
        # If the signal met an `exec` in some import, `python -m` ends by it. A shell shows 130 for that too.
        assert command.returncode in (130, -signal.SIGINT), stderr
        assert "indexfarm resume 2" in stderr
        assert not alive(processes)
    wait_for(lambda: not alive(processes), "the farm to end", seconds=20)
    assert farm.status(2).finished is None
    assert indexfarm.json("resume", 2)["state"] == "published" and published(farm) == before


KILLER = """
import os, signal, sys
from indexfarm import cli
from indexfarm.scheduler.execute import batch
from indexfarm.publishing.record import append

module, name = {"step": (batch, "compute"), "publication": (append, "insert_many")}[sys.argv.pop(1)]
original, calls = getattr(module, name), []

def die_at_the_second(*arguments):
    calls.append(original(*arguments))
    if len(calls) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return calls[-1]

setattr(module, name, die_at_the_second)
cli.main()
"""


@pytest.mark.parametrize("during", ["step", "publication"])
def test_a_killed_correction_leaves_the_old_state_whole_and_resume_finishes_it(
    during, tables, tmp_path, database_url, fresh
):
    indexfarm = Command(tmp_path / "farm", database_url=database_url)
    with farm_with(indexfarm.home, tables, database_url=database_url) as farm:
        farm.run()
        before, data = published(farm), farm.data("bond_events")
        changed(tables, "bond_events", "id == 'B2'", value=60.0)["bond_events"].to_csv(
            tmp_path / "bond_events.csv", index=False
        )
        arguments = [during, "correct", tmp_path / "bond_events.csv", "--reason", "Notice", "--inline"]
        killed = subprocess.run(
            [sys.executable, "-c", KILLER, *arguments], env=indexfarm.environment, check=False
        )
        assert killed.returncode == -signal.SIGKILL
        assert published(farm) == before and farm.data("bond_events").equals(data)
        assert farm.resume(2).state == "published" and published(farm) == fresh(tables)


def test_long_work_shows_a_progress_bar_on_a_terminal(home):
    screen, terminal = pty.openpty()
    indexfarm = Command(home)
    command = indexfarm.start("run", "--full", stderr=terminal, env=indexfarm.environment | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    command.communicate()
    with Farm(home) as farm:
        assert command.returncode == 0 and f"/{farm.status(2).steps['total']}".encode() in shown
