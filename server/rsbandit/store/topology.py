"""Finds the Redis node that holds a key: standalone, behind Sentinel, or in a Cluster."""

from typing import Any, Protocol
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis.asyncio import BlockingConnectionPool, ConnectionPool, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.backoff import NoBackoff

from rsbandit.errors import InvalidArgumentError

# Callers retry, since only they know what is safe to repeat. `Redis` sets the time limits.
_PLAIN: dict[str, Any] = {"protocol": 2, "socket_timeout": None, "retry": Retry(NoBackoff(), 0)}
_POOL: dict[str, Any] = {"max_connections": 64, "timeout": None}
_SCHEMES = [
    "unix",
    *(f"redis{s}{kind}" for kind in ("", "+sentinel", "+cluster") for s in ("", "s")),
]
_QUERY = {
    *("db", "username", "password", "sentinel_username", "sentinel_password"),
    *("ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs", "ssl_check_hostname"),
}


class Topology(Protocol):
    """One way of arranging Redis nodes."""

    async def pool(self, key: str) -> ConnectionPool:
        """Return the connections to the primary that holds a key."""

    async def primaries(self) -> list[ConnectionPool]:
        """Return the connections to every primary."""

    async def refresh(self) -> None:
        """Ask again where the primaries are."""

    async def close(self) -> None:
        """Close every connection."""


class _Standalone:
    def __init__(self, pool: ConnectionPool) -> None:
        self._pool = pool

    async def pool(self, key: str) -> ConnectionPool:
        return self._pool

    async def primaries(self) -> list[ConnectionPool]:
        return [self._pool]

    async def refresh(self) -> None:
        pass

    async def close(self) -> None:
        await self._pool.disconnect()


class _SentinelPool(SentinelConnectionPool, BlockingConnectionPool):  # type: ignore[misc]
    """Waits for a free connection, where Sentinel's own pool fails."""


class _Sentinel(_Standalone):
    def __init__(self, nodes: list[tuple[str, int]], service: str, options: dict[str, Any]) -> None:
        watchers = {key: value for key, value in options.items() if key.startswith("ssl")}
        for key in ("username", "password"):
            watchers[key] = options.pop(f"sentinel_{key}", None)
        brief = {**_PLAIN, "socket_timeout": 0.5, "socket_connect_timeout": 0.5}
        self._sentinel = Sentinel(nodes, sentinel_kwargs={**watchers, **brief})  # type: ignore[no-untyped-call]
        self._primary = _SentinelPool(service, self._sentinel, **options, **_PLAIN, **_POOL)
        super().__init__(self._primary)

    async def refresh(self) -> None:
        await self._primary.get_master_address()  # type: ignore[no-untyped-call]

    async def close(self) -> None:
        await super().close()
        for watcher in self._sentinel.sentinels:
            await watcher.aclose()


class _Cluster:
    """Takes the slot map from redis-py, but not its routing: WAIT must share a connection."""

    def __init__(self, nodes: list[tuple[str, int]], options: dict[str, Any]) -> None:
        self._map = RedisCluster(
            startup_nodes=[ClusterNode(*node) for node in nodes],
            dynamic_startup_nodes=False,
            require_full_coverage=False,
            **options,
            **{**_PLAIN, "socket_timeout": 0.5, "socket_connect_timeout": 0.5},
        )
        self._scheme = "rediss" if options.pop("ssl", False) else "redis"
        self._options = {**options, **_PLAIN, **_POOL}
        self._pools: dict[str, ConnectionPool] = {}

    async def pool(self, key: str) -> ConnectionPool:
        if not self._map.nodes_manager.slots_cache:
            await self.refresh()
        return self._pool_of(self._map.nodes_manager.get_node_from_slot(self._map.keyslot(key)))

    async def primaries(self) -> list[ConnectionPool]:
        await self.refresh()
        return [self._pool_of(node) for node in self._map.get_primaries()]

    async def refresh(self) -> None:
        await self._map.nodes_manager.initialize()

    async def close(self) -> None:
        for pool in self._pools.values():
            await pool.disconnect()
        await self._map.nodes_manager.aclose()
        await self._map.nodes_manager.aclose("startup_nodes")

    def _pool_of(self, node: ClusterNode) -> ConnectionPool:
        if node.name not in self._pools:
            self._pools[node.name] = BlockingConnectionPool.from_url(
                f"{self._scheme}://", host=node.host, port=node.port, **self._options
            )
        return self._pools[node.name]


def topology_of(url: str) -> Topology:
    """Return the topology that a URL describes. No message quotes it: it may hold a password."""
    scheme, _, rest = url.partition("://")
    if scheme not in _SCHEMES:
        raise InvalidArgumentError(
            f"the Redis URL must start with one of {', '.join(s + '://' for s in _SCHEMES)}"
        )
    try:
        return _parse(scheme, rest)
    except (ValueError, TypeError):
        raise InvalidArgumentError(
            "the Redis URL is malformed; write SCHEME://[[USER]:PASSWORD@]HOST:PORT[,HOST:PORT]"
            "[/SENTINEL_SERVICE][/DB][?OPTION=VALUE], percent-encode the password, give ssl "
            f"options to rediss only, and use no options but {', '.join(sorted(_QUERY))}"
        ) from None


def _parse(scheme: str, rest: str) -> Topology:
    transport, _, kind = scheme.partition("+")
    rest, _, query = rest.partition("?")
    given = dict(parse_qsl(query))
    if given.keys() - _QUERY or (transport != "rediss" and any("ssl" in key for key in given)):
        raise ValueError
    if not kind:
        pool = BlockingConnectionPool.from_url(f"{scheme}://{rest}?{query}", **_PLAIN, **_POOL)
        pool.make_connection()  # type: ignore[no-untyped-call]  # Refuses options that do not apply.
        return _Standalone(pool)
    location, _, path = rest.partition("/")
    credentials, _, hosts = location.rpartition("@")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    usual_port = 26379 if kind == "sentinel" else 6379
    nodes = [(address.hostname or "localhost", address.port or usual_port) for address in addresses]
    service, _, database = path.partition("/")
    options = dict(parse_url(f"redis://{credentials}@/{database}?{urlencode(given)}"))
    if transport == "rediss":
        options["ssl"] = True
    if kind == "cluster" and service in ("", "0"):
        return _Cluster(nodes, options)
    if kind == "cluster" or not service:
        raise ValueError
    return _Sentinel(nodes, service, options)
