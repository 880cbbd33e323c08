"""The three ways to cells: by an objective, the same around shared machines, and workable cells with no settings."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Ints
from cellwright.factory.cells import IN_A_CELL
from cellwright.factory.resources import with_catalogue
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.names import listing
from cellwright.schemas.results.cells import SHARED
from cellwright.solvers.cells import solve_cells
from cellwright.solvers.cells.problem import FREE, CellLimits, CellsPlan, CellsProblem, Objective
from cellwright.solvers.cells.search import CellsSearch
from cellwright.solvers.cells.workable import CellsCandidate, workable_cells
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context
from cellwright.tasks.cells.numbering import CellsNumbering, CellsPins

# So many counts of cells are listed. The first allocation, to one cell, may take this share of the time.
_RUNNERS_UP, _FIRST_SEARCH = 5, 0.7


@dataclass(frozen=True)
class FormedCells:
    """`families` has null cells unless they were decided along with the cells."""

    solved: Solved[CellsPlan]
    cells: pl.DataFrame = field(default_factory=TABLES["cells"].empty)
    families: pl.DataFrame = field(default_factory=TABLES["families"].empty)
    allocation: pl.DataFrame = field(default_factory=TABLES["allocation"].empty)
    counts: pl.DataFrame = field(default_factory=TABLES["cell_counts"].empty)


@dataclass(frozen=True)
class CellsRequest:
    """`positions` (period, part, step, position) are those of the round before. `workable`: nothing is stated."""

    pins: CellsPins
    objective: Objective
    positions: pl.DataFrame
    workable: bool


def form_cells(context: Context, request: CellsRequest) -> FormedCells:
    """Cells are formed without the units that are known to be shared, and the work is then allocated among all."""
    pins, units = request.pins, with_catalogue(context, context["units"], "shared")
    given = pl.col("unit").is_in(pins.cells["unit"].implode())
    shared = pl.concat([units.filter("shared", ~given)["unit"], pins.cells.filter(~IN_A_CELL)["unit"]])
    if shared.is_empty():
        return _formed(context, request)
    formed = FormedCells(Solved(None, "feasible", "search"))
    if len(shared) < units.height:
        others = ~pl.col("unit").is_in(shared.implode())
        tables = {name: context[name].filter(others) for name in ("units", "loading", "previous.cells")}
        pairs = pl.any_horizontal(pl.col("unit_a", "unit_b").is_in(shared.implode()))
        inner = context.with_tables({**tables, "dissimilarity": context["dissimilarity"].filter(~pairs)})
        without = CellsPins(pins.cells.filter(others), pins.families, pins.allocation.filter(others))
        formed = _formed(inner, replace(request, pins=without))
        if formed.solved.plan is None:
            return formed
    cells = pl.concat([formed.cells.select("unit", "cell"), shared.to_frame().with_columns(cell=pl.lit(SHARED))])
    if request.workable and formed.cells["cell"].n_unique() < 2:
        cells = cells.with_columns(cell=pl.lit("C1"))
    whole = _allocated(context, request, cells, formed.families.drop_nulls())
    counts = formed.counts.with_columns(pl.col("shared_units") + len(shared))
    solved = replace(formed.solved, plan=whole.solved.plan, objective=None).unproven()
    return replace(whole, solved=solved, families=formed.families, counts=counts)


def _formed(context: Context, request: CellsRequest) -> FormedCells:
    numbering = CellsNumbering(context, request.pins)
    problem = numbering.problem(request.objective, request.positions)
    if request.workable:
        return _workable(context, numbering, problem)
    solved = solve_cells(problem, context.settings.cells.method, context.limits)
    return FormedCells(solved) if solved.plan is None else FormedCells(solved, *numbering.tables(problem, solved.plan))


def _allocated(context: Context, request: CellsRequest, cells: pl.DataFrame, homes: pl.DataFrame) -> FormedCells:
    """The allocation for these (unit, cell), which keeps work in each part's home where that is known."""
    homes = homes.join(cells, on="cell", how="semi", maintain_order="left")
    numbering = CellsNumbering(context, CellsPins(cells, homes, request.pins.allocation))
    problem = numbering.problem("exceptional" if homes.height else "moves", request.positions)
    plan = CellsSearch(context.limits).complete(replace(problem, limits=CellLimits()), problem.pinned_cell)
    return FormedCells(Solved(plan, "feasible", "search"), *numbering.tables(problem, plan))


def _workable(context: Context, numbering: CellsNumbering, problem: CellsProblem) -> FormedCells:
    """The best cells that would work. If none would, all units form one."""
    problem, shared = replace(problem, objective="exceptional"), None
    first, search = CellsSearch(context.limits.share(_FIRST_SEARCH)), CellsSearch(context.limits)
    plan = first.complete(problem, np.zeros(problem.units, np.int64))
    may_share = with_catalogue(context, context["units"], "shared")["shared"].is_null().to_numpy()
    candidates = workable_cells(problem, plan.work, may_share)
    if (chosen := next((candidate for candidate in candidates if not candidate.drawback), None)) is None:
        why = candidates[0].drawback if candidates else "no two groups of machines have parts of their own"
        context.assume("cells", f"Cells do not help this plant: {why}.", "advice")
    else:
        shared = len(chosen.sizes)
        cell: Ints = np.where(chosen.cell == FREE, shared, chosen.cell)
        plan = search.complete(replace(problem, pinned_home=chosen.home), cell)
        if services := context["units"].filter(chosen.cell == FREE)["machine"].to_list():
            context.assume("machines.shared", f"By the flows, these serve all cells: {listing(services)}.")
    listed = [each for rank, each in enumerate(candidates) if rank < _RUNNERS_UP or each is chosen]
    counts = pl.DataFrame(
        [_count_row(each, each is chosen) for each in listed], TABLES["cell_counts"].types, orient="row"
    )
    solved = Solved(plan, "feasible", "search", stopped_by="time_limit" if first.late or search.late else "moves")
    return FormedCells(solved, *numbering.tables(problem, plan, shared), counts)


def _count_row(candidate: CellsCandidate, chosen: bool) -> tuple[object, ...]:
    sizes, shared = candidate.sizes.tolist(), int((candidate.cell == FREE).sum())
    return len(sizes), shared, min(sizes), max(sizes), round(candidate.score, 9), candidate.drawback, chosen
