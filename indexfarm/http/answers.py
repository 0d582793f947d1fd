"""Tables and records as responses: JSON or CSV, in pages, with an ETag."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, urlencode

import pyarrow as pa
from fastapi import HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from indexfarm.exports import write_text
from indexfarm.exports.pieces import pieces_of

_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv; charset=utf-8"}
_PROBLEMS = {
    400: "The request cannot be read.",
    401: "There is no valid token.",
    403: "The user's role does not allow this.",
    404: "There is no such index, day or run. For a client, another's index does not exist.",
    409: "The record does not allow this now.",
    413: "The request is too large.",
    422: "A parameter or the file is wrong. Nothing was stored.",
    429: "The token has made too many requests. `Retry-After` says for how long.",
    503: "The database, store or broker does not answer. Trying again may help.",
}


class Problem(BaseModel):
    detail: str


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": meaning} for status, meaning in _PROBLEMS.items()
}
UNCHANGED: dict[int | str, dict[str, Any]] = {304: {"description": "It has the ETag of `If-None-Match`."}}
TABLE: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "A page of the table. Unless it is the last, `Link` has the address of the next.",
        "content": {"text/csv": {"schema": {"type": "string"}}},
    },
    **UNCHANGED,
}


class Strict(BaseModel):
    """A mistyped parameter is refused, as passing over it would give other rows than were asked for."""

    model_config = ConfigDict(extra="forbid")


class Page(Strict):
    limit: int = Field(10_000, ge=1, le=100_000, description="The most rows of a page.")
    offset: int = Field(0, ge=0, le=10**9, description="How many rows to pass over.")
    of: str = Field(
        "", description="Set in the link to a next page, which is refused if the table has changed."
    )


def wants_csv(request: Request) -> bool:
    accepted = request.headers.get("Accept", "").lower()
    return "text/csv" in accepted.partition("application/json")[0]


def table_of(frame: Any) -> pa.Table:
    return frame if isinstance(frame, pa.Table) else pa.concat_tables(pieces_of([frame]))


@dataclass(frozen=True)
class Written:
    """A page of a table."""

    body: bytes
    format: str
    total: int
    whole: str
    """A digest of all pages, if there are several."""

    @classmethod
    def of(cls, rows: Any, page: Page, format: str) -> Self:
        table = table_of(rows)
        is_paged = page.of or page.offset + page.limit < len(table)
        whole = _digest(_text(table, "csv")) if is_paged else ""
        return cls(_text(table.slice(page.offset, page.limit), format), format, len(table), whole)


def format_of(request: Request) -> str:
    return "csv" if wants_csv(request) else "json"


def table_answer(request: Request, rows: Any, page: Page, revision: int | None = None) -> Response:
    return page_answer(request, Written.of(rows, page, format_of(request)), page, revision)


def page_answer(request: Request, written: Written, page: Page, revision: int | None = None) -> Response:
    headers = {"X-Total-Count": str(written.total)}
    if revision is not None:
        headers["X-Revision"] = str(revision)
    if page.of not in ("", written.whole):
        raise HTTPException(409, "The table has changed since its first page. Start again from that.")
    end = page.offset + page.limit
    if end < written.total:
        query = urlencode({**request.query_params, "offset": end, "of": written.whole})
        headers["Link"] = f'<{request.url.replace(path=quote(request.url.path), query=query)}>; rel="next"'
    return _tagged(request, written.body, written.format, headers)


def record_answer(request: Request, record: object) -> Response:
    return _tagged(request, _json(record), "json", {})


def action_answer(record: object, status: int = 200, location: str | None = None) -> Response:
    return Response(_json(record), status, {"Location": location} if location else {}, _MEDIA_TYPES["json"])


def _json(record: object) -> bytes:
    return to_json(record, inf_nan_mode="null", fallback=_plain)


def _plain(value: Any) -> Any:
    """A DataFrame is a list of objects, as every table is."""
    return table_of(value).to_pylist() if hasattr(value, "columns") else value.item()


def _text(table: pa.Table, format: str) -> bytes:
    file = io.BytesIO()
    write_text([table], format, file)
    return file.getvalue()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _tagged(request: Request, body: bytes, format: str, headers: Mapping[str, str]) -> Response:
    """The ETag changes with the content, with the rows on other pages, and with a day's revision."""
    tag = f'"{_digest(" ".join(headers.values()).encode() + body)}"'
    headers = {**headers, "ETag": tag, "Cache-Control": "private, no-cache", "Vary": "Accept, Authorization"}
    known = [one.strip().removeprefix("W/") for one in request.headers.get("If-None-Match", "").split(",")]
    if tag in known or "*" in known:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[format])
