"""Notes of unattended runs, which stay only if the run fails or dies. `cellwright runs` shows them."""

import secrets
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import polars as pl

from cellwright import operating_system
from cellwright.schemas.errors import CellwrightError
from cellwright.store.manifest import Damaged, Kind, Record, seal, unseal
from cellwright.store.store import Store, entries
from cellwright.store.writer import Writer, is_writing

DIED = "Its process ended before it finished: it was killed, or the machine went down."


class Attempt(Record):
    """`writer` names the writer that lives as long as it does. `run` is what it stored all the same, if anything."""

    kind: Kind
    plant: str
    place: str
    started: datetime
    writer: str
    run: str | None = None
    seconds: float | None = None
    cause: str | None = None


class Attempting:
    """Notes an attempt before it begins, so that even one that is killed leaves a trace."""

    def __init__(self, writer: Writer, kind: Kind, plant: str, place: str) -> None:
        self._writer = writer
        self._attempt = Attempt(kind=kind, plant=plant, place=place, started=datetime.now(UTC), writer=writer.name)
        name = f"{self._attempt.started:%Y%m%dT%H%M%S%f}-{secrets.token_hex(4)}.json"
        self._path = writer.store.root / "attempts" / name

    def note(self, **fields: object) -> None:
        """Record what has become known."""
        self._attempt = self._attempt.model_copy(update=fields)
        self._writer.write(self._path, seal(self._attempt))

    def __enter__(self) -> Self:
        self.note()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            operating_system.remove(self._path)
        elif isinstance(error, Exception):
            cause = str(error) if isinstance(error, CellwrightError) else f"{type(error).__name__}: {error}"
            # A full disk must not hide the error that it has caused.
            with suppress(OSError):
                self.note(cause=cause, seconds=(datetime.now(UTC) - self._attempt.started).total_seconds())


def failed_attempts(store: Store) -> Iterator[tuple[Path, Attempt]]:
    """Those that have failed or died, newest first, each with its file."""
    for path in reversed(entries(store.root / "attempts", "*.json")):
        with suppress(Damaged, FileNotFoundError):
            attempt = _read(path)
            if attempt.cause is None:
                if is_writing(store, attempt.writer):
                    continue
                # It may have ended a moment ago.
                attempt = _read(path)
            yield path, attempt


def with_failures(store: Store, runs: pl.DataFrame) -> pl.DataFrame:
    """The list of stored runs with a column `cause`, and a row without `run` for each attempt that stored none."""
    failed = [attempt for _, attempt in failed_attempts(store)]
    causes = {attempt.run: attempt.cause for attempt in failed if attempt.run}
    runs = runs.with_columns(cause=pl.Series([causes.get(run) for run in runs["run"]], dtype=pl.String))
    rows = [
        attempt.model_dump()
        | {"status": "failed" if attempt.cause else "crashed", "cause": attempt.cause or DIED, "accepted": False}
        | {"started": attempt.started.replace(tzinfo=None)}
        for attempt in failed
        if not attempt.run
    ]
    # The stored runs keep their order, in which a sweep stands before its scenarios.
    position = pl.col("started").cum_max(reverse=True).alias("position")
    both = pl.concat(frame.with_columns(position) for frame in (runs, pl.DataFrame(rows, runs.schema)))
    return both.sort("position", descending=True, maintain_order=True).drop("position")


def _read(path: Path) -> Attempt:
    return Attempt.model_validate(unseal(operating_system.read(path), str(path)))
