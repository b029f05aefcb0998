"""The options of every command that calls a server.

A command takes them as one parameter, `connection: Connection`, and calls `connection.client()`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rsbandit_client import Client


def _option(name: str, variable: str, text: str, **more: Any) -> Any:
    return typer.Option(
        f"--{name}", envvar=f"RSBANDIT_{variable}", help=text, rich_help_panel="Connection", **more
    )


@dataclass(frozen=True, repr=False)
class Connection:
    """Where the server is and how to reach it. `target` is None unless the user gave one."""

    target: Annotated[
        str | None,
        _option(
            "target", "TARGET", "The server, or replicas joined by commas.", metavar="HOST:PORT"
        ),
    ] = None
    timeout: Annotated[
        float, _option("timeout", "TIMEOUT", "Seconds for a call, retries included.")
    ] = 10.0
    token: Annotated[str | None, _option("token", "TOKEN", "A bearer token.")] = None
    tls: Annotated[bool, _option("tls", "TLS", "Use TLS; the next four imply it.")] = False
    tls_ca: Annotated[Path | None, _option("tls-ca", "TLS_CA", "Trust this CA (PEM).")] = None
    # RSBANDIT_TLS_CERT and RSBANDIT_TLS_KEY are the server's, and both may run in one shell.
    tls_cert: Annotated[
        Path | None, _option("tls-cert", "CLIENT_CERT", "A client certificate (PEM).")
    ] = None
    tls_key: Annotated[Path | None, _option("tls-key", "CLIENT_KEY", "Its key (PEM).")] = None
    tls_server_name: Annotated[
        str | None,
        _option("tls-server-name", "TLS_SERVER_NAME", "The name in the server's certificate."),
    ] = None

    def client(self) -> "Client":
        """Return a client of the target, by default the local server."""
        from rsbandit_client import Client

        return Client(**{name: value for name, value in vars(self).items() if value is not None})
