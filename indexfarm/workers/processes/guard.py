"""Runs a command for as long as its owner lives: `python guard.py GRACE_SECONDS FOLDER COMMAND...`.

The owner holds this process's standard input. When that closes, as it does even if the owner is killed, the
command gets SIGTERM, and after the grace SIGKILL with all its children. FOLDER, if named, is then removed.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, int(value), 0, 0, 0)


def main(grace: float, folder: str, command: list[str]) -> int:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # So that no grandchild stays a zombie.
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        process_group=0,
        preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),  # In case this process is killed.
    )
    released = threading.Event()

    def kill_all() -> None:
        with contextlib.suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)

    def stop_when_released() -> None:
        while os.read(0, 1):
            pass
        released.set()
        if grace:
            child.terminate()
            time.sleep(grace)
        kill_all()

    threading.Thread(target=stop_when_released, daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    status = child.wait()
    kill_all()
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    if folder and released.is_set():
        shutil.rmtree(folder, ignore_errors=True)
    return status


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), sys.argv[2], sys.argv[3:]))
