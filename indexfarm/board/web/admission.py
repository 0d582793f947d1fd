"""Who is admitted to a page, of the board or of Flower.

A login of Flower's, by its settings or OAuth, gives a name. So does a user's own password or token. The
rights are then those of the user of that name. Until the first user is added, every login has them all.
"""

import asyncio
import base64
import hmac
from contextlib import suppress
from functools import cache

from flower.views import BaseHandler
from flower.views.monitor import Healthcheck
from flower.views.tasks import TasksDataTable
from tornado import web

from indexfarm.api.users.access import Role, User, Users
from indexfarm.board.source import Source
from indexfarm.errors import IndexFarmError
from indexfarm.workers.monitoring.background import PATIENCE_SECONDS
from indexfarm.workers.monitoring.views import Metrics

ANYONE = User("", Role.AUDITOR)
"""A visitor to a Flower that has no login."""

_WITH_A_LAST_READING_SECONDS = 3
_SCRAPE_SECONDS = 1


class Admitting(BaseHandler):  # type: ignore[misc]
    to_read = Role.AUDITOR
    to_act = Role.OPERATOR
    user: User = ANYONE

    async def prepare(self) -> None:
        self.user = await self.admit(self.application.source)
        self.current_user = self.user.name or True
        if why := self.user.why_not(self.to_read if self._only_reads else self.to_act):
            raise web.HTTPError(
                403, "%s", why if self.user.name else self.application.why_read_only(self.user)
            )
        super().prepare()

    @property
    def _only_reads(self) -> bool:
        lists_tasks = isinstance(self, TasksDataTable)  # Flower reads its list by a POST.
        return self.request.method in ("GET", "HEAD", "OPTIONS") or lists_tasks

    async def admit(self, source: Source) -> User:
        last = source.users.last
        try:
            users = await source.users.fresh(_WITH_A_LAST_READING_SECONDS if last else PATIENCE_SECONDS)
        except IndexFarmError as error:
            if last is None or (last.are_in_force and not self._only_reads):
                return await self._admit_unchecked(error)
            users = last
        login = self._flower_login()
        if not users.are_in_force:
            if login is None:
                raise self._ask_for_login()
            return User(login, Role.APPROVER) if login else ANYONE
        user = users.named(login) if login else await self._own_login(users)
        if user is None and login:
            raise web.HTTPError(403, "%s is no user of this farm. `indexfarm user add` adds one.", login)
        if user is None:
            raise self._ask_for_login()
        return user

    async def _admit_unchecked(self, error: IndexFarmError) -> User:
        """With the users out of reach, a login of Flower's may still watch the workers, and do no more."""
        login = self._flower_login()
        if login is None:
            raise self._ask_for_login()
        if not self._only_reads or self.application.needs_users:
            raise web.HTTPError(503, "The users cannot be read from the record.")
        await self.without_the_record(error)
        return User(login, Role.AUDITOR)

    async def without_the_record(self, error: IndexFarmError) -> None:
        """A page that shows the record ends here."""

    def _flower_login(self) -> str | None:
        """Empty if Flower asks for none, and None if it turns the visitor away."""
        try:
            found = self.get_current_user()
        except (web.HTTPError, TypeError):  # The latter for a password that is not ASCII.
            return None
        if found is True:
            return self._basic_login()[0] if self.application.options.basic_auth else ""
        return found or None

    def _basic_login(self) -> tuple[str, str]:
        scheme, _, encoded = self.request.headers.get("Authorization", "").partition(" ")
        with suppress(ValueError):
            name, _, password = base64.b64decode(encoded if scheme == "Basic" else "").decode().partition(":")
            return name, password
        return "", ""

    async def _own_login(self, users: Users) -> User | None:
        scheme, _, token = self.request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return users.with_token(token.strip())
        return await asyncio.to_thread(users.with_password, *self._basic_login())

    def _ask_for_login(self) -> Exception:
        if not self.application.options.auth:
            return web.HTTPError(401)
        web.authenticated(lambda _: None)(self)  # Sends the browser to the provider.
        return web.Finish()


class _AdmittingScrapes(Admitting):
    """Prometheus cannot follow OAuth, and is no person. A login from the settings is enough, or a token."""

    async def admit(self, source: Source) -> User:
        with suppress(IndexFarmError):
            await source.users.fresh(_SCRAPE_SECONDS)
        users = source.users.last or Users(0, ())
        name, password = self._basic_login()
        given = f"{name}:{password}".encode()
        if any(
            hmac.compare_digest(given, login.encode()) for login in self.application.options.basic_auth or ()
        ):
            return users.named(name) or ANYONE
        if user := await self._own_login(users):
            return user
        if self._flower_login() == "" and not self.application.needs_users:
            return ANYONE
        return await super().admit(source)


@cache
def admitting(handler: type) -> type:
    """The same handler behind the admission, unless it serves the login itself, or nothing of the farm's."""
    is_for_all = issubclass(handler, Healthcheck) or handler.__module__ == "flower.views.auth"
    if is_for_all or not issubclass(handler, BaseHandler) or issubclass(handler, Admitting):
        return handler
    return type(handler.__name__, (_AdmittingScrapes if handler is Metrics else Admitting, handler), {})
