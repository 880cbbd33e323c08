"""The cells, the machine-part matrix, and the remedies for its exceptional elements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import PageColumn, PageSection, amount, figure, only, section, swatch, table
from cellwright.report.drawing import INK, colours
from cellwright.report.grid import GridBlock, Mark, grid
from cellwright.report.markup import tag
from cellwright.report.run import ShownRun, largest_first
from cellwright.report.wording import listed
from cellwright.schemas.names import sort_rows

_MOST_PARTS = _MOST_ROWS = 250


def cells(run: ShownRun) -> PageSection | None:
    """Each cell's units and family, and the work that leaves it."""
    if not run.cell_names:
        return None
    return section("cells", "Cells", _members(run), _matrix(run), _remedies(run))


def _members(run: ShownRun) -> Markup | None:
    pools = run["cells"].group_by("cell", "machine", maintain_order=True).len()
    pool = pl.when(pl.col("len") > 1).then(pl.format("{} × {}", "len", "machine")).otherwise("machine")
    members = pools.group_by("cell").agg(machines=pool, units=pl.col("len").sum())
    families = run["families"].group_by("cell").agg("part", parts=pl.len())
    members = members.join(families, on="cell", how="left").join(run["tandem"], on="cell", how="left")
    colour = colours(run.cell_names)
    return table(
        None,
        sort_rows(members, ["cell"]),
        PageColumn("Cell", "cell", lambda cell: swatch(cell, colour[cell])),
        PageColumn("Site", "site"),
        amount("Units", "units"),
        PageColumn("Machines", "machines", lambda names: listed(names, 20), "prose"),
        amount("Parts", "parts"),
        PageColumn("Family", "part", lambda names: listed(names, 16), "prose"),
    )


def _visits(run: ShownRun) -> pl.DataFrame:
    """(part, home, machine, cell): where each part is worked on, as cell formation allocated it."""
    visits = run["allocation"].select("part", "unit").unique().join(run["cells"], on="unit")
    homes = run["families"].rename({"cell": "home"})
    return visits.select("part", "machine", "cell").unique().join(homes, on="part")


def _matrix(run: ShownRun) -> Markup | None:
    everything = _visits(run)
    if everything.is_empty():
        return None
    visits = everything.join(run.volumes.head(_MOST_PARTS), on="part", how="semi")
    pools = sort_rows(visits.group_by("cell", "machine").len(), ["cell", "machine"])
    rows = sort_rows(largest_first(pools, "len").head(_MOST_ROWS), ["cell", "machine"]).select("cell", "machine").rows()
    columns = sort_rows(visits.select("home", "part").unique(), ["home", "part"]).rows()
    colour = colours(run.cell_names)
    marks = list(_marks(sort_rows(visits, ["part", "cell", "machine"]), rows, columns, colour))
    row_spans, column_spans = _spans(rows), _spans(columns)
    blocks = [GridBlock(f"Cell {c}", row_spans[c], column_spans[c], colour[c]) for c in row_spans if c in column_spans]
    down, across = [f"{machine} · {cell}" for cell, machine in rows], [part for _, part in columns]
    if len(down) > 3 * len(across) and len(down) > 40:
        down, across = across, down
        marks = [replace(mark, row=mark.column, column=mark.row) for mark in marks]
        blocks = [replace(block, rows=block.columns, columns=block.rows) for block in blocks]
    captions = (
        "Each block is a cell and its family; ◆ marks work outside the part's own cell.",
        "Parts without demand are left out." if run.volumes.height < len(run.family_of) else None,
        only(len(columns), everything["part"].n_unique(), "parts, those of most volume,"),
        only(len(rows), pools.height, "machines, the most visited,"),
    )
    drawn = grid(down, across, marks, "Machine-part matrix", blocks=blocks)
    return tag("h3", "Machine-part matrix") + figure(drawn, caption=" ".join(filter(None, captions)))


def _marks(
    visits: pl.DataFrame, rows: Sequence[tuple[str, ...]], columns: Sequence[tuple[str, ...]], colour: dict[str, str]
) -> Iterator[Mark]:
    row_of, column_of = ({key: index for index, key in enumerate(keys)} for keys in (rows, columns))
    for part, home, machine, cell in visits.select("part", "home", "machine", "cell").iter_rows():
        if (cell, machine) in row_of:
            away = cell != home
            told = f"{part}\n{machine} in cell {cell}" + (f", outside its own cell {home}" if away else "")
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
        PageColumn("Needs elsewhere", "machine"),
        amount("Duplicate the machine: trips", "trips_saved"),
        amount("Price", "price", run.units.money),
        amount("Subcontract the part: trips", "trips_saved_right"),
        amount("Price", "price_right", run.units.money),
    )
