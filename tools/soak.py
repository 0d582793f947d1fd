"""Strikes runs with random faults, on real Valkey, PostgreSQL and workers: `python -m tools.soak`.

Each run must end with the bits of an undisturbed one, published once. A process that is killed is started
again, as a service manager would. Nothing else helps: no run is resumed or submitted anew.
"""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from indexfarm.scheduler.recovery import progress_of, running_runs
from tests.support.cluster import INDICES, NO_CLOSES, Cluster, Family, kill_tree, result_of
from tests.support.command import wait_for
from tests.support.postgres import Postgres
from tests.support.valkey import Valkey

FAULTS_PER_RUN = 4
BONDS = 300
LONGEST_OUTAGE_SECONDS = 3


class Faults:
    """Each public method is a fault. It returns False if it found nothing to strike."""

    def __init__(self, cluster: Cluster, valkey: Valkey, postgres: Postgres, chance: random.Random) -> None:
        self._cluster = cluster
        self._valkey = valkey
        self._postgres = postgres
        self._chance = chance
        self.workers = [cluster.start("worker", "-c", 2) for _ in range(2)]
        self._beats = [cluster.start("beat") for _ in range(2)]
        self.commands = []

    def pool_child_killed(self) -> bool:
        busy = self._busy_process()
        if busy:
            busy.kill()
        return bool(busy)

    def pool_child_frozen(self) -> bool:
        """For longer than its lease, so that it wakes to find its step taken."""
        busy = self._busy_process()
        if busy:
            busy.suspend()
            time.sleep(2 * LONGEST_OUTAGE_SECONDS)
            busy.resume()
        return bool(busy)

    def worker_killed(self) -> bool:
        busy = self._busy_process()
        for place, worker in enumerate(self.workers):
            if busy and worker.pid == busy.ppid():
                kill_tree(worker)
                self.workers[place] = self._cluster.start("worker", "-c", 2)
                return True
        return False

    def command_killed(self) -> bool:
        if not self.commands:
            return False
        kill_tree(self.commands.pop(0))
        return True

    def beat_killed(self) -> bool:
        kill_tree(self._beats.pop(0))
        self._beats.append(self._cluster.start("beat"))
        return True

    def broker_restarted(self, *, empty: bool = False) -> bool:
        self._valkey.stop()
        self._wait_out()
        self._valkey.start(empty=empty)
        return True

    def broker_restarted_empty(self) -> bool:
        return self.broker_restarted(empty=True)

    def postgresql_restarted(self) -> bool:
        self._postgres.stop()
        self._wait_out()
        self._postgres.start()
        return True

    def store_gone(self) -> bool:
        store = Path(self._cluster.config.store_url)
        away = store.rename(store.with_name("away"))
        self._wait_out()
        away.rename(store)
        return True

    def messages_doubled(self) -> bool:
        is_new = not (self._cluster.traps / "twice").exists()
        self._cluster.set_trap("twice")
        return is_new

    def submitted_again(self) -> bool:
        self.commands.append(self._cluster.start("run", *INDICES))
        return True

    def _wait_out(self) -> None:
        time.sleep(self._chance.uniform(0, LONGEST_OUTAGE_SECONDS))

    def _busy_process(self) -> psutil.Process | None:
        """One of our pools' children that is inside a step, as soon as there is one."""
        while progress(self._cluster) is not None:
            claims = self._cluster.sql("SELECT worker FROM run_step WHERE state = 'running'")
            busy = {int(name.split(":")[1]) for (name,) in claims}
            for worker in self.workers:
                for child in psutil.Process(worker.pid).children():
                    if child.pid in busy and child.status() != psutil.STATUS_ZOMBIE:
                        return child
            time.sleep(0.02)
        return None


FAULTS = [name for name in vars(Faults) if not name.startswith("_")]


def progress(cluster: Cluster) -> float | None:
    """The share of its steps that the oldest run under way has done, if there is one."""
    with cluster.database.reading() as session:
        runs = [progress_of(session, id) for id in running_runs(session)]
    return runs[0].done / runs[0].steps if runs else None


def disturb_a_run(cluster: Cluster, faults: Faults, plan: list[tuple[float, str]]) -> list[str]:
    """Strike each fault once that share of the steps is done. Returns those that met a run under way."""
    faults.commands = [cluster.start("run", *INDICES)]
    wait_for(lambda: cluster.sql("SELECT id FROM run"), "the run")
    struck = []
    for share, name in plan:
        wait_for(lambda share=share: (done := progress(cluster)) is None or done >= share, "progress", 240)
        with suppress(psutil.NoSuchProcess):
            if progress(cluster) is not None and getattr(faults, name)():
                struck.append(name)
    for command in faults.commands:
        result_of(command)
    assert all(worker.poll() is None for worker in faults.workers), "A worker died that was not killed."
    return struck


def soak(folder: Path, wanted: int, seed: int, kinds: list[str]) -> None:
    chance = random.Random(seed)
    counts = Counter()
    seconds = []
    family = Family(folder / "family", BONDS)
    valkey = Valkey(folder / "valkey")
    postgres = Postgres()
    with ExitStack() as stack:
        postgres.start()
        stack.callback(postgres.remove)
        valkey.start()
        stack.callback(valkey.stop)
        urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
        cluster = stack.enter_context(
            Cluster(folder / "farm", store_url=str(folder / "store"), **urls, **NO_CLOSES)
        )
        family.load_into(cluster.farm)
        faults = Faults(cluster, valkey, postgres, random.Random(seed))
        cluster.wait_for_workers(2)
        while (left := wanted - counts.total()) > 0:
            draws = range(min(left, FAULTS_PER_RUN))
            plan = sorted((min(1, chance.uniform(0, 1.1)), chance.choice(kinds)) for _ in draws)
            print(f"Run {len(seconds) + 1}:", *(f"{name} at {share:.0%}," for share, name in plan), end=" ")
            started = time.monotonic()
            struck = disturb_a_run(cluster, faults, plan)
            cluster.assert_published_once(family)
            seconds.append(time.monotonic() - started)
            counts.update(struck)
            print(f"{len(struck)} struck, the same bits after {seconds[-1]:.0f} s", flush=True)
            cluster.clear_traps()
            cluster.forget_results()
        afresh = len(cluster.logged("starting it afresh"))
    print(f"{afresh} times a worker broke down and started itself afresh.")
    print(*(f"{count:4} {name.replace('_', ' ')}" for name, count in counts.most_common()), sep="\n")
    print(f"{wanted} faults in {len(seconds)} runs, each published once with the undisturbed bits.")
    print(f"The longest run took {max(seconds):.0f} s, and all {sum(seconds):.0f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=FAULTS, metavar="FAULT")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    try:
        soak(folder, options.faults, options.seed, options.only)
    except BaseException:
        print(f"\nThe soak stopped. Its logs are in {folder}.", file=sys.stderr)
        raise
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
