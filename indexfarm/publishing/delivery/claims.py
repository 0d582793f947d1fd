"""Who is sending to an outbox or a webhook. One process at a time does, so that nothing goes out twice."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement
from sqlmodel import col, update

from indexfarm.errors import IndexFarmError, UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.drivers.interface import process_name
from indexfarm.models.receivers import Receiver
from indexfarm.workspace import Workspace


class ClaimedError(IndexFarmError):
    """Another process has the claim, or has taken it over, or the receiver has asked for a pause."""


class Claim:
    """A lease: it passes to another process once its holder has been silent for `lease_seconds`."""

    def __init__(self, workspace: Workspace, address: str) -> None:
        self._database = workspace.database
        self._seconds = workspace.config.lease_seconds
        self._address = address
        self._name = f"{process_name()}:{secrets.token_hex(4)}"
        self._is_ours = col(Receiver.claimed_by) == self._name
        self._renewed_at = 0.0
        self.pause_until: datetime | None = None
        """Set this to keep all processes from sending until then."""

    def take(self) -> None:
        until = col(Receiver.claimed_until)
        self._extend(until.is_(None) | (until < now()))

    def renew(self) -> None:
        self._extend(self._is_ours)

    def confirm(self) -> None:
        """To be called just before sending, since this process may have been frozen or cut off."""
        if time.monotonic() - self._renewed_at > self._seconds / 2:
            self.renew()

    def release(self) -> None:
        self._set(self._is_ours, None, self.pause_until)

    def _extend(self, condition: ColumnElement[bool]) -> None:
        started = time.monotonic()
        if not self._set(condition, self._name, now() + timedelta(seconds=self._seconds)):
            raise ClaimedError("Another process is sending.")
        self._renewed_at = started

    def _set(self, condition: ColumnElement[bool], by: str | None, until: datetime | None) -> bool:
        change = update(Receiver).where(col(Receiver.address) == self._address, condition)
        with self._database.writing() as session:
            return bool(session.exec(change.values(claimed_by=by, claimed_until=until)).rowcount)


@contextmanager
def claimed(workspace: Workspace, address: str) -> Iterator[Claim]:
    """Raises ClaimedError unless the receiver is free."""
    claim = Claim(workspace, address)
    pause = workspace.config.lease_seconds / 4
    is_over = threading.Event()

    def keep() -> None:
        while not is_over.wait(pause):
            with suppress(UnavailableError, ClaimedError):  # `confirm` meets the same, where it matters.
                claim.renew()

    claim.take()
    threading.Thread(target=keep, name="claim", daemon=True).start()
    try:
        yield claim
    finally:
        is_over.set()
        with suppress(UnavailableError):  # It runs out by itself.
            claim.release()
