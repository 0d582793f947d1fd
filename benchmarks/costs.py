"""What the farm itself costs: a task, a step's records, and the serial parts of a close of many indices.

These are timed from inside, as no command shows them apart.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from typing import TypeVar

from benchmarks.measuring import Bench, Figure, timed
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import steps_of
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.runtime.config import Config
from indexfarm.runtime.startup import tune_memory
from indexfarm.sample import write_bonds
from indexfarm.scheduler.execute.batch import execute
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.finish import conclude
from indexfarm.version import software
from indexfarm.workers.celery_app import create_app
from indexfarm.workers.processes.embedded import EmbeddedFarm
from indexfarm.workspace import Workspace
from tests.support.postgres import Postgres

Result = TypeVar("Result")

INDICES = 1_000
_TASKS = 500
_PUBLISHED_TO = date(2032, 6, 8)
_NEW_DAY = date(2032, 6, 9)
_VARIANT = 'id = "V{0}"\nextends = "SOLWABIG"\nbase_level = {0}'


def measure(bench: Bench) -> Iterator[Figure]:
    data = write_bonds(bench.folder / "data", bonds=100, years=10).folder
    variants = bench.folder / "variants"
    variants.mkdir()
    for number in range(1, bench.size(INDICES) + 1):
        (variants / f"{number}.toml").write_text(_VARIANT.format(number))
    postgres = Postgres()
    postgres.start()
    try:
        for name, url in {"SQLite": None, "PostgreSQL": postgres.new_database()}.items():
            farm = bench.workspace(name, database_url=url)
            farm("load", data)
            farm("define", variants)
            first = farm("run", "--to", _PUBLISHED_TO, "--workers", 2)
            count = len(first.json["indices"])
            yield Figure(f"The first run of {count:,} indices on {name}", f"{first}, {first.memory}")
            config = Config.load(home=bench.folder / name, database_url=url)
            yield from close_in_parts(config, name, count, _NEW_DAY)
        yield from _tasks(config)
    finally:
        postgres.remove()


def close_in_parts(config: Config, database: str, indices: int, day: date) -> Iterator[Figure]:
    """One more day for every index."""
    tune_memory()  # As the command and the workers do.
    workspace = Workspace(config)
    worker = Workspace(config)  # With a cache of its own, as another process has.
    spent = defaultdict[str, float](float)

    def part(name: str, work: Callable[..., Result], *arguments: object) -> Result:
        results = []
        opened = worker if name == "steps" else workspace
        spent[name] += timed(lambda: results.append(work(opened, *arguments))).seconds
        return results[0]

    run = part("planning", submit, RunKind.RUN, Request(to=day))
    while wave := part("advancing", advance, run):
        for batch in wave.batches:
            part("steps", execute, run, wave.run.plan_file, [step.name for step in batch.steps])
        if not wave.batches:
            part("publishing", conclude, run, wave.run.wave)
    with workspace.database.reading() as session:
        steps = steps_of(session, run)
    workspace.database.close()
    worker.database.close()
    computing = sum(step.seconds for step in steps)
    in_steps = spent.pop("steps")
    serial = ", ".join(f"{name} {seconds / indices * 1e3:.1f} ms" for name, seconds in spent.items())
    yield Figure(
        f"A close of {indices} indices on {database}: the serial parts, for each index",
        f"{sum(spent.values()) / indices * 1e3:.1f} ms: {serial}",
        f"{computing / indices * 1e3:.0f} ms of parallel work",
    )
    yield Figure(f"Claiming and recording a step on {database}", _each(in_steps - computing, len(steps)))


def _tasks(config: Config) -> Iterator[Figure]:
    """Tasks with no step in them, in a chord as a run sends them, to one worker process."""
    from celery import chord

    nothing = {"run": 1, "indices": "", "dates": "", "steps": [], "plan": "", "software": software()}
    with EmbeddedFarm(config, 1) as farm:
        farm.keep_alive()
        app = create_app(farm.url)
        task = app.signature("indexfarm.calculate", kwargs=nothing, queue="calculation", immutable=True)
        task.clone().apply_async().get(timeout=120)
        sent = []
        sending = timed(lambda: sent.append(chord([task.clone() for _ in range(_TASKS)], app=app)(task)))
        waiting = timed(lambda: sent.pop().get(timeout=120))
        app.close()
    yield Figure("Sending a task", _each(sending.seconds, _TASKS))
    yield Figure("A task from sending to done", _each(sending.seconds + waiting.seconds, _TASKS))


def _each(seconds: float, count: int) -> str:
    return f"{seconds / count * 1e3:.1f} ms"
