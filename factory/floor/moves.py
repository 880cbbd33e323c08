"""The moves that a layout is made for and judged by. Each table here is (origin, destination, weight)."""

from weakref import WeakKeyDictionary

import polars as pl

from cellwright.factory.resources import with_catalogue
from cellwright.factory.trips import ENDS, MOVE_READS, chart_moves, shared_out, station_names, summed, unit_trips
from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing

DESIGN_MOVE_READS = (
    *MOVE_READS,
    *("units", "cells", "allocation", "dissimilarity:hamming", "input.flows", "previous.routes:trips"),
)
# A stage's solver and its evaluator both ask, and a large plant's trips take a while.
_OF_VIEW = WeakKeyDictionary[PlantView, pl.DataFrame]()


def design_moves(plant: PlantView) -> pl.DataFrame:
    """Each directed flow once, or each pair's dissimilarity once."""
    if plant not in _OF_VIEW:
        _OF_VIEW[plant] = _design_moves(plant)
    return _OF_VIEW[plant]


def _design_moves(plant: PlantView) -> pl.DataFrame:
    if plant.settings.layout.weights == "dissimilarity":
        return plant["dissimilarity"].select(origin="unit_a", destination="unit_b", weight="hamming")
    if not (routes := plant["previous.routes"]).is_empty():
        moves = routes.select(origin="from_unit", destination="unit", weight="trips")
        return summed(moves.filter(pl.col("origin") != pl.col("destination")), routes["period"].n_unique())
    trips = unit_trips(plant, plant["allocation"], plant["cells"]).rename({"trips": "weight"})
    units, chart = plant["units"], plant["input.flows"]
    if chart.is_empty():
        return trips
    if not trips.is_empty():
        plant.assume("flows", "The routings give the layout its trips, so the from-to chart is not used.", "warning")
        return trips
    known = {*units["unit"], *units["machine"], *station_names(plant)}
    if unknown := {*chart["origin"], *chart["destination"]} - known:
        plant.assume("flows", f"Flows of machines that have no unit are left out: {listing(unknown)}.", "warning")
    return chart_moves(plant)


def functional_moves(plant: PlantView) -> pl.DataFrame:
    """`design_moves` in a functional layout, where any unit of a machine is as likely as another to get a load."""
    units = plant["units"]
    by_machine = summed(design_moves(plant).with_columns(pl.col(ENDS).replace(units["unit"], units["machine"])))
    return shared_out(by_machine, units.select("unit", group="machine"), station_names(plant))


def departments(plant: PlantView) -> pl.Series:
    """What stands in for each unit's cell in a functional layout: its department, else its machine."""
    return with_catalogue(plant, plant["units"], "department").select(pl.coalesce("department", "machine")).to_series()
