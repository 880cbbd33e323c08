"""Opens a DXF, and lists what its model space shows, with every block put in its place."""

import io
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.intake import limits
from cellwright.intake.findings import Place
from cellwright.intake.recognition import SAVE_AS_DXF
from cellwright.intake.text import shown

_BINARY_START, _DWG_START = b"AutoCAD Binary DXF", b"AC10"
_CURVES = ("LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID", "TRACE", "3DFACE")
_TEXTS = ("TEXT", "MTEXT")
# A curve is cut into at most this many straight pieces for each quarter turn.
_MOST_PIECES = 32
# The share of an arc's chord by which the Bézier curve that stands for the arc may stray from it.
_ARC_ERROR = 3e-4


@dataclass(frozen=True, eq=False)
class Block:
    """One placed copy of a block. `names` are the texts of its attributes, and then its own name."""

    layer: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Line:
    """Straight pieces, in the drawing's coordinates. The true line is nowhere further from them than `margin`."""

    points: Floats
    margin: float = 0.0


@dataclass(frozen=True, eq=False)
class Entity:
    """Something drawn. `blocks` hold it, the outermost first, and `matrix` puts it where they stand."""

    source: Any
    layer: str
    blocks: tuple[Block, ...]
    matrix: Floats

    @property
    def text(self) -> str | None:
        """What it says, if it is a text."""
        return " ".join(self.source.plain_text().split()) if self.source.dxftype() in _TEXTS else None

    @property
    def anchor(self) -> Floats:
        """Where a text stands, or an arc's centre."""
        source, kind = self.source, self.source.dxftype()
        if kind == "MTEXT":
            return np.asarray(self._placed([source.dxf.insert])[0])
        at = source.dxf.center if kind == "ARC" else source.get_placement()[1]
        return np.asarray(self._placed([source.ocs().to_wcs(at)])[0])

    @cached_property
    def pieces(self) -> list[list[Floats]]:
        """Each of its paths, as the control points of each straight piece (two) and each Bézier curve (more)."""
        from ezdxf import path

        source, kind, paths = self.source, self.source.dxftype(), []
        if kind == "LINE":
            return [[self._placed([source.dxf.start, source.dxf.end])]]
        # What is degenerate, or is a mesh, has no path.
        with suppress(TypeError, ValueError, ArithmeticError, IndexError):
            if kind == "MLINE":
                paths = [path.make_path(part) for part in source.virtual_entities() if part.dxftype() in _CURVES]
            elif kind in (*_CURVES, "HATCH", "MPOLYGON"):
                paths = list(path.make_path(source).sub_paths())
        found = []
        for each in paths:
            ends = [each.start, *(command.end for command in each.commands())]
            # A command holds its end, and then its control points.
            controls = (
                [start, *command[1:], command[0]] for start, command in zip(ends, each.commands(), strict=False)
            )
            found.append([self._placed(points) for points in controls])
        return [pieces for pieces in found if pieces]

    def lines(self, tolerance: float) -> Iterator[Line]:
        """Its paths, with curves cut into pieces that keep about this near. A polyline's width adds to the margin."""
        wide = self._width() / 2 * float(np.linalg.norm(self.matrix[:2, :2], 2)) if self._width() else 0.0
        for pieces in self.pieces:
            run: list[Floats] = []
            for controls in pieces:
                if len(controls) == 2:
                    run += list(controls[bool(run) :])
                    continue
                yield from [Line(np.array(run), wide)] if run else []
                run = []
                points, margin = _flattened(controls, tolerance)
                yield Line(points, margin + wide)
            yield from [Line(np.array(run), wide)] if run else []

    def _width(self) -> float:
        source = self.source
        if source.dxftype() == "LWPOLYLINE" and source.has_width:
            return float(np.max(source.get_points("se"), initial=source.dxf.const_width))
        return float(source.dxf.default_start_width) if source.dxftype() == "POLYLINE" else 0.0

    def _placed(self, points: list[Any]) -> Floats:
        return np.asarray(np.array([(p[0], p[1], p[2], 1.0) for p in points]) @ self.matrix[:, :2])


def _flattened(controls: Floats, tolerance: float) -> tuple[Floats, float]:
    """Points on a Bézier curve, by de Casteljau's rule, and a bound on how far their chords stray from it."""
    degree = len(controls) - 1
    bend = degree * (degree - 1) / 8 * np.hypot(*np.diff(controls, 2, axis=0).T).max()
    count = int(np.clip(np.nan_to_num(np.ceil(np.sqrt(bend / tolerance))), 1, _MOST_PIECES))
    along, points = np.linspace(0, 1, count + 1)[:, None], controls[:, None]
    for _ in range(degree):
        points = points[:-1] * (1 - along) + points[1:] * along
    return points[0], float(bend / count**2 + _ARC_ERROR * np.hypot(*(controls[-1] - controls[0])))


@dataclass(frozen=True)
class Model:
    """A drawing's entities. `unit_code` is its $INSUNITS, and `hidden` are the layers that are off or frozen."""

    entities: list[Entity]
    unit_code: int
    hidden: frozenset[str]
    damaged: bool


def read_model(place: Place, data: bytes) -> Model:
    """Raises `InputError` if the bytes are no DXF, or if its blocks would expand beyond the limits."""
    if data.startswith(_DWG_START):
        raise place.error("It is a DWG, which cannot be read.", SAVE_AS_DXF)
    if not data.strip():
        raise place.unsettled("The file is empty.")
    document, damaged = _document(place, data)
    space = document.modelspace()
    if (count := _count(place, space, {}, 0)[0]) > limits.DRAWING_ENTITIES:
        message = f"With its blocks expanded it has {count:,} entities; the limit is {limits.DRAWING_ENTITIES:,}."
        raise place.error(message, "Save a copy with only the walls, columns, doors, aisles and machines.")
    hidden = frozenset(layer.dxf.name.casefold() for layer in document.layers if layer.is_off() or layer.is_frozen())
    code = document.header.get("$INSUNITS", 0) if b"$INSUNITS" in data else 0
    return Model(list(_entities(space, (), np.eye(4))), code, hidden, damaged)


def _document(place: Place, data: bytes) -> tuple[Any, bool]:
    """The drawing, and whether a part of it was lost."""
    from ezdxf import recover
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    # Its remarks on each flaw would go straight to the terminal.
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    try:
        if data.startswith(_BINARY_START):
            document = Drawing.load(binary_tags_loader(data))
            auditor = document.audit()
        else:
            document, auditor = recover.read(io.BytesIO(data))
    # A damaged file may fail anywhere in the library, with any error.
    except Exception as error:
        raise place.error(f"It cannot be read as a DXF: {shown(str(error))}", SAVE_AS_DXF) from None
    return document, auditor.has_errors or b"EOF" not in data[-200:]


def _count(place: Place, block: Any, known: dict[str, tuple[int, int]], depth: int) -> tuple[int, int]:
    """The entities that a block expands to, and the levels of blocks within it, without expanding any."""
    count = levels = 0
    for entity in block:
        count += 1 + (
            len(entity) // limits.CORNERS_OF_AN_ENTITY if entity.dxftype() in ("LWPOLYLINE", "POLYLINE") else 0
        )
        if entity.dxftype() == "INSERT" and (inner := entity.block()) is not None:
            if inner.name not in known and depth < limits.BLOCK_DEPTH:
                known[inner.name] = _count(place, inner, known, depth + 1)
            size, below = known.get(inner.name, (0, 0))
            if depth + 1 + below > limits.BLOCK_DEPTH:
                message = (
                    f"Block {shown(inner.name)} holds itself, or nests deeper than the limit of {limits.BLOCK_DEPTH}."
                )
                raise place.error(message, "Explode that block, and save again.")
            copies = max(entity.dxf.row_count, 1) * max(entity.dxf.column_count, 1)
            count, levels = count + copies * (size + 1 + len(entity.attribs)), max(levels, below + 1)
    return count, levels


def _entities(block: Any, around: tuple[Block, ...], matrix: Floats) -> Iterator[Entity]:
    for entity in block:
        if not entity.dxf.is_supported("layer") or entity.dxf.get("invisible"):
            continue
        # Within a block, layer 0 means the layer on which the block is placed.
        layer = around[-1].layer if around and entity.dxf.layer == "0" else entity.dxf.layer
        if entity.dxftype() != "INSERT":
            yield Entity(entity, layer, around, matrix)
        elif (inner := entity.block()) is not None:
            names = (*(attribute.plain_text() for attribute in entity.attribs), entity.dxf.name)
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                placed = np.array(list(copy.matrix44().rows())) @ matrix
                yield from _entities(inner, (*around, Block(layer, names)), placed)
