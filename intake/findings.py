"""Collects what reading a plant finds, so that every problem is reported at once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import yaml

from cellwright.intake.text import shown
from cellwright.schemas.errors import InputError, Problem, UnsettledInput
from cellwright.schemas.plant import Assumption


@dataclass(frozen=True)
class Findings:
    """What `check` shows. `rows` counts by full table name, and `suggestion` is YAML for plant.yaml."""

    problems: tuple[Problem, ...]
    notes: tuple[Assumption, ...]
    rows: Mapping[str, int]
    suggestion: str | None


@dataclass(frozen=True)
class Place:
    """A file, or a sheet of it."""

    file: str
    sheet: str | None = None

    def __str__(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet}"

    def problem(
        self, message: str, cure: str, row: int | None = None, column: str | None = None, value: str | None = None
    ) -> Problem:
        """A problem here, at the user's row and header if given. `value` is the cell's text."""
        return Problem(message, cure, self.file, self.sheet, row, column and shown(column), value and shown(value))

    def error(self, message: str, cure: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error to raise, which holds one problem here."""
        return InputError([self.problem(message, cure, row, column)])

    def unsettled(self, message: str, row: int | None = None) -> UnsettledInput:
        """An error to raise for a file that may still be being written, so that a later try may succeed."""
        return UnsettledInput([self.problem(message, "Wait until it is written, or save it again.", row)])

    def as_source(self) -> dict[str, Any]:
        """The keys that name this place in an entry of `sources`."""
        return {"file": self.file} if self.sheet is None else {"file": self.file, "sheet": self.sheet}


@dataclass
class Log:
    """The problems, notes and suggested settings so far. `unsettled` says that a later try may cure a problem."""

    problems: list[Problem] = field(default_factory=list)
    notes: list[Assumption] = field(default_factory=list)
    suggested: dict[str, Any] = field(default_factory=dict)
    unsettled: bool = False

    def note(self, subject: str, note: str) -> None:
        """Record how a table, column or file (the `subject`) was read."""
        self.notes.append(Assumption(subject, note, "reading"))

    def warn(self, subject: str, note: str) -> None:
        """Record that a table, column or file (the `subject`) may have been read wrongly."""
        self.notes.append(Assumption(subject, note, "warning"))

    def suggest(self, settings: Mapping[str, Any]) -> None:
        """Add these nested keys to the plant.yaml that `check` proposes."""
        _merge(self.suggested, settings)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` of the block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)
            self.unsettled |= isinstance(error, UnsettledInput)

    def findings(self, rows: Mapping[str, int]) -> Findings:
        """All that was logged, without repeats, together with these counts of rows by table."""
        suggestion = yaml.safe_dump(self.suggested, allow_unicode=True, sort_keys=False) if self.suggested else None
        return Findings(tuple(dict.fromkeys(self.problems)), tuple(dict.fromkeys(self.notes)), rows, suggestion)


def _merge(into: dict[str, Any], settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            if not isinstance(into.get(name), dict):
                into[name] = {}
            _merge(into[name], value)
        else:
            into[name] = value
