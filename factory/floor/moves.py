"""The moves that a layout is made for and judged by. Each table here is (origin, destination, weight)."""

from weakref import WeakKeyDictionary

import polars as pl

from cellwright.factory.floor.closeness import CLOSENESS_READS
from cellwright.factory.queues import QUEUE_READS, queue_trips
from cellwright.factory.resources import with_catalogue
from cellwright.factory.trips import ENDS, MOVE_READS, chart_moves, shared_out, station_names, summed
from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing

DESIGN_MOVE_READS = (
    *(*MOVE_READS, *QUEUE_READS, *CLOSENESS_READS),
    *("allocation", "dissimilarity:hamming", "input.flows", "previous.routes:trips"),
)
_LARGEST_DEPARTMENT = 24
# A stage's solver and its evaluator both ask, and a large plant's trips take a while. They are kept by queues.
_OF_VIEW = WeakKeyDictionary[PlantView, dict[tuple[str, ...], pl.DataFrame]]()


def design_moves(plant: PlantView, queues: pl.DataFrame) -> pl.DataFrame:
    """Each directed flow once, shared evenly among the units of these `queues`; or each pair's dissimilarity once.

    The trips of a from-to chart are weighted by their `cost`.
    """
    known, key = _OF_VIEW.setdefault(plant, {}), tuple(queues["queue"])
    if key not in known:
        known[key] = _design_moves(plant, queues)
    return known[key]


def _design_moves(plant: PlantView, queues: pl.DataFrame) -> pl.DataFrame:
    if plant.settings.layout.weights == "dissimilarity":
        return plant["dissimilarity"].select(origin="unit_a", destination="unit_b", weight="hamming")
    moves = plant["previous.routes"].rename({"from_unit": "origin", "unit": "destination"})
    if moves.is_empty():
        moves = queue_trips(plant, queues)
    if moves.is_empty():
        return _charted_moves(plant)
    if not plant["input.flows"].is_empty():
        plant.assume("flows", "The routings give the layout its trips, so the from-to chart is not used.", "warning")
    means = summed(moves.select(*ENDS, weight="trips"), plant["demand"]["period"].n_unique())
    by_queue = summed(means.with_columns(pl.col(ENDS).replace(queues["unit"], queues["queue"])))
    by_queue = by_queue.with_columns(pl.col("weight").round_sig_figs(10))
    shared = shared_out(by_queue, queues.select("unit", group="queue"), station_names(plant))
    return shared.filter(pl.col("origin") != pl.col("destination"))


def _charted_moves(plant: PlantView) -> pl.DataFrame:
    units, chart = plant["units"], plant["input.flows"]
    known = {*units["unit"], *units["machine"], *station_names(plant)}
    if unknown := {*chart["origin"], *chart["destination"]} - known:
        plant.assume("flows", f"Flows of machines that have no unit are left out: {listing(unknown)}.", "warning")
    return chart_moves(plant, costed=True)


def departments(plant: PlantView) -> pl.Series:
    """What stands in for each unit's cell in a functional layout: its department, else its machine.

    Where the design has aisles, a department too large for one stretch of aisle is divided evenly into several.
    """
    units = with_catalogue(plant, plant["units"], "department").select(like=pl.coalesce("department", "machine"))
    if "aisle" not in plant["floor"]["kind"]:
        return units["like"]
    pieces = (pl.len() + _LARGEST_DEPARTMENT - 1) // _LARGEST_DEPARTMENT
    piece = (pl.int_range(pl.len()) * pieces // pl.len() + 1).over("like")
    return units.select(
        pl.when(pieces.over("like") > 1).then(pl.format("{} ({})", "like", piece)).otherwise("like")
    ).to_series()
