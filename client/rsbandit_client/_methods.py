"""Makes a method of either client from its one description."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, overload

from rsbandit_client._calls import Steps

if TYPE_CHECKING:
    from rsbandit_client import AsyncClient, Client

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Method(Generic[_Arguments, _Result]):
    """A plain method on `Client`, and a coroutine on `AsyncClient`."""

    def __init__(self, describe: Callable[_Arguments, Steps[_Result]]) -> None:
        def blocking(self: "Client", /, *args: Any, **kwargs: Any) -> _Result:
            return self._run(describe(*args, **kwargs))

        async def awaiting(self: "AsyncClient", /, *args: Any, **kwargs: Any) -> _Result:
            return await self._run(describe(*args, **kwargs))

        self._blocking, self._awaiting = _named(blocking, describe), _named(awaiting, describe)

    @overload
    def __get__(self, client: "Client", owner: Any) -> Callable[_Arguments, _Result]: ...

    @overload
    def __get__(
        self, client: "AsyncClient", owner: Any
    ) -> Callable[_Arguments, Coroutine[Any, Any, _Result]]: ...

    def __get__(self, client: Any, owner: Any) -> Any:
        awaits = inspect.iscoroutinefunction(getattr(owner, "_run", None))
        return (self._awaiting if awaits else self._blocking).__get__(client, owner)


def _named(method: Any, describe: Callable[..., Any]) -> Any:
    """Give a method the name, docstring and signature of its description, for help()."""
    functools.update_wrapper(method, describe, ("__name__", "__qualname__", "__doc__"))
    signature = inspect.signature(describe)
    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__signature__ = signature.replace(
        parameters=[receiver, *signature.parameters.values()],
        return_annotation=signature.return_annotation.__args__[-1],
    )
    return method
