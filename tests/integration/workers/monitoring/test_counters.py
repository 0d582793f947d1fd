"""Prometheus takes a counter that falls for a restart, and all of its value for new work."""

from indexfarm.workers.monitoring.metrics import FarmCollector
from tests.support import fund


def test_the_step_counters_do_not_fall_when_an_approval_takes_in_a_later_close(tmp_path):
    seen = []

    def read_counters():
        metrics = FarmCollector(None, farm._config)._of_runs()
        seen.append([metric.samples[0].value for metric in metrics if "steps" in metric.name])

    with fund.publish(tmp_path, progress=lambda *_: seen and read_counters()) as farm:
        held = farm.correct(fund.nav("2024-03-05", 101), reason="Typo", hold=True)
        farm.load(fund.rows(fund.navs(), "2024-03-11", "2024-03-11"))
        assert farm.run().state == "published"
        read_counters()
        assert farm.approve(held.run, reason="Checked").state == "published"
        read_counters()
        before = seen[-1]
        steps = farm.run("B").steps
        read_counters()
    for counter in map(list, zip(*seen, strict=True)):
        assert counter == sorted(counter)
    assert seen[-1][1] - before[1] == steps["reused"] > 0
