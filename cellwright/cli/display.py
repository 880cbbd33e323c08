"""Tables, progress and summaries on the terminal. A user's text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.segment import Segment, Segments
from rich.style import Style
from rich.table import Table
from rich.text import Text

from cellwright.cli.options import Format, printable, say_error
from cellwright.flows.execute import StageRun
from cellwright.flows.progress import Progress
from cellwright.schemas.measures import figure
from cellwright.schemas.plant import Result
from cellwright.solvers.clock import CLOCK

_SHOWN_ROWS, _SHOWN_WARNINGS = 2000, 8
# The blanks between columns, and the width below which text is not wrapped to make room.
_GAP, _NARROW = 2, 24


def console() -> Console:
    """One that prints text as it is."""
    return Console(markup=False, highlight=False, emoji=False)


def print_json(value: object) -> None:
    """Dates and paths are printed as text, and decimals, which DuckDB's sums are, as numbers."""
    print(json.dumps(value, indent=1, default=lambda item: _number(item) if isinstance(item, Decimal) else str(item)))


def _number(value: Decimal) -> int | float:
    return int(value) if value.as_tuple().exponent == 0 else float(value)


def print_frame(frame: pl.DataFrame, format: Format) -> None:
    """Only the format `table` is cut short."""
    if format is Format.json:
        print_json(frame.fill_nan(None).to_dicts())
    elif format is Format.csv:
        from cellwright.report.export import csv_text

        sys.stdout.buffer.write(csv_text(frame).encode())
    else:
        print_rows(frame.columns, frame.head(_SHOWN_ROWS).rows())
        if frame.height > _SHOWN_ROWS:
            say_error(f"These are the first {_SHOWN_ROWS:,} of {frame.height:,} rows; --format csv prints all.")


@dataclass
class _PrintedColumn:
    """Its `texts` start with the header. It is as wide as the longest, and can give up all beyond `least`."""

    texts: list[str]
    numeric: bool
    width: int
    least: int

    @classmethod
    def of(cls, name: str, values: Sequence[object]) -> "_PrintedColumn":
        texts = [printable(name), *map(_cell, values)]
        width = max(cell_len(line) for text in texts for line in text.expandtabs().split("\n"))
        longest_word = max((cell_len(word) for text in texts for word in text.split()), default=0)
        numeric = any(type(value) in (int, float, Decimal) for value in values)
        return cls(texts, numeric, width, min(width, max(longest_word, _NARROW)))

    def padded(self) -> Iterator[str]:
        for text in self.texts:
            blanks = " " * (self.width - cell_len(text))
            yield blanks + text if self.numeric else text + blanks


def print_rows(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As aligned columns, numbers to the right.

    On a narrow terminal text wraps between words, and the columns that still do not fit follow below, by row number.
    """
    screen = console()
    if not screen.is_terminal:
        screen.width = 10_000
    columns = [_PrintedColumn.of(name, [row[index] for row in rows]) for index, name in enumerate(header)]
    numbers = _PrintedColumn.of("#", range(1, len(rows) + 1))
    fits = len(columns) == 1 or _span(column.least for column in columns) <= screen.width
    for index, block in enumerate([columns] if fits else _blocks(numbers, columns, screen.width)):
        for _ in range(_span(column.width for column in block) - screen.width):
            # Only a word that is longer than the line is ever broken.
            max(block, key=lambda column: (column.width > column.least, column.width)).width -= 1
        screen.print(*[""] * (index > 0), _one_line_each(block) or _wrapped(block))


def _one_line_each(block: list[_PrintedColumn]) -> Segments | None:
    """The rows, unless a cell must wrap. Rich's own table takes a millisecond for each."""
    if not all(text.isprintable() and cell_len(text) <= column.width for column in block for text in column.texts):
        return None
    header, *rows = ((" " * _GAP).join(cells) for cells in zip(*(column.padded() for column in block), strict=True))
    return Segments([Segment(header, Style(bold=True)), *map(Segment, rows)], new_lines=True)


def _wrapped(block: list[_PrintedColumn]) -> Table:
    table = Table(box=None, pad_edge=False)
    for column in block:
        side: JustifyMethod = "right" if column.numeric else "left"
        table.add_column(Text(column.texts[0]), justify=side, overflow="fold", max_width=column.width)
    for row in zip(*(column.texts[1:] for column in block), strict=True):
        table.add_row(*map(Text, row))
    return table


def _blocks(first: _PrintedColumn, columns: list[_PrintedColumn], room: int) -> Iterator[list[_PrintedColumn]]:
    block = [first]
    for column in columns:
        if len(block) > 1 and _span(each.least for each in (*block, column)) > room:
            yield block
            block = [first]
        block.append(column)
    yield block


def _span(widths: Iterable[int]) -> int:
    return sum(width + _GAP for width in widths) - _GAP


def _cell(value: object) -> str:
    return "" if value is None else figure(value) if isinstance(value, float) else printable(str(value))


def print_topics(topics: Iterable[tuple[str, str]]) -> None:
    """(topic, text) pairs, with the text wrapped beside its topic."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for topic, text in topics:
        grid.add_row(Text(printable(topic)), Text(printable(text)))
    console().print(grid)


def print_summary(result: Result, store: object) -> None:
    """The report's first screen as text, and where the run is stored."""
    from cellwright.report.headline import headline

    summary = headline(result)
    print()
    console().print(Text(printable(summary.title), "bold"))
    more = len(summary.warnings) - _SHOWN_WARNINGS
    warnings = [*summary.warnings[:_SHOWN_WARNINGS], *[f"The table assumptions has {more:,} more."] * (more > 0)]
    # The lines of progress have said what is proven.
    topics = [(topic, sentence) for topic, sentence in summary.findings if topic != "Proof"]
    for topic, notes in (("Warning", warnings), ("Assumed", summary.assumed), ("To sharpen", [summary.next_input])):
        topics += [(topic * (index == 0), note) for index, note in enumerate(filter(None, notes))]
    print_topics(topics)
    print(printable(f"\nRun {result.run} is in {store}. For the rest: cellwright show {result.run} assumptions"))
    print(printable(f"Report: {result.report}"))


class TerminalProgress(Progress):
    """A line per row of `stages`, on standard error. A terminal keeps only those that decide, unless `verbose`."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        CLOCK.on_first_pause = lambda: self.say("Compiling searches for this computer, which is done only once.")

    def say(self, message: str) -> None:
        """A message on a line of its own."""
        say_error(message)

    def stage_started(self, stage: str, round: int) -> None:
        """On a terminal, the stage's name stands until its result overwrites it."""
        if sys.stderr.isatty() and stage != "summary":
            print(f"{_title(stage, round)}...", end="\r", file=sys.stderr, flush=True)

    def stage_finished(self, run: StageRun) -> None:
        """The stage's status, objective and time."""
        outcome = run.outcome
        if run.stage == "summary":
            return
        if (
            sys.stderr.isatty()
            and outcome.status in ("skipped", "computed")
            and not (self.verbose or outcome.stopped_by)
        ):
            print(" " * len(_title(run.stage, run.round) + "..."), end="\r", file=sys.stderr)
            return
        objective = "" if outcome.objective is None else figure(outcome.objective)
        remark = outcome.note if outcome.status in ("skipped", "unsolved") else ""
        if outcome.stopped_by == "time_limit":
            remark = "stopped by time_limit"
        took = "cached" if run.cached else f"{run.seconds:.1f} s"
        say_error(f"{_title(run.stage, run.round)}{outcome.status:<11}{objective:>14}{took:>9}  {remark}".rstrip())


def _title(stage: str, round: int) -> str:
    return f"{stage}{f', round {round}' if round else ''}".ljust(22)
