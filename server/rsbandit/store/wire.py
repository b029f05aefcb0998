"""Connections to one Redis node, and what its failures mean to a user."""

from typing import Any

from redis import exceptions
from redis.asyncio import (
    BlockingConnectionPool,
    ConnectionPool,
    SSLConnection,
    UnixDomainSocketConnection,
)
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from rsbandit.errors import BanditError, ExhaustedError, NotReadyError, UnavailableError
from rsbandit.store.url import Login, Node, RedisUrl

Argument = str | bytes | int | float
Command = tuple[Argument, ...]

FAILURES = (exceptions.RedisError, OSError)


class RefusedError(UnavailableError):
    """Redis is there, but will not serve this URL until one of the two is set up otherwise."""


def new_pool(url: RedisUrl, node: Node, login: Login) -> ConnectionPool:
    """Return connections that neither retry nor time out: only callers know what is safe."""
    place: dict[str, Any] = {"host": node[0], "port": node[1]}
    if url.kind == "unix":
        place = {"path": node[0], "connection_class": UnixDomainSocketConnection}
    elif url.tls is not None:
        place |= {**url.tls, "connection_class": SSLConnection}
    place |= login
    return BlockingConnectionPool(
        max_connections=64,
        timeout=None,
        protocol=2,
        retry=Retry(NoBackoff(), 0),
        socket_timeout=None,
        socket_connect_timeout=None,
        **place,
    )


async def round_trip(pool: ConnectionPool, commands: list[Command]) -> list[Any]:
    """Send commands on one connection. A refusal is returned in its reply's place."""
    connection = await pool.get_connection()  # type: ignore[no-untyped-call]
    try:
        await connection.send_packed_command(connection.pack_commands(commands), False)
        replies = []
        for _ in commands:
            try:
                replies.append(await connection.read_response())
            except exceptions.ResponseError as refusal:
                replies.append(refusal)
        return replies
    except BaseException:
        # An unread reply would otherwise be taken for the answer to the next command.
        await connection.disconnect(nowait=True)
        raise
    finally:
        await pool.release(connection)


def translated(error: Exception) -> BanditError:
    """Return the error that a user should see for one of `FAILURES`."""
    # Redis echoes the arguments of a command that it does not know, and they may be a password.
    text = str(error).partition(", with args beginning")[0][:300]
    if isinstance(error, exceptions.OutOfMemoryError):
        return ExhaustedError("Redis is full; raise its maxmemory or delete a deployment")
    if isinstance(error, exceptions.AuthenticationError):
        return RefusedError("Redis refused the user name or password; check the Redis URL")
    if isinstance(error, exceptions.NoPermissionError) or any(
        words in text for words in ("user executing the script", "ACL failure")
    ):
        return RefusedError(f"the Redis user lacks a right; see docs/operations.md ({text})")
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return RefusedError(f"Redis's certificate is not trusted; check ssl_ca_certs ({text})")
    if isinstance(error, exceptions.MovedError):
        return UnavailableError(
            "another node of a Redis Cluster holds the key; "
            "repeat the call, and check that the Redis URL starts with redis+cluster://"
        )
    if isinstance(error, exceptions.AskError | exceptions.TryAgainError):
        return UnavailableError("Redis Cluster is moving the deployment's slot; repeat the call")
    if "WRONGTYPE" in text or "user_script" in text:
        return NotReadyError(f"the stored data is damaged; restore a backup ({text[:200]})")
    return UnavailableError(f"Redis is unavailable: {text or 'it did not answer in time'}")
