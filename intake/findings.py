"""Collects what reading a plant finds, so that every problem is reported at once."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from cellwright.intake.text import shown
from cellwright.schemas.errors import InputError, Problem, UnsettledInput
from cellwright.schemas.plant import Assumption

# Stands in a proposal for a header that cannot be guessed.
BLANK = "YOUR HEADER"


@dataclass(frozen=True)
class Place:
    """A file, or a sheet of it."""

    file: str
    sheet: str | None = None

    def __str__(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet}"

    @property
    def files(self) -> tuple[str, ...]:
        """The names under which a run keeps what was read here."""
        return (self.file,)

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


class QueryPlace(Place):
    """The rows of a query. `file` is its setting, such as `sources.demand.query`, under which a run keeps it."""

    @property
    def rows_file(self) -> str:
        """The name under which a run keeps the rows."""
        return f"{self.file}.csv"

    @property
    def files(self) -> tuple[str, ...]:
        """The query and its rows."""
        return self.file, self.rows_file

    def as_source(self) -> dict[str, Any]:
        """Nothing: the entry has its query already."""
        return {}


# A column of a sheet by its header; with None, the whole sheet.
Spot = tuple[Place, str | None]


@dataclass(frozen=True)
class Proposal:
    """Settings that may let a sheet be read: `keys` for a table's entry of `sources` or, with no table, for `reading`.

    `table` is named as under `sources`, and `entry` is the position in its list there.
    """

    place: Place
    table: str | None
    keys: Mapping[str, Any]
    entry: int = 0


@dataclass
class RowAccount:
    """The filled rows under a sheet's header: those `read` for a table, and those left out for each reason."""

    table: str
    place: Place
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def used(self) -> int:
        """The rows that the plant rests on."""
        return self.read - self.left_out.total()

    def leave_out(self, reason: str, rows: int) -> None:
        """Count rows as left out. The reason reads on from a number: `3 totals`."""
        if rows:
            self.left_out[reason] += rows


@dataclass
class Log:
    """The problems, notes and accounts of rows so far. `unsettled` says that a later try may cure a problem.

    `guesses` are settings that seem right. Each of the `questions` has several, of which the user must choose one.
    `on_trial` has the key under `sources` of what may have been misunderstood, and `set_aside` why it is not read.
    """

    problems: list[Problem] = field(default_factory=list)
    notes: list[Assumption] = field(default_factory=list)
    accounts: list[RowAccount] = field(default_factory=list)
    guesses: list[Proposal] = field(default_factory=list)
    questions: list[tuple[Proposal, ...]] = field(default_factory=list)
    unsettled: bool = False
    on_trial: dict[Spot, str] = field(default_factory=dict)
    set_aside: dict[Spot, str] = field(default_factory=dict)

    def note(self, subject: str, note: str) -> None:
        """Record how a table, column or file (the `subject`) was read."""
        self.notes.append(Assumption(subject, note, "reading"))

    def warn(self, subject: str, note: str) -> None:
        """Record that a table, column or file (the `subject`) may have been read wrongly."""
        self.notes.append(Assumption(subject, note, "warning"))

    def warn_of(self, place: Place, note: str) -> None:
        """Warn of a whole file or sheet. The note names it too, since a run's summary shows no subjects."""
        self.warn(str(place), f"{place}: {note}")

    def ignore(self, place: Place, why: str, *, may_matter: bool) -> None:
        """Record that a file or sheet is not read; as a warning if it `may_matter`."""
        if may_matter:
            self.warn_of(place, f"Ignored: {why}")
        else:
            self.note(str(place), f"Ignored: {why}")

    def ask(self, answers: Iterable[Proposal]) -> None:
        """Record a question with these possible answers."""
        if (question := tuple(answers)) and question not in self.questions:
            self.questions.append(question)

    def ask_reading(self, place: Place, setting: str, values: Iterable[str]) -> None:
        """Ask which of these values a setting of `reading` has."""
        self.ask(Proposal(place, None, {setting: value}) for value in values)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` of the block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)
            self.unsettled |= isinstance(error, UnsettledInput)
