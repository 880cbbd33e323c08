"""The hall of a drawing, with its columns, doors and aisles. All is in metres, from an origin within the drawing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import shapely
from shapely import LineString, Point, Polygon
from shapely.geometry.base import BaseGeometry

from cellwright.intake.drawings.entities import Line
from cellwright.intake.drawings.rooms import (
    NARROWEST_DOOR,
    NEAR_DOOR,
    THICKEST_WALL,
    Room,
    ends_of,
    find_rooms,
    segments,
)

# Rooms are one if a way of this width joins them. Where a point says which room is meant, that takes a wider gap.
_VEHICLE_WAY, _WIDE_GAP = 1.5, 2.5
# Half the thickness that is given to a wall which is one line, and the distance within which two lines touch.
_HALF_LINE, _TOUCH = 0.01, 0.05
# A gap with no door's symbol is a slip of the pen below this width.
_NARROWEST_OPENING = 0.75
# A line that sticks out this far from others is no wall.
_TICK = 0.08
# Corners that lie this near a straight line are dropped.
_STRAIGHT = 2e-6
# A closed shape that stands alone is a column up to this size. A closed aisle is an outline up to this width.
_LARGEST_COLUMN, _WIDEST_AISLE = 2.0, 8.0
# The space between the two lines of a wall is no floor: nor is any slit of less than twice this width and this area.
_HALF_SLIT, _SLIT_AREA = 0.22, 0.1


@dataclass(frozen=True)
class Plan:
    """The lines of each kind of layer. `doors` are by their kind in `drawn_shapes`."""

    walls: Sequence[Line]
    blocked: Sequence[Line]
    doors: Mapping[str, Sequence[Line]]
    aisles: Sequence[Line]


def hall_shapes(plan: Plan, inside: Point | None) -> list[tuple[str, BaseGeometry]]:
    """(kind, line) for the room that holds the point, else for the largest. Empty if there is no such room."""
    symbols = [(kind, hull) for kind, lines in plan.doors.items() for hull in _symbols(lines)]
    walls, hulls = _without_ticks(_drawn(plan.walls)), [hull for _, hull in symbols]
    # With no point to say which room is meant, rooms that a vehicle's door joins are one.
    open_ways = shapely.union_all([_through_wall(hull) for hull in hulls if inside is None])
    closing = hulls if inside is not None else [hull for hull in hulls if _sides(hull)[1] < _VEHICLE_WAY]
    walls, blocked = _opened(walls, open_ways), _filled(_drawn(plan.blocked))
    columns = _columns(walls)
    in_walls = [part.boundary for part in shapely.get_parts(blocked) if shapely.dwithin(part, walls, NEAR_DOOR)]
    bounding = shapely.union_all([walls.difference(columns.buffer(_TOUCH / 2)), *in_walls])
    margins = (_body(line) for line in (*plan.walls, *plan.blocked) if line.margin)
    thick = shapely.union_all(list(margins))
    solid = shapely.union_all([blocked, columns, thick if open_ways.is_empty else thick.difference(open_ways)])
    # Piers between wide doors look like columns, and may be all that there is of a wall.
    for lines in (bounding, walls):
        rooms = find_rooms(lines, closing, _VEHICLE_WAY if inside is None else _WIDE_GAP)
        if room := _chosen(rooms, solid, inside):
            break
    else:
        return []
    hall = _floor_of(room.floor, shapely.union_all([walls, _drawn(plan.blocked)]), solid, inside)
    shapes: list[tuple[str, BaseGeometry]] = [("hall", hall.exterior), *(("solid", ring) for ring in hall.interiors)]
    return (
        [] if hall.is_empty else [*shapes, *_doors(room, rooms, symbols), *_aisles(plan.aisles, Polygon(hall.exterior))]
    )


def _drawn(lines: Sequence[Line]) -> BaseGeometry:
    """The lines, cut where they cross."""
    return shapely.unary_union(shapely.MultiLineString([line.points for line in lines]), grid_size=1e-6)


def _without_ticks(walls: BaseGeometry) -> BaseGeometry:
    """The walls without the short loose ends of lines that overshoot a corner, or that mark a door."""
    lines = shapely.get_parts(shapely.line_merge(walls))
    loose_ends = ends_of(lines)[1].reshape(2, -1).sum(axis=0)
    return shapely.MultiLineString(list(lines[(loose_ends != 1) | (shapely.length(lines) > _TICK)]))


def _body(line: Line) -> BaseGeometry:
    return LineString(line.points).buffer(line.margin, cap_style="square", join_style="mitre")


def _filled(lines: BaseGeometry) -> BaseGeometry:
    """All that the lines enclose, though they have small gaps."""
    exact = shapely.union_all(shapely.get_parts(shapely.polygonize(shapely.get_parts(lines))))
    loose = shapely.get_parts(lines.difference(exact).buffer(_TOUCH, cap_style="square", join_style="mitre"))
    nearly = (Polygon(part.exterior).buffer(-_TOUCH, join_style="mitre") for part in loose if len(part.interiors))
    return shapely.union_all([exact, *nearly])


def _groups(lines: BaseGeometry, gap: float) -> Iterator[BaseGeometry]:
    """The lines in groups that are further than this gap from each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    parts = shapely.get_parts(shapely.line_merge(lines))
    if len(parts):
        one, other = shapely.STRtree(parts).query(parts, "dwithin", distance=gap)
        _, group = connected_components(coo_array((np.ones(len(one)), (one, other)), (len(parts),) * 2))
        order = np.argsort(group, kind="stable")
        yield from np.asarray(shapely.multilinestrings(parts[order], indices=group[order]))


def _columns(walls: BaseGeometry) -> BaseGeometry:
    """The small closed shapes that stand alone. The way between two of them is no doorway."""
    small = (
        g for g in _groups(walls, NEAR_DOOR) if np.ptp(np.reshape(g.bounds, (2, 2)), axis=0).max() <= _LARGEST_COLUMN
    )
    return shapely.union_all([_filled(group) for group in small])


def _symbols(lines: Sequence[Line]) -> list[BaseGeometry]:
    """The hull of each door's symbol. The two leaves of a double door are one."""
    return [group.convex_hull for group in _groups(_drawn(lines), 3 * _TOUCH)]


def _sides(hull: BaseGeometry) -> tuple[float, float, LineString]:
    """The short and the long side of the least rectangle around a symbol, and its long axis."""
    a, b, c, d = shapely.get_coordinates(shapely.oriented_envelope(hull.buffer(1e-4, cap_style="flat")))[:4]
    across, along = sorted(
        [LineString([(a + b) / 2, (c + d) / 2]), LineString([(b + c) / 2, (d + a) / 2])], key=shapely.length
    )
    return across.length, along.length, along


def _through_wall(hull: BaseGeometry) -> BaseGeometry:
    """What a wide door that is drawn as a line or a thin bar takes out of the wall beneath it."""
    short, long, axis = _sides(hull)
    is_bar = short <= THICKEST_WALL and long >= max(_VEHICLE_WAY, 3 * short)
    return axis.buffer(short / 2 + NEAR_DOOR, cap_style="flat") if is_bar else Polygon()


def _opened(walls: BaseGeometry, ways: BaseGeometry) -> BaseGeometry:
    """The walls without what lies in these ways. A wall that only runs along the side of one stays."""
    if ways.is_empty:
        return walls
    within = shapely.get_parts(walls.intersection(ways))
    sides = within[shapely.covers(ways.boundary.buffer(1e-3), within) & (shapely.length(within) > 0)]
    return shapely.union_all([walls.difference(ways), *sides], grid_size=1e-6)


def _chosen(rooms: list[Room], solid: BaseGeometry, inside: Point | None) -> Room | None:
    if inside is not None:
        holding = (room for room in rooms if Polygon(room.floor.exterior).covers(inside))
        return min(holding, key=lambda room: Polygon(room.floor.exterior).area, default=None)
    return max(rooms, key=lambda room: round(room.floor.difference(solid).area, 3), default=None)


def _floor_of(room: BaseGeometry, lines: BaseGeometry, solid: BaseGeometry, inside: Point | None) -> Polygon:
    """The room without its columns, the lines that stand free in it, and slits. Of several pieces, one is kept."""
    room = room.simplify(_STRAIGHT)
    stray = lines.difference(solid.buffer(1e-3, join_style="mitre")).intersection(
        room.buffer(-1e-3, join_style="mitre")
    )
    free = room.difference(solid).difference(stray.buffer(_HALF_LINE, cap_style="square", join_style="mitre"))
    opened = free.buffer(-_HALF_SLIT, join_style="mitre").buffer(_HALF_SLIT + 1e-5, join_style="mitre")
    slits = [part for part in shapely.get_parts(free.difference(opened)) if part.area > _SLIT_AREA]
    free = free.difference(shapely.union_all(slits).buffer(2e-5, join_style="mitre"))
    pieces = [piece for piece in shapely.get_parts(shapely.set_precision(free, 1e-6)) if piece.area]
    chosen = max(pieces, key=lambda p: (inside is not None and p.covers(inside), p.area), default=Polygon())
    return cast(Polygon, chosen.simplify(_STRAIGHT).normalize())


def _doors(room: Room, rooms: list[Room], symbols: list[tuple[str, BaseGeometry]]) -> list[tuple[str, BaseGeometry]]:
    """The room's doorways, and the stretches of its wall that have a door's symbol though they have no gap."""
    found: list[tuple[str, BaseGeometry]] = []
    rim = cast(Polygon, room.floor.simplify(_STRAIGHT)).exterior
    gaps = [gap for gap in room.doorways if rim.dwithin(gap.centroid, _TOUCH)]
    for gap in gaps:
        kinds = (kind for kind, hull in symbols if hull.dwithin(gap.centroid, THICKEST_WALL))
        if (kind := next(kinds, "opening")) != "opening" or gap.length >= _NARROWEST_OPENING:
            found.append((kind, gap))
    corners = shapely.get_coordinates(rim)
    sides = segments(corners[:-1], corners[1:])
    doorways = shapely.MultiPoint([gap.centroid for each in rooms for gap in each.doorways])
    for kind, hull in symbols:
        if not hull.dwithin(doorways, THICKEST_WALL):
            near = sides[shapely.dwithin(sides, hull, THICKEST_WALL)]
            shadows = (_shadow(hull, side) for side in near)
            door = max(shadows, key=lambda line: line.length - line.distance(hull), default=LineString())
            found += [(kind, door)] * (door.length >= NARROWEST_DOOR)
    others = shapely.GeometryCollection([each.floor for each in rooms if each is not room])
    aside = (door.length < _VEHICLE_WAY and others.dwithin(door.centroid, THICKEST_WALL) for _, door in found)
    found = [("side_door" if narrow else kind, door) for (kind, door), narrow in zip(found, aside, strict=True)]
    return sorted(found, key=lambda door: (round(door[1].centroid.x, 3), round(door[1].centroid.y, 3)))


def _shadow(hull: BaseGeometry, side: LineString) -> LineString:
    """The stretch of a wall that lies beside the symbol."""
    along = shapely.line_locate_point(side, shapely.points(shapely.get_coordinates(hull)))
    return LineString([side.interpolate(along.min()), side.interpolate(along.max())])


def _aisles(lines: Sequence[Line], hall: Polygon) -> Iterator[tuple[str, BaseGeometry]]:
    """What is closed and narrow is an aisle's outline, as is a line with a width. Any other line is a centre line."""
    # A curve's margin is far less than this.
    wide = [line for line in lines if line.margin >= NARROWEST_DOOR / 2]
    drawn = _drawn([line for line in lines if line.margin < NARROWEST_DOOR / 2])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(drawn)))
    narrow = [face for face in faces if face.buffer(-_WIDEST_AISLE / 2).is_empty]
    # The island within a ring of aisles is not one of them.
    islands = shapely.union_all([Polygon(ring) for face in narrow for ring in face.interiors])
    bands = [LineString(line.points).buffer(line.margin, cap_style="flat", join_style="mitre") for line in wide]
    area = shapely.union_all([*(face for face in narrow if not islands.covers(face)), *bands])
    within = shapely.set_precision(area.intersection(hall), 1e-6).simplify(_STRAIGHT)
    yield from (("aisle", ring) for ring in shapely.get_rings([p for p in shapely.get_parts(within) if p.area]))
    centres = shapely.get_parts(drawn.difference(area.buffer(1e-4)).intersection(hall.buffer(1e-4)))
    yield from (("centre_line", line) for line in centres if line.length > NEAR_DOOR)
