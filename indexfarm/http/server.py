"""The application, and its server: `python -m indexfarm.http.server`."""

import logging
import signal
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline

from indexfarm.api.overview.entitled import NotFoundError
from indexfarm.api.service import Service
from indexfarm.api.users.access import ForbiddenError
from indexfarm.conventions.memory import Memory
from indexfarm.errors import CalculationError, IndexFarmError, InputError
from indexfarm.http import indices, runs
from indexfarm.http.answers import PROBLEMS
from indexfarm.http.guard import Guard
from indexfarm.runtime.config import Config
from indexfarm.runtime.logs import log_as_json
from indexfarm.runtime.redaction import without_passwords
from indexfarm.version import __version__
from indexfarm.workers.flower_access import listen, web_url

_STATUSES = ((ForbiddenError, 403), (NotFoundError, 404), (InputError, 422), (CalculationError, 409))
_GRACE_SECONDS = 4
_KEPT_PAGES = 1024
_DESCRIPTION = """Send `Authorization: Bearer TOKEN`. Each route states its least role as `x-role`.

A table is a JSON list of objects, or CSV for `Accept: text/csv`. A long one is paged, with a `Link` header.

A token may make {rate:,} requests a minute, and an upload may have {megabytes:g} MB."""

log = logging.getLogger(__name__)


def create_app(service: Service) -> FastAPI:
    config = service.config
    app: FastAPI = FastAPIOffline(
        title="indexfarm",
        version=__version__,
        description=_DESCRIPTION.format(rate=config.api_requests_a_minute, megabytes=config.upload_megabytes),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        responses=PROBLEMS,
        exception_handlers={IndexFarmError: _refuse, RequestValidationError: _refuse_parameters},
    )
    app.state.guard = Guard(service)
    app.state.levels = Memory(_KEPT_PAGES)
    app.include_router(indices.router)
    app.include_router(runs.router)
    return app


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 503)
    detail = without_passwords(str(error))
    if status in (409, 503):
        log.error("%s not answered: %s", request.url.path, error)
        caller = getattr(request.state, "caller", None)
        # Such a message names the farm's servers and files.
        if caller is None or caller.user.is_client:
            detail = "The farm cannot answer this now. Its log has the cause."
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)


async def _refuse_parameters(request: Request, error: Any) -> JSONResponse:
    problems = (
        f"{'.'.join(map(str, one['loc'][1:] or one['loc']))}: {one['msg']}." for one in error.errors()
    )
    return await _refuse(request, InputError(" ".join(problems)))


def serve(service: Service, announce: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. `announce` gets the address once it is bound."""
    config = service.config
    log_as_json(config.log_level)
    settings = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=config.log_level == "debug",
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    # Uvicorn raises the signal again once it has stopped, and the runs of this process must end first.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        closing(service),
        listen("API", config.api_address, config.api_port_or_default) as socket,
        suppress(KeyboardInterrupt),
    ):
        announce(web_url(config.api_address, config.api_port_or_default))
        uvicorn.Server(settings).run([socket])


if __name__ == "__main__":
    serve(Service(Config.load()), print)
