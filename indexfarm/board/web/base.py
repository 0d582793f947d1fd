"""What all of the board's handlers share: the login, the safety headers, and the frame of a page."""

import asyncio
import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from flower.views import BaseHandler
from markupsafe import Markup
from tornado import web

from indexfarm.board.rendering import render
from indexfarm.board.source import Source
from indexfarm.errors import IndexFarmError, InputError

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


class BoardHandler(BaseHandler):  # type: ignore[misc]
    tab = "indices"

    def initialize(self, source: Source, prefix: str) -> None:
        self.source = source
        self.prefix = prefix

    def set_default_headers(self) -> None:
        super().set_default_headers()
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Frame-Options", "DENY")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cache-Control", "private, no-cache")

    @property
    def login(self) -> str | None:
        """The name that Flower has authenticated. For basic authentication Flower itself does not keep it."""
        user = self.current_user
        if isinstance(user, str):
            return user
        if user and self.application.options.basic_auth:
            credentials = base64.b64decode(self.request.headers["Authorization"].split()[1])
            return credentials.decode().partition(":")[0]
        return None

    @property
    def why_read_only(self) -> str | None:
        if self.login is None:
            return "Flower has no login, so the board is read-only."
        if self.application.options.read_only:
            return "Flower was started as read-only."
        return None

    def check_xsrf_cookie(self) -> None:
        """Flower goes by the browser's word on where a request comes from. The board also wants its token."""
        super().check_xsrf_cookie()
        web.RequestHandler.check_xsrf_cookie(self)

    async def show(self, template: str, **contents: Any) -> None:
        navigation = self.render_string("navbar.html", active_tab=self.tab).decode()
        last = self.source.last_overview
        frame = {
            "prefix": self.prefix,
            "navigation": Markup(navigation),
            "static_url": self.static_url,
            "asset_url": lambda name: f"{self.prefix}/board/{name}?v={_asset_version(name)}",
            "made_up": bool(last and last.made_up),
            "outage": "",
            "is_stale": False,
        }
        self.write(await asyncio.to_thread(render, template, frame | contents))

    async def show_error(self, error: IndexFarmError) -> None:
        is_unknown = isinstance(error, InputError)
        self.set_status(404 if is_unknown else 503)
        await self.show("error.html", error=str(error), is_unknown=is_unknown)
