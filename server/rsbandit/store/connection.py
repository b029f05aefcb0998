"""Round trips to Redis, with a time limit and with its failures turned into ours."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from redis import exceptions
from redis.asyncio import ConnectionPool

from rsbandit.errors import BanditError, ExhaustedError, NotReadyError, UnavailableError
from rsbandit.store import layout
from rsbandit.store.scripts import STAGE, Script
from rsbandit.store.topology import topology_of

Argument = str | bytes | int | float
Command = tuple[Argument, ...]

_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_PAGE = 5_000
_STAGED_SECONDS = 3_600


class Redis:
    """The store's connections. Nothing that may have been carried out is sent twice."""

    def __init__(
        self,
        url: str,
        *,
        timeout: float = 2.0,
        wait_replicas: int = 0,
        observe: Callable[[float], None] = lambda seconds: None,
    ) -> None:
        self.topology = topology_of(url)
        self._timeout = timeout
        self._wait_replicas = wait_replicas
        self._observe = observe

    async def call(self, command: str, key: str, *arguments: Argument) -> Any:
        """Run a command on one key."""
        return (await self._send(key, [(command, key, *arguments)]))[0]

    async def run(
        self, script: Script, keys: Sequence[str], *arguments: Argument, wait: bool = True
    ) -> Any:
        """Run a script and, with `wait`, see its writes reach the required Redis replicas."""
        commands: list[Command] = [("EVALSHA", script.sha, len(keys), *keys, *arguments)]
        if wait and self._wait_replicas:
            commands.append(("WAIT", self._wait_replicas, max(1, int(self._timeout * 500))))
        reply, *copies = await self._send(keys[0], commands, script)
        if copies and copies[0] < self._wait_replicas:
            raise UnavailableError(
                f"only {copies[0]} of the {self._wait_replicas} required Redis replicas confirmed "
                "the write; repeat the call"
            )
        return reply

    async def stage(self, command: str, key: str, arguments: Sequence[Argument]) -> None:
        """Write to a key that expires unless a script adopts it."""
        for start in range(0, len(arguments), 4_000):
            part = arguments[start : start + 4_000]
            await self.run(STAGE, [key], command, _STAGED_SECONDS, *part, wait=False)

    async def scan(self, key: str) -> AsyncIterator[list[bytes]]:
        """Yield pages of a hash's fields and values, in turn. A field may come twice."""
        cursor = None
        while cursor != b"0":
            cursor, page = await self.call("HSCAN", key, cursor or 0, "COUNT", _PAGE)
            yield page

    async def read_list(self, key: str, start: int = 0) -> list[bytes]:
        """Return a list from `start` on, read in pages so that Redis is never held up."""
        items: list[bytes] = []
        while True:
            first = start + len(items)
            page = await self.call("LRANGE", key, first, first + _PAGE - 1)
            items += page
            if len(page) < _PAGE:
                return items

    async def ask_primaries(self, *command: Argument) -> list[Any]:
        """Return each primary's reply to a command, or None where it refuses the command."""
        try:
            async with asyncio.timeout(self._timeout):
                pools = await self.topology.primaries()
                replies = [(await _round_trip(pool, [command]))[0] for pool in pools]
        except _FAILURES as error:
            raise _translated(error) from None
        return [None if isinstance(reply, Exception) else reply for reply in replies]

    async def probe(self) -> None:
        """Raise unless Redis accepts writes. This also follows a failover."""
        try:
            async with asyncio.timeout(self._timeout):
                await self.topology.refresh()
        except _FAILURES:
            pass  # The primary may be well although those who know where it is are not.
        await self.call("SET", layout.HEALTH, 1, "EX", 10)

    async def _send(
        self, key: str, commands: list[Command], script: Script | None = None
    ) -> list[Any]:
        started = time.perf_counter()
        try:
            async with asyncio.timeout(self._timeout):
                replies = await _round_trip(await self.topology.pool(key), commands)
                if isinstance(replies[0], exceptions.MovedError):
                    await self.topology.refresh()
                    replies = await _round_trip(await self.topology.pool(key), commands)
                if script and isinstance(replies[0], exceptions.NoScriptError):
                    commands = [("EVAL", script.text, *commands[0][2:]), *commands[1:]]
                    replies = await _round_trip(await self.topology.pool(key), commands)
        except _FAILURES as error:
            raise _translated(error) from None
        finally:
            self._observe(time.perf_counter() - started)
        for reply in replies:
            if isinstance(reply, Exception):
                raise _translated(reply)
        return replies


async def _round_trip(pool: ConnectionPool, commands: list[Command]) -> list[Any]:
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


def _translated(error: Exception) -> BanditError:
    text = str(error)
    if isinstance(error, exceptions.OutOfMemoryError):
        return ExhaustedError("Redis is full; raise its maxmemory or delete a deployment")
    if isinstance(error, exceptions.AuthenticationError):
        return UnavailableError("Redis refused the user name or password; check the Redis URL")
    if "WRONGTYPE" in text or "user_script" in text:
        return NotReadyError(f"the stored data is damaged; restore a backup ({text[:200]})")
    return UnavailableError(f"Redis is unavailable: {text[:300] or 'it did not answer in time'}")
