"""Packs steps into tasks that are worth a message."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from indexfarm.methods.steps import Step
from indexfarm.planning.graph import upstream

PUBLISHING = "publishing"
QUEUES = ("screening", "calculation", PUBLISHING)

TASK_SECONDS = 0.2
"""A task costs Celery a few milliseconds, so it should carry at least this much work."""
CHAINED_SECONDS = 0.03
"""A step cheaper than this rides along with the task that computes its inputs."""
SHARING_SECONDS = 4
"""Steps that have work in common go in one task up to this size. Beyond it, that is worth doing twice."""


@dataclass
class Batch:
    queue: str
    steps: list[Step] = field(default_factory=list)
    seconds: float = 0

    def add(self, step: Step) -> None:
        self.steps.append(step)
        self.seconds += step.seconds


def pack(ready: Iterable[Step], waiting: Iterable[Step], resolved: Collection[str]) -> list[Batch]:
    """Batches of the ready steps, longest first. The split never affects a result."""
    batches: list[Batch] = []
    filling: dict[str, Batch] = {}
    batch_of: dict[str, int] = {}
    places: dict[str, int] = {}
    sharing: dict[str, int] = {}
    for step in ready:
        if step.shares:
            if step.shares not in sharing or batches[sharing[step.shares]].seconds >= SHARING_SECONDS:
                sharing[step.shares] = len(batches)
                batches.append(Batch(step.queue))
            batch_of[step.name] = sharing[step.shares]
            batches[sharing[step.shares]].add(step)
            continue
        if step.queue not in filling or filling[step.queue].seconds >= TASK_SECONDS:
            filling[step.queue] = Batch(step.queue)
            places[step.queue] = len(batches)
            batches.append(filling[step.queue])
        filling[step.queue].add(step)
        batch_of[step.name] = places[step.queue]
    for step in waiting:
        homes = {batch_of.get(name) for name in upstream(step) if name not in resolved}
        if step.seconds < CHAINED_SECONDS and len(homes) == 1 and (home := homes.pop()) is not None:
            batches[home].add(step)
            batch_of[step.name] = home
    return sorted(batches, key=lambda batch: -batch.seconds)


def priority_of(batches: Sequence[Batch]) -> int:
    """Short waves go first (0 is the most urgent), so that a backfill cannot starve a daily close."""
    seconds = sum(batch.seconds for batch in batches)
    return 3 * sum(seconds > limit for limit in (1, 5, 60))
