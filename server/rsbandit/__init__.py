"""Low-rank contextual bandits. `Bandit` runs the server's policies inside your own process."""

from typing import TYPE_CHECKING, Any

from rsbandit.errors import BanditError, InvalidArgumentError, NotFoundError, NotReadyError

if TYPE_CHECKING:
    from rsbandit.bandit import Bandit, Decision

__all__ = [
    "Bandit",
    "BanditError",
    "Decision",
    "InvalidArgumentError",
    "NotFoundError",
    "NotReadyError",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands which only talk to a server need not import numba.
    if name in ("Bandit", "Decision"):
        from rsbandit import bandit

        return getattr(bandit, name)
    raise AttributeError(f"module 'rsbandit' has no attribute {name!r}")
