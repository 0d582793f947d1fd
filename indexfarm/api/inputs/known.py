"""What `as_of` means: a run that has ended, or a time. And the input that was known then."""

from datetime import UTC, date, datetime, time

from sqlmodel import Session, func, select

from indexfarm.api.arguments import AsOf
from indexfarm.errors import InputError
from indexfarm.models.inputs import DataVersion
from indexfarm.models.runs import Run, get_run
from indexfarm.workspace import Workspace


def run_or_time(session: Session, as_of: int | str | datetime) -> Run | datetime:
    """A time is in UTC unless it says otherwise, and a date means its end."""
    text = str(as_of).strip()
    if not isinstance(as_of, date) and text.isdecimal():
        run = get_run(session, int(text))
        if run.finished_at is None:
            raise InputError(f"Run {run.id} has not ended.")
        return run
    try:
        if len(text) > len("2024-03-05"):
            moment = datetime.fromisoformat(text)
        else:
            moment = datetime.combine(date.fromisoformat(text), time.max)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"'{as_of}' is neither a run's number nor a time such as 2024-03-05T18:00:00Z."
        ) from None


def version_limit(session: Session, as_of: AsOf) -> int | None:
    """The newest data version that counts. A run's own correction or announcement does."""
    if as_of is None:
        return None
    then = run_or_time(session, as_of)
    newest = select(func.max(DataVersion.id))
    if isinstance(then, datetime):
        return session.exec(newest.where(DataVersion.created_at <= then)).one() or 0
    own = newest.where(DataVersion.run_id == then.id, DataVersion.kind != "reversal")
    return session.exec(own).one() or then.data_version


def version_known(workspace: Workspace, as_of: AsOf) -> int | None:
    with workspace.database.reading() as session:
        return version_limit(session, as_of)
