"""Reads `layout.drawing`, a DXF, into the tables `drawn_shapes` and `current/layout`.

`entities` opens the file and expands its blocks, and `layers` says which are read as what. `rooms` finds the closed
rooms between the walls, and `hall` gives one of them its columns, doors and aisles. `footprints` finds what stands in
it, which `today` matches to the plant's machines. `reading` runs these steps, and converts the unit.
"""

from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from cellwright.intake import limits
from cellwright.intake.draft import Draft
from cellwright.intake.drawings.layers import ROLES
from cellwright.intake.drawings.reading import DrawingReading, read_dxf
from cellwright.intake.drawings.today import place_machines
from cellwright.intake.files import Folder, open_folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.recognition import SAVE_AS_DXF
from cellwright.intake.settings_file import read_settings
from cellwright.schemas.settings import Drawing


def add_drawing(draft: Draft) -> None:
    """Add the tables of the plant's drawing, if its settings name one."""
    if (drawing := draft.settings.layout.drawing) is None:
        return
    with draft.log.collecting():
        reading = _read(draft.folder, drawing, draft.settings.length_unit)
        draft.log.notes.extend(reading.log.notes)
        draft.log.problems.extend(reading.log.problems)
        draft.log.unsettled |= reading.log.unsettled
        if not reading.log.problems:
            draft.put("input.drawn_shapes", Place(reading.file), reading.shapes)
            place_machines(draft, reading)


def look_at_drawing(path: Path, overrides: Mapping[str, Any] | None) -> tuple[DrawingReading | None, str | None]:
    """For `check`: the plant's drawing, else the first DXF in its folder, and settings that would name its layers."""
    log = Log()
    with log.collecting():
        folder = open_folder(path)
        settings = read_settings(folder, overrides, log)
        spare = (name for name in folder.names if name.lower().endswith(".dxf") and name not in settings.reading.ignore)
        if drawing := settings.layout.drawing or next((Drawing(file=name) for name in spare), None):
            reading = _read(folder, drawing, settings.length_unit)
            return reading, _advice(reading, drawing)
    return None, None


def _read(folder: Folder, drawing: Drawing, length_unit: str) -> DrawingReading:
    file = folder.inside(drawing.file)
    if PurePosixPath(file).suffix.lower() == ".dwg":
        raise Place(file).error("It is a DWG, which cannot be read.", SAVE_AS_DXF)
    return read_dxf(file, folder.read(file, limits.DRAWING_BYTES), drawing, length_unit)


def _advice(reading: DrawingReading, drawing: Drawing) -> str | None:
    """The drawing's settings, with the proposed layers for each kind that they leave open. None without any."""
    open_roles = (role for role in reversed(ROLES) if getattr(drawing, role) is None)
    proposed = {r: [la.name for la in reading.layers if (la.role or la.proposal) == r] for r in open_roles}
    if not (proposed := {role: names for role, names in proposed.items() if names}):
        return None
    written = drawing.model_dump(mode="json", exclude_none=True) | proposed
    return yaml.safe_dump(
        {"layout": {"drawing": written}}, allow_unicode=True, sort_keys=False, default_flow_style=None
    )
