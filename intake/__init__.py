"""Reads a user's files into a `Plant`.

`plant` runs the steps in this order:

1. `files` and `settings_file` open the folder and read plant.yaml.
2. `survey`, `discovery` and `by_content` find each table's file or sheet, and `formats` turn that into a grid of text.
   `databases` runs the queries of `sources`, `exports` converts the tables of frePPLe and Odoo, and `recognition` names
   what cannot be used.
3. `shapes` weigh the ways to read the grid, and find its records: `block` finds the header, `headers` matches it to our
   columns by the `vocabulary`, `rows` and `totals` drop what is no data, and `fields` gathers each column's cells.
4. `values` types the cells, with `numbers`, `units` and `dates`. `versions` and `auxiliary` finish a sheet's rows.
5. `drawings` reads the building and today's machines from a DXF.
6. `spelling` gives each name one spelling, `joining` and `repeats` make one table of the rows, and `checks`,
   `work_checks`, `coverage`, `periods`, `outliers` and `plausibility` look across the tables. `tentative` starts again
   without a column or sheet that turns out to mean something else.
7. For `check`, `advice` tries the settings that it proposes, and `reconciliation` adds up what was read.

Problems and notes collect in one `findings.Log`, so that the user sees them all at once. Code that has logged its
problems there and cannot go on raises an `InputError` that holds none.
"""

from cellwright.intake.plant import Findings, check_plant, check_tables, read_plant
from cellwright.intake.template import write_template

__all__ = ["Findings", "check_plant", "check_tables", "read_plant", "write_template"]
