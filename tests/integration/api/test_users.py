import sqlite3
from contextlib import closing

import pytest

from indexfarm import InputError
from indexfarm.api.users.access import Role, User, UsersReader
from indexfarm.publishing.record.seal_check import check_seal

pytestmark = pytest.mark.starts_from("empty_workspace")

PASSWORD = "made-up pass phrase"


def users(farm):
    return UsersReader().read(farm._workspace)


def test_one_person_is_one_user_and_every_change_is_audited(farm):
    farm.add_user("Bo@Fund.example", "client", indices=["CREDIT*"], reason="Licence")
    with pytest.raises(InputError, match="is a user already"):
        farm.add_user(" bo@fund.EXAMPLE", "approver")
    farm.change_user("BO@FUND.EXAMPLE", role="auditor")
    assert farm.users()[["name", "role", "indices"]].values.tolist() == [["Bo@Fund.example", "auditor", ""]]
    farm.remove_user("bo@fund.example")
    assert farm.users().empty and users(farm).are_in_force
    assert farm.audit()[["user", "action", "reason", "old", "new"]].fillna("").values.tolist() == [
        ["ann", "user add", "Licence", "", "client CREDIT*"],
        ["ann", "user change", "", "client CREDIT*", "auditor"],
        ["ann", "user remove", "", "auditor", ""],
    ]


def test_only_hashes_are_kept_and_each_secret_can_be_revoked(farm, home):
    token = farm.add_user("bo", "operator")
    farm.set_password("bo", PASSWORD)
    farm.add_user("cy", "approver")
    stored = b"".join(path.read_bytes() for path in home.rglob("*") if path.is_file())
    assert token.encode() not in stored and PASSWORD.encode() not in stored
    known = users(farm)
    assert (
        known.with_password("BO", PASSWORD) == known.with_password("bo", token) == User("bo", Role.OPERATOR)
    )
    wrong = [("bo", "a guess"), ("cy", PASSWORD), ("cy", token), ("cy", "")]
    assert [known.with_password(*login) for login in wrong] == [None] * 4
    farm.set_password("bo", None)
    assert users(farm).with_password("bo", PASSWORD) is None and users(farm).with_token(token)
    farm.remove_user("bo")
    farm.add_user("bo", "operator")
    assert users(farm).with_token(token) is None


def test_a_role_that_is_raised_in_the_database_breaks_the_seal(farm, home):
    farm.add_user("bo", "client")
    seal = farm.seal().hash
    assert check_seal(farm._workspace, seal).problems == []
    with closing(sqlite3.connect(home / "indexfarm.db")) as database, database:
        database.execute("UPDATE user_entry SET role = 'approver'")
    assert "user_entry" in str(check_seal(farm._workspace, seal).problems)


@pytest.mark.parametrize(
    ("name", "role", "indices", "words"),
    [
        ("bo", "aprover", [], "Did you mean 'approver'"),
        ("bo", "operator", ["A"], "Only a client"),
        ("bo", "client", ["A B"], "neither"),
        ("bo:x", "client", [], "cannot be a user's name"),
        ("Timetable", "operator", [], "farm's own work"),
    ],
)
def test_mistakes_store_nothing(farm, name, role, indices, words):
    with pytest.raises(InputError, match=words):
        farm.add_user(name, role, indices=indices)
    assert not users(farm).are_in_force


def test_a_run_that_is_not_waited_for_needs_a_farm(farm):
    with pytest.raises(InputError, match="not waited for"):
        farm.run(wait=False)
    assert farm.runs().empty
