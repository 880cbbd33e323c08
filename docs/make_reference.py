"""Writes docs/reference.md from the commands, settings and schemas. `make docs` runs it."""

import types
import typing
from pathlib import Path

import typer

from cellwright.cli import app
from cellwright.flows.pipeline import stages
from cellwright.schemas.inputs import INPUTS
from cellwright.schemas.overrides import setting_fields
from cellwright.schemas.results import RESULTS
from cellwright.schemas.settings import Drawing
from cellwright.schemas.shapes import DRAWN_SHAPES
from cellwright.schemas.sources import ColumnSource, Source

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# Reference

The public interface is what this page names. It keeps working in every later release; everything else in the package
may change. `make docs` writes this page from the code.

## Python

| Name | Meaning |
|---|---|
| `cellwright.solve(plant, stage=None, *, settings=None)` | Runs that stage and those it needs; no server, no store |
| `cellwright.run(plant, *, store=None, until=None, settings=None)` | The same tables from the tracked, cached flow |
| `result[name]` | A Polars frame: a result table, or `input.demand`, `given.layout` and so on |
| `result.status`, `.run`, `.report`, `.settings` | `done` or `unsolved`; the stored run's id and page; the settings |
| `cellwright.InputError` | Bad input. `.problems` has message, cure, file, sheet, row, column and value |
| `cellwright.Infeasible` | `.violations` has limit, where, amount and cure; `.result` is what was computed |
| `cellwright.CellwrightError` | The base of both, and of every other failure with a message for the user |

The deployable flows are `cellwright.flows.design:design`, `cellwright.flows.replan:replan` and
`cellwright.flows.sweep:sweep`. Their parameters are named like the commands' arguments, with `settings` for `--set` and
`start` for `--from`.

## Environment

| Variable | Meaning |
|---|---|
| `CELLWRIGHT_STORE` | The store, where `--store` names none. Default: `.cellwright` |
| `CELLWRIGHT_THREADS` | The cores that a search uses. Default: all. Results do not depend on it |
| `PREFECT_API_URL`, `PREFECT_HOME` | A Prefect server of your own; where the local one keeps its files |

## Commands

Every command takes `--store DIR`. RUN is an id, the start of one, or `latest`. Exit codes: 0 done, 2 bad input,
3 infeasible, 130 interrupted, 1 anything else.
"""


def table(header, rows):
    lines = [" | ".join(str(cell).replace("|", "\\|") for cell in row) for row in (header, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(header) + "|", *(f"| {line} |" for line in lines[1:])]) + "\n"


def commands(group=None, prefix=""):
    """(name, command) for every command, those of `server` included."""
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def command_rows():
    for name, command in commands():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join([name, *(p.metavar if p.required else f"[{p.metavar}]" for p in arguments)])
        options = [p for p in command.params if p not in arguments and p.opts != ["--store"]]
        yield f"`{usage}`", command.help, "<br>".join(f"`{option.opts[0]}` {option.help}" for option in options)


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return [f"`{choice}`" for choice in typing.get_args(annotation)]
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return [choice for member in typing.get_args(annotation) for choice in choices(member)]
    return ["`true`", "`false`"] * (annotation is bool)


def setting_table(fields):
    def default(value):
        return "" if value in (None, {}) else f"`{str(value).lower() if isinstance(value, bool) else value}`"

    rows = ((f"`{key}`", default(f.default), ", ".join(choices(f.annotation)), f.description) for key, f in fields)
    return table(["Key", "Default", "Choices", "Meaning"], rows)


def table_section(definition, *, marked):
    rows = (
        (f"**`{c.name}`**" if c.name in marked else f"`{c.name}`", ", ".join(c.choices) or c.measure or c.kind, c.doc)
        for c in definition.columns
    )
    return f"### `{definition.name}`\n\n{definition.doc}\n\n{table(['Column', 'Kind', 'Meaning'], rows)}"


def reference():
    writes = ((f"`{name}`", ", ".join(f"`{written}`" for written in stage.writes)) for name, stage in stages().items())
    sections = [
        INTRODUCTION,
        table(["Command", "Does", "Options"], command_rows()),
        "## Settings\n\nIn `plant.yaml`, or as `--set KEY=VALUE`. Figures are in the plant's units.\n",
        setting_table(setting_fields()),
        "The keys of `layout.drawing`:\n",
        setting_table(Drawing.model_fields.items()),
        "Each entry of `sources`:\n",
        setting_table(Source.model_fields.items()),
        "Each entry of its `columns`:\n",
        setting_table(ColumnSource.model_fields.items()),
        "## Stages\n",
        table(["Stage", "Writes"], writes),
        "## Input tables\n\nRequired columns are bold.\n",
        *(table_section(t, marked=[c.name for c in t.columns if c.required]) for t in (*INPUTS, DRAWN_SHAPES)),
        "## Result tables\n\nA table with bold columns may stand in `given/` or `current/`, with just those.\n",
        *(table_section(t, marked=t.decision) for t in RESULTS),
    ]
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
