"""The blocking client."""

import time
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any, ClassVar, Concatenate, ParamSpec, Self, TypeVar, overload

import grpc

from rsbandit_client import _deployments, _logs, _serving
from rsbandit_client._base import BaseClient
from rsbandit_client._calls import Call, Steps, name_as_method
from rsbandit_client.errors import ClientError
from rsbandit_client.results import Decision, LogPage

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _method(
    describe: Callable[_Arguments, Steps[_Result]],
) -> Callable[Concatenate["Client", _Arguments], _Result]:
    def method(self: "Client", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return self._run(describe(*args, **kwargs))

    name_as_method(method, describe)
    return method


class Client(BaseClient):
    """A client of an rsbandit server. Make one and share it among threads."""

    _library: ClassVar[Any] = grpc

    # A type checker cannot carry overloads through _method.
    if TYPE_CHECKING:

        @overload
        def recommend(
            self, deployment: str, context: str, *, count: int, **options: Any
        ) -> list[Decision]: ...
        @overload
        def recommend(
            self, deployment: str, context: str, *, count: None = None, **options: Any
        ) -> Decision: ...
        def recommend(self, deployment: str, context: str, **options: Any) -> Any: ...
    else:
        recommend = _method(_serving.recommend)

    recommend_batch = _method(_serving.recommend_batch)
    recommend_lists = _method(_serving.recommend_lists)
    feedback = _method(_serving.feedback)
    feedback_batch = _method(_serving.feedback_batch)
    top_arms = _method(_serving.top_arms)
    create_deployment = _method(_deployments.create_deployment)
    get_deployment = _method(_deployments.get_deployment)
    list_deployments = _method(_deployments.list_deployments)
    update_deployment = _method(_deployments.update_deployment)
    delete_deployment = _method(_deployments.delete_deployment)
    add_arms = _method(_deployments.add_arms)
    remove_arms = _method(_deployments.remove_arms)
    stats = _method(_deployments.stats)
    erase_context = _method(_deployments.erase_context)
    backup = _method(_deployments.backup)
    restore = _method(_deployments.restore)
    import_log = _method(_logs.import_log)
    evaluate_policy = _method(_logs.evaluate_policy)
    find_best_policy = _method(_logs.find_best_policy)
    plan_sample_size = _method(_logs.plan_sample_size)

    def export_log(
        self, deployment: str, *, cursor: str | None = None, follow: bool = False
    ) -> Generator[LogPage, None, None]:
        """Yield the retained history after `cursor`, oldest first, resuming across disconnects.

        With `follow`, go on to yield decisions as they are settled, without end.
        """
        call = self._run(_logs.begin_export(deployment, cursor, follow))
        attempts = self._attempts(call)
        while True:
            replies = self._start(call, attempts)
            try:
                for reply in replies:
                    attempts.progressed()
                    yield _logs.read_page(call, reply)
                return
            except grpc.RpcError as error:
                time.sleep(attempts.failed(error) or 0)
            finally:
                replies.cancel()

    def close(self) -> None:
        """Close the connections."""
        self._closed = True
        for channel in self._channels:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, steps: Steps[_Result]) -> _Result:
        try:
            call = next(steps)
            while True:
                try:
                    reply = self._send(call)
                except ClientError as error:
                    call = steps.throw(error)
                else:
                    call = steps.send(reply)
        except StopIteration as end:
            result: _Result = end.value
            return result
        finally:
            steps.close()

    def _send(self, call: Call) -> Any:
        attempts = self._attempts(call)
        while True:
            try:
                reply = self._start(call, attempts)
                if call.download:
                    call.download.writelines(part.data for part in reply)
                return reply
            except grpc.RpcError as error:
                if (pause := attempts.failed(error)) is None:
                    return None
            time.sleep(pause)
