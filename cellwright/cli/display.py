"""Tables, progress and summaries on the terminal. A user's text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Sequence

import polars as pl
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellwright.cli.options import Format, printable, say_error
from cellwright.flows.execute import StageRun
from cellwright.flows.progress import Progress
from cellwright.schemas.measures import figure
from cellwright.schemas.plant import Result
from cellwright.solvers.clock import CLOCK

_SHOWN_ROWS, _SHOWN_WARNINGS = 2000, 8


def console() -> Console:
    """One that prints text as it is."""
    return Console(markup=False, highlight=False, emoji=False)


def print_json(value: object) -> None:
    """Dates and paths are printed as text."""
    print(json.dumps(value, indent=1, default=str))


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


def print_rows(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As aligned columns, numbers to the right."""
    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(header):
        numeric = any(type(row[index]) in (int, float) for row in rows)
        table.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    screen = console()
    if not screen.is_terminal:
        screen.width = 10_000
    screen.print(table)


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
