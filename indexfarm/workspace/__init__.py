"""A workspace's database and store, opened from its settings."""

import copy
from contextlib import suppress
from typing import Self

from indexfarm.errors import InputError, UnavailableError
from indexfarm.marketdata.backends import open_backend, round_trip
from indexfarm.marketdata.store import Store
from indexfarm.models.database import Database
from indexfarm.models.schema import migrate
from indexfarm.models.sealing import append_seal
from indexfarm.runtime.config import Config
from indexfarm.workspace.pairing import PairedBackend, Pairing

_LAST_SCHEMA_WITHOUT_MARKS = "0001"


class Workspace:
    def __init__(self, config: Config) -> None:
        self.config = config
        if config.store_url is None or config.database_url is None:
            _make_home(config)
        own_store = config.home / "store"
        place = open_backend(config.store_url or str(own_store), config.server_timeout_seconds)
        self.database = Database(config.database, config.server_timeout_seconds)
        self.database.before_commit = append_seal
        share_a_folder = not (config.store_url or config.database_url or own_store.is_symlink())
        self.pairing = Pairing(self.database, place, share_a_folder=share_a_folder)
        self.store = Store(PairedBackend(self.pairing))
        if migrate(self.database) == _LAST_SCHEMA_WITHOUT_MARKS:
            with suppress(UnavailableError):  # The first write tries again, and says what is wrong.
                self.pairing.after_upgrade()

    def acting_as(self, user: str) -> Self:
        """On the same connections, with this name for the audit trail."""
        other = copy.copy(self)
        other.config = self.config.model_copy(update={"user": user})
        return other

    def probe_store(self, *, write: bool = False) -> None:
        """Raises UnavailableError, with the cause, if the store is unreachable or is not this database's."""
        self.pairing.check()
        if write:
            self.pairing.place.create()
            round_trip(self.pairing.place)

    def adopt_store(self) -> None:
        self.pairing.adopt()


def _make_home(config: Config) -> None:
    try:
        config.home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The workspace {config.home} cannot be made: {error.strerror}.") from None
