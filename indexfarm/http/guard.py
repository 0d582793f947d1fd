"""Checks a request's token, rate, role and size, before any of its body is read."""

import math
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter
from starlette.types import Message, Receive

from indexfarm.api.overview.entitled import IndicesOfUser
from indexfarm.api.service import Service
from indexfarm.api.users.access import Role, User, UsersReader

ROLE = "x-role"
"""The key under which a route states the least role that it takes, in the specification too."""

_LARGEST_JSON_BYTES = 1 << 20
_BEARER = HTTPBearer(auto_error=False, description="A token from `indexfarm user add`.")


def needs(role: Role) -> dict[str, Any]:
    return {ROLE: role.value}


@dataclass(frozen=True)
class Caller:
    user: User
    _service: Service

    @property
    def indices(self) -> IndicesOfUser:
        return IndicesOfUser(self._service.workspace, self.user)

    @property
    def farm(self) -> Service:
        """Acts in the user's name."""
        return self._service.acting_as(self.user.name)


async def _caller(request: Request, _: Annotated[object, Depends(_BEARER)]) -> Caller:
    caller: Caller = request.state.caller
    return caller


Asker = Annotated[Caller, Depends(_caller)]


class Guard:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._users = UsersReader()
        self._rate = RateLimitItemPerMinute(service.config.api_requests_a_minute)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    async def admit(self, request: Request) -> Caller:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        token = token.strip() if scheme.lower() == "bearer" else ""
        # A flood is turned away by the last reading of the users, without troubling the database.
        known = self._users.last and self._users.last.with_token(token)
        if known:
            self._count(known)
        user = await run_in_threadpool(self._user_with, token) if token else None
        if user is None:
            why = "The token is unknown, or was replaced." if token else "Send Authorization: Bearer TOKEN."
            raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
        if not known:
            self._count(user)
        return Caller(user, self.service)

    def _user_with(self, token: str) -> User | None:
        return self._users.read(self.service.workspace).with_token(token)

    def _count(self, user: User) -> None:
        if not self._limiter.hit(self._rate, user.name):
            reset = self._limiter.get_window_stats(self._rate, user.name).reset_time
            seconds = max(1, math.ceil(reset - time.time()))
            why = f"A token may make {self._rate.amount:,} requests a minute. Try again in {seconds} s."
            raise HTTPException(429, why, {"Retry-After": str(seconds)})


class GuardedRoute(APIRoute):
    """FastAPI reads the body before it solves a route's dependencies, so none of those would do."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        role = Role((self.openapi_extra or {})[ROLE])

        async def guarded(request: Request) -> Response:
            guard: Guard = request.app.state.guard
            caller = request.state.caller = await guard.admit(request)
            caller.user.require(role)
            if request.method == "GET":
                return await handle(request)
            is_upload = request.headers.get("Content-Type", "").lower().startswith("multipart/")
            limit = guard.service.config.upload_bytes if is_upload else _LARGEST_JSON_BYTES
            _check_size(int(request.headers.get("Content-Length", 0)), limit)
            return await handle(Request(request.scope, _limited(request.receive, limit)))

        return guarded


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"This request may have {limit / 2**20:g} MB at most.")


def _limited(receive: Receive, limit: int) -> Receive:
    """For a body that does not state its length."""
    size = 0

    async def counting() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        _check_size(size, limit)
        return message

    return counting
