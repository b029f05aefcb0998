"""The methods that recommend arms and report rewards."""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from rsbandit_client._calls import Call, Steps
from rsbandit_client._messages import REFUSALS, build, listed, unpack
from rsbandit_client.errors import BatchError, ClientError, InvalidArgumentError, error_for
from rsbandit_client.results import ArmEstimate, Decision
from rsbandit_client.v1 import bandit_pb2 as pb

MAX_BATCH = 1_000
MAX_NAMES = 250_000

Reward: TypeAlias = tuple[Decision | str, float] | tuple[Decision | str, float, float | None]
_Part: TypeAlias = tuple[Call, int]


@dataclass(frozen=True)
class Query:
    """One item of `recommend_lists`, with the arguments of `recommend`."""

    context: str
    candidates: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    count: int = 1


def new_request_id() -> str:
    """Return an id by which the server recognises the retries of one call."""
    return secrets.token_hex(16)


def recommend(
    deployment: str,
    context: str,
    *,
    candidates: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    count: int | None = None,
    request_id: str | None = None,
    timeout: float | None = None,
) -> Steps[Decision | list[Decision]]:
    """Choose an arm for a context or, given `count`, a list of that many distinct arms.

    Pass your own `request_id` to get the same decisions when you repeat the call yourself.
    """
    request = build(
        pb.RecommendRequest,
        deployment=deployment,
        context=context,
        count=count,
        request_id=request_id or new_request_id(),
        **_choice(candidates, exclude),
    )
    decisions = _decisions(context, (yield Call("Recommend", request, timeout)))
    return decisions[0] if count is None else decisions


def recommend_batch(
    deployment: str,
    contexts: Iterable[str],
    *,
    candidates: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    timeout: float | None = None,
) -> Steps[list[Decision]]:
    """Choose one arm for each context. If any fails, `BatchError` carries all the results."""
    contexts, choice, parts = listed("contexts", contexts), _choice(candidates, exclude), []
    step = max(1, MAX_BATCH // _size(1, choice))
    for start in range(0, len(contexts), step):
        request = _recommend_request(deployment)
        add = request.items.add
        for context in contexts[start : start + step]:
            try:
                add(context=context, **choice)
            except REFUSALS:
                build(pb.RecommendItem, context=context, **choice)
        parts.append((Call("RecommendBatch", request, timeout), len(request.items)))

    def read(place: int, result: pb.RecommendResult) -> Decision:
        made = result.decisions[0]
        return Decision(made.id, contexts[place], made.arm, made.propensity, made.phase)

    return (yield from _gather(parts, read))


def recommend_lists(
    deployment: str, queries: Iterable[Query], *, timeout: float | None = None
) -> Steps[list[list[Decision]]]:
    """Like `recommend_batch`, where each item has its own candidates and count."""
    queries, requests, room = listed("queries", queries), [], 0
    for query in queries:
        choice = _choice(query.candidates, query.exclude)
        item = build(pb.RecommendItem, context=query.context, count=query.count, **choice)
        if (size := _size(item.count, choice)) > room:
            requests.append(_recommend_request(deployment))
            room = MAX_BATCH
        requests[-1].items.append(item)
        room -= size
    parts = [(Call("RecommendBatch", request, timeout), len(request.items)) for request in requests]
    return (yield from _gather(parts, lambda at, result: _decisions(queries[at].context, result)))


def feedback(
    deployment: str,
    decision: Decision | str,
    reward: float,
    *,
    true_regret: float | None = None,
    timeout: float | None = None,
) -> Steps[bool]:
    """Report the reward of a decision or its id. Return False if it had been settled before."""
    request = build(
        pb.FeedbackRequest,
        deployment=deployment,
        decision_id=decision.id if isinstance(decision, Decision) else decision,
        reward=reward,
        true_regret=true_regret,
    )
    return not (yield Call("Feedback", request, timeout)).duplicate


def feedback_batch(
    deployment: str, items: Iterable[Reward], *, timeout: float | None = None
) -> Steps[list[bool]]:
    """Report (decision, reward) or (decision, reward, true regret) items, as `feedback` does.

    If any fails, the others still count, and `BatchError` carries all the results.
    """
    items, parts = listed("items", items), []
    for start in range(0, len(items), MAX_BATCH):
        request = build(pb.FeedbackBatchRequest, deployment=deployment)
        add = request.items.add
        for item in items[start : start + MAX_BATCH]:
            try:
                decision, reward, regret = item if len(item) == 3 else (*item, None)
            except REFUSALS:
                raise InvalidArgumentError(
                    f"items holds {item!r:.80}; each must be a pair of a decision and its reward"
                ) from None
            id_ = decision.id if isinstance(decision, Decision) else decision
            try:
                add(decision_id=id_, reward=reward, true_regret=regret)
            except REFUSALS:
                build(pb.FeedbackItem, decision_id=id_, reward=reward, true_regret=regret)
        parts.append((Call("FeedbackBatch", request, timeout), len(request.items)))
    return (yield from _gather(parts, lambda _, result: not result.duplicate))


def top_arms(
    deployment: str, context: str, count: int = 10, *, timeout: float | None = None
) -> Steps[list[ArmEstimate]]:
    """Return a context's best arms by estimated mean, and record nothing."""
    request = build(pb.GetTopArmsRequest, deployment=deployment, context=context, count=count)
    reply = yield Call("GetTopArms", request, timeout)
    return [unpack(ArmEstimate, arm) for arm in reply.arms]


def _choice(candidates: Sequence[str] | None, exclude: Sequence[str]) -> dict[str, Any]:
    choice = {}
    if candidates is not None:
        choice["candidates"] = listed("candidates", candidates)
        # On the wire an empty list means every arm, the opposite of what the caller said.
        if not choice["candidates"]:
            raise InvalidArgumentError("candidates is empty; give an arm, or None for all arms")
    if excluded := listed("exclude", () if exclude is None else exclude):
        choice["exclude"] = excluded
    return choice


def _size(count: int, choice: dict[str, Any]) -> int:
    """Return how many of a call's MAX_BATCH places an item takes, by decisions or by names."""
    return max(1, count, math.ceil(sum(map(len, choice.values())) * MAX_BATCH / MAX_NAMES))


def _recommend_request(deployment: str) -> pb.RecommendBatchRequest:
    return build(pb.RecommendBatchRequest, deployment=deployment, request_id=new_request_id())


def _decisions(context: str, reply: pb.RecommendResponse | pb.RecommendResult) -> list[Decision]:
    return [Decision(d.id, context, d.arm, d.propensity, d.phase) for d in reply.decisions]


def _gather(parts: list[_Part], read: Callable[[int, Any], Any]) -> Steps[list[Any]]:
    """Send the parts of one batch, each with its number of items, and join their results."""
    results: list[Any] = []
    failed = False
    for call, _ in parts:
        try:
            reply = yield call
        except ClientError as error:
            if not results:
                raise
            unanswered = sum(size for _, size in parts) - len(results)
            raise BatchError(results + [error] * unanswered) from error
        for place, result in enumerate(reply.results, len(results)):
            if result.HasField("error"):
                results.append(error_for(result.error.code, result.error.message))
                failed = True
            else:
                results.append(read(place, result))
    if failed:
        raise BatchError(results)
    return results
