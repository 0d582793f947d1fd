"""The settings of a workspace: INDEXFARM_* variables, or else the keys of its settings.toml."""

import getpass
import os
import re
import tomllib
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from indexfarm.errors import InputError, suggestion

PREFIX = "INDEXFARM_"
API_PORT = 8000

_APPRISE_ADDRESS = re.compile(r"(?i)(?!https?://)[a-z0-9]+://")


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


class Config(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    home: Path = Field(
        Path(".indexfarm"),
        description="The workspace's folder, which is made on first use. `settings.toml` cannot set it.",
    )
    database_url: str | None = Field(
        None,
        repr=False,
        description="The record: versions, runs, levels and the audit trail. "
        "Default: `indexfarm.db` in the workspace.",
    )
    broker_url: str | None = Field(
        None,
        repr=False,
        description="Redis or Valkey. Default: that of `indexfarm up`, else an embedded one.",
    )
    store_url: str | None = Field(
        None, repr=False, description="The files of input and results. Default: `store` in the workspace."
    )
    user: str = Field(
        default_factory=_login,
        description="Who the audit trail names. Beat's work is recorded as `timetable`. "
        "Default: the login name.",
    )
    second_approver: bool = Field(
        False,
        description="Hold every restatement for someone other than those who caused it. "
        "`up` records this in the policy, where it binds every process.",
    )
    checks: Literal["hold", "warn"] | None = Field(
        None,
        description="With `warn`, a check that would hold an index only warns. Once a policy is recorded, "
        "only `hold` has any effect. Default: the policy's, which is `hold` unless changed.",
    )
    lease_seconds: float = Field(
        8,
        gt=0,
        description="A step whose worker is silent this long can be taken by another. A process that is "
        "frozen for three times as long is killed. Machines' clocks must agree within half of it.",
    )
    stall_seconds: float = Field(
        12,
        gt=0,
        description="A run that nobody works on this long is sent again. "
        "Beat sweeps four times in this span.",
    )
    step_limit_seconds: float = Field(
        3600,
        gt=0,
        description="A step that takes longer is stopped, and fails. "
        "The setting of the process that runs the step counts.",
    )
    worker_wait_seconds: float = Field(
        20, gt=0, description="How long a command waits with no worker listening."
    )
    connect_seconds: float = Field(
        20, ge=0, description="How long a command retries a store, database or broker before its run starts."
    )
    outage_seconds: float = Field(
        300,
        gt=0,
        description="How long a run that has started retries the store, database or broker, "
        "and a command waits for a broker that refuses writes.",
    )
    server_timeout_seconds: float = Field(
        30, gt=0, description="How long a connection to the database or S3 may be silent, on either side."
    )
    broker_answer_seconds: float = Field(
        6, gt=0, description="A connection to the broker that is silent this long is made anew."
    )
    timetable_seconds: float = Field(5, gt=0, description="How often beat looks at the inbox and the closes.")
    settle_seconds: float = Field(
        5, ge=0, description="How long a file must be unchanged to be loaded, and the data to be closed."
    )
    close_coverage: float = Field(
        90, ge=0, le=100, description="The percentage of its prices and rates that a close waits for."
    )
    serve_commands: bool = Field(True, description="Let `up` carry out commands, which then start at once.")
    inbox: Path | None = Field(
        None,
        description="The folder that beat loads. A relative path starts from the workspace. "
        "Default: `inbox`.",
    )
    outbox: str | None = Field(
        None,
        repr=False,
        description="A folder or `s3://` URL, written as the store's, that gets each publication's files.",
    )
    outbox_days: int = Field(
        25, ge=1, description="The most days of one publication that go to the outbox for the first time."
    )
    announce: bool = Field(
        False, description="The timetable announces each rebalance once its Selection Day is published."
    )
    flower_address: str = Field(
        "127.0.0.1", description="Where Flower listens. Any but a loopback address needs a login."
    )
    flower_port: int = Field(5555, ge=1, le=65535, description="Flower's port.")
    flower_basic_auth: str | None = Field(
        None, repr=False, description="Flower's logins, as `USER:PASSWORD`, with commas between several."
    )
    api_address: str = Field("127.0.0.1", description="Where the HTTP API listens.")
    api_port: int | None = Field(
        None, ge=1, le=65535, description="The HTTP API's port. With it, `up` serves the API. Default: 8000."
    )
    api_requests_a_minute: int = Field(
        6000, ge=1, description="How many requests a user's token may make of one server in a minute."
    )
    upload_megabytes: float = Field(
        100, gt=0, description="The largest upload to the HTTP API or the board. The board takes 100 at most."
    )
    administrator: str | None = Field(None, description="The index administrator's name, which reports bear.")
    disclaimer: str | None = Field(
        None, description="The administrator's own notice, at the foot of reports."
    )
    late_seconds: float = Field(
        7200,
        ge=0,
        le=1e8,
        description="How long after its close an unpublished day counts as late. "
        "Give Flower and beat the same.",
    )
    webhook_url: str | None = Field(
        None,
        repr=False,
        description="Where beat sends each hold, large warning, failure, late close, restatement and "
        "failure of the outbox: a web address for plain JSON, or one of Apprise's for chat, paging or "
        "mail. Put spaces between several.",
    )
    board_url: str | None = Field(
        None,
        description="Flower's address as its users reach it, with any prefix, for the webhook's links. "
        "Default: where Flower listens.",
    )
    log_level: Literal["debug", "info", "warning", "error"] | None = Field(
        None, description="What the farm's parts log. Default: `info`."
    )

    @field_validator("checks", "log_level", mode="before")
    @classmethod
    def _in_any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word

    @field_validator("webhook_url")
    @classmethod
    def _receivers(cls, urls: str | None) -> str | None:
        """Apprise is slow to import, so its addresses are read only where they are used."""
        for url in (urls or "").split():
            if not _APPRISE_ADDRESS.match(url) and not _is_web_address(url):
                raise ValueError("each must be of the form https://HOST/PATH, or SERVICE://... for Apprise")
        return (urls or "").strip() or None

    @field_validator("board_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not _is_web_address(url):
            raise ValueError("it must be of the form https://HOST/PATH or http://HOST:PORT/PATH")
        return url

    @property
    def database(self) -> str | Path:
        """A URL, or the workspace's own SQLite file."""
        return self.database_url or self.home / "indexfarm.db"

    @property
    def api_port_or_default(self) -> int:
        return self.api_port or API_PORT

    @property
    def upload_bytes(self) -> int:
        return int(self.upload_megabytes * 2**20)

    @property
    def frozen_seconds(self) -> float:
        """A process that shows no life this long is killed by the one that started it."""
        return 3 * self.lease_seconds

    @property
    def inbox_folder(self) -> Path:
        """A relative path starts from the workspace, wherever beat is started."""
        return self.home / (self.inbox or Path("inbox")).expanduser()

    @classmethod
    def load(cls, **overrides: Any) -> Self:
        """`overrides` that are not None win over the environment, which wins over settings.toml."""
        given = {name: value for name, value in overrides.items() if value is not None}
        home = (
            Path(given.get("home") or os.environ.get(f"{PREFIX}HOME") or ".indexfarm").expanduser().absolute()
        )
        saved = _saved_settings(home / "settings.toml")
        unset = {name: value for name, value in saved.items() if not os.environ.get(PREFIX + name.upper())}
        settings: dict[str, Any] = {**unset, **given, "home": home}
        try:
            return cls(**settings)
        except ValidationError as error:
            problems = (f"{PREFIX}{str(p['loc'][0]).upper()}: {p['msg']}." for p in error.errors())
            raise InputError(" ".join(problems)) from None

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        return {PREFIX + name.upper(): str(value) for name, value in self if value is not None}


def _saved_settings(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        saved = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    unknown = [name for name in saved if name not in Config.model_fields]
    if unknown:
        raise InputError(f"{path}: unknown key '{unknown[0]}'.{suggestion(unknown[0], Config.model_fields)}")
    return saved
