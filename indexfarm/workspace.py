"""A workspace's database and store, opened from its settings."""

from indexfarm.config import Config
from indexfarm.errors import InputError
from indexfarm.marketdata.backends import FolderBackend, open_backend
from indexfarm.marketdata.store import Store
from indexfarm.models.database import Database
from indexfarm.models.inputs import head_version, segments_between
from indexfarm.models.schema import migrate


class Workspace:
    def __init__(self, config: Config) -> None:
        self.config = config
        try:
            if config.store_url is None:
                (config.home / "store").mkdir(parents=True, exist_ok=True)
            elif config.database_url is None:
                config.home.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"The workspace {config.home} cannot be made: {error.strerror}.") from None
        self.store = Store(open_backend(config.store_url or str(config.home / "store")))
        self.database = Database(config.database)
        migrate(self.database)
        if isinstance(folder := self.store.backend, FolderBackend) and not folder.was_there:
            # A process that starts while the mount is away must wait for it, and not begin a second store.
            with self.database.reading() as session:
                folder.was_there = any(segments_between(session, 0, head_version(session)))
