"""Reads a user's files into a `Plant`.

`plant` runs the steps in this order:

1. `files` and `settings_file` open the folder and read plant.yaml.
2. `survey` and `discovery` find each table's file or sheet, and `formats` turn that into a grid of text.
3. `shapes` find the records in the grid: `block` finds the header, `headers` matches it to our columns, `rows` drops
   totals and notes, and `fields` gathers each column's cells.
4. `values` types the cells, with `numbers`, `units` and `dates`.
5. `spelling` gives each name one spelling, and `checks` and `outliers` look across the tables.

Problems and notes collect in one `findings.Log`, so that the user sees them all at once. Code that has logged its
problems there and cannot go on raises an `InputError` that holds none.
"""

from cellwright.intake.findings import Findings
from cellwright.intake.plant import check_plant, check_tables, read_plant
from cellwright.intake.template import write_template

__all__ = ["Findings", "check_plant", "check_tables", "read_plant", "write_template"]
