"""Part families and remedies, which follow from cells and an allocation.

`cells` has (unit, machine, cell), and `allocation` (period, part, step, unit, quantity).
"""

import polars as pl

from cellwright.factory.cells import IN_A_CELL, crossing
from cellwright.factory.resources import with_catalogue
from cellwright.factory.steps import LOADED_READS, STEP, loaded_options
from cellwright.factory.trips import MOVE_READS, STATION_SETTINGS, part_trips
from cellwright.schemas.names import rank, sort_rows
from cellwright.schemas.results.cells import SHARED
from cellwright.tasks import Context

FAMILY_READS = (*LOADED_READS, *MOVE_READS, "input.machines:price")
FAMILY_SETTINGS = STATION_SETTINGS

_ELEMENT = ["part", "machine"]


def families_for(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """(part, cell): the cell in which the part visits most machines; among ties the smaller, then by name.

    Machines that the part visits in that cell alone count first, which leaves it the fewest exceptional elements.
    """
    sizes = sort_rows(cells.filter(IN_A_CELL).group_by("cell").len("size"), ["size", "cell"]).with_row_index(
        "preference"
    )
    visits = _visits(context, cells, allocation).group_by("part", "cell").agg(pl.col("suffices").sum(), pl.len())
    best = visits.join(sizes, on="cell").sort("suffices", "len", "preference", descending=[True, True, False])
    parts = context["input.routings"].select("part").unique(maintain_order=True)
    homes = parts.join(best.unique("part", keep="first"), on="part", how="left", maintain_order="left")
    return homes.select("part", pl.col("cell").fill_null(sizes["cell"][0] if sizes.height else SHARED))


def remedies_for(
    context: Context,
    cells: pl.DataFrame,
    families: pl.DataFrame,
    allocation: pl.DataFrame,
    trips: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """The `remedies` table: for each exceptional element, a duplicate in the part's cell or subcontracting the part.

    `trips` are the allocation's own (part, origin, destination, trips), unless they are given.
    """
    visits = _visits(context, cells, allocation).join(families.select("part", home="cell"), on="part")
    served = (pl.col("suffices") & (pl.col("cell") == pl.col("home"))).any().alias("served")
    elements = visits.group_by(*_ELEMENT, "home").agg(served).filter(~pl.col("served")).rename({"home": "cell"})
    if elements.is_empty():
        return pl.DataFrame()
    if trips is None:
        trips = part_trips(context, allocation.join(elements, on="part", how="semi", maintain_order="left"), cells)
    trips = trips.join(elements, on="part", how="semi")
    moves = trips.join(cells.select(origin="unit", from_machine="machine", from_cell="cell"), on="origin")
    moves = moves.join(cells.select(destination="unit", to_machine="machine", to_cell="cell"), on="destination")
    moves = moves.join(families.select("part", home="cell"), on="part")
    between_cells = moves.filter(crossing(pl.col("from_cell"), pl.col("to_cell"))).group_by("part").agg(_total("trips"))
    duplicate = elements.join(_saved_by_duplicates(moves), on=_ELEMENT, how="left")
    subcontract = elements.join(between_cells, on="part", how="left")
    cures = [
        with_catalogue(context, duplicate, "price").with_columns(remedy=pl.lit("duplicate")),
        subcontract.with_columns(remedy=pl.lit("subcontract")),
    ]
    return pl.concat(cures, how="diagonal").drop("served").with_columns(pl.col("trips_saved").fill_null(0.0).clip(0))


def _visits(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """(part, machine, cell, suffices): where the part uses the machine, and whether it needs it nowhere else.

    A part without demand has no allocation. Each of its steps stands for the first machine loaded for it, and may be
    done in any cell with a loaded unit.
    """
    used = allocation.filter(pl.col("quantity") > 0).select("part", "unit").unique().join(cells, on="unit")
    jobs = used.select(*_ELEMENT, "cell", job="cell")
    dormant = context["input.routings"].select("part").join(context["demand"], on="part", how="anti")
    if not dormant.is_empty():
        options = loaded_options(context).join(dormant, on="part", how="semi")
        options = options.join(cells.select("unit", "cell"), on="unit")
        first = pl.col("machine").sort_by("order").first().over(STEP)
        options = options.with_columns(order=rank(options["machine"])).select("part", first, "cell", job="step")
        jobs = pl.concat([jobs, options])
    # A job that a shared unit can do needs no cell.
    jobs = (
        jobs.filter(IN_A_CELL.all().over(*_ELEMENT, "job"))
        .unique()
        .with_columns(jobs=pl.col("job").n_unique().over(_ELEMENT))
    )
    return jobs.group_by(*_ELEMENT, "cell").agg(suffices=pl.len() == pl.col("jobs").first())


def _saved_by_duplicates(moves: pl.DataFrame) -> pl.DataFrame:
    """(part, machine, trips_saved) if all the part's work on that machine were done in its own cell."""
    each_end = pl.concat(
        [
            moves.lazy().with_columns(machine="from_machine"),
            moves.lazy().filter(pl.col("to_machine") != pl.col("from_machine")).with_columns(machine="to_machine"),
        ]
    )
    origin, destination = (
        pl.when(pl.col(f"{end}_machine") == pl.col("machine")).then("home").otherwise(f"{end}_cell")
        for end in ("from", "to")
    )
    spared = crossing(pl.col("from_cell"), pl.col("to_cell")).cast(pl.Int8) - crossing(origin, destination).cast(
        pl.Int8
    )
    return each_end.with_columns(saved=pl.col("trips") * spared).group_by(_ELEMENT).agg(_total("saved")).collect()


def _total(column: str) -> pl.Expr:
    return pl.col(column).sort().sum().round(6).alias("trips_saved")
