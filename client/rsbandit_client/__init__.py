"""Clients of the rsbandit server. They need only grpcio and protobuf."""

from rsbandit_client._asyncio import AsyncClient
from rsbandit_client._blocking import Client
from rsbandit_client._serving import Query
from rsbandit_client.errors import (
    AlreadyExistsError,
    BatchError,
    ClientError,
    DeadlineExceededError,
    ExhaustedError,
    InvalidArgumentError,
    NotFoundError,
    NotReadyError,
    OutOfRangeError,
    PermissionDeniedError,
    ServerError,
    UnauthenticatedError,
    UnavailableError,
)
from rsbandit_client.results import (
    ArmEstimate,
    BestPolicy,
    Decision,
    Deployment,
    Estimate,
    Evaluation,
    Imported,
    LogPage,
    LogRow,
    SamplePlan,
    Stats,
)

__all__ = [
    "AlreadyExistsError",
    "ArmEstimate",
    "AsyncClient",
    "BatchError",
    "BestPolicy",
    "Client",
    "ClientError",
    "DeadlineExceededError",
    "Decision",
    "Deployment",
    "Estimate",
    "Evaluation",
    "ExhaustedError",
    "Imported",
    "InvalidArgumentError",
    "LogPage",
    "LogRow",
    "NotFoundError",
    "NotReadyError",
    "OutOfRangeError",
    "PermissionDeniedError",
    "Query",
    "SamplePlan",
    "ServerError",
    "Stats",
    "UnauthenticatedError",
    "UnavailableError",
]
