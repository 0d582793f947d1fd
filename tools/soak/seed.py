"""One seed's farm, work and faults. `python -m tools.soak` starts it, in namespaces of its own."""

import json
import random
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import redis

from tools.soak.deployment import Deployment
from tools.soak.faults import FAULTS, NoTargetError, Scene
from tools.soak.work import Work

LONGEST_FAULT_SECONDS = 6
HANG_SECONDS = 300
"""With nothing broken and no progress for this long, the farm hangs. It allows for a busy machine."""
MOST_FAULTS_PER_PIECE = 24
FAULTS_AT_ONCE = (1, 2, 3, 3)
AT_COMMIT_SHARE = 0.6
"""Of the pieces of work: those in which a fault is timed to meet a publisher in its transaction."""

_LOOK_SECONDS = 0.15
_PROGRESS = """
    SELECT (SELECT count(*) FROM run_step WHERE state IN ('computed', 'reused')),
           (SELECT count(*) + count(finished_at) FROM run),
           (SELECT count(*) FROM data_version),
           (SELECT count(*) FROM delivered_day),
           (SELECT count(tried_at) + sum(refusals) FROM message)
"""
_NOTEWORTHY = {
    "outbox failed": "outages of the outbox that a beat met",
    "not delivered": "failures of one index's deliveries",
    "run stalled": "stalled runs sent again",
    "is frozen: killing it": "frozen processes killed by the watchdog",
    "stopping the work": "copies of a step stopped",
    "run overtaken": "runs overtaken and planned anew",
    "Connection to broker lost": "connections to the broker made anew",
    "starting it afresh": "workers that broke down and restarted themselves",
}


class Soak:
    def __init__(self, folder: Path, seed: int, kinds: list[str], stack: ExitStack) -> None:
        self._seed = seed
        self._kinds = kinds
        self._chance = random.Random(seed)
        self.faults = Counter()
        self.at_commit = Counter()
        self.pieces = Counter()
        self.seen = Counter()
        self.recoveries: list[tuple[float, str]] = []
        self._is_disturbed = False
        self._farm = Deployment(folder, stack)
        self._work = Work(folder, self._farm, random.Random(seed), self.seen)
        self._diary = stack.enter_context((folder / "faults.txt").open("w", buffering=1))
        self._farm.start_parts()
        self._farm.cluster.set_trap("slow", ".*")

    def run(self, wanted: int) -> None:
        self._see_through(0)  # Beat's first backfill.
        while (left := wanted - self.faults.total()) > 0:
            started = time.monotonic()
            piece = self._work.begin()
            self._note(piece)
            self._see_through(min(left, MOST_FAULTS_PER_PIECE))
            self.pieces[piece] += 1
            seconds = time.monotonic() - started
            print(f"Seed {self._seed}: {piece} in {seconds:.0f} s, {self.faults.total()} faults.", flush=True)

    def _see_through(self, allowance: int) -> None:
        """Strikes, mends, and waits for the work to move again, until it is done."""
        cluster = self._farm.cluster
        self._is_disturbed = False
        limit = self.faults.total() + allowance
        if allowance and self._chance.random() < AT_COMMIT_SHARE:
            cluster.set_trap("hold", "commit")
        with ExitStack() as until_the_end:
            struck: list[str] = []
            while not self._wait_for_progress(struck):
                publisher = next(iter(cluster.held_pids()), None)
                scene = Scene(self._farm, self._chance, self.seen, until_the_end, publisher)
                struck = self._strike(scene, limit - self.faults.total())
        self._release_publisher()
        self._work.check()

    def _wait_for_progress(self, struck: list[str]) -> bool:
        """Returns whether the work is done. Progress is one more step, run, input, delivery or message."""
        mended = time.monotonic()
        before = self._farm.sql(_PROGRESS)
        while True:
            self._farm.require_parts_alive()
            is_done = self._work.is_done()
            waited = time.monotonic() - mended
            if is_done or self._farm.cluster.held_pids() or self._farm.sql(_PROGRESS) != before:
                self._note_recovery(waited, struck)
                return is_done
            assert waited < HANG_SECONDS, (
                f"The farm hangs after {struck}. Untold: {self._work.clients.untold()}."
            )
            time.sleep(_LOOK_SECONDS)

    def _note_recovery(self, waited: float, struck: list[str]) -> None:
        """A recovery is the longest wait for progress from a fault's mending to the next fault."""
        if struck:
            self._is_disturbed = True
            self.recoveries.append((waited, " and ".join(struck)))
            self._note(f"moves again after {waited:.1f} s")
        elif self._is_disturbed and waited > self.recoveries[-1][0]:
            self.recoveries[-1] = (waited, self.recoveries[-1][1])
            self._note(f"stood still for {waited:.1f} s")

    def _strike(self, scene: Scene, allowance: int) -> list[str]:
        """One fault, or several that overlap. Returns their names, once they are mended."""
        if not scene.publisher:
            time.sleep(self._chance.uniform(0, 0.4))
        wanted = min(allowance, self._chance.choice(FAULTS_AT_ONCE))
        struck: list[str] = []
        with ExitStack() as mending:
            if self._work.is_under_way():
                for name in self._chance.sample(self._kinds, len(self._kinds)):
                    if len(struck) < wanted and self._try(name, scene, struck, mending):
                        struck.append(name)
            if scene.publisher:
                self._release_publisher()
            if struck:
                seconds = self._chance.uniform(0.5, LONGEST_FAULT_SECONDS)
                self._note(f"{' and '.join(struck)} for {seconds:.1f} s, at commit: {bool(scene.publisher)}")
                time.sleep(seconds)
        self.faults.update(struck)
        self.at_commit.update(struck if scene.publisher else ())
        return struck

    def _try(self, name: str, scene: Scene, struck: list[str], mending: ExitStack) -> bool:
        taken = {FAULTS[other].victim for other in struck}
        # The soak finds its targets through the database, so a fault of that comes last.
        if FAULTS[name].victim in taken or "database" in taken:
            return False
        # A publisher is there for a moment only, and is met by what strikes it most directly.
        if scene.publisher and not struck and FAULTS[name].victim not in ("worker", "link", "database"):
            return False
        with suppress(NoTargetError, psutil.NoSuchProcess, redis.RedisError):
            mending.enter_context(FAULTS[name].strike(scene))
            return True
        return False

    def _release_publisher(self) -> None:
        traps = self._farm.cluster.traps
        for file in (traps / "hold", *traps.glob("held-*")):
            file.unlink(missing_ok=True)

    def _note(self, event: str) -> None:
        print(time.strftime("%H:%M:%S", time.gmtime()), event, file=self._diary)

    def report(self) -> dict[str, object]:
        self._work.clients.count_messages()
        messages = [line["message"] for line in self._farm.cluster.log_lines()]
        for words, name in _NOTEWORTHY.items():
            self.seen[name] = sum(words in message for message in messages)
        return {
            "faults": self.faults,
            "at_commit": self.at_commit,
            "work": self.pieces,
            "seen": self.seen,
            "recoveries": self.recoveries,
        }


def main(folder: Path, seed: int, wanted: int, kinds: list[str]) -> None:
    with ExitStack() as stack:
        soak = Soak(folder, seed, kinds, stack)
        try:
            soak.run(wanted)
        finally:
            (folder / "report.json").write_text(json.dumps(soak.report()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:])
