"""A store on S3: `s3://bucket/prefix`, with `?endpoint_url=` for another provider."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qs, urlsplit

from indexfarm.errors import InputError, RefusedError, UnavailableError
from indexfarm.marketdata.backends.interface import CONTENT_NAME, Files, StoredFile
from indexfarm.marketdata.backends.waiting import side_by_side
from indexfarm.runtime.redaction import without_passwords

_ATTEMPTS = 2
_DENIED = "AccessDenied"
_REFUSALS = ("NoSuchBucket", "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidBucketName")
_ROLE_REFUSALS = (_DENIED, "InvalidIdentityToken", "InvalidClientTokenId", "ValidationError", *_REFUSALS)
_PERMISSIONS = {
    "GetObject": "s3:GetObject",
    "PutObject": "s3:PutObject",
    "DeleteObject": "s3:DeleteObject",
    "ListObjectsV2": "s3:ListBucket",
}
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")


class S3Backend:
    steady_seconds = 5.0  # A bucket cannot be unmounted, and each look costs a request.

    def __init__(self, url: str, timeout_seconds: float, role: str = "store") -> None:
        self._role = role
        parts = urlsplit(url)
        self._bucket = parts.hostname or ""
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._options = {name: values[-1] for name, values in parse_qs(parts.query).items()}
        if parts.username or set(self._options) - {"endpoint_url", "region_name"}:
            raise InputError(
                f"An S3 {role} URL takes only the options endpoint_url and region_name. "
                "Give credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        if not self._options.get("endpoint_url", "http://").startswith(("http://", "https://")):
            raise InputError(f"The {role}'s endpoint_url must start with https:// or http://.")
        self.address = f"s3://{self._bucket}/{self._prefix}".rstrip("/")
        self._timeout = timeout_seconds
        self._clients: dict[int, Any] = {}

    def _new_client(self) -> Any:
        import boto3
        from botocore.config import Config

        each_attempt = self._timeout / _ATTEMPTS
        config = Config(
            connect_timeout=each_attempt,
            read_timeout=each_attempt,
            retries={"total_max_attempts": _ATTEMPTS, "mode": "standard"},
        )
        if self._has_own_endpoint():  # Other providers refuse the checksums that Amazon takes.
            unset = [name for name in _CHECKSUM_SETTINGS if not os.environ.get(f"AWS_{name.upper()}")]
            config = config.merge(Config(**dict.fromkeys(unset, "when_required")))
        return boto3.Session().client("s3", config=config, **self._options)

    def _has_own_endpoint(self) -> bool:
        variables = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3")
        return "endpoint_url" in self._options or any(map(os.environ.get, variables))

    @contextmanager
    def _client(self) -> Iterator[Any]:
        from botocore.exceptions import BotoCoreError, ClientError
        from urllib3.exceptions import HTTPError

        try:
            if os.getpid() not in self._clients:  # Connections do not survive a fork.
                self._clients[os.getpid()] = self._new_client()
            yield self._clients[os.getpid()]
        except (BotoCoreError, ClientError, HTTPError) as error:
            raise self._explained(error) from None

    def _explained(self, error: Any) -> UnavailableError:
        from botocore.exceptions import NoCredentialsError, ParamValidationError

        opening = f"The {self._role} at {self.address} cannot be used"
        is_refusal = _code(error) in _REFUSALS or isinstance(error, NoCredentialsError | ParamValidationError)
        if _is_about_credentials(error):
            opening += ", as it gets no credentials for its role"
            is_refusal = _code(error) in _ROLE_REFUSALS
        elif _code(error) == _DENIED:
            opening += f" without the permission {_PERMISSIONS[error.operation_name]}"
            # Writes are also denied for passing reasons, such as a quota.
            is_refusal = error.operation_name != "PutObject"
        kind = RefusedError if is_refusal else UnavailableError
        return kind(without_passwords(f"{opening}: {str(error).rstrip('.')}."))

    def create(self) -> None:
        """A prefix needs no making, and the bucket is the user's to make."""

    def fingerprint(self) -> str:
        return self.address

    def read(self, name: str) -> bytes | None:
        with self._client() as s3:
            try:
                return bytes(s3.get_object(Bucket=self._bucket, Key=self._prefix + name)["Body"].read())
            except s3.exceptions.NoSuchKey:
                return None
            except s3.exceptions.ClientError as error:
                # S3 also denies a key that is missing, unless the role may list the whole bucket.
                if not _is_denied(error):
                    raise
                if self._modified(name) is None:
                    return None
            # It exists. Either it may not be read, or it was written just now.
            return bytes(s3.get_object(Bucket=self._bucket, Key=self._prefix + name)["Body"].read())

    def write(self, name: str, data: bytes | memoryview) -> None:
        with self._client() as s3:
            s3.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=bytes(data))

    def read_if_allowed(self, name: str) -> bytes | None:
        """For a role that may only write. None if there is no such file, or if it may not be read."""
        with self._client() as s3:
            try:
                return bytes(s3.get_object(Bucket=self._bucket, Key=self._prefix + name)["Body"].read())
            except s3.exceptions.ClientError as error:
                if _code(error) != "NoSuchKey" and not _is_denied(error):
                    raise
        return None

    def write_if_absent(self, name: str, data: bytes) -> bool:
        """False if the name is taken, and nothing was written."""
        with self._client() as s3:
            try:
                s3.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=data, IfNoneMatch="*")
                return True
            except s3.exceptions.ClientError as error:
                if _code(error) == "PreconditionFailed":
                    return False
                if _code(error) != "NotImplemented":
                    raise
        is_absent = self.read(name) is None  # This provider has no conditional writes.
        if is_absent:
            self.write(name, data)
        return is_absent

    def refresh(self, files: Files) -> None:
        with self._client():  # Made once, and not by each thread.
            side_by_side(lambda name: self.write(name, files[name]), files)

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        modified = self._modified(name)
        if modified is None or modified >= older_than:
            return False
        with self._client() as s3:
            s3.delete_object(Bucket=self._bucket, Key=self._prefix + name)
        return True

    def _modified(self, name: str) -> float | None:
        """None if the listing lacks the file."""
        key = self._prefix + name
        with self._client() as s3:
            found = s3.list_objects_v2(Bucket=self._bucket, Prefix=key, MaxKeys=1).get("Contents", ())
        return next((item["LastModified"].timestamp() for item in found if item["Key"] == key), None)

    def files(self) -> Iterator[StoredFile]:
        with self._client() as s3:
            pages = s3.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix, Delimiter="/"):
                for item in page.get("Contents", ()):
                    name = item["Key"].removeprefix(self._prefix)
                    if CONTENT_NAME.fullmatch(name):
                        yield StoredFile(name, item["Size"], item["LastModified"].timestamp())


def _code(error: Exception) -> str | None:
    response = getattr(error, "response", None) or {}
    code: str | None = response.get("Error", {}).get("Code")
    return code


def _is_about_credentials(error: Exception) -> bool:
    """A request for a role's credentials is made within the first request to S3, and fails in its place."""
    return getattr(error, "operation_name", None) not in (None, *_PERMISSIONS)


def _is_denied(error: Exception) -> bool:
    return _code(error) == _DENIED and not _is_about_credentials(error)
