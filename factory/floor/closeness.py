"""What `closeness` asks of a floor: weights that draw units together or push them apart, and least distances."""

import math

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing

CLOSENESS_READS = ("input.closeness", "units")
# Muther's letters as numbers. An X pushes as hard as an A pulls.
RATINGS = {"A": 4.0, "E": 3.0, "I": 2.0, "O": 1.0, "U": 0.0, "X": -4.0}


def closeness_weights(plant: PlantView, units: pl.DataFrame, moves: pl.DataFrame) -> Floats:
    """[a, b] over `units` (unit, machine) and then the stations, each pair once. A negative weight repels.

    An A, or the largest number beyond it, weighs as much as the heaviest of the `moves` between two machines. A pair
    that is rated both ways has the mean, and a machine's rating is shared evenly among its units.
    """
    points = _points(plant, units)
    weights = np.zeros((units.height + len(station_names(plant)),) * 2)
    rated: dict[tuple[str, ...], list[float]] = {}
    for a, b, rating in plant["input.closeness"].drop_nulls("rating").select("a", "b", "rating").iter_rows():
        if a in points and b in points:
            rated.setdefault(tuple(sorted((a, b))), []).append(_number(a, b, rating))
    if unknown := {*plant["input.closeness"]["a"], *plant["input.closeness"]["b"]} - set(points):
        plant.assume("closeness", f"Closeness of what has no unit is left out: {listing(unknown)}.", "warning")
    if not rated:
        return weights
    strongest = max(RATINGS["A"], *(abs(rating) for ratings in rated.values() for rating in ratings))
    heaviest = _heaviest(plant, units, moves)
    scale = plant.settings.layout.closeness_weight * (heaviest / strongest if heaviest else 1.0)
    note = "Ratings count A 4, E 3, I 2, O 1, U 0 and X -4"
    if heaviest:
        note += f", and a rating of {figure(strongest)} weighs as much as a flow of {figure(scale * strongest)}"
    plant.assume("layout.closeness_weight", f"{note}.")
    for (a, b), ratings in rated.items():
        for pair in (pairs := [(i, j) for i in points[a] for j in points[b] if i != j]):
            weights[pair] += scale * sum(ratings) / len(ratings) / len(pairs)
    return weights


def least_distances(plant: PlantView, units: pl.DataFrame) -> dict[tuple[int, int], float]:
    """The least gap between the edges of two rows of `units` (unit, machine), the earlier row first."""
    points, found = _points(plant, units), dict[tuple[int, int], float]()
    for a, b, gap in plant["input.closeness"].filter(pl.col("min_distance") > 0)["a", "b", "min_distance"].iter_rows():
        for i, j in (sorted((i, j)) for i in points.get(a, ()) for j in points.get(b, ()) if i != j):
            if j >= units.height:
                fault = f"A least distance holds only between machines or departments, and not between {a} and {b}."
                cure = "Rate the pair X instead, or draw a zone around the door."
                raise InputError([Problem(fault, cure, "closeness", column="min_distance")])
            found[i, j] = max(gap, found.get((i, j), 0.0))
    return found


def _points(plant: PlantView, units: pl.DataFrame) -> dict[str, list[int]]:
    """The rows that each name stands for."""
    points = {name: [row] for row, name in enumerate(station_names(plant), units.height)}
    for row, (unit, machine) in enumerate(units["unit", "machine"].iter_rows()):
        for name in {unit, machine}:
            points.setdefault(name, []).append(row)
    return points


def _number(a: str, b: str, rating: str) -> float:
    try:
        value = RATINGS[letter] if (letter := rating.strip().upper()) in RATINGS else float(rating)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        fault, cure = f"{a} and {b} are rated {rating}.", "Use A, E, I, O, U, X or a number."
        raise InputError([Problem(fault, cure, "closeness", column="rating", value=rating)])
    return value


def _heaviest(plant: PlantView, units: pl.DataFrame, moves: pl.DataFrame) -> float:
    """The most weight between two machines, both ways together; failing that, between a machine and a station."""
    moves = moves.with_columns(pl.col(ENDS).replace(units["unit"], units["machine"]))
    pairs = moves.filter(pl.col("origin") != pl.col("destination"), pl.col("weight") > 0)
    inner = pairs.filter(~pl.any_horizontal(pl.col(ENDS).is_in(station_names(plant))))
    totals = (inner if inner.height else pairs).group_by(a=pl.min_horizontal(ENDS), b=pl.max_horizontal(ENDS))
    return float(max(totals.agg(pl.col("weight").sort().sum())["weight"], default=0.0))
