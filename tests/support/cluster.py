"""A farm of real processes, with a small bond family to calculate."""

import itertools
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
from sqlalchemy import text

from indexfarm import Farm
from indexfarm.models.base import Record
from indexfarm.runtime.config import Config
from indexfarm.sample import write_sample
from indexfarm.scheduler.execute.packing import QUEUES
from indexfarm.tasks.broker import listening_workers, why_unheard
from indexfarm.workers.celery_app import create_app
from indexfarm.workspace import Workspace
from tests.support.command import Command, wait_for
from tests.support.s3 import CREDENTIALS

INDICES = ("WORLD", "IN_EUR", "HEDGED")
QUICK = {"lease_seconds": 2, "stall_seconds": 2, "timetable_seconds": 0.3, "worker_wait_seconds": 120}
NO_CLOSES = {"settle_seconds": 10**9}
CELERY = [Path(sys.executable).with_name("celery"), "-A", "indexfarm"]
TRAPPED = [sys.executable, "-P", Path(__file__).with_name("trapped.py")]
SPAWNING = Path(__file__).with_name("spawning")
"""On PYTHONPATH, it makes pools spawn their processes."""

# Enough months for a run to take several tasks and waves.
_DEFINITIONS = (
    'id = "WORLD"\nextends = "SOLWABIG"\nstart_date = 2022-09-30\nbase_date = 2022-09-30',
    'id = "IN_EUR"\nextends = "WORLD"\ncurrency = "EUR"',
    'id = "HEDGED"\nmethod = "hedge"\nunderlying = "IN_EUR"\ncurrency = "EUR"\ncalendar = ["SIFMA"]\n'
    "start_date = 2022-12-30",
)
_RESULTS = (
    "published_day",
    "analytics",
    "level",
    "rebalance",
    "publication",
    "outcome",
    "audit_event",
    "run_step",
    "run",
)


class Family:
    """The input, and what an undisturbed run publishes from it."""

    def __init__(self, folder, bonds=40):
        self.data = write_sample(folder / "data", bonds=bonds, years=1).folder
        self.files = [*self.data.glob("bond*"), *self.data.glob("fx*")]
        with Farm(folder / "undisturbed", inline=True) as farm:
            self.load_into(farm)
            result = farm.run(*INDICES)
            assert result.state == "published", result.indices
            self.expected = published(farm)
            self.days = len(farm.levels(*INDICES))

    def load_into(self, farm):
        farm.load(*self.files)
        self.define_in(farm)

    @staticmethod
    def define_in(farm):
        for toml in _DEFINITIONS:
            farm.define(toml=toml)


def published(farm):
    """All that a reader can see, with every digit."""
    frames = [farm.levels(*INDICES), farm.composition("WORLD"), farm.analytics("WORLD")]
    return [frame.to_csv(float_format=float.hex) for frame in frames]


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        for member in family if process.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def survivors(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
    return found


def listening_on(processes):
    """The network addresses on which any of them takes connections."""
    sockets = (found for process in processes for found in process.net_connections("inet"))
    return {tuple(found.laddr) for found in sockets if found.status == psutil.CONN_LISTEN}


class Cluster:
    def __init__(self, folder, **settings):
        self.folder = folder
        self.traps = folder / "traps"
        self.traps.mkdir(parents=True)
        self.command = Command(folder / "home", **QUICK | settings)
        self.command.environment |= CREDENTIALS | {"TRAPS": str(self.traps)}
        urls = {name: value for name, value in settings.items() if name.endswith("_url")}
        self.farm = Farm(folder / "home", **urls)
        self.config = Config.load(home=folder / "home", **urls)
        self.database = Workspace(self.config).database
        self.app = self.config.broker_url and create_app(self.config.broker_url, self.config)
        self.processes = []
        self._numbers = itertools.count()

    def start(self, *arguments, program=None, **environment):
        """Its `log` gets standard error, and its `out` standard output."""
        log = self.folder / f"{arguments[0]}-{next(self._numbers)}.log"
        program = program or TRAPPED
        with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
            process = subprocess.Popen(
                [*program, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                cwd=self.folder,
                env=self.command.environment | {name: str(value) for name, value in environment.items()},
            )
        process.log = log
        process.out = log.with_suffix(".out")
        self.processes.append(process)
        return process

    def wait_for_workers(self, count=1):
        def answer():
            workers = listening_workers(self.app, 0.3)
            return len(workers) >= count and not why_unheard(workers, self.config, QUEUES)

        wait_for(answer, "the workers")

    def close(self):
        for process in self.processes:
            kill_tree(process)
        self.farm.close()
        self.database.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def set_trap(self, name, pattern=""):
        (self.traps / "new").write_text(pattern)
        (self.traps / "new").rename(self.traps / name)

    def clear_traps(self):
        for path in self.traps.iterdir():
            path.unlink()

    def held_pids(self):
        return [int(marker.name.removeprefix("held-")) for marker in self.traps.glob("held-*")]

    def held_process(self):
        """Waits until a step is held, and returns the process that is in it."""
        return psutil.Process(wait_for(self.held_pids, "a held step")[0])

    def sql(self, query):
        with self.database.reading() as session:
            return [tuple(row) for row in session.connection().execute(text(query))]

    def forget_results(self):
        """Back to the input alone. On PostgreSQL the runs' numbers go on, so old messages fit no new run."""
        with self.database.exclusive() as session:
            for name in (*_RESULTS, "step_result"):
                session.connection().execute(Record.metadata.tables[name].delete())

    def wait_until_idle(self):
        def have_ended():
            states = self.sql("SELECT DISTINCT state FROM run")
            return states and ("running",) not in states

        wait_for(have_ended, "the runs to end", 240)

    def assert_published_once(self, family):
        self.wait_until_idle()
        endings = self.sql("SELECT DISTINCT state, note FROM run WHERE kind = 'run'")
        assert endings == [("published", "")], endings
        assert published(self.farm) == family.expected
        assert self.sql("SELECT count(*) FROM level") == [(family.days,)]
        twice = "SELECT run_id FROM publication GROUP BY run_id, index_id HAVING count(*) > 1"
        assert self.sql(twice) == []

    def log_lines(self):
        lines = (line for log in self.folder.glob("*.log") for line in log.read_text().splitlines())
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}")]

    def logged(self, words):
        return [line for line in self.log_lines() if words in line["message"]]


def result_of(process, status=0):
    assert process.wait(300) == status, process.log.read_text()
    assert "Traceback" not in process.log.read_text()
    return json.loads(process.out.read_text())
