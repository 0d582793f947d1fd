"""A store and a database recognise each other before any write.

The database has a farm id, and the store a mark with that id. The mark also has a fingerprint of each, since
a copy of a database has the id too, and `clean` in one copy would delete the files of the other.
"""

import json
import math
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from sqlmodel import Session, select

from indexfarm.errors import RefusedError, UnavailableError
from indexfarm.marketdata.backends import MARK, PROBE_PREFIX, Files, Place, StoredFile
from indexfarm.models.database import Database
from indexfarm.models.identity import identity_of
from indexfarm.models.inputs import StoredSegment
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run

_ADOPT = "`indexfarm migrate --adopt-store`"
_FILES_NAMED = 3


@dataclass(frozen=True)
class Mark:
    farm: str
    database: str
    store: str
    share_a_folder: bool

    @property
    def owner(self) -> tuple[str, str]:
        return self.farm, self.database


@dataclass(frozen=True)
class _Claim:
    """What the database says of itself."""

    farm: str
    fingerprint: str
    has_store: bool

    @property
    def owner(self) -> tuple[str, str]:
        return self.farm, self.fingerprint


class Pairing:
    def __init__(self, database: Database, place: Place, *, share_a_folder: bool) -> None:
        """`share_a_folder`: both lie in the workspace's own folder, and so are copied and moved as one."""
        self.place = place
        self._database = database
        self._share_a_folder = share_a_folder
        self._owner: tuple[str, str] | None = None
        self._seen_at = -math.inf

    def check(self) -> None:
        """Raises unless the store is this database's, or can become so. Writes nothing."""
        if not self._is_still_marked():
            self._judge()

    def require(self) -> None:
        """As `check`, and marks the store if that is yet to be done."""
        if time.monotonic() - self._seen_at < self.place.steady_seconds or self._is_still_marked():
            return
        claim, is_marked = self._judge()
        if is_marked:
            return
        if claim.has_store:
            self._write_mark(*claim.owner)
            return
        with self._database.exclusive() as session:
            is_first = not identity_of(session).has_store
            if is_first:
                self.mark(session)
        if not is_first:
            self.require()  # Another process was quicker, perhaps with another store.

    def after_upgrade(self) -> None:
        """A release without marks may have left files that nothing refers to, even in an empty workspace."""
        if self._inputs():
            self.require()
        elif self._share_a_folder and self._read_mark() is None:
            with self._database.exclusive() as session:
                self.mark(session)

    def adopt(self) -> None:
        """On the user's word, takes a store that lacks some files, or that a copy of the database had."""
        claim = self._claim()
        mark = self._read_mark()
        inputs = self._inputs()
        stored = self._stored()
        if inputs and stored.isdisjoint(inputs):
            raise self._refusal("it holds none of the database's input. Is its volume mounted?")
        holds_all_input = bool(inputs) and stored >= inputs
        if mark and mark.farm != claim.farm and not holds_all_input:
            raise self._foreign()
        if not (mark or inputs or self._is_empty()):
            raise self._foreign()
        with self._database.exclusive() as session:
            self.mark(session)

    def admit_backup(self, farm: str | None, files: Collection[str]) -> str:
        """Raises unless the store is empty or the one backed up. Returns the id to go on with."""
        claim = self._claim()
        mark = self._read_mark()
        if mark and mark.farm in (farm, claim.farm):
            return farm or claim.farm
        stored = self._stored()
        tables = {name for name in files if ".json" not in name}  # The others are alike in many farms.
        holds_most = len(tables & stored) > len(tables) / 2
        if mark:
            # Only a backup from before there were marks has no id.
            if farm or not holds_most:
                raise self._foreign()
            return mark.farm
        if not (holds_most or self._is_empty()):
            raise self._foreign()
        self._write_mark(*claim.owner)  # So that a restore that is interrupted can be repeated.
        return farm or claim.farm

    def mark(self, session: Session, farm: str | None = None) -> None:
        """Pairs the two with no questions asked. Needs the farm's lock."""
        identity = identity_of(session)
        identity.farm = farm or identity.farm
        identity.has_store = True
        self._write_mark(identity.farm, self._database.fingerprint(session))

    def _is_still_marked(self) -> bool:
        if self._owner is None:
            return False
        mark = self._read_mark()
        is_ours = mark is not None and mark.owner == self._owner
        self._seen_at = time.monotonic() if is_ours else -math.inf
        return is_ours

    def _judge(self) -> tuple[_Claim, bool]:
        """Raises if they do not belong together. Also returns whether the mark is up to date."""
        claim = self._claim()
        mark = self._read_mark()
        if mark is None:
            try:
                self._judge_unmarked(claim)
                return claim, False
            except UnavailableError:
                mark = self._read_mark()  # Another process may have begun the store just now.
                if mark is None:
                    raise
        is_up_to_date = self._judge_marked(claim, mark) and claim.has_store
        if is_up_to_date:
            self._owner = claim.owner
        return claim, is_up_to_date

    def _judge_unmarked(self, claim: _Claim) -> None:
        if self._inputs():
            self._require_files()
        elif claim.has_store:
            raise UnavailableError(
                self._message(
                    f"it lacks the file {MARK}. Is its volume mounted? To change stores, run {_ADOPT}."
                )
            )
        elif not self._is_empty():
            raise self._foreign()

    def _judge_marked(self, claim: _Claim, mark: Mark) -> bool:
        if mark.farm != claim.farm:
            raise self._foreign()
        is_same_database = mark.database == claim.fingerprint
        is_same_store = mark.store == self.place.fingerprint()
        if self._share_a_folder and mark.share_a_folder:
            return is_same_database and is_same_store
        if not is_same_store:
            self._require_files()
            return False
        if not is_same_database:
            raise self._refusal(
                "it belongs to another copy of this database, and two cannot share a store. "
                f"Give this one a copy of the store, or if the other is no longer used, run {_ADOPT}."
            )
        return True

    def _require_files(self) -> None:
        """All of the input, and the plan of some run, since two farms may well load the same files."""
        inputs = self._inputs()
        with self._database.reading() as session:
            plans = set(session.exec(select(Run.plan_file).where(Run.kind == RunKind.RUN)))
        stored = self._stored()
        missing = sorted(inputs - stored)
        if not missing and stored.isdisjoint(plans):
            missing = sorted(plans)
        if not missing:
            return
        named = ", ".join(missing[:_FILES_NAMED])
        if len(missing) > _FILES_NAMED:
            named += f" and {len(missing) - _FILES_NAMED} more"
        lack = f"it lacks {named}, which the database refers to."
        if stored.isdisjoint(inputs):
            raise UnavailableError(self._message(f"{lack} Is its volume mounted, and is it the right store?"))
        raise self._refusal(f"{lack} If it is the right store and these are lost, run {_ADOPT}.")

    def _claim(self) -> _Claim:
        with self._database.reading() as session:
            identity = identity_of(session)
            return _Claim(identity.farm, self._database.fingerprint(session), identity.has_store)

    def _inputs(self) -> set[str]:
        with self._database.reading() as session:
            return set(session.exec(select(StoredSegment.file)))

    def _stored(self) -> set[str]:
        return {file.name for file in self.place.files()}

    def _is_empty(self) -> bool:
        return all(file.name.startswith(PROBE_PREFIX) for file in self.place.files())

    def _read_mark(self) -> Mark | None:
        """A mark that is damaged counts as none: the store's files then decide."""
        try:
            fields = json.loads(self.place.read(MARK) or b"")
            return Mark(fields["farm"], fields["database"], fields["store"], fields["share_a_folder"])
        except (ValueError, TypeError, KeyError):
            return None

    def _write_mark(self, farm: str, database: str) -> None:
        self.place.create()
        mark = Mark(farm, database, self.place.fingerprint(), self._share_a_folder)
        self.place.write(MARK, json.dumps(asdict(mark), indent=1).encode())

    def _message(self, cause: str) -> str:
        return f"The store at {self.place.address} cannot be used: {cause}"

    def _refusal(self, cause: str) -> RefusedError:
        return RefusedError(self._message(cause))

    def _foreign(self) -> RefusedError:
        return self._refusal(
            "it is another farm's. Do INDEXFARM_DATABASE_URL and INDEXFARM_STORE_URL belong together? "
            "A new database needs an empty store, or a backup of this one's farm."
        )


class PairedBackend:
    """Changes a store only while it is the database's own."""

    def __init__(self, pairing: Pairing) -> None:
        self._pairing = pairing
        self._place = pairing.place

    def read(self, name: str) -> bytes | None:
        data = self._place.read(name)
        if data is None:
            self._pairing.check()  # A missing volume is an outage, and not a lost file.
            data = self._place.read(name)  # It may have come back just now.
        return data

    def write(self, name: str, data: bytes | memoryview) -> None:
        with self._on_our_store():
            self._place.write(name, data)

    def refresh(self, files: Files) -> None:
        with self._on_our_store():
            self._place.refresh(files)

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        self._pairing.require()
        return self._place.delete(name, older_than=older_than)

    def files(self) -> Iterator[StoredFile]:
        self._pairing.check()
        return self._place.files()

    @contextmanager
    def _on_our_store(self) -> Iterator[None]:
        self._pairing.require()
        yield
        self._pairing.require()  # The volume may have gone in between.
