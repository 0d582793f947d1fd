"""A batch of steps under its leases, in this process."""

import pytest

from indexfarm import Farm
from indexfarm.scheduler.execute import batch
from tests.support.command import wait_for
from tests.support.market import farm_with, market


@pytest.fixture
def open_farm(tmp_path, monkeypatch):
    def open_with(**settings):
        for name, value in {"lease_seconds": 0.2, **settings}.items():
            monkeypatch.setenv(f"INDEXFARM_{name.upper()}", str(value))
        tables = market()
        return farm_with(tmp_path, {name: tables[name] for name in ("series", "holidays")}, ["CALM"])

    return open_with


def never_ending(*_):
    wait_for(lambda: False, "the step to be stopped", 60)


def test_a_steps_lease_is_renewed_while_it_computes(open_farm, monkeypatch):
    compute = batch.compute

    def compute_once_renewed(*arguments):
        def renewals():
            with farm._workspace.database.reading() as session:
                return session.connection().exec_driver_sql("SELECT max(seconds) FROM run_step").scalar()

        wait_for(lambda: renewals() > 0.2, "the step to outlive its first lease", 60)
        return compute(*arguments)

    monkeypatch.setattr(batch, "compute", compute_once_renewed)
    with open_farm() as farm:
        assert farm.run("CALM").state == "published"


def test_an_inline_step_fails_at_its_time_limit(open_farm, monkeypatch):
    monkeypatch.setattr(batch, "compute", never_ending)
    with open_farm(step_limit_seconds=0.1) as farm:
        (index,) = farm.run("CALM").indices
    assert index["state"] == "failed" and "passed its time limit of 0.1 seconds" in index["message"]


def test_cancel_stops_an_inline_step(open_farm, monkeypatch, tmp_path):
    ended = []

    def cancelled_meanwhile(*_):
        with Farm(tmp_path) as another:
            try:
                another.cancel(1)
                never_ending()
            except BaseException as error:
                ended.append(type(error).__name__)
                raise

    monkeypatch.setattr(batch, "compute", cancelled_meanwhile)
    with open_farm() as farm:
        assert farm.run("CALM").state == "cancelled"
    assert ended == ["StepStopped"]
