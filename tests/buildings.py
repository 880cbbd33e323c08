"""Made-up buildings: random polygons, and DXFs written with ezdxf."""

import io
from itertools import pairwise

import ezdxf
import numpy as np
import shapely

from cellwright.factory.floor.building import BUILDING_READS, BUILDING_SETTINGS
from cellwright.factory.view import Declaration, PlantView
from cellwright.intake import read_plant
from tests.intake.reading import save

FLOWS = "origin,destination,trips\nIN,Saw,9\nSaw,Lathe,9\nLathe,OUT,9"


def star(random, corners=9):
    """A polygon with slanted walls, about 30 m across."""
    angles = (np.arange(corners) + random.uniform(0, 0.8, corners)) * 2 * np.pi / corners
    return np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(9, 20, (corners, 1))


def rectangle(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def new_drawing(units=6):
    document = ezdxf.new(units=units)
    return document, document.modelspace()


def ring(space, corners, layer="Walls", **attributes):
    return space.add_lwpolyline(corners, format="xyb", close=True, dxfattribs={"layer": layer, **attributes})


def line(space, *points, layer="Walls"):
    for start, end in pairwise(points):
        space.add_line(start, end, dxfattribs={"layer": layer})


def dxf_bytes(document, binary=False):
    stream = io.BytesIO() if binary else io.StringIO()
    document.write(stream, fmt="bin" if binary else "asc")
    return stream.getvalue() if binary else stream.getvalue().encode()


def drawn_plant(folder, document, keys="", more="", **files):
    """`keys` go into `layout.drawing`, and `more` are further lines of plant.yaml."""
    save(folder, **{"flows": FLOWS, "yaml": f"layout:\n  drawing: {{file: hall.dxf, {keys}}}\n{more}"} | files)
    (folder / "hall.dxf").write_bytes(document if isinstance(document, bytes) else dxf_bytes(document))
    return folder


def view_of(plant):
    plant = plant if hasattr(plant, "tables") else read_plant(plant)
    return PlantView(Declaration("test", BUILDING_READS, BUILDING_SETTINGS), plant.tables, plant.settings)


def polygons(boxes, margin=0.0):
    x, y, width, depth = np.reshape(boxes, (-1, 4)).T
    return shapely.box(x - width / 2 - margin, y - depth / 2 - margin, x + width / 2 + margin, y + depth / 2 + margin)


def free_floor(floor, margin=1e-5):
    """What a unit may stand on, doors and aisles aside, less a margin for rounding."""
    walls = shapely.box(*np.add(floor.low, margin), *np.subtract(floor.high, margin))
    return walls.difference(shapely.union_all(polygons(floor.boxes("blocked"), margin)))
