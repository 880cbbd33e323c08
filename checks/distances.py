"""The evaluators' own distances on a floor, which share no arithmetic with `factory/floor`.

From there they take only the corners of each unit's way to an aisle, which they confirm and measure themselves.

Equally good paths along aisles may differ in length, so a distance is a range: [least or most, from, to]. Its ends are
equal on a floor without aisles. A rectangle here is [lower left or upper right corner, axis].
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import NORMALS, Floor
from cellwright.factory.floor.tables import floor_of
from cellwright.factory.floor.walks import walks
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed

# The direction in which a unit looks, by its `facing`.
LOOKS: dict[str | None, tuple[int, int]] = {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}
# Paths are traced between this many places, spread over all. The others are only known to be no nearer than directly.
_TRACED = 16
# What a length costs a driver in an aisle but off its centre line, and outside the aisles.
_BESIDE_LINE, _UNPAVED = 3.0, 1000.0
# Half the thickness of a wall that is drawn as a line, the error of a rounded coordinate, and that of a whole path.
_HALF_WALL, _ROUNDING, _PATH_ERROR = 2e-6, 1.25e-7, 1e-3


def rectangles(frame: pl.DataFrame) -> Floats:
    """[row, corner, axis] of a table with (x, y, width, depth)."""
    centres, sizes = (np.column_stack([frame[a], frame[b]]) for a, b in (("x", "y"), ("width", "depth")))
    return np.stack([centres - sizes / 2, centres + sizes / 2], axis=1)


def separation(these: Floats, those: Floats) -> Floats:
    """[axis, this, that]: the free length between two rectangles. They overlap where it is negative on both axes."""
    (low, high), (other_low, other_high) = (np.ascontiguousarray(r.transpose(1, 2, 0)) for r in (these, those))
    return np.asarray(np.maximum(low[:, :, None] - other_high[:, None], other_low[:, None] - high[:, :, None]))


def floor_range(
    plant: PlantView, placed: Floats, floor: pl.DataFrame, facing: Sequence[str | None] | pl.Series = ()
) -> Floats:
    """The range of distances over these rectangles and then the stations, NaN where one has no place."""
    stations, zones, kinds = plant.settings.stations, rectangles(floor), floor["kind"].to_numpy()
    doors, shared = np.full((2, 2, 2), np.nan), stations.input == stations.output
    for end, (kind, station) in enumerate((("input", stations.input), ("output", stations.output))):
        if (preference := (kinds == kind) * (1 + (floor["name"].to_numpy() == station))).any():
            doors[end] = zones[preference.argmax()].mean(axis=0)
    places = np.concatenate([placed, np.where(np.isnan(doors) & shared, doors[::-1], doors)])
    looks = np.zeros((len(places), 2))
    looks[: len(facing)] = np.array([LOOKS.get(side, (0, 0)) for side in facing]).reshape(-1, 2)
    found, known = np.stack([_direct(plant, places, looks)] * 2), np.flatnonzero(~np.isnan(places.sum(axis=(1, 2))))
    if "aisle" in kinds and plant.settings.layout.shape != "double_row" and len(known):
        traced = known[np.linspace(0, len(known) - 1, min(len(known), _TRACED)).round().astype(int)]
        found[1] += np.inf
        boxes = np.hstack([places.mean(axis=1), np.ptp(places, axis=1)])[known]
        sides = (looks @ NORMALS.T > 0) | ~looks.any(axis=1, keepdims=True)
        ways = dict(zip(known, walks(Aisles(floor_of(floor)), boxes.round(9), sides[known]).corners, strict=True))
        found[:, traced[:, None], traced] = _along_aisles(
            places[traced], looks[traced], [ways[i] for i in traced], zones, kinds
        )
    # One station for both ends is left by its input door, and reached by its output door.
    return np.delete(found[:, :-1], -2, axis=2) if shared else found


def sealed_rooms(floor: Floor) -> Floats:
    """Rectangles that cover the floor which blocked zones cut off from a door."""
    kinds, doors = np.array([zone.kind for zone in floor.zones]), floor.boxes("input", "output")[:, :2]
    if not len(doors) or "blocked" not in kinds:
        return np.zeros((0, 2, 2))
    from scipy.ndimage import label

    zones = floor.boxes()[:, None, :2] + floor.boxes()[:, None, 2:] * [[-0.5], [0.5]]
    mesh = _FloorMesh(doors, zones, kinds, np.array([floor.low, floor.high]))
    rooms = label(mesh.open)[0]
    at_doors = (rooms[max(i - 1, 0) : i + 1, max(j - 1, 0) : j + 1] for i, j in mesh.starts)
    i, j = np.nonzero(mesh.open & ~np.all([np.isin(rooms, beside) for beside in at_doors], axis=0))
    return np.array([[mesh.x[2 * i], mesh.y[2 * j]], [mesh.x[2 * i + 2], mesh.y[2 * j + 2]]]).transpose(2, 0, 1)


def _direct(plant: PlantView, places: Floats, looks: Floats) -> Floats:
    """Between centres, where there are no aisles. In a double row, units that face each other's way are across."""
    settings, (x, y) = plant.settings.layout, places.mean(axis=1).T
    along, across = abs(x[:, None] - x), abs(y[:, None] - y)
    if settings.shape == "double_row":
        crossing = 0 if settings.aisle_width in ("auto", None) else settings.aisle_width
        return np.asarray(along + crossing * (looks[:, 1, None] * looks[:, 1] < 0))
    return np.asarray(np.sqrt(along**2 + across**2) if settings.metric == "euclidean" else along + across)


def _along_aisles(
    places: Floats, looks: Floats, ways: Sequence[Floats | None], zones: Floats, kinds: np.ndarray
) -> Floats:
    """Neighbours hand loads over directly, and the direct distance also stands in where there is no path.

    A place without one of the `ways` takes the shortest to an aisle.
    """
    centres, walked = places.mean(axis=1), np.zeros(len(places))
    direct, starts = abs(centres[:, None] - centres).sum(axis=2), centres.copy()
    for i, way in enumerate(ways):
        if way is not None:
            walked[i], starts[i] = _confirmed_way(way, places[i], looks[i], zones, kinds), way[-1]
    walls = next(iter(zones[kinds == "building"]), np.array([[-np.inf], [np.inf]]))
    least, most = _FloorMesh(starts, zones, kinds, walls).path_range() + walked + walked[:, None]
    stranded = np.isinf(least.diagonal())
    between = separation(places, places)
    near = between.clip(0).sum(axis=0) <= np.ptp(zones[kinds == "aisle"], axis=1).min() + _HALF_WALL
    backs = (((centres - centres[:, None]) * looks[:, None] < 0) & (between.T > -_HALF_WALL)).any(axis=2)
    near &= ~(backs & (looks @ looks.T < 0))
    spans = np.sort(np.stack(np.broadcast_arrays(centres[:, None], centres), axis=2), axis=2).reshape(-1, 2, 2)
    unhindered = (separation(spans, zones[kinds == "blocked"]).max(axis=0) > _ROUNDING).all(axis=1).reshape(near.shape)
    least = np.where(near | np.isinf(least), direct, least - _PATH_ERROR)
    return np.stack([least, np.where((near & unhindered) | stranded | stranded[:, None], direct, most + _PATH_ERROR)])


def _confirmed_way(way: Floats, place: Floats, look: Floats, zones: Floats, kinds: np.ndarray) -> float:
    """The length of a unit's way, which must lead from its centre through the side that it faces to a centre line."""
    aisles, legs = zones[kinds == "aisle"], np.diff(way, axis=0)
    sizes, off = np.ptp(aisles, axis=1), abs(aisles.mean(axis=1) - way[-1])
    ends_on_line = (off <= sizes / 2 * (sizes >= sizes[:, ::-1] - _ROUNDING) + _HALF_WALL).all(axis=1).any()
    leaves = not look.any() or legs[0] @ look >= abs(look) @ np.ptp(place, axis=0) / 2 - _HALF_WALL
    through = separation(np.sort(np.stack([way[:-1], way[1:]], axis=1), axis=1), zones[kinds == "blocked"]).max(axis=0)
    # Doors lead through walls, and a unit of today's floor may itself stand on a blocked zone.
    passable = separation(zones[kinds == "blocked"], np.array([place, *zones[np.isin(kinds, ("input", "output"))]]))
    walled = (through[:, passable.max(axis=0).min(axis=1) >= 0] < -_HALF_WALL).any()
    if abs(way[0] - place.mean(axis=0)).max() > _HALF_WALL or not (leaves and ends_on_line) or walled:
        raise CheckFailed(f"The way {way.round(3).tolist()} does not lead from its unit's side to an aisle.")
    return float(abs(legs).sum())


class _FloorMesh:
    """Lines through the places and the zones' edges, as a raster of nodes, the edges between them, and faces.

    A pixel is a node where both its indexes are even, a face where both are odd, and otherwise an edge. `x` and `y`
    are the pixels' coordinates, `open` tells the faces that are not blocked, and `starts` has each place's node.
    """

    def __init__(self, places: Floats, zones: Floats, kinds: np.ndarray, walls: Floats) -> None:
        aisles, blocked = zones[kinds == "aisle"], zones[kinds == "blocked"]
        doors = zones[(kinds == "input") | (kinds == "output")]
        blocked = blocked + (_HALF_WALL - np.ptp(blocked, axis=1, keepdims=True) / 2).clip(0) * [[-1], [1]]
        corners = np.concatenate([*aisles, *blocked, *doors, aisles.mean(axis=1)])
        extent = np.concatenate([corners, places])
        walls = np.where(np.isfinite(walls), walls, [extent.min(axis=0) - 1, extent.max(axis=0) + 1])
        corners, starts, walls = (np.clip(marks, *walls).round(7) for marks in (corners, places, walls))
        lines = [np.unique(marks) for marks in np.concatenate([corners, starts, walls]).T]
        self.x, self.y = (np.convolve(np.repeat(along, 2), [0.5, 0.5], "valid") for along in lines)
        self.starts = np.column_stack(list(map(np.searchsorted, lines, starts.T)))
        self.outside = abs(starts - places).sum(axis=1)
        self.open = (~self.covered(blocked) | self.covered(doors))[1::2, 1::2]
        self.paved = self.covered(np.concatenate([aisles, doors]))
        # A centre line runs along an aisle's longer side, and a square aisle has two.
        middles, sizes = aisles.mean(axis=1, keepdims=True), np.ptp(aisles, axis=1, keepdims=True)
        lengthwise = sizes >= sizes[..., ::-1] - _ROUNDING
        self.on_line = self.covered(np.concatenate([np.where(lengthwise & k, aisles, middles) for k in np.eye(2) > 0]))
        # Drives keep to the lines of the zones. Those through the places are for walks.
        self.drivable = np.isin(self.x, corners[:, 0])[:, None] | np.isin(self.y, corners[:, 1])

    def covered(self, areas: Floats) -> Flags:
        """The pixels in or on any of these rectangles."""
        x, y = (
            (areas[:, 0, axis, None] - _ROUNDING <= along) & (along < areas[:, 1, axis, None] + _ROUNDING)
            for axis, along in enumerate((self.x, self.y))
        )
        return np.asarray(x.T.astype(float) @ y > 0)

    def cheapest(self, sources: np.ndarray, price: np.ndarray | float) -> Floats:
        """[source, node]: the least cost of a path beside open faces. An edge costs its length times its price."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        faces, (wide, deep) = np.zeros(np.add(self.paved.shape, 2), bool), self.paved[::2, ::2].shape
        faces[2:-2:2, 2:-2:2] = self.open
        i, j = np.nonzero(faces[:-2, 1:-1] | faces[2:, 1:-1] | faces[1:-1, :-2] | faces[1:-1, 2:])
        lengths = self.x[i + i % 2] - self.x[i - i % 2] + self.y[j + j % 2] - self.y[j - j % 2]
        ends = i // 2 * deep + j // 2, (i + 1) // 2 * deep + (j + 1) // 2
        graph = csr_array((lengths * np.broadcast_to(price, self.paved.shape)[i, j], ends), shape=(wide * deep,) * 2)
        return np.asarray(dijkstra(graph, directed=False, indices=sources))

    def path_range(self) -> Floats:
        """From each place to any of its nearest stops on a centre line, on to one of the other's, and off again.

        A drive is no shorter than the shortest path. It is no longer than its cost to the driver, less the surcharge
        for the unpaved length that no path avoids.
        """
        is_stop = self.on_line[::2, ::2]
        walks = np.where(is_stop.ravel(), self.cheapest(self.starts @ (is_stop.shape[1], 1), 1.0), np.inf)
        owner, stops = np.nonzero(walks < walks.min(axis=1, keepdims=True) + _PATH_ERROR / 10)
        dislike = np.select([~self.drivable, self.on_line, self.paved], [np.inf, 1, _BESIDE_LINE], _UNPAVED)
        prices = 1.0, dislike, (_UNPAVED - 1) * ~self.paved
        shortest, cost, surcharge = (self.cheapest(stops, price)[:, stops] for price in prices)
        least, most = np.full((len(walks),) * 2, np.inf), np.zeros((len(walks),) * 2)
        np.minimum.at(least, np.ix_(owner, owner), shortest)
        np.maximum.at(most, np.ix_(owner, owner), cost - np.nan_to_num(surcharge, posinf=0))
        walk = walks.min(axis=1) + self.outside
        return np.asarray(np.stack([least, most]) + walk[:, None] + walk)
