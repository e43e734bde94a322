"""Planning under a deadline, with every failure turned into one kind of error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gateway.common.errors import PlanningError

T = TypeVar("T")


@contextmanager
def bugs_as_planning_errors() -> Iterator[None]:
    """No fault in a planner may stop control or another cluster, so any exception becomes a PlanningError."""
    try:
        yield
    except PlanningError:
        raise
    except Exception as error:
        raise PlanningError(f"{type(error).__name__}: {error}") from error


def within_deadline(seconds: float, plan: Callable[[Callable[[], bool]], T]) -> T:
    """Calls `plan` with a function that says whether these real seconds are up. Raises PlanningError."""
    deadline = time.monotonic() + seconds
    with bugs_as_planning_errors():
        return plan(lambda: time.monotonic() > deadline)
