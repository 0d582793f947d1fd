"""Who must approve, and whether checks hold.

The record has the policy. The settings of a process can make it stricter, and never looser.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from sqlmodel import Session, col, select

from indexfarm.errors import InputError, suggestion
from indexfarm.models.decisions import PolicyEntry
from indexfarm.models.inputs import DataVersion, StoredDefinition
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.pins import run_catalog
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Key:
    default: str
    strict: str
    loose: str


KEYS = {
    "second_approver": Key(default="false", strict="true", loose="false"),
    "checks": Key(default="hold", strict="hold", loose="warn"),
}


class Settings(Protocol):
    """Those of a process, or those that a run was started with."""

    @property
    def second_approver(self) -> bool: ...

    @property
    def checks(self) -> str | None: ...


@dataclass(frozen=True)
class Policy:
    values: Mapping[str, str]

    @property
    def second_approver(self) -> bool:
        return self.values["second_approver"] == "true"

    @property
    def checks_hold(self) -> bool:
        return self.values["checks"] == "hold"


def policy_in_force(session: Session, settings: Settings) -> Policy:
    """Until anything is recorded, the settings are the policy."""
    asked = {"second_approver": "true" if settings.second_approver else None, "checks": settings.checks}
    recorded = recorded_entries(session)
    values = {}
    for name, key in KEYS.items():
        if asked[name] == key.strict or not recorded:
            values[name] = asked[name] or key.default
        else:
            values[name] = recorded[name].value if name in recorded else key.default
    return Policy(values)


def entries(session: Session) -> list[PolicyEntry]:
    return list(session.exec(select(PolicyEntry).order_by(col(PolicyEntry.id))))


def recorded_entries(session: Session) -> dict[str, PolicyEntry]:
    return {entry.name: entry for entry in entries(session) if entry.in_force}


def proposed_entries(session: Session) -> dict[str, PolicyEntry]:
    """The loosenings that wait for a second person. Any later word on their key ends them."""
    latest = {entry.name: entry for entry in entries(session)}
    return {name: entry for name, entry in latest.items() if not entry.in_force}


def person(user: str) -> str:
    """What two names of one person have in common."""
    return user.strip().casefold()


def is_among(user: str, users: Iterable[str]) -> bool:
    return person(user) in map(person, users)


def check_keys(names: Iterable[str]) -> None:
    for name in names:
        if name not in KEYS:
            hint = suggestion(name, KEYS) or f" It has {' and '.join(KEYS)}."
            raise InputError(f"The policy has no key '{name}'.{hint}")


def change_policy(workspace: Workspace, changes: Mapping[str, object], user: str, reason: str) -> None:
    """Under a second approver, a looser value is proposed by one person and put in force by another."""
    check_keys(changes)
    values = {name: _value_of(name, given) for name, given in changes.items()}
    with workspace.database.exclusive() as session:
        takes_two = policy_in_force(session, workspace.config).second_approver
        recorded = recorded_entries(session)
        proposed = proposed_entries(session)
        for name, value in values.items():
            key = KEYS[name]
            current = recorded[name].value if name in recorded else key.default
            is_seconded = name in proposed and not is_among(user, [proposed[name].user])
            waits = takes_two and (current, value) == (key.strict, key.loose) and not is_seconded
            session.add(PolicyEntry(user=user, reason=reason, name=name, value=value, in_force=not waits))


def _value_of(name: str, given: object) -> str:
    key = KEYS[name]
    value = str(given).strip().lower()
    if value not in (key.strict, key.loose):
        raise InputError(f"The policy's {name} is {key.strict} or {key.loose}, and not '{given}'.")
    return value


def who_changed_checks(workspace: Workspace, run: Run, previous: Publication) -> list[str]:
    """Since the index last published a new day. Its own limits could otherwise undo `checks=hold`."""
    id = previous.index_id
    catalog = run_catalog(workspace, run)
    first_to_its_day = (
        select(Run)
        .join(Publication)
        .where(Publication.index_id == id, Publication.last_day == previous.last_day)
    )
    with workspace.database.reading() as session:
        closing = session.exec(first_to_its_day.order_by(col(Publication.id)).limit(1)).one()
        if closing.catalog_file == run.catalog_file:
            return []
        since = select(DataVersion.user).join(StoredDefinition).where(DataVersion.id > closing.data_version)
        users = set(session.exec(since.where(col(StoredDefinition.index_id).in_(catalog.lineages[id]))))
    if run_catalog(workspace, closing).resolved[id].get("checks") == catalog.resolved[id].get("checks"):
        return []
    return sorted(users | ({run.user} if run.correction.definitions else set()))


def record_second_approver(workspace: Workspace) -> None:
    """A farm that is started with one binds every other process too."""
    config = workspace.config
    with workspace.database.exclusive() as session:
        recorded = recorded_entries(session).get("second_approver")
        if config.second_approver and not (recorded and recorded.value == "true"):
            reason = "The farm was started with this setting."
            session.add(
                PolicyEntry(
                    user=config.user, reason=reason, name="second_approver", value="true", in_force=True
                )
            )


def idle_settings(session: Session, settings: Settings) -> list[str]:
    """A warning for a setting that would loosen the policy, and so does nothing."""
    if settings.checks == "warn" and policy_in_force(session, settings).checks_hold:
        return ["The setting checks=warn has no effect, since the recorded policy has the checks hold."]
    return []
