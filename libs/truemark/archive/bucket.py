"""The archive in an S3 bucket. Credentials, region and endpoint come from AWS's own settings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import boto3
from botocore import exceptions
from botocore.config import Config

from truemark.errors import InputError, UnavailableError

_CONFIG = Config(connect_timeout=5, read_timeout=30, retries={"mode": "standard"})
# A conflict is with another conditional write that is still under way.
_TRANSIENT = (408, 409, 429)
_NOT_FOUND, _PRECONDITION_FAILED = 404, 412


class BucketStore:
    """A store in S3. Raises UnavailableError while the server is away, InputError if it refuses."""

    def __init__(self, name: str, prefix: str) -> None:
        self._name = name
        self._prefix = prefix

    def names(self, folder: str) -> list[str]:
        prefix, found = self._key(folder, ""), list[str]()
        with self._translating_errors():
            pages = self._client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._name, Prefix=prefix, Delimiter="/"):
                found += [each["Prefix"] for each in page.get("CommonPrefixes", ())]
                found += [each["Key"] for each in page.get("Contents", ())]
        return sorted({key.removeprefix(prefix).rstrip("/") for key in found} - {""})

    def read(self, path: str) -> bytes:
        return self._get(path)

    def size(self, path: str) -> int:
        with self._translating_errors():
            try:
                found = self._client.head_object(Bucket=self._name, Key=self._key(path))
            except exceptions.ClientError as error:
                if _status(error) == _NOT_FOUND:
                    raise FileNotFoundError(path) from None
                raise
        return int(found["ContentLength"])

    def read_range(self, path: str, start: int, count: int) -> bytes:
        return self._get(path, Range=f"bytes={start}-{start + count - 1}")

    def create(self, path: str, data: bytes) -> bool:
        with self._translating_errors():
            try:
                self._client.put_object(
                    Bucket=self._name, Key=self._key(path), Body=data, IfNoneMatch="*"
                )
            except exceptions.ClientError as error:
                if _status(error) == _PRECONDITION_FAILED:
                    return False
                raise
        return True

    def remove(self, paths: Sequence[str]) -> None:
        with self._translating_errors():
            for path in paths:
                self._client.delete_object(Bucket=self._name, Key=self._key(path))

    def why_files_stay(self) -> str:
        try:
            with self._translating_errors():
                versioning = self._client.get_bucket_versioning(Bucket=self._name)
            # Object lock needs versioning, so this finds both.
            if "Status" in versioning:
                return f"s3://{self._name} has versioning or object lock, so it keeps deleted files"
            # No file has this name: the request only tries the permission.
            self.remove([".absent"])
        except InputError as error:
            return str(error)
        return ""

    def _get(self, path: str, **options: str) -> bytes:
        with self._translating_errors():
            try:
                found = self._client.get_object(Bucket=self._name, Key=self._key(path), **options)
            except self._client.exceptions.NoSuchKey:
                raise FileNotFoundError(path) from None
            return bytes(found["Body"].read())

    @cached_property
    def _client(self) -> Any:
        """Made on first use, since finding credentials can take the network."""
        try:
            return boto3.Session().client("s3", config=_CONFIG)
        except ValueError as error:
            raise InputError(f"s3://{self._name}: {error}") from None

    def _key(self, *parts: str) -> str:
        *folders, last = self._prefix, *parts
        return "".join(f"{each}/" for each in folders if each) + last

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        place = f"s3://{self._name}"
        try:
            yield
        except exceptions.ClientError as error:
            is_transient = _status(error) >= 500 or _status(error) in _TRANSIENT
            raise (UnavailableError if is_transient else InputError)(f"{place}: {error}") from None
        except (
            exceptions.ConnectionError,
            exceptions.HTTPClientError,
            exceptions.IncompleteReadError,
        ) as error:
            raise UnavailableError(f"{place} is not available: {error}") from None
        except exceptions.BotoCoreError as error:
            raise InputError(f"{place}: {error}") from None


def _status(error: Any) -> int:
    return int(error.response["ResponseMetadata"]["HTTPStatusCode"])
