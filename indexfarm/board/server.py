"""Flower, with the board, our metrics and safe defaults: `python -m indexfarm.board.server`."""

import os
from contextlib import suppress
from typing import Any

from flower.options import options as flower_options
from flower.urls import settings as flower_settings
from tornado import web

from indexfarm.board.source import Source
from indexfarm.board.web.routes import TABS, board_routes
from indexfarm.config import Config
from indexfarm.errors import IndexFarmError, InputError
from indexfarm.logs import log_as_json
from indexfarm.patches.flower_app import MendedFlower, is_unset
from indexfarm.patches.flower_pages import WithMoreTabs
from indexfarm.workers.celery_app import default_app
from indexfarm.workers.flower_access import (
    cannot_listen,
    check_access,
    flower_url,
    is_loopback,
    logins_of,
)
from indexfarm.workers.monitoring.views import handlers

_DEFAULTS = {
    "tasks_columns": "name,uuid,state,kwargs,result,received,runtime,worker",
    "purge_offline_workers": 600,
    "max_tasks": 20_000,
}


class FarmFlower(MendedFlower):
    def __init__(self, *, capp: Any, options: Any, **settings: Any) -> None:
        config = Config.load()
        _apply_defaults(options, config)
        self._is_open = not (options.basic_auth or options.auth)
        if options.unix_socket and self._is_open:
            raise InputError("Every user can open Flower's unix socket, so it needs authentication.")
        if not options.auth:
            check_access(options.address, options.basic_auth)
        if self._is_open:
            # Scripts of this machine may read the API. Nobody may act through it, or read it from a web page.
            options.read_only = True
            os.environ["FLOWER_UNAUTHENTICATED_API"] = "true"
        templates = WithMoreTabs(settings["template_path"], TABS)
        super().__init__(capp=capp, options=options, template_loader=templates, **settings)
        self._source = Source(config)
        prefix = options.url_prefix or ""
        self.add_handlers(".*", [*handlers(prefix, capp, config), *board_routes(prefix, self._source)])

    def start(self) -> None:
        self.io_loop.add_callback(self._read_ahead)
        super().start()

    def _read_ahead(self) -> None:
        """So that the first visitor does not wait for the first reading, which is the longest."""
        self._source.begin_overview()

    def find_handler(self, request: Any, **arguments: Any) -> Any:
        # A web page can point a name of its own at this machine, but cannot change the Host header.
        acts = request.method != "GET" and "/api/" in request.path
        if self._is_open and (acts or not is_loopback(request.host_name)):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **arguments)

    def start_http_server(self) -> Any:
        try:
            return super().start_http_server()
        except OSError as error:
            raise SystemExit(
                f"Error: {cannot_listen(self.options.address, self.options.port, error)}"
            ) from None


def _apply_defaults(options: Any, config: Config) -> None:
    """Flower's own options win, where `celery flower` was given any."""
    ours = _DEFAULTS | {
        "address": config.flower_address,
        "port": config.flower_port,
        "basic_auth": logins_of(config.flower_basic_auth),
    }
    for name, value in ours.items():
        if is_unset(options, name):
            setattr(options, name, value)


def flower_for_celery_command(**arguments: Any) -> FarmFlower:
    log_as_json(Config.load().log_level)
    try:
        return FarmFlower(**arguments)
    except IndexFarmError as error:
        raise SystemExit(f"Error: {error}") from None


def run_flower() -> None:
    """Serve until stopped. The address is printed once it is bound."""
    log_as_json(Config.load().log_level)
    flower = FarmFlower(capp=default_app(), options=flower_options, **flower_settings)
    print(f"Flower: {flower_url(flower.options.address, flower.start_http_server())}", flush=True)
    try:
        with suppress(KeyboardInterrupt):
            flower.start()
    finally:
        flower.stop()


if __name__ == "__main__":
    run_flower()
