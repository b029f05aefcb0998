"""What every call goes through: its token, parsing, its deployment's name, errors and metrics."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from rsbandit.errors import BanditError, InvalidArgumentError
from rsbandit.policies.limits import check_id
from rsbandit.service import metrics
from rsbandit.service.access import EVERYTHING, Grant, Tokens
from rsbandit_client.v1 import bandit_pb2 as pb

log = logging.getLogger(__name__)

SERVICE = pb.DESCRIPTOR.services_by_name["BanditService"]
MAX_NAME_BYTES = 128

_Context = grpc.aio.ServicerContext[bytes, bytes]


class Caller(NamedTuple):
    """What a handler may know of its caller."""

    grant: Grant
    time_remaining: Callable[[], float | None]

    @property
    def patience(self) -> float:
        """Seconds that may go on something the caller can do without."""
        return min(60.0, (self.time_remaining() or 120.0) / 2)


def register(server: grpc.aio.Server, owners: Iterable[object], tokens: Tokens | None) -> None:
    """Serve each method of the proto file by the handler of its name, in snake case."""
    handlers = {}
    for method in SERVICE.methods:
        name = re.sub(r"(?<=.)([A-Z])", r"_\1", method.name).lower()
        (handle,) = (getattr(owner, name) for owner in owners if hasattr(owner, name))
        handlers[method.name] = _Method(method, handle, tokens).handler()
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)]
    )


class _Method:
    """One method. It takes bytes, so that a malformed request is ours to name."""

    def __init__(self, method: MethodDescriptor, handle: Any, tokens: Tokens | None) -> None:
        self._method = method
        self._name = method.name
        self._handle = handle
        self._tokens = tokens
        self._request = GetMessageClass(method.input_type)
        self._named = "deployment" in method.input_type.fields_by_name
        self._seconds = metrics.CALL_SECONDS.labels(method.name)
        self._succeeded = metrics.CALLS.labels(method.name, "OK")

    def handler(self) -> Any:
        if self._method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(self._call)
        if self._method.client_streaming:
            return grpc.stream_unary_rpc_method_handler(self._call)
        return grpc.unary_unary_rpc_method_handler(self._call)

    async def _call(self, given: Any, context: _Context) -> bytes | None:
        started = time.perf_counter()
        try:
            grant = EVERYTHING
            if self._tokens:
                grant = self._tokens.admit(self._name, context.invocation_metadata() or ())
            reply = await self._reply(given, context, Caller(grant, context.time_remaining))
        except BanditError as error:
            status, message = error.status, str(error)
        except asyncio.CancelledError:
            late = context.time_remaining() == 0
            metrics.CALLS.labels(self._name, "DEADLINE_EXCEEDED" if late else "CANCELLED").inc()
            raise
        except Exception:
            if context.done():  # Writing to a caller that has gone away raises.
                metrics.CALLS.labels(self._name, "CANCELLED").inc()
                return None
            log.exception("a call failed", extra={"method": self._name})
            status, message = "INTERNAL", "the server failed; its log has the cause"
        else:
            self._succeeded.inc()
            return reply
        finally:
            self._seconds.observe(time.perf_counter() - started)
        metrics.CALLS.labels(self._name, status).inc()
        return await context.abort(grpc.StatusCode[status], message[:1000])

    async def _reply(self, given: Any, context: _Context, caller: Caller) -> bytes | None:
        request = self._parse(given if isinstance(given, bytes) else await anext(given, b""))
        if self._named:
            check_id("deployment", request.deployment, MAX_NAME_BYTES)
            caller.grant.check(request.deployment)
        if self._method.server_streaming:
            async for message in self._handle(request, caller):
                await context.write(message.SerializeToString())
            return None
        if self._method.client_streaming:
            reply = await self._handle(request, self._rest(given), caller)
        else:
            reply = await self._handle(request, caller)
        content: bytes = reply.SerializeToString()
        return content

    async def _rest(self, stream: AsyncIterator[bytes]) -> AsyncIterator[Any]:
        async for content in stream:
            yield self._parse(content)

    def _parse(self, content: bytes) -> Any:
        try:
            return self._request.FromString(content)
        except DecodeError:
            raise InvalidArgumentError(
                f"the request is not a {self._method.input_type.name} with its texts in UTF-8"
            ) from None
