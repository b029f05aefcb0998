"""How a client method is described once for both clients.

A method is a generator that yields each RPC it needs and is sent the reply, or thrown the error.
It never touches the network, so `Client` can run it blocking and `AsyncClient` awaiting.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias, TypeVar

import grpc

_Result = TypeVar("_Result")

NO_DEADLINE = math.inf


@dataclass(slots=True)
class Call:
    """One RPC. Sending it twice must do no harm."""

    method: str
    request: Any
    """A message or, for a streamed request, a function that returns an iterator of them."""
    timeout: float | None
    """Seconds for all attempts together. None takes the client's."""
    done_if_repeated: grpc.StatusCode | None = None
    """On a retry, this status shows that an earlier attempt took effect; the reply is then None."""
    download: BinaryIO | None = None
    """Receives the data of a streamed reply."""
    endless: bool = False
    """Keep trying however long the servers are away."""

    def begin(self) -> Any:
        """Start an attempt afresh, and return what to send."""
        if self.download:
            self.download.seek(0)
            self.download.truncate()
        return self.request() if callable(self.request) else self.request


Steps: TypeAlias = Generator[Call, Any, _Result]
