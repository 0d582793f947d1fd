"""Flower, with the board, our metrics and safe defaults: `python -m indexfarm.board.server`.

Flower's own command always starts it, so that all of Flower's settings count.
"""

import os
from typing import Any

from tornado import web
from tornado.ioloop import PeriodicCallback

from indexfarm.api.users.access import User
from indexfarm.board.source import Source
from indexfarm.board.web.admission import admitting
from indexfarm.board.web.routes import TABS, board_routes
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.patches.flower_app import MendedFlower, is_unset, run_flower_command
from indexfarm.patches.flower_pages import WithMoreTabs
from indexfarm.runtime.config import Config
from indexfarm.runtime.logs import log_as_json
from indexfarm.workers.celery_app import default_app
from indexfarm.workers.flower_access import cannot_listen, check_access, is_loopback, logins_of, web_url
from indexfarm.workers.monitoring.views import handlers

_DEFAULTS = {
    "tasks_columns": "name,uuid,state,kwargs,result,received,runtime,worker",
    "purge_offline_workers": 600,
    "max_tasks": 20_000,
}
_HEALTH_MILLISECONDS = 15_000


class FarmFlower(MendedFlower):
    def __init__(self, *, capp: Any, options: Any, **settings: Any) -> None:
        config = Config.load()
        log_as_json(config.log_level)
        _apply_defaults(options, config)
        self._is_open = not (options.basic_auth or options.auth)
        self._is_read_only = options.read_only
        # Then it was allowed to start only because the record has users.
        self.needs_users = self._is_open and not is_loopback(options.address)
        if options.unix_socket and self._is_open:
            raise InputError("Every user can open Flower's unix socket, so it needs authentication.")
        if not options.auth:
            check_access(config, options.address, options.basic_auth)
        if self._is_open:
            # Scripts of this machine may read the API. Nobody may act through it, or read it from a web page.
            options.read_only = True
            os.environ["FLOWER_UNAUTHENTICATED_API"] = "true"
        templates = WithMoreTabs(settings["template_path"], TABS)
        super().__init__(capp=capp, options=options, template_loader=templates, **settings)
        self.source = Source(config, capp)
        self.prefix = f"/{(options.url_prefix or '').strip('/')}".rstrip("/")
        self.add_handlers(".*", [*handlers(self.prefix, capp, config), *board_routes(self.prefix)])

    @property
    def has_logins(self) -> bool:
        return not self._is_open

    def why_read_only(self, user: User) -> str:
        if not user.name:
            return "Flower has no login, so the board is read-only."
        return "Flower was started as read-only." if self._is_read_only else ""

    def start(self) -> None:
        self.io_loop.add_callback(self._read_ahead)
        super().start()

    def _read_ahead(self) -> None:
        """So that the first visitor does not wait for the first readings, which are the longest."""
        self.source.users.begin()
        self.source.overview.begin()
        self.source.health()
        PeriodicCallback(self._look_after_health, _HEALTH_MILLISECONDS).start()

    def _look_after_health(self) -> None:
        self.source.health()
        self.source.users.begin()

    def find_handler(self, request: Any, **arguments: Any) -> Any:
        # A web page can point a name of its own at this machine, but cannot change the Host header.
        users = self.source.users.last
        has_users = self.needs_users or (users is not None and users.are_in_force)
        is_foreign = not has_users and not is_loopback(request.host_name)
        acts = request.method != "GET" and request.path.startswith(f"{self.prefix}/api/")
        if self._is_open and (acts or is_foreign):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        # Scripts that ask the front page for the workers still get them.
        if request.path in (self.prefix, f"{self.prefix}/") and "json" not in request.query_arguments:
            request.path = f"{self.prefix}/indices"
        return super().find_handler(request, **arguments)

    def get_handler_delegate(self, request: Any, target_class: type, *more: Any, **named: Any) -> Any:
        return super().get_handler_delegate(request, admitting(target_class), *more, **named)

    def start_http_server(self) -> Any:
        try:
            return super().start_http_server()
        except OSError as error:
            problem = cannot_listen("Flower", self.options.address, self.options.port, error)
            raise SystemExit(f"Error: {problem}") from None


class _AnnouncingFlower(FarmFlower):
    def start_http_server(self) -> Any:
        port = super().start_http_server()
        url = web_url(self.options.address, port) + (self.prefix and f"{self.prefix}/")
        url = url.replace("http:", "https:") if self.ssl_options else url
        print(f"Flower: {self.options.unix_socket or url}", flush=True)
        return port


def _apply_defaults(options: Any, config: Config) -> None:
    """Flower's own options win, where it was given any."""
    ours = _DEFAULTS | {
        "address": config.flower_address,
        "port": config.flower_port,
        "basic_auth": logins_of(config.flower_basic_auth),
    }
    for name, value in ours.items():
        if is_unset(options, name):
            setattr(options, name, value)


def flower_for_celery_command(**arguments: Any) -> FarmFlower:
    try:
        return FarmFlower(**arguments)
    except IndexFarmError as error:
        raise SystemExit(f"Error: {error}") from None


def run_flower() -> None:
    """Serve until stopped. The address is printed once it is bound. What our settings state wins."""
    config = Config.load()
    stated = [
        f"--{name}={getattr(config, f'flower_{name}')}"
        for name in ("address", "port", "basic_auth")
        if f"flower_{name}" in config.model_fields_set
    ]
    run_flower_command(default_app(), _AnnouncingFlower, stated)


if __name__ == "__main__":
    run_flower()
