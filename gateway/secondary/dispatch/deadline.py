"""Planning under a deadline, with every failure turned into one kind of error."""

import time
from collections.abc import Callable
from typing import TypeVar

from gateway.common.errors import PlanningError

T = TypeVar("T")


def within_deadline(seconds: float, plan: Callable[[Callable[[], bool]], T]) -> T:
    """Calls `plan` with a function that says whether these real seconds are up.

    Raises PlanningError, whatever went wrong: no fault in a planner may stop control or another cluster.
    """
    deadline = time.monotonic() + seconds
    try:
        return plan(lambda: time.monotonic() > deadline)
    except PlanningError:
        raise
    except Exception as error:
        raise PlanningError(f"{type(error).__name__}: {error}") from error
