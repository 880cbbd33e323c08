"""The cells, the machine-part matrix, and the remedies for its exceptional elements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import (
    PageColumn,
    PageSection,
    amount,
    figure,
    note,
    only,
    paragraph,
    section,
    swatch,
    table,
)
from cellwright.report.drawing import GREY, INK, PAPER, colours
from cellwright.report.grid import GridBlock, Mark, grid
from cellwright.report.markup import tag, together
from cellwright.report.run import ShownRun, largest_first
from cellwright.report.wording import listed
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.cells import SHARED

_MOST_PARTS = _MOST_ROWS = 250


def cells(run: ShownRun) -> PageSection | None:
    """Each cell's units and family, and the work that leaves it; or that cells do not help, and why."""
    if run["cells"].is_empty():
        return None
    members = _members(run) if run.has_cells else None
    return section("cells", "Cells", _verdict(run), members, _counts(run), _matrix(run), _remedies(run))


def _verdict(run: ShownRun) -> Markup | None:
    """Why the plant is not run in cells, in the words of the stage that decided so. None if it is."""
    if run.has_cells and not run.cells_scattered:
        return None
    advice = run["assumptions"].filter(kind="advice", subject="layout.keep_cells" if run.has_cells else "cells")["note"]
    if run.has_cells:
        return paragraph(*advice, "The floor does not keep these cells together.")
    return paragraph(*advice, "All units work as one shop, without cells.")


def _shared_last(frame: pl.DataFrame, *order: str) -> pl.DataFrame:
    return sort_rows(frame, ["cell", *order]).sort(pl.col("cell") == SHARED, maintain_order=True)


def _members(run: ShownRun) -> Markup:
    pools = run["cells"].group_by("cell", "machine", maintain_order=True).len()
    pool = pl.when(pl.col("len") > 1).then(pl.format("{} × {}", "len", "machine")).otherwise("machine")
    members = pools.group_by("cell").agg(machines=pool, units=pl.col("len").sum())
    families = run["families"].group_by("cell").agg("part", parts=pl.len())
    members = members.join(families, on="cell", how="left").join(run["tandem"], on="cell", how="left")
    colour = colours(run.cell_names) | {SHARED: PAPER}
    listing = table(
        None,
        _shared_last(members),
        PageColumn("Cell", "cell", lambda cell: swatch(cell, colour[cell])),
        PageColumn("Site", "site"),
        amount("Units", "units"),
        PageColumn("Machines", "machines", lambda names: listed(names, 20), "prose"),
        amount("Parts", "parts"),
        PageColumn("Family", "part", lambda names: listed(names, 16), "prose"),
    )
    shared = "The shared machines serve all cells, so a part that visits one does not leave its cell."
    return together(listing, note(shared if SHARED in members["cell"] else None))


def _counts(run: ShownRun) -> Markup | None:
    if run["cell_counts"].is_empty():
        return None
    smallest, largest = pl.col("smallest_cell"), pl.col("largest_cell")
    sizes = pl.when(smallest < largest).then(pl.format("{} to {}", smallest, largest)).otherwise(largest.cast(str))
    otherwise = pl.format("Would not work: {}", "drawback").fill_null("Would work too")
    verdict = pl.when("chosen").then(pl.lit("Chosen")).otherwise(otherwise)
    listing = table(
        "The best numbers of cells that were tried",
        largest_first(run["cell_counts"], "score").with_columns(sizes=sizes, verdict=verdict),
        amount("Cells", "cells"),
        amount("Units in a cell", "sizes", str),
        amount("Shared units", "shared_units"),
        amount("Score", "score", "{:.2f}".format),
        PageColumn("Verdict", "verdict"),
    )
    score = "The score is the share of visits inside cells, less that of cells formed by chance, before any routing."
    return together(listing, note(score))


def _visits(run: ShownRun) -> pl.DataFrame:
    """(part, home, machine, cell): where each part is worked on, by the routes, or else by the allocation."""
    visits = (
        run["allocation" if run["routes"].is_empty() else "routes"]
        .drop_nulls("step")
        .select("part", "unit")
        .unique()
        .join(run["cells"], on="unit")
    )
    homes = run["families"].rename({"cell": "home"})
    return visits.select("part", "machine", "cell").unique().join(homes, on="part")


def _matrix(run: ShownRun) -> Markup | None:
    everything = _visits(run)
    if everything.is_empty():
        return None
    visits = everything.join(run.volumes.head(_MOST_PARTS), on="part", how="semi")
    pools = sort_rows(visits.group_by("cell", "machine").len(), ["cell", "machine"])
    rows = _shared_last(largest_first(pools, "len").head(_MOST_ROWS), "machine").select("cell", "machine").rows()
    columns = sort_rows(visits.select("home", "part").unique(), ["home", "part"]).rows()
    colour = colours(run.cell_names) | {SHARED: GREY}
    marks = list(_marks(run, sort_rows(visits, ["part", "cell", "machine"]), rows, columns, colour))
    row_spans, column_spans = _spans(rows), _spans(columns)
    framed = [cell for cell in row_spans if cell in column_spans and run.has_cells]
    blocks = [GridBlock(f"Cell {cell}", row_spans[cell], column_spans[cell], colour[cell]) for cell in framed]
    down = [f"{machine} · {cell}" if run.has_cells else machine for cell, machine in rows]
    across = [part for _, part in columns]
    if len(down) > 3 * len(across) and len(down) > 40:
        down, across = across, down
        marks = [replace(mark, row=mark.column, column=mark.row) for mark in marks]
        blocks = [replace(block, rows=block.columns, columns=block.rows) for block in blocks]
    captions = (
        f"Where each part is worked on, by the {'final routes' if run['routes'].height else 'provisional allocation'}.",
        "Each block is a cell and its family; ◆ marks work outside the part's own cell." if run.has_cells else None,
        "Grey marks a visit to a shared machine." if SHARED in row_spans else None,
        "Parts without demand are left out." if run.volumes.height < len(run.family_of) else None,
        only(len(columns), everything["part"].n_unique(), "parts, those of most volume,"),
        only(len(rows), pools.height, "machines, the most visited,"),
    )
    drawn = grid(down, across, marks, "Machine-part matrix", blocks=blocks)
    return tag("h3", "Machine-part matrix") + figure(drawn, caption=" ".join(filter(None, captions)))


def _marks(
    run: ShownRun,
    visits: pl.DataFrame,
    rows: Sequence[tuple[str, ...]],
    columns: Sequence[tuple[str, ...]],
    colour: dict[str, str],
) -> Iterator[Mark]:
    row_of, column_of = ({key: index for index, key in enumerate(keys)} for keys in (rows, columns))
    for part, home, machine, cell in visits.select("part", "home", "machine", "cell").iter_rows():
        if (cell, machine) in row_of:
            away = cell not in (home, SHARED)
            where = ", shared" if cell == SHARED else f" in cell {cell}" if run.has_cells else ""
            told = f"{part}\n{machine}{where}" + (f", outside its own cell {home}" if away else "")
            yield Mark(row_of[cell, machine], column_of[home, part], INK if away else colour[cell], told, diamond=away)


def _spans(keys: Sequence[tuple[str, ...]]) -> dict[str, range]:
    """The lines that each cell takes, of keys that start with the cell."""
    spans, start = {}, 0
    for cell, lines in groupby(keys, lambda key: key[0]):
        spans[cell] = range(start, start := start + len(list(lines)))
    return spans


def _remedies(run: ShownRun) -> Markup | None:
    remedies = run["remedies"]
    both = remedies.filter(remedy="duplicate").join(
        remedies.filter(remedy="subcontract"), on=["part", "machine"], how="left", maintain_order="left"
    )
    span = f" over {len(run.periods)} periods" if len(run.periods) > 1 else ""
    return table(
        f"Exceptional elements, and the trips between cells that each remedy saves{span}",
        largest_first(both, "trips_saved"),
        PageColumn("Part", "part"),
        PageColumn("Its cell", "cell"),
        PageColumn("Visits elsewhere", "machine"),
        amount("Duplicate the machine: trips", "trips_saved"),
        amount("Price", "price", run.units.money),
        amount("Subcontract the part: trips", "trips_saved_right"),
        amount("Price", "price_right", run.units.money),
    )
