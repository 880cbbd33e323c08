"""Tells a stage that a solver failed within it, however deep, even where a search then made up for that."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_failures: ContextVar[list[str]] = ContextVar("failures")


def note_failure(solver: str, cause: str) -> None:
    """Record that the solver ended with neither an answer nor a limit that we set."""
    _failures.get([]).append(f"{solver} failed ({cause})")


@contextmanager
def solver_failures() -> Iterator[list[str]]:
    """A list that gathers the failures within the block."""
    token = _failures.set([])
    try:
        yield _failures.get()
    finally:
        _failures.reset(token)
