"""What a layout's closeness costs, and which least distances it breaks."""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import fmean

import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.closeness import RATINGS
from cellwright.factory.trips import station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure

# The length by which a least distance may be missed.
_ALLOWED = 1e-5


def closeness_cost(plant: PlantView, layout: pl.DataFrame, moves: pl.DataFrame, distance: Floats) -> float:
    """The sum of rating x mean distance, on the scale of the moves. `distance` is over the units and the stations."""
    stations, machine = station_names(plant), dict(layout["unit", "machine"].iter_rows())
    names = [*layout["unit", "machine"].iter_rows(), *((station,) for station in stations)]
    known, ratings = {name for point in names for name in point}, dict[tuple[str, str], list[float]]()
    for a, b, text in plant["input.closeness"].drop_nulls("rating")["a", "b", "rating"].iter_rows():
        if {a, b} <= known:
            ratings.setdefault((min(a, b), max(a, b)), []).append(float(RATINGS.get(text.strip().upper(), text)))
    if not ratings:
        return 0.0
    flows = Counter[frozenset[str]]()
    for origin, destination, weight in moves["origin", "destination", "weight"].iter_rows():
        flows[frozenset((machine.get(origin, origin), machine.get(destination, destination)))] += weight
    between = {pair: weight for pair, weight in flows.items() if len(pair) == 2}
    heaviest = max((weight for pair, weight in between.items() if pair.isdisjoint(stations)), default=0)
    strongest = max(RATINGS["A"], *(abs(rating) for each in ratings.values() for rating in each))
    total = 0.0
    for (a, b), each in ratings.items():
        these, those = ([i for i, point in enumerate(names) if name in point] for name in (a, b))
        lengths = [0.0 if math.isnan(distance[i, j]) else distance[i, j] for i in these for j in those if i != j]
        total += fmean(each) * fmean(lengths or [0.0])
    scale = (heaviest or max(between.values(), default=0) or strongest) / strongest
    return total * scale * plant.settings.layout.closeness_weight


def too_near(plant: PlantView, layout: pl.DataFrame) -> Iterator[Violation]:
    """Each two units whose edges are nearer, in a straight line, than `closeness.min_distance`."""
    for a, b, least in plant["input.closeness"].drop_nulls("min_distance")["a", "b", "min_distance"].iter_rows():
        these, those = (layout.filter(pl.any_horizontal(pl.col("unit", "machine") == name)) for name in (a, b))
        for this in these.iter_rows(named=True):
            for that in those.filter(pl.col("unit") != this["unit"]).iter_rows(named=True):
                along_x = abs(this["x"] - that["x"]) - (this["width"] + that["width"]) / 2
                along_y = abs(this["y"] - that["y"]) - (this["depth"] + that["depth"]) / 2
                gap, first, second = math.hypot(max(along_x, 0), max(along_y, 0)), this["unit"], that["unit"]
                if gap < least - _ALLOWED and (a != b or first < second):
                    cure = f"{first} and {second} are {figure(gap)} apart, and their min_distance is {figure(least)}."
                    cure += f" Move them {figure(least - gap)} further apart."
                    yield Violation("least distance", f"{first}, {second}", least - gap, cure)
