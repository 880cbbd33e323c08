"""Cells, part families, and the unit that provisionally does each step."""

from cellwright.schemas.table import CELL, MACHINE, PART, PERIOD, STEP, UNIT, Column, Table, label

# The `cell` of the units that serve all cells. It is no cell itself, and a visit there is not leaving one's own.
SHARED = "Shared"

TABLES = (
    Table(
        "dissimilarity",
        "How related each pair of units is. Each pair stands once.",
        (
            label("unit_a", "The unit that sorts first."),
            label("unit_b", "The other unit."),
            Column("hamming", "number", "Parts that only one of the two can process.", required=True),
            Column("jaccard", "number", "Parts that both can process, over parts that either can.", True, most=1),
        ),
        key=("unit_a", "unit_b"),
    ),
    Table(
        "cells",
        f"Each unit's cell; `{SHARED}` for one that serves all cells.",
        (UNIT, MACHINE, CELL),
        key=("unit",),
        decision=("unit", "cell"),
    ),
    Table("families", "Each part's home cell.", (PART, CELL), key=("part",), decision=("part", "cell")),
    Table(
        "allocation",
        "The units that provisionally do each step. It gives cells and layout their flows; `routes` is final.",
        (PERIOD, PART, STEP, UNIT, Column("quantity", "number", "Pieces.", required=True)),
        key=("period", "part", "step", "unit"),
        decision=("part", "unit"),
    ),
    Table(
        "remedies",
        "The two cures for each exceptional element: a machine that a part visits outside its cell, by `routes`.",
        (
            PART,
            MACHINE,
            CELL,
            Column("remedy", "text", "The cure.", required=True, choices=("duplicate", "subcontract")),
            Column(
                "trips_saved",
                "number",
                "Trips between cells saved, over all periods; 0 if it would add some.",
                True,
                least=None,
            ),
            Column("price", "number", "Its price, where known.", measure="money"),
        ),
        key=("part", "machine", "remedy"),
    ),
    Table(
        "cell_counts",
        "Where no objective or limit is set: the best numbers of cells that were tried, before any routing.",
        (
            Column("cells", "integer", "The number of cells.", required=True),
            Column("shared_units", "integer", "Units that would serve them all.", required=True),
            Column("smallest_cell", "integer", "Its units.", required=True),
            Column("largest_cell", "integer", "Its units.", required=True),
            Column("score", "number", "The share of visits inside cells, less that by chance.", True, least=-1, most=1),
            label("drawback", "Why these cells would not work; null if they would.", required=False),
            Column("chosen", "flag", "Whether the design has these cells.", required=True),
        ),
        key=("cells",),
    ),
)
