"""What a call can raise: one class for each gRPC status that the server uses."""

from collections.abc import Sequence
from typing import Any

import grpc


class ClientError(Exception):
    """A call failed. `code` is its gRPC status."""

    code = grpc.StatusCode.UNKNOWN


class InvalidArgumentError(ClientError, ValueError):
    """An argument or a setting is wrong. Nothing was changed."""

    code = grpc.StatusCode.INVALID_ARGUMENT


class NotFoundError(ClientError, LookupError):
    """No such deployment, or the decision is unknown or has expired."""

    code = grpc.StatusCode.NOT_FOUND


class AlreadyExistsError(ClientError):
    """The name is taken."""

    code = grpc.StatusCode.ALREADY_EXISTS


class NotReadyError(ClientError):
    """The call is valid, but not in the deployment's present state."""

    code = grpc.StatusCode.FAILED_PRECONDITION


class OutOfRangeError(ClientError):
    """History no longer reaches back to the cursor."""

    code = grpc.StatusCode.OUT_OF_RANGE


class ExhaustedError(ClientError):
    """A limit or a queue is full. The client does not retry, as that would add to the load."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class UnauthenticatedError(ClientError):
    """The token is missing or unknown."""

    code = grpc.StatusCode.UNAUTHENTICATED


class PermissionDeniedError(ClientError):
    """The token does not allow this call."""

    code = grpc.StatusCode.PERMISSION_DENIED


class UnavailableError(ClientError, ConnectionError):
    """No server, or no store behind it, could be reached before the deadline."""

    code = grpc.StatusCode.UNAVAILABLE


class DeadlineExceededError(ClientError, TimeoutError):
    """No reply came in time. The call may still have taken effect."""

    code = grpc.StatusCode.DEADLINE_EXCEEDED


class ServerError(ClientError):
    """Any other status: a fault in the server, or a server of another kind."""

    code = grpc.StatusCode.INTERNAL


_CLASSES = {kind.code: kind for kind in ClientError.__subclasses__()}
_CODES = {code.value[0]: code for code in grpc.StatusCode}


class BatchError(ClientError):
    """Some items of a batch failed, and the others took effect.

    `results` holds what the call would have returned, with an exception in each failed place.
    `errors` maps those places to their exceptions, and `code` is that of the first.
    """

    def __init__(self, results: Sequence[Any]) -> None:
        super().__init__(results)
        self.results = list(results)
        self.errors = {at: item for at, item in enumerate(results) if isinstance(item, ClientError)}
        self.code = next(iter(self.errors.values())).code

    def __str__(self) -> str:
        place, first = next(iter(self.errors.items()))
        return f"{len(self.errors)} of {len(self.results)} items failed; item {place}: {first}"


def error_for(status: grpc.StatusCode | int, message: str) -> ClientError:
    """Return the exception for a status, given as such or by its number."""
    code = _CODES.get(status, grpc.StatusCode.UNKNOWN) if isinstance(status, int) else status
    error = _CLASSES[code](message) if code in _CLASSES else ServerError(message)
    error.code = code
    return error
