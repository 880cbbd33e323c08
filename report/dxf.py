"""The floor as a CAD drawing, in the unit and the coordinates of the plant's own drawing, else of the plant."""

import re
from pathlib import Path

from ezdxf import zoom
from ezdxf.colors import RGB
from ezdxf.enums import TextEntityAlignment
from ezdxf.filemanagement import new
from ezdxf.layouts.layout import Modelspace
from ezdxf.math import Matrix44

from cellwright.report.drawing import colours, text_width
from cellwright.report.floor import Box, FloorDrawing
from cellwright.report.run import ShownRun
from cellwright.schemas.measures import METRES
from cellwright.schemas.shapes import DXF_UNITS

# Each layer's colour, by AutoCAD's index.
_LAYERS = {"BUILDING": 7, "ZONES": 8, "CELLS": 3, "UNITS": 5, "FLOWS": 1, "QUEUES": 9, "LOOPS": 6, "LABELS": 7}
_LAYER_OF = {"building": "BUILDING", "cell": "CELLS", "unit": "UNITS"}
_FONT = "NAMES"


def write_dxf(run: ShownRun, floor: FloorDrawing, path: Path) -> None:
    """Each kind of thing goes on a layer of its own, and the units of a cell take its colour."""
    own = METRES[run.settings.length_unit]
    metres = next(iter(run["input.drawn_shapes"]["unit_metres"].drop_nulls()), own)
    drawing = new("R2013", units=min(DXF_UNITS, key=lambda code: abs(DXF_UNITS[code][1] - metres)))
    drawing.styles.add(_FONT, font="arial.ttf")
    for layer, colour in _LAYERS.items():
        drawing.layers.add(layer, color=colour)
    space = drawing.modelspace()
    cell_colours = colours(run.cell_names) if run.has_cells else {}
    lettering = min(min(unit.width, unit.depth) for unit in floor.units) / 4
    for walls in (shape.points for shape in floor.shapes if shape.kind in ("hall", "solid")):
        space.add_lwpolyline(
            walls[: -1 if walls[0] == walls[-1] else None], close=True, dxfattribs={"layer": "BUILDING"}
        )
    for box in (*(area for area in floor.areas if area.kind != "building" or not floor.shapes), *floor.units):
        outline = space.add_lwpolyline(box.corners, close=True, dxfattribs={"layer": _LAYER_OF.get(box.kind, "ZONES")})
        cell = {"cell": box.name, "unit": run.cell_of.get(box.name)}.get(box.kind)
        if cell in cell_colours:
            outline.rgb = RGB.from_hex(cell_colours[cell])
        if box.kind != "building":
            _label(space, box, lettering)
    for flow in floor.flows:
        width = lettering * flow.trips / floor.flows[0].trips
        space.add_lwpolyline(flow.corners, dxfattribs={"layer": "FLOWS", "const_width": width})
    for queue in floor.queues:
        for unit in queue.units:
            space.add_line(queue.centre, unit, dxfattribs={"layer": "QUEUES"})
    for loop in floor.loops:
        space.add_lwpolyline(loop.corners, close=True, dxfattribs={"layer": "LOOPS"})
    if (factor := own / metres) != 1:
        for entity in space:
            entity.transform(Matrix44.scale(factor))
    xs, ys = zip(*((x * factor, y * factor) for x, y in floor.outline), strict=True)
    zoom.window(space, (min(xs), min(ys)), (max(xs), max(ys)))
    drawing.saveas(path)


def _label(space: Modelspace, box: Box, largest: float) -> None:
    height = min(largest, 0.65 * box.width / max(1.0, text_width(box.name))) or largest
    text = space.add_text(_literal(box.name), height=height, dxfattribs={"layer": "LABELS", "style": _FONT})
    if box.kind == "cell":
        text.set_placement(box.corners[-1], align=TextEntityAlignment.TOP_LEFT)
    else:
        text.set_placement((box.x, box.y), align=TextEntityAlignment.MIDDLE_CENTER)


def _literal(name: str) -> str:
    """One line in which CAD programs find no control code: `%%d` is a degree sign, `^I` a tab, `\\U+` a letter."""
    line = re.sub(r"[\x00-\x1f]", " ", name).replace("^", "^ ")
    line = re.sub(r"\\(?=[UM]\+)", r"\\U+005C", line, flags=re.IGNORECASE)
    return re.sub(r"%{2,}", lambda signs: "%%%" * len(signs[0]), line)
