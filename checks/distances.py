"""The evaluators' own distances on a floor, which share no arithmetic with `factory/floor`.

Equally good paths along aisles may differ in length, so a distance is a range: [least or most, from, to]. Its ends are
equal on a floor without aisles. A rectangle here is [lower left or upper right corner, axis].
"""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.geometry import Floor
from cellwright.factory.view import PlantView

# Paths are traced between this many places, spread over all. The others are only known to be no nearer than directly.
_TRACED = 16
# What a length costs a driver in an aisle but off its centre line, and outside the aisles.
_BESIDE_LINE, _UNPAVED = 3.0, 1000.0
# Half the thickness of a wall that is drawn as a line, the error of a rounded coordinate, and that of a whole path.
_HALF_WALL, _ROUNDING, _PATH_ERROR = 2e-6, 1.25e-7, 1e-3


def rectangles(frame: pl.DataFrame) -> Floats:
    """[row, corner, axis] of a table with (x, y, width, depth)."""
    centres, sizes = frame["x", "y"].to_numpy(), frame["width", "depth"].to_numpy()
    return np.stack([centres - sizes / 2, centres + sizes / 2], axis=1)


def separation(these: Floats, those: Floats) -> Floats:
    """[axis, this, that]: the free length between two rectangles. They overlap where it is negative on both axes."""
    (low, high), (other_low, other_high) = (np.ascontiguousarray(r.transpose(1, 2, 0)) for r in (these, those))
    return np.asarray(np.maximum(low[:, :, None] - other_high[:, None], other_low[:, None] - high[:, :, None]))


def floor_range(plant: PlantView, placed: Floats, floor: pl.DataFrame) -> Floats:
    """The range of distances over these rectangles and then the stations, NaN where one has no place."""
    stations, zones, kinds = plant.settings.stations, rectangles(floor), floor["kind"].to_numpy()
    doors, shared = np.full((2, 2, 2), np.nan), stations.input == stations.output
    for end, (kind, station) in enumerate((("input", stations.input), ("output", stations.output))):
        if (preference := (kinds == kind) * (1 + (floor["name"].to_numpy() == station))).any():
            doors[end] = zones[preference.argmax()].mean(axis=0)
    places = np.concatenate([placed, np.where(np.isnan(doors) & shared, doors[::-1], doors)])
    x, y = places.mean(axis=1).T
    found = np.stack([abs(x[:, None] - x) + abs(y[:, None] - y)] * 2)
    if "aisle" in kinds and len(known := np.flatnonzero(~np.isnan(x + y))):
        traced = known[np.linspace(0, len(known) - 1, min(len(known), _TRACED)).round().astype(int)]
        among = np.s_[:, traced[:, None], traced]
        exact = _along_aisles(places[traced], zones, kinds, found[among][0])
        found[1] += np.inf
        found[among] = exact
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


def _along_aisles(places: Floats, zones: Floats, kinds: np.ndarray, direct: Floats) -> Floats:
    """Neighbours hand loads over directly, and the direct distance also stands in where there is no path."""
    centres = places.mean(axis=1)
    walls = next(iter(zones[kinds == "building"]), np.array([[-np.inf], [np.inf]]))
    least, most = _FloorMesh(centres, zones, kinds, walls).path_range()
    near = separation(places, places).clip(0).sum(axis=0) <= np.ptp(zones[kinds == "aisle"], axis=1).min() + _HALF_WALL
    spans = np.sort(np.stack(np.broadcast_arrays(centres[:, None], centres), axis=2), axis=2).reshape(-1, 2, 2)
    unhindered = (separation(spans, zones[kinds == "blocked"]).max(axis=0) > _ROUNDING).all(axis=1).reshape(near.shape)
    stranded = np.isinf(least.diagonal())
    least = np.where(near | np.isinf(least), direct, least - _PATH_ERROR)
    return np.stack([least, np.where((near & unhindered) | stranded | stranded[:, None], direct, most + _PATH_ERROR)])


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
