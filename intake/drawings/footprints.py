"""What stands on a drawing's layers of machines: blocks and closed outlines, each with the texts that may name it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from cellwright.factory.arrays import Floats
from cellwright.intake.drawings.entities import Block, Entity


@dataclass(frozen=True)
class Footprint:
    """The lower left and upper right corner of a block or an outline. `names` come surest first.

    `blocks` are those that hold it, the outermost first, and then its own. An outline outside all blocks has none.
    """

    corners: Floats
    names: tuple[str, ...]
    blocks: tuple[Block, ...]


def footprints(machines: Sequence[Entity], everything: Sequence[Entity], tolerance: float) -> Iterator[Footprint]:
    """Every block at any depth, the outer ones first, and then the outlines. A label may be on any layer."""
    lines: dict[tuple[Block, ...], list[Floats]] = {(): []}
    for entity in machines:
        drawn = [line.points for line in entity.lines(tolerance) if np.isfinite(line.points).all()]
        for depth in range(bool(entity.blocks), len(entity.blocks) + 1) if drawn else ():
            lines.setdefault(entity.blocks[:depth], []).extend(drawn)
    texts = [entity for entity in everything if entity.text] if machines else []
    anchors = shapely.STRtree([shapely.Point(entity.anchor) for entity in texts])

    def labels(area: shapely.Geometry, blocks: tuple[Block, ...]) -> tuple[str, ...]:
        within = (texts[index] for index in sorted(anchors.query(area, "covers")))
        return tuple(entity.text or "" for entity in within if len(entity.blocks) <= len(blocks))

    holders = {blocks[:-1] for blocks in lines if blocks}
    for blocks in sorted(filter(None, lines), key=len):
        corners = np.quantile(np.concatenate(lines[blocks]), (0, 1), axis=0)
        *attributes, name = blocks[-1].names
        # A text on a block of blocks is more likely the label of one of those.
        written = labels(shapely.box(*corners.ravel()), blocks) if blocks not in holders else ()
        yield Footprint(corners, (*attributes, *written, name), blocks)
    for outline in _outlines(lines[()]):
        yield Footprint(np.reshape(outline.bounds, (2, 2)), labels(outline, ()), ())


def _outlines(lines: list[Floats]) -> list[shapely.Polygon]:
    """The closed polylines, and what the other lines enclose, but for details within another outline."""
    closed = [len(points) > 3 and np.allclose(points[0], points[-1], rtol=0) for points in lines]
    loose = shapely.MultiLineString([points for points, shut in zip(lines, closed, strict=True) if not shut])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.unary_union(loose))))
    rings = [*(points for points, shut in zip(lines, closed, strict=True) if shut), *(face.exterior for face in faces)]
    found = sorted((shapely.Polygon(ring).convex_hull for ring in rings), key=lambda hull: -hull.area)
    hulls = [hull for hull in found if isinstance(hull, shapely.Polygon)]
    if not hulls:
        return []
    inner, outer = shapely.STRtree(hulls).query(hulls, "covered_by")
    details = set(inner[outer < inner].tolist())
    return [hull for index, hull in enumerate(hulls) if index not in details]
