"""Every table by its full name: `cells`, `input.routings`, `given.layout`, `current.layout`, `previous.routes`.

`previous.*` are the results of the round before, which joint improvement feeds back; they are empty in a first pass.
"""

from cellwright.schemas.inputs import INPUTS
from cellwright.schemas.results import RESULTS
from cellwright.schemas.shapes import DRAWN_SHAPES
from cellwright.schemas.table import PART, Table

PLANT_TABLES: dict[str, Table] = {f"input.{table.name}": table for table in (*INPUTS, DRAWN_SHAPES)} | {
    f"{folder}.{table.name}": table.as_plan() for folder in ("given", "current") for table in RESULTS if table.decision
}
RESULT_TABLES: dict[str, Table] = {table.name: table for table in RESULTS}
TABLES: dict[str, Table] = PLANT_TABLES | RESULT_TABLES | {f"previous.{table.name}": table for table in RESULTS}
# No file holds this table: a run derives it from the others.
PART_ORDER = "input.part_order"
TABLES[PART_ORDER] = Table("part_order", "The parts, in the order in which stages take them.", (PART,), ())
