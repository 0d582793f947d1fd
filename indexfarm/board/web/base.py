"""What all of the board's handlers share: the login, the safety headers, and the frame of a page."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from markupsafe import Markup
from tornado import web

from indexfarm.api.arguments import LONGEST_REASON
from indexfarm.api.service import Service
from indexfarm.api.users.access import Role
from indexfarm.board.rendering import render
from indexfarm.board.source import NoAnswerError, Source
from indexfarm.board.web.admission import Admitting
from indexfarm.errors import IndexFarmError, InputError, UnavailableError

LONG_SECONDS = 300
"""For work that a person has asked for, and waits for."""
ASSETS = {"board.css": "text/css", "board.js": "text/javascript"}
NO_FRAMING = "frame-ancestors 'none'"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    f"base-uri 'none'; form-action 'self'; {NO_FRAMING}"
)


@cache
def _asset(name: str) -> bytes:
    return files("indexfarm.board").joinpath("static", name).read_bytes()


@cache
def _asset_version(name: str) -> str:
    return hashlib.sha256(_asset(name)).hexdigest()[:12]


class Asset(web.RequestHandler):
    def get(self, name: str) -> None:
        self.set_header("Content-Type", f"{ASSETS[name]}; charset=utf-8")
        self.set_header("Cache-Control", "max-age=31536000")  # Its address changes with its content.
        self.write(_asset(name))


class BoardHandler(Admitting):
    tab = "indices"

    def initialize(self) -> None:
        self.source: Source = self.application.source
        self.prefix: str = self.application.prefix

    def set_default_headers(self) -> None:
        super().set_default_headers()
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Frame-Options", "DENY")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cache-Control", "private, no-cache")

    async def without_the_record(self, error: IndexFarmError) -> None:
        if self.application.has_logins:
            self.user = replace(self.user, role=Role.CLIENT)  # It may be one.
        await self.show_error(error)
        raise web.Finish

    def why_not(self, role: Role) -> str:
        """Why this visitor cannot act in that role. Empty if they can."""
        return self.application.why_read_only(self.user) or self.user.why_not(role)

    def field(self, name: str) -> str:
        return str(self.get_body_argument(name, "")).replace("\r\n", "\n")

    def is_ticked(self, name: str) -> bool:
        return bool(self.get_argument(name, "") == "yes")

    async def act(self, work: Callable[[Service], str], show_again: Callable[[str], Awaitable[None]]) -> None:
        """`work` acts in the visitor's name, and gives the path to go on to. `show_again` gets a refusal."""
        if why := self.why_not(Role.OPERATOR):
            raise web.HTTPError(403, "%s", why)
        try:
            path = await self.source.call(
                lambda: work(self.source.service.acting_as(self.user.name)), LONG_SECONDS
            )
        except IndexFarmError as error:
            self.set_status(503 if isinstance(error, UnavailableError) else 409)
            doubt = " It may still be carried out." if isinstance(error, NoAnswerError) else ""
            await show_again(f"{error}{doubt}")
        else:
            self.redirect(self.prefix + path, status=303)

    def check_xsrf_cookie(self) -> None:
        """Flower goes by the browser's word on where a request comes from. The board also wants its token."""
        super().check_xsrf_cookie()
        web.RequestHandler.check_xsrf_cookie(self)

    async def show(self, template: str, **contents: Any) -> None:
        is_client = self.user.is_client
        navigation = "" if is_client else self.render_string("navbar.html", active_tab=self.tab).decode()
        last = self.source.overview.last
        frame = {
            "prefix": self.prefix,
            "navigation": Markup(navigation),
            "static_url": self.static_url,
            "asset_url": lambda name: f"{self.prefix}/board/{name}?v={_asset_version(name)}",
            "made_up": bool(last and last.made_up),
            "tab": self.tab,
            "user": self.user,
            "health": None if is_client else self.source.health(),
            "why_not_operate": self.why_not(Role.OPERATOR),
            "why_not_decide": self.why_not(Role.APPROVER),
            "token_field": Markup(self.xsrf_form_html()),
            "longest_reason": LONGEST_REASON,
            "refusal": "",
            "outage": "",
            "is_stale": False,
        }
        self.write(await asyncio.to_thread(render, template, frame | contents))

    async def show_error(self, error: IndexFarmError) -> None:
        is_unknown = isinstance(error, InputError)
        self.set_status(404 if is_unknown else 503)
        await self.show("error.html", error=self.cause_of(error), is_unknown=is_unknown)

    def cause_of(self, error: IndexFarmError) -> str:
        """A client is not told of the farm's servers and files."""
        is_private = self.user.is_client and not isinstance(error, InputError)
        return "The database or the store does not answer." if is_private else str(error)
