"""Arguments and options that several commands share."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cellwright.schemas.errors import InputError

_CONTROL_CHARACTERS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code not in (9, 10)}


class Format(StrEnum):
    """How a table is printed."""

    table = "table"
    csv = "csv"
    json = "json"


PlantArgument = Annotated[
    Path, typer.Argument(metavar="PLANT", help="A folder of tables, a workbook or a routings file.")
]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run's id, the start of one, or `latest`.")]
StoreOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The store. Default: CELLWRIGHT_STORE, else .cellwright.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in cells.max_size=6.")
]
FormatOption = Annotated[Format, typer.Option(help="How to print it.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
VerboseOption = Annotated[bool, typer.Option("--verbose", help="Show every stage, and Prefect's log.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Values stay text, which the setting's own type converts; `null` restores a default of none."""
    parsed: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = (piece.strip() for piece in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it as in --set cells.max_size=6.")
        parsed[key] = None if value.lower() in ("null", "none", "") else value
    return parsed


def say_error(message: str) -> None:
    """Print to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Control characters in a user's names must not drive the terminal."""
    return text.translate(_CONTROL_CHARACTERS)
