"""Who may work on a step, and for how long. Time passes here by moving the recorded moments back."""

import threading
import time
from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import text
from sqlmodel import select

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import RunKind, RunState, StepState
from indexfarm.models.runs import Run, RunStep
from indexfarm.runtime.config import Config
from indexfarm.scheduler.execute import leases
from indexfarm.scheduler.execute.leases import (
    StepTakenError,
    claim,
    end_step,
    give_up,
    hand_back,
    heartbeat,
    held_steps,
    review,
    worker_name,
)
from indexfarm.scheduler.execute.stopping import Lease, StepStopped
from indexfarm.workspace import Workspace
from tests.support.command import wait_for

LEASE = 100
LIMIT = 1000
OTHER = "elsewhere:1:abcdef"


class Record:
    """Two runs, each with the queued steps `a` and `b`. The tests are about `a` of the first."""

    def __init__(self, workspace):
        self.workspace = workspace
        self.runs = [Run(kind=RunKind.RUN, user="ann", plan_file="plan") for _ in range(2)]
        self.run = self.runs[0]
        with workspace.database.writing() as session:
            session.execute(text("DELETE FROM run_step"))
            session.add_all(self.runs)
            session.flush()
            session.add_all(
                RunStep(run_id=run.id, name=name, queue="q") for run in self.runs for name in "ab"
            )

    def step(self):
        with self.workspace.database.reading() as session:
            return session.get(RunStep, (self.run.id, "a"))

    def stored_run(self, place=0):
        with self.workspace.database.reading() as session:
            return session.get(Run, self.runs[place].id)

    def bystanders(self):
        with self.workspace.database.reading() as session:
            steps = session.exec(select(RunStep).order_by(RunStep.run_id, RunStep.name)).all()
        return [step.model_dump() for step in steps[1:]]

    def change(self, model, key, **columns):
        with self.workspace.database.writing() as session:
            session.get(model, key).sqlmodel_update(columns)

    def change_run(self, **columns):
        self.change(Run, self.run.id, **columns)

    def hold(self, worker, *, silent=0, name="a", **columns):
        held = {"state": StepState.RUNNING, "worker": worker, "attempts": 1, "seen_at": ago(silent)}
        self.change(RunStep, (self.run.id, name), **held | columns)

    def claim(self):
        with self.workspace.database.writing() as session:
            return claim(session, self.run, "a", self.workspace.config.lease_seconds)

    def lease(self, age=0, step="a"):
        return Lease(self.run.id, step, "plan", worker_name(), time.monotonic() - age)

    def review(self, lease, is_working=True):
        return review(self.workspace, lease, is_working=is_working)

    def beat_quickly(self, **settings):
        self.workspace.config = self.workspace.config.model_copy(update={"lease_seconds": 0.04, **settings})


def ago(seconds):
    return now() - timedelta(seconds=seconds)


def is_recent(moment):
    return ago(LEASE / 4) < moment <= now()


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def workspace(request, tmp_path_factory):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    workspace = Workspace(Config.load(home=tmp_path_factory.mktemp("leases"), database_url=url))
    yield workspace
    workspace.database.close()


@pytest.fixture
def record(workspace):
    workspace.config = workspace.config.model_copy(
        update={"lease_seconds": LEASE, "step_limit_seconds": LIMIT}
    )
    return Record(workspace)


def test_a_queued_step_is_taken_and_no_other(record):
    record.change(RunStep, (record.run.id, "a"), seen_at=ago(LEASE))
    before = record.bystanders()
    assert record.claim().state is StepState.RUNNING
    step = record.step()
    assert (step.state, step.worker, step.attempts) == (StepState.RUNNING, worker_name(), 1)
    assert is_recent(step.seen_at)
    assert record.bystanders() == before


@pytest.mark.parametrize(
    ("seconds", "silent", "wait"),
    [(500, 90, 10), (20, 10, 30), (500, 99.4, 0.6), (0, -5, 0.25)],
    ids=["until the lease ends", "as long as it has lasted", "to its last second", "never no time"],
)
def test_a_step_under_anothers_lease_is_left_alone(record, monkeypatch, seconds, silent, wait):
    record.hold(OTHER, silent=silent, seconds=seconds)
    before = record.step()
    monkeypatch.setattr(leases, "now", lambda: before.seen_at + timedelta(seconds=silent))
    with pytest.raises(StepTakenError) as taken:
        record.claim()
    assert taken.value.wait_seconds == pytest.approx(wait)
    assert record.step() == before


def test_a_lapsed_lease_passes_to_the_next(record):
    record.hold(OTHER, silent=LEASE + 1, seconds=30, attempts=3)
    assert record.claim().state is StepState.RUNNING
    step = record.step()
    assert (step.worker, step.attempts, step.seconds) == (worker_name(), 4, 0)
    assert is_recent(step.seen_at)


def test_a_step_that_lost_four_workers_fails(record):
    record.hold(OTHER, silent=LEASE + 1, attempts=4)
    assert record.claim().state is StepState.FAILED
    assert record.step().error.startswith("The step 'a' lost its worker 4 times.")


def test_a_process_takes_its_own_step_again_with_no_attempt_used(record):
    record.hold(worker_name(), silent=LEASE / 2, attempts=4)
    assert record.claim().state is StepState.RUNNING
    assert record.step().attempts == 4 and is_recent(record.step().seen_at)


def test_a_step_that_was_handed_back_keeps_the_attempts_it_lost(record):
    record.hold(worker_name(), attempts=3, silent=LEASE / 2, seconds=30)
    record.hold(worker_name(), name="b")
    before = record.bystanders()
    with record.workspace.database.writing() as session:
        hand_back(session, record.run, "a", "The store is unreachable.")
    step = record.step()
    assert (step.state, step.attempts, step.seconds) == (StepState.QUEUED, 2, 0)
    assert step.error == "The store is unreachable." and is_recent(step.seen_at)
    assert record.bystanders() == before
    record.claim()
    assert (record.step().state, record.step().attempts) == (StepState.RUNNING, 3)


@pytest.mark.parametrize(
    "holder", [{"worker": OTHER}, {"worker": worker_name(), "state": StepState.COMPUTED}]
)
def test_only_its_holder_hands_back_or_renews_a_step_and_only_while_it_runs(record, holder):
    record.hold(silent=LEASE / 2, **holder)
    before = record.step()
    with record.workspace.database.writing() as session:
        hand_back(session, record.run, "a", "The store is unreachable.")
    record.review(record.lease())
    assert not record.review(record.lease(age=LIMIT + 1))
    assert record.step() == before


@pytest.mark.parametrize("state", [StepState.QUEUED, StepState.RUNNING])
def test_the_first_to_end_a_step_decides(record, state):
    record.hold(OTHER, state=state, silent=LEASE / 2)
    before = record.bystanders()
    with record.workspace.database.writing() as session:
        end_step(session, record.run, "a", StepState.COMPUTED, outputs={"levels": "first"})
        end_step(session, record.run, "a", StepState.FAILED, error="Too late")
    for step in (record.step(), record.claim()):
        assert (step.state, step.outputs, step.error) == (StepState.COMPUTED, {"levels": "first"}, "")
        assert step.worker == OTHER and is_recent(step.seen_at)
    assert record.bystanders() == before


@pytest.mark.parametrize(
    "change",
    [{"plan_file": "newer"}, {"state": RunState.CANCELLED}, {"state": RunState.INTERRUPTED}],
    ids=["planned anew", "cancelled", "interrupted"],
)
@pytest.mark.parametrize("state", [StepState.QUEUED, StepState.RUNNING])
def test_a_worker_on_an_old_plan_or_a_stopped_run_can_neither_claim_nor_end_a_step(record, change, state):
    record.hold(worker_name(), state=state, attempts=0, silent=LEASE + 1)
    record.change_run(**change)
    before = record.step()
    assert record.claim() is None
    with record.workspace.database.writing() as session:
        end_step(session, record.run, "a", StepState.COMPUTED, outputs={"levels": "stale"})
    assert not record.review(record.lease())
    assert record.step() == before


def test_giving_up_fails_only_the_named_steps_that_have_not_ended(record):
    before = record.bystanders()
    give_up(record.workspace, record.run.id, ["a"], "Gave up.")
    assert (record.step().state, record.step().error) == (StepState.FAILED, "Gave up.")
    assert record.claim().state is StepState.FAILED
    assert record.bystanders() == before
    record.hold(OTHER, state=StepState.COMPUTED)
    give_up(record.workspace, record.run.id, ["a"], "Gave up.")
    assert record.step().state is StepState.COMPUTED


def test_a_lease_is_renewed_only_for_a_process_that_works(record):
    record.hold(worker_name(), silent=LEASE / 2)
    before = record.step()
    assert record.review(record.lease(age=LIMIT - LEASE), is_working=False)
    assert record.step() == before
    run = record.stored_run()
    assert record.review(record.lease(age=LIMIT - LEASE))
    assert record.stored_run() == run
    step = record.step()
    assert step.state is StepState.RUNNING and is_recent(step.seen_at)
    assert LIMIT - LEASE <= step.seconds < LIMIT


def test_work_goes_on_if_its_step_is_queued_again_or_taken_over_but_not_once_it_has_ended(record):
    assert record.review(record.lease())
    assert record.review(record.lease(step="dropped by resume"))
    record.hold(OTHER)
    assert record.review(record.lease())
    record.hold(OTHER, state=StepState.COMPUTED)
    assert not record.review(record.lease())
    assert not record.review(replace(record.lease(), run_id=10**6))


def test_a_step_past_its_time_limit_fails(record):
    record.claim()
    assert not record.review(record.lease(age=LIMIT + 1), is_working=False)
    assert record.step().state is StepState.FAILED
    assert record.step().error.startswith("The step 'a' passed its time limit of 1000 seconds")


def test_a_publisher_keeps_its_run_alive_until_it_is_overdue_or_cancelled(record):
    for run in record.runs:
        record.change(Run, run.id, seen_at=ago(LEASE))
    assert not record.review(record.lease(age=LIMIT + 1, step=None))
    assert not is_recent(record.stored_run().seen_at)
    record.change_run(state=RunState.PUBLISHED, plan_file="newer")  # Both are the publisher's own doing.
    assert record.review(record.lease(step=None))
    assert is_recent(record.stored_run().seen_at) and not is_recent(record.stored_run(1).seen_at)
    record.change_run(state=RunState.CANCELLED)
    assert not record.review(record.lease(step=None))


def test_held_steps_are_those_of_runs_under_way_oldest_first(record):
    record.hold(OTHER, silent=10, seconds=20)
    record.hold(worker_name(), name="b", silent=0, seconds=500)
    with record.workspace.database.reading() as session:
        oldest, youngest = held_steps(session)
    assert (oldest.run_id, oldest.name, oldest.worker) == (record.run.id, "b", worker_name())
    assert (
        youngest.age_seconds == pytest.approx(youngest.silent_seconds + 20) and youngest.silent_seconds >= 10
    )
    record.change_run(state=RunState.CANCELLED)
    with record.workspace.database.reading() as session:
        assert held_steps(session) == []


def test_the_heartbeat_renews_a_lease_through_an_outage_and_ends_with_the_step(record, monkeypatch):
    record.beat_quickly()
    writing = record.workspace.database.writing
    outages = [UnavailableError("The database cannot be used.")]

    def unreachable_at_first():
        if outages:
            raise outages.pop()
        return writing()

    record.hold(worker_name(), silent=LEASE)
    monkeypatch.setattr(record.workspace.database, "writing", unreachable_at_first)
    with heartbeat(record.workspace, record.run.id, "a", "plan"):
        first = wait_for(lambda: is_recent(record.step().seen_at) and record.step(), "a renewal", 20)
        wait_for(lambda: record.step().seconds > first.seconds, "another", 20)
    assert not outages
    wait_for(lambda: "heartbeat" not in [thread.name for thread in threading.enumerate()], "its end", 20)


def test_the_heartbeat_comes_four_times_a_lease(record, monkeypatch):
    pauses = []

    class Noting(threading.Event):
        def wait(self, timeout=None):
            pauses.append(timeout)
            return super().wait(timeout)

    monkeypatch.setattr(threading, "Event", Noting)
    with heartbeat(record.workspace, record.run.id, "a", "plan"):
        wait_for(lambda: any(pauses), "the first pause", 20)
    assert set(filter(None, pauses)) == {LEASE / 4}


def test_the_heartbeat_stops_a_step_that_is_overdue(record):
    record.beat_quickly(step_limit_seconds=0.01)
    record.claim()
    with pytest.raises(StepStopped), heartbeat(record.workspace, record.run.id, "a", "plan"):
        wait_for(lambda: False, "the step to be stopped", 20)
    assert record.step().state is StepState.FAILED
