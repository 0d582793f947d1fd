"""A reason is text that both databases can keep."""

import pytest

from indexfarm import Farm, InputError
from indexfarm.api.verbs import runs
from indexfarm.publishing.record.seal_check import check_seal
from tests.support import fund
from tests.support.command import Command

BAD = {
    "a NUL as its character 3": "Ty\0po",
    "2,000 characters at most": "x" * 2001,
    "not UTF-8": "Ty\udcffpo",
}


def test_every_command_refuses_a_reason_that_is_no_text_or_too_long_and_stores_nothing(tmp_path):
    with fund.publish(tmp_path) as farm:
        held = farm.correct(fund.nav("2024-03-05", 101), reason="é" * 2000, hold=True).run
        before = farm.audit()
        commands = (
            lambda text: farm.correct(fund.nav("2024-03-06", 101), reason=text),
            lambda text: farm.correct(fund.nav("2024-03-06", 101), reason="Typo", override=text),
            lambda text: farm.restate("A", reason=text),
            lambda text: farm.approve(held, reason=text),
            lambda text: farm.reject(held, reason=text),
            lambda text: farm.announce("A", month="2024-03", amend=True, reason=text),
        )
        for command in commands:
            for said, text in BAD.items():
                with pytest.raises(InputError, match=said):
                    command(text)
        assert farm.audit().equals(before)


def test_a_nul_that_an_earlier_release_stored_is_restored_into_postgresql_under_its_seal(
    tmp_path, postgres, monkeypatch
):
    monkeypatch.setattr(runs, "to_reason", str)
    with fund.publish(tmp_path / "old") as farm:
        farm.correct(fund.nav("2024-03-05", 101), reason="Ty\0po")
        levels = fund.levels(farm)
    (seal,) = Command(tmp_path / "old").rows("seal")
    Command(tmp_path / "old")("backup", tmp_path / "backup")
    url = postgres.new_database()
    said = Command(tmp_path / "new", database_url=url)("restore", tmp_path / "backup").stderr
    assert "PostgreSQL cannot hold a NUL" in said
    with Farm(tmp_path / "new", database_url=url) as restored:
        assert fund.levels(restored) == levels
        assert "Ty\N{REPLACEMENT CHARACTER}po" in set(restored.audit()["reason"])
        assert check_seal(restored._workspace, seal["hash"]).problems == []
