"""A sketch as the files that a run reads: `given/` or `current/`, and `zones`."""

from typing import Literal

import polars as pl
from pydantic import JsonValue

from cellwright.report.export import csv_text
from cellwright.schemas.catalog import TABLES
from cellwright.studio.files import PlantFiles
from cellwright.studio.floor import RunFloors
from cellwright.studio.settings import SettingChange, changed_settings
from cellwright.studio.sketch import Sketch
from cellwright.tasks.layout.held_floor import proposes_aisles

# The whole floor as the design; only its pins, around which a run lays out the rest; or the floor as it stands today.
Use = Literal["design", "pins", "today"]


def plan_files(
    files: PlantFiles, floors: RunFloors, sketch: Sketch, use: Use, origins: dict[str, tuple[str, ...]]
) -> dict[str, bytes | None]:
    """The content of each file to write, or None to remove it. `origins` are the files behind the run's tables."""
    tables, folder = floors.as_tables(sketch), "current" if use == "today" else "given"
    # The hall is written even where it is the plant's own, so that no other table's proposed aisles apply instead.
    floor = tables.floor.filter(kind="building").vstack(sketch.floor(own=False).filter(pl.col("kind") != "building"))
    layout, queues = tables.layout, tables.start.queues
    if use == "pins":
        layout, queues = layout.filter(pl.col("unit").is_in(sketch.pinned)), queues.clear()
        floor = floor if layout.height else floor.clear()
        bare = floor.filter(pl.col("kind") != "aisle")
        # Where the run will propose aisles, it fits them to its own rows.
        floor = bare if proposes_aisles(tables.context.with_tables({"given.floor": bare}), in_full=False) else floor
    frames = {f"{folder}.layout": layout.drop("machine"), f"{folder}.floor": floor, f"{folder}.queues": queues}
    if not (zones := TABLES["input.zones"].conform(sketch.floor(own=True))).equals(floors.result.table("input.zones")):
        frames["input.zones"] = zones
    settings, contents, changes = floors.result.settings, dict[str, bytes | None](), []
    for table, frame in frames.items():
        subject = table.removeprefix("input.")
        name = f"{subject.replace('.', '/')}.csv"
        filled = frame.select(column.name for column in frame if column.count())
        # Excel needs the byte order mark to read UTF-8.
        contents[name] = csv_text(filled).encode("utf-8-sig") if frame.height else None
        elsewhere = set(origins.get(table, ())) - {name} or subject in settings.sources
        if elsewhere or (frame.height and (files.lone or settings.reading.decimal == ",")):
            # The table is no longer to be read from the user's own sheet, or in its units. An empty list is no table.
            source: JsonValue = {"file": name, "decimal": "."} if frame.height else []
            changes.append(SettingChange(path=["sources", subject], value=source))
    return {**contents, **(changed_settings(files, changes) if changes else {})}
