"""What a failed request to remote storage means, and whether to make it again.

Each store's client library has errors of its own, and is optional. So they are told apart by their
HTTP status and their classes' names.
"""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any, TypeVar

Result = TypeVar("Result")

#: Seconds before each further attempt, give or take a half.
PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


class Fault(Enum):
    """With its remedy."""

    ABSENT = "check the address"
    BUSY = "the storage is busy or failing, so run the same command again later"
    CUT_OFF = "check the network and the storage's address, and run the same command again"
    CREDENTIALS = (
        "give or renew your credentials, on any workers too, and run the same command again"
    )
    DENIED = "check your credentials and their permission for it, and run the same command again"
    OTHER = "check the address and your credentials"


_STATUSES = {404: Fault.ABSENT, 401: Fault.CREDENTIALS, 403: Fault.DENIED} | dict.fromkeys(
    (408, 429, 500, 502, 503, 504), Fault.BUSY
)
#: S3's error codes, and the classes of Python, aiohttp, botocore, Google and Azure.
_NAMES = {
    Fault.CREDENTIALS: "ExpiredToken TokenRefreshRequired InvalidToken InvalidAccessKeyId "
    "SignatureDoesNotMatch NoCredentialsError PartialCredentialsError CredentialRetrievalError "
    "TokenRetrievalError SSOError RefreshError DefaultCredentialsError ClientAuthenticationError",
    Fault.BUSY: "SlowDown InternalError ConditionalRequestConflict",
    Fault.CUT_OFF: "RequestTimeout IncompleteBody BadDigest XAmzContentSHA256Mismatch "
    "ConnectionError TimeoutError ClientConnectionError ClientPayloadError HTTPClientError "
    "IncompleteRead IncompleteReadError ResponseParserError TransportError ServiceRequestError "
    "ServiceResponseError",
}
#: When each kind of storage was last given up on, unless it has answered since.
_given_up: dict[str, float] = {}


def retried(request: Callable[[], Result], storage: str, reconnect: Callable[[], None]) -> Result:
    """A run that is ending for a storage's failure does not wait for it again at every step."""
    pauses, has_reconnected = iter(PAUSES), False
    while True:
        try:
            result = request()
        except Exception as error:
            fault = fault_of(error)
            if fault is Fault.CREDENTIALS:
                reconnect()  # they may have been renewed since they were read
                if has_reconnected:
                    raise
                has_reconnected = True
                continue
            if fault not in (Fault.BUSY, Fault.CUT_OFF):
                _given_up.pop(storage, None)
                raise
            if storage in _given_up and time.monotonic() - _given_up[storage] < sum(PAUSES):
                raise
            if (pause := next(pauses, None)) is None:
                _given_up[storage] = time.monotonic()
                raise
            time.sleep(pause * random.uniform(0.5, 1.5))
        else:
            _given_up.pop(storage, None)
            return result


def fault_of(error: BaseException) -> Fault:
    """By the error behind it first: a web server's file system calls every failure "not found"."""
    names = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    names |= {_response(cause).get("Error", {}).get("Code") for cause in _causes(error)}
    for fault, known in _NAMES.items():
        if not names.isdisjoint(known.split()):
            return fault
    if status := status_of(error):
        return _STATUSES.get(status, Fault.OTHER)
    if isinstance(error, PermissionError) or str(error).startswith("Forbidden"):
        return Fault.DENIED
    return Fault.ABSENT if isinstance(error, FileNotFoundError) else Fault.OTHER


def status_of(error: BaseException) -> int:
    """0 if no server answered."""
    for cause in _causes(error):
        found = _response(cause).get("ResponseMetadata", {}).get("HTTPStatusCode")
        for name in ("status", "status_code", "code"):
            found = found or getattr(cause, name, None)
        if isinstance(found, int):
            return found
    return 0


def cause_of(error: BaseException) -> str:
    """In the storage's own words."""
    behind = error.__cause__ if isinstance(error, FileNotFoundError) else None
    said = _response(error.__cause__ or error).get("Error", {}).get("Message")
    said = said or getattr(behind or error, "strerror", None) or str(behind or error)
    return str(said).strip().partition("\n")[0][:300] or type(error).__name__


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__


def _response(error: BaseException) -> dict[str, Any]:
    response = getattr(error, "response", None)
    return response if isinstance(response, dict) else {}
