"""Asking a consumer group's coordinator about the group."""

import time as wall
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from kafka import errors

T = TypeVar("T")

NO_LEADER_EPOCH = -1  # for an offset that is committed without one

_NO_COORDINATOR_YET = (
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)
_LONGEST_WAIT_SECONDS = 30.0
_RETRY_SECONDS = 0.2


def once_coordinated(ask: Callable[[], T]) -> T:
    """Return what `ask` returns, trying again for a while if the group has no coordinator.

    A new cluster has no coordinator for a group until it has been asked for one.
    """
    deadline = wall.monotonic() + _LONGEST_WAIT_SECONDS
    while wall.monotonic() < deadline:
        with suppress(*_NO_COORDINATOR_YET):
            return ask()
        wall.sleep(_RETRY_SECONDS)
    return ask()


def group_offsets(admin: Any, group: str) -> dict[Any, Any]:
    """Return a group's committed offsets, with their metadata, by place."""
    offsets_by_group = once_coordinated(lambda: admin.list_group_offsets(group))
    return dict(offsets_by_group.get(group, {}))
