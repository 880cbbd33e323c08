"""What was assumed, and where the run came from."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from cellwright.report.blocks import PageColumn, PageSection, amount, prose, section, table
from cellwright.report.findings import gap
from cellwright.report.run import ShownRun
from cellwright.report.wording import percent, rounded
from cellwright.schemas.measures import figure

_KINDS = ("warning", "advice", "default", "reading")


def assumptions(run: ShownRun) -> PageSection | None:
    """Every note, warnings first."""
    notes = run["assumptions"].sort(pl.col("kind").cast(pl.Enum(_KINDS)), maintain_order=True)
    fields = (PageColumn("Kind", "kind", str.capitalize), PageColumn("Concerns", "subject"), prose("Note", "note"))
    return section("assumptions", "Assumptions", table(None, notes, *fields, whole=True))


def origin(run: ShownRun, provenance: Mapping[str, str]) -> PageSection | None:
    """How each stage went, the settings, and the files and versions behind the run."""
    settings = dict(_flattened(run.settings.model_dump(mode="json", exclude_defaults=True)))
    return section(
        "run", "Run", _stages(run), _pairs("Settings other than the defaults", settings), _pairs("Origin", provenance)
    )


def _stages(run: ShownRun) -> str | None:
    stages = run["stages"]
    gaps = [gap(stage) if stage["status"] == "feasible" else None for stage in stages.iter_rows(named=True)]
    seconds = pl.when("cached").then(pl.lit("reused")).otherwise(pl.format("{} s", pl.col("seconds").round(1)))
    return table(
        None,
        stages.with_columns(pl.Series("gap", gaps, pl.Float64), seconds=seconds),
        PageColumn("Stage", "stage"),
        *([amount("Round", "round", rounded)] if stages["round"].sum() else []),
        PageColumn("Status", "status"),
        PageColumn("Method", "method"),
        amount("Objective", "objective", figure),
        amount("Bound", "bound", figure),
        amount("Gap", "gap", percent),
        PageColumn("Ended by", "stopped_by", lambda cause: cause.replace("_", " ")),
        amount("Took", "seconds", str),
        prose("Note", "note"),
    )


def _pairs(title: str, pairs: Mapping[str, str]) -> str | None:
    frame = pl.DataFrame(list(pairs.items()), {"name": pl.String, "value": pl.String}, orient="row")
    return table(title, frame, PageColumn("Name", "name"), prose("Value", "value"), whole=True)


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value).removesuffix(".0") if isinstance(value, float) else str(value)
