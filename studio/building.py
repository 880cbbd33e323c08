"""The plant's drawing as `check` understands it: a picture, and what each layer is read as."""

from dataclasses import asdict
from typing import Any

import numpy as np

from cellwright.intake import Findings
from cellwright.intake.drawings.layers import ROLES
from cellwright.report.drawing_picture import draw_understood
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.settings import Drawing
from cellwright.schemas.shapes import shapes_of


def understood_building(findings: Findings, stated: Drawing | None) -> dict[str, Any] | None:
    """`settings` are those `stated`, if the drawing is in use. `corners` span its walls, in its own coordinates."""
    if (reading := findings.drawing) is None:
        return None
    shown = {
        "file": reading.file,
        "settings": stated and stated.model_dump(exclude_none=True),
        "roles": ROLES[::-1],
        "layers": [asdict(layer) for layer in reading.layers],
        "problems": [str(problem) for problem in reading.log.problems],
    }
    if not reading.walls:
        return shown | {"svg": None, "corners": []}
    layout = TABLES["current.layout"].empty() if findings.drawn_layout is None else findings.drawn_layout
    walls, shapes = (
        [line.tolist() for line in reading.walls],
        shapes_of(TABLES["input.outline"].empty(), reading.shapes),
    )
    points = np.concatenate(reading.walls) / reading.unit
    picture = draw_understood(f"What is read from {reading.file}", walls, shapes, layout, reading.unit)
    return shown | {"svg": str(picture), "corners": [*points.min(axis=0), *points.max(axis=0)]}
