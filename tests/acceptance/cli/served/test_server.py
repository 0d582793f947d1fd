"""Commands that a running farm carries out behave as they do in a process of their own."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from indexfarm.cli.served.protocol import address_file
from tests.support import fund
from tests.support.command import Command, wait_for


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A workspace with a command server, and no other part."""
    home = tmp_path_factory.mktemp("served")
    fund.publish(home).close()
    command = Command(home)
    address_file(home).parent.mkdir()
    line = [sys.executable, "-P", "-m", "indexfarm.cli.served.server"]
    with subprocess.Popen(line, env=command.environment) as server:
        wait_for(lambda: address_file(home).exists() and address_file(home).read_text(), "the server")
        command.server = psutil.Process(server.pid)
        yield command
        server.terminate()
    assert not address_file(home).exists()


def imports_libraries(command, *arguments, **variables):
    """Whether the command's own process did the work."""
    line = [sys.executable, "-P", "-X", "importtime", "-m", "indexfarm", *arguments]
    done = subprocess.run(
        line, env=command.environment | variables, capture_output=True, text=True, check=True
    )
    return "sqlalchemy" in done.stderr


def stuck_command(served, tmp_path):
    """A command that waits for its file, and the process that carries it out."""
    os.mkfifo(tmp_path / "a.toml")
    caller = served.start("define", tmp_path / "a.toml")
    caller.writer = wait_for(lambda: open_for_writing(tmp_path / "a.toml"), "the command to open its file")
    assert children(served)
    return caller


def open_for_writing(fifo):
    """Succeeds once there is a reader."""
    with suppress(OSError):
        return os.fdopen(os.open(fifo, os.O_WRONLY | os.O_NONBLOCK), "wb")


def children(served):
    return [child for child in served.server.children() if child.status() != psutil.STATUS_ZOMBIE]


def test_it_prints_the_same_and_imports_nothing_itself(served):
    own = Command(served.home, serve_commands="false")
    assert not imports_libraries(served, "levels", "A") and imports_libraries(own, "levels", "A")
    for arguments, status in [(("levels", "A"), 0), (("levels", "NOBODY"), 2), (("levels", "--nonsense"), 2)]:
        ours, theirs = (command(*arguments, status=status) for command in (served, own))
        assert (ours.stdout, ours.stderr) == (theirs.stdout, theirs.stderr)


def test_it_has_the_callers_folder_user_and_umask(served, tmp_path):
    (tmp_path / "series.csv").write_text("date,id,value\n2024-01-02,OTHER,1\n")
    bob = Command(served.home, user="bob")
    bob("load", "series.csv", cwd=tmp_path)
    bob("audit", "--out", "audit.csv", cwd=tmp_path, umask=0o027)
    assert ",bob,load," in (tmp_path / "audit.csv").read_text()
    assert (tmp_path / "audit.csv").stat().st_mode & 0o777 == 0o640


def test_a_command_in_other_circumstances_runs_by_itself(served, tmp_path):
    assert imports_libraries(served, "levels", "A", PYTHONPATH=str(tmp_path))


def test_a_frozen_server_is_not_waited_for_and_does_not_repeat_the_command(served, tmp_path):
    served.server.suspend()
    try:
        served("levels", "A", "--out", tmp_path / "levels.csv")
        (tmp_path / "levels.csv").unlink()
    finally:
        served.server.resume()
    served("levels", "A")
    wait_for(lambda: not children(served), "the server's processes to end")
    assert not (tmp_path / "levels.csv").exists()


def test_ctrl_c_interrupts_it(served, tmp_path):
    caller = stuck_command(served, tmp_path)
    caller.send_signal(signal.SIGINT)
    assert "Interrupted" in caller.communicate(timeout=60)[1] and caller.returncode == 130


def test_a_caller_that_is_killed_takes_it_along(served, tmp_path):
    caller = stuck_command(served, tmp_path)
    caller.kill()
    caller.communicate(timeout=60)
    wait_for(lambda: not children(served), "its end")


def test_the_caller_hears_if_it_dies(served, tmp_path):
    caller = stuck_command(served, tmp_path)
    for child in children(served):
        child.kill()
    assert "the farm stopped" in caller.communicate(timeout=60)[1] and caller.returncode == 1
