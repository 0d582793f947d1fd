"""The `indexfarm` command, with traps that files in the folder $TRAPS set. They let a fault be timed.

hold       a step whose name matches this pattern leaves held-PID, and waits until the file is gone
spin       such a step leaves held-PID, and computes for ever in native code that keeps the interpreter's lock
block      the same, but it waits there and uses no CPU
slow       such a step takes a little longer
kill       a step whose name matches it kills its process
twice      every message is sent twice, and counted in `doubled`
trip       the next worker to connect breaks down, once
version    the software version to claim

Beside the steps' names, `publish` is the start of publishing, and `commit` its end, under the farm's lock.
"""

import ctypes
import itertools
import os
import re
import signal
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from kombu.transport.redis import Channel

from indexfarm import version

TRAPS = Path(os.environ["TRAPS"])


def _is_set(trap, name):
    try:
        return re.match((TRAPS / trap).read_text(), name)
    except FileNotFoundError:
        return False


def _trapping(function, name_of):
    def trapped(*arguments, **options):
        name = name_of(*arguments)
        if _is_set("kill", name):
            with (TRAPS / "killed").open("a") as file:
                print(name, file=file)
            os.kill(os.getpid(), signal.SIGKILL)
        if _is_set("slow", name):
            time.sleep(0.7)
        if _is_set("spin", name):
            (TRAPS / f"held-{os.getpid()}").touch()
            sum(itertools.repeat(0))
        if _is_set("block", name):
            (TRAPS / f"held-{os.getpid()}").touch()
            ctypes.PyDLL(None).sleep(3600)
        if _is_set("hold", name):
            (TRAPS / f"held-{os.getpid()}").touch()
            while _is_set("hold", name):
                time.sleep(0.02)
        return function(*arguments, **options)

    return trapped


def _doubling(put):
    def put_twice(channel, queue, message, **options):
        put(channel, queue, message, **options)
        if (TRAPS / "twice").exists() and "task" in message["headers"] and not message["headers"]["eta"]:
            properties = message["properties"] | {"delivery_tag": str(uuid.uuid4())}
            put(channel, queue, message | {"properties": properties}, **options)
            with (TRAPS / "doubled").open("a") as file:
                print(message["headers"]["task"], file=file)

    return put_twice


def _tripping(register):
    def register_or_trip(*arguments):
        with suppress(FileNotFoundError):
            (TRAPS / "trip").unlink()
            raise ValueError("Tripped")
        return register(*arguments)

    return register_or_trip


if __name__ in ("__main__", "__mp_main__"):  # The second in a spawned process.
    if (TRAPS / "version").exists():
        claimed = (TRAPS / "version").read_text()
        version.software = lambda: claimed

    from indexfarm.cli import main
    from indexfarm.scheduler import finish
    from indexfarm.scheduler.execute import batch

    batch.compute = _trapping(batch.compute, lambda step, *_: step.name)
    finish.assess = _trapping(finish.assess, lambda *_: "publish")
    finish.end_run = _trapping(finish.end_run, lambda *_: "commit")
    Channel._put = _doubling(Channel._put)
    if "worker" in sys.argv:
        from celery.worker import WorkController

        WorkController.register_with_event_loop = _tripping(WorkController.register_with_event_loop)

if __name__ == "__main__":
    main()
