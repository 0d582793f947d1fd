"""What a release stored opens whole, reads the same, and goes on as it would have under that release."""

import json
import re
from dataclasses import dataclass

import psycopg
import pytest

from tests.acceptance.compatibility.comparing import differences, without_jump
from tests.acceptance.compatibility.releases import RELEASES, run_script, unpack

CASES = [
    ("workspace", "sqlite", "approving"),
    ("workspace", "postgresql", "rejecting"),
    ("backup", "sqlite", "rejecting"),
    ("backup", "postgresql", "approving"),
]
"""Each database sees each origin, and each way to go on. The last release has all four, the others two."""
REPLAYS = [
    (release, *case) for release in RELEASES for case in (CASES if release == RELEASES[-1] else CASES[::3])
]


@dataclass
class Replay:
    """Pairs of what the release printed for a command and what this code prints."""

    reading: list
    going_on: list
    indices: list

    def results_of(self, command):
        printed = [current["printed"] for _, current in self.going_on if current["line"].startswith(command)]
        return [json.loads(text) for text in printed]


@pytest.fixture(scope="module", params=REPLAYS, ids="-".join)
def replay(request, tmp_path_factory):
    release, origin, database, sequel = request.param
    folder = tmp_path_factory.mktemp("released")
    unpack(release, folder)
    url = None
    if database == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
        (folder / "workspace" / "indexfarm.db").unlink()
    if url and origin == "workspace":
        with psycopg.connect(url) as connection:
            connection.execute((folder / "postgresql.sql").read_text())

    transcripts = json.loads((folder / "transcripts.json").read_text())
    released = transcripts["reading"] + transcripts[sequel]
    opening = ["restore backup --format json"] if origin == "backup" else []
    home = "restored" if origin == "backup" else "workspace"
    lines = opening + [result["line"] for result in released]
    current = run_script("replay.py", folder, lines, home=home, database_url=url)
    assert current[0]["status"] == 0, current[0]["errors"]
    if opening:
        first_run = json.loads(current[0]["printed"])["next_run"]
        last_run = max(int(line.split()[1]) for line in lines if re.match(r"status \d", line))
        assert first_run > last_run + 1_000_000
        current = [without_jump(result, first_run, last_run) for result in current]
    pairs = list(zip(released, current[len(opening) :], strict=True))
    reads = len(transcripts["reading"])
    indices = [file.stem for file in (folder / "input" / "definitions").iterdir()]
    return Replay(reading=pairs[:reads], going_on=pairs[reads:], indices=indices)


def require_same(pairs, *, is_stored):
    assert pairs
    report = [
        f"{released['line']}: {difference}"
        for released, current in pairs
        for difference in differences(released, current, is_stored=is_stored)[:4]
    ]
    assert not report, "\n".join(report)


def test_the_record_reads_the_same(replay):
    require_same(replay.reading, is_stored=True)


def test_holds_an_interrupted_run_and_new_days_end_as_under_the_release(replay):
    require_same(replay.going_on, is_stored=False)


def test_the_upgrade_holds_and_restates_no_index_not_even_the_plugins(replay):
    (result,) = replay.results_of("run")
    assert {row["index"]: row["state"] for row in result["indices"]} == dict.fromkeys(
        replay.indices, "published"
    )
    assert result["restated"] == []


def test_the_releases_runs_and_later_ones_verify(replay):
    results = replay.results_of("verify")
    assert results
    for result in results:
        assert {row["state"] for row in result["indices"]} == {"verified"}, result["indices"]
