"""A prefork worker pool: `python -m indexfarm.workers.processes.pool CONCURRENCY QUEUE...`.

With no queue named, it is the pool of one command.
"""

import gc
import os
import sys
from collections.abc import Sequence

from indexfarm.runtime.startup import skip_idle_imports, tune_memory


def default_concurrency() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_pool(
    concurrency: int, queues: Sequence[str] = (), name: str | None = None, *, lasting: bool = True
) -> None:
    """Work until stopped, on all queues if none is named. Unless `lasting`, it loads nothing in advance."""
    tune_memory()
    gc.disable()
    skip_idle_imports()
    from celery import signals

    from indexfarm.patches.celery_consumer import SurvivingConsumer
    from indexfarm.scheduler.execute.packing import QUEUES
    from indexfarm.workers.celery_app import default_app, warm_up

    def keep_imports_shared(**_: object) -> None:
        # The collector would otherwise touch every imported object in every child.
        gc.freeze()
        gc.enable()

    if not lasting:
        signals.worker_init.disconnect(warm_up)
    signals.worker_init.connect(keep_imports_shared, weak=False)
    name = name or f"{'-'.join(queues) or 'worker'}-{os.getpid()}@%h"
    options = [f"--concurrency={concurrency}", f"--queues={','.join(queues or QUEUES)}", f"--hostname={name}"]
    default_app().worker_main(
        ["--quiet", "worker", *options, "--loglevel=INFO", "--without-mingle", "--without-gossip"]
    )
    if SurvivingConsumer.has_broken_down:
        sys.exit(1)  # Celery drops the status, and a service manager must see the failure.


if __name__ == "__main__":
    run_pool(int(sys.argv[1]), sys.argv[2:], lasting=len(sys.argv) > 2)
