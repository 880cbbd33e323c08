"""How many cores a search may use. Results never depend on it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_allowed: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """All cores, unless `CELLWRIGHT_THREADS` or `using_threads` says otherwise."""
    wanted = str(_allowed.get() or os.environ.get("CELLWRIGHT_THREADS", ""))
    if wanted.isdecimal():
        return max(1, int(wanted))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let searches within the block use this many cores."""
    token = _allowed.set(count)
    try:
        yield
    finally:
        _allowed.reset(token)
