"""Finds the rooms between a drawing's wall lines, though those have gaps, doorways and stray ends. All is in metres.

The free space is cut into triangles between points along the walls (Delaunay's triangulation), so an edge that is no
wall is as long as the way across it is wide. Triangles are joined across their edges, the longest first. An edge that
would join two spaces which are both clearly wider than itself is a doorway, and is left closed where it leads outside.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from cellwright.factory.arrays import Flags, Floats, Ints

# Points stand this far apart along the walls, and further where there would be more than so many.
_SPACING, _MOST_POINTS = 0.25, 60_000
# A line that ends this far short of another is drawn on until it meets it.
_SLIP = 0.3
# The spaces on both sides of a doorway are at least this many times as wide as it is.
_WIDER = 1.25
# The thickest wall, and how far a door's symbol may be from its doorway.
THICKEST_WALL, NEAR_DOOR = 0.8, 0.35
# The least width of a doorway, and the least area of a room.
NARROWEST_DOOR, _LEAST_ROOM = 0.6, 2.0


@dataclass(frozen=True)
class Room:
    """A room's floor, and the lines across the doorways that close it."""

    floor: Polygon
    doorways: list[shapely.LineString]


def find_rooms(walls: BaseGeometry, doors: list[BaseGeometry], joining: float) -> list[Room]:
    """Every closed room, the largest first. Each of the `doors` closes the doorway that it covers.

    Any other gap makes one room of two, if it is at least `joining` wide.
    """
    if walls.is_empty:
        return []
    mesh = _Mesh.between(_mended(walls))
    closed = mesh.walls | _under(mesh, doors)
    _, doorways = _spaces(mesh, closed, joining)
    # A doorway in a thick wall has two faces, and the room ends at its own.
    closed |= doorways | _beside(mesh, doorways)
    space, _ = _spaces(mesh, closed, joining)
    areas = np.bincount(space, mesh.areas)
    areas[space[mesh.outside]] = 0
    sides = space[mesh.triangles]
    border = np.flatnonzero(sides[:, 0] != sides[:, 1])
    rooms = []
    for number in np.flatnonzero(areas >= _LEAST_ROOM):
        edges = border[(sides[border] == number).any(axis=1)]
        pieces = shapely.get_parts(shapely.build_area(shapely.multilinestrings(mesh.lines(edges))))
        gaps = edges[~mesh.walls[edges] & (mesh.lengths[edges] >= NARROWEST_DOOR)]
        rooms += [Room(piece, list(mesh.lines(gaps))) for piece in pieces if piece.area >= _LEAST_ROOM]
    return sorted(rooms, key=lambda room: -round(room.floor.area, 6))


def segments(starts: Floats, ends: Floats) -> np.ndarray:
    """A straight line from each start to its end."""
    return np.asarray(shapely.linestrings(np.stack([starts, ends], axis=1)))


def ends_of(lines: np.ndarray) -> tuple[Floats, Flags]:
    """The lines' first points and then their last ones, and whether each is loose: no other is in the same place."""
    ends = np.concatenate([shapely.get_coordinates(shapely.get_point(lines, at)) for at in (0, -1)])
    _, which, meeting = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    return ends, meeting[which] == 1


def _mended(walls: BaseGeometry) -> BaseGeometry:
    """The lines, cut where they cross, with each loose end drawn on to a line or another such end just ahead of it."""
    lines = shapely.get_parts(shapely.line_merge(shapely.unary_union(walls, grid_size=1e-6)))
    ends, loose = ends_of(lines)
    before = np.concatenate([shapely.get_coordinates(shapely.get_point(lines, at)) for at in (1, -2)])
    ends, before = ends[loose], before[loose]
    ahead = (ends - before) / np.hypot(*(ends - before).T)[:, None]
    rays = segments(ends + ahead * 1e-5, ends + ahead * _SLIP)
    others = np.concatenate([rays, lines])
    ray, other = shapely.STRtree(others).query(rays, "intersects")
    ray, other = ray[ray != other], other[ray != other]
    reach = np.full(len(rays), np.inf)
    np.minimum.at(
        reach, ray, shapely.distance(shapely.points(ends[ray]), shapely.intersection(rays[ray], others[other]))
    )
    met = np.isfinite(reach)
    added = segments(ends[met], ends[met] + ahead[met] * reach[met, None])
    return shapely.line_merge(shapely.union_all([*lines, *added], grid_size=1e-6))


@dataclass(frozen=True)
class _Mesh:
    """Each inner edge has two `ends` and two `triangles`. It is a `narrows` if both those have a longer edge."""

    ends: Floats
    triangles: Ints
    lengths: Floats
    walls: Flags
    narrows: Flags
    areas: Floats
    outside: Flags

    @classmethod
    def between(cls, walls: BaseGeometry) -> "_Mesh":
        from scipy.spatial import Delaunay

        spacing = max(_SPACING, walls.length / _MOST_POINTS)
        points = np.unique(shapely.get_coordinates(shapely.segmentize(walls, spacing)), axis=0)
        low, high = points.min(axis=0), points.max(axis=0)
        # Triangles that reach one of four far corners are outside.
        far = (low + high) / 2 + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (2 * (high - low).max() + 1)
        mesh = Delaunay(points := np.concatenate([far, points]))
        corners = points[mesh.simplices]
        # A triangle's edge k lies opposite its corner k, and borders on its neighbour k.
        edges = np.stack([np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)], axis=2)
        sides = edges[:, :, 0] - edges[:, :, 1]
        lengths = np.hypot(sides[..., 0], sides[..., 1])
        areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
        one, k = np.nonzero(mesh.neighbors > np.arange(len(corners))[:, None])
        triangles, length = np.column_stack([one, mesh.neighbors[one, k]]), lengths[one, k]
        narrows = length < lengths.max(axis=1)[triangles].min(axis=1)
        outside = (mesh.simplices < len(far)).any(axis=1)
        return cls(edges[one, k], triangles, length, length <= spacing * 1.001, narrows, areas, outside)

    def lines(self, edges: Ints) -> np.ndarray:
        return np.asarray(shapely.linestrings(self.ends[edges]))

    @property
    def passages(self) -> Ints:
        """The edges that could be doorways."""
        return np.flatnonzero(self.narrows & ~self.walls & (self.lengths >= NARROWEST_DOOR))


def _spaces(mesh: _Mesh, closed: Flags, joining: float) -> tuple[Ints, Flags]:
    """The number of each triangle's space, and the edges that were left closed as doorways."""
    parent = np.where(mesh.outside, mesh.outside.argmax(), np.arange(len(mesh.areas))).tolist()
    widest = np.where(mesh.outside, np.inf, 0.0).tolist()

    def root(triangle: int) -> int:
        while parent[triangle] != triangle:
            parent[triangle] = parent[parent[triangle]]
            triangle = parent[triangle]
        return triangle

    order = np.argsort(-mesh.lengths, kind="stable")
    order, doorways = order[~closed[order]], np.zeros(len(closed), bool)
    for edge, pair, length in zip(
        order.tolist(), mesh.triangles[order].tolist(), mesh.lengths[order].tolist(), strict=True
    ):
        narrow, wide = sorted(map(root, pair), key=widest.__getitem__)
        if narrow == wide:
            continue
        if widest[narrow] > length * _WIDER and (widest[wide] == np.inf or length < joining - 1e-6):
            doorways[edge] = True
        else:
            parent[narrow], widest[wide] = wide, max(widest[wide], length)
    space = np.array([root(triangle) for triangle in range(len(parent))])
    return space, doorways & (np.ptp(space[mesh.triangles], axis=1) > 0)


def _under(mesh: _Mesh, doors: list[BaseGeometry]) -> Flags:
    """The passages that lie under a door's symbol."""
    found, passages = np.zeros(len(mesh.lengths), bool), mesh.passages
    if doors:
        found[passages[shapely.STRtree(mesh.lines(passages)).query(shapely.buffer(doors, NEAR_DOOR), "covers")[1]]] = (
            True
        )
    return found


def _beside(mesh: _Mesh, doorways: Flags) -> Flags:
    """The passages that are as wide as one of these doorways, and within a wall's thickness of it."""
    found, passages, given = np.zeros(len(doorways), bool), mesh.passages, np.flatnonzero(doorways)
    doorway, near = shapely.STRtree(mesh.lines(passages)).query(
        shapely.buffer(mesh.lines(given), THICKEST_WALL), "covers"
    )
    found[passages[near[np.abs(mesh.lengths[passages[near]] / mesh.lengths[given[doorway]] - 1) < 0.05]]] = True
    return found
