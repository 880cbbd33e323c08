"""Files and sheets that we recognise and cannot use, and whether one that is ignored could matter."""

import json
import re
from pathlib import PurePosixPath

from cellwright.intake.block import filled
from cellwright.intake.grid import Sheet
from cellwright.intake.text import DASHES, is_number, words
from cellwright.intake.vocabulary import is_header, mentions

SAVE_AS_DXF = "Open it in your CAD program, choose Save As, and pick the file type DXF."

# Files of these kinds may well hold tables.
_OTHER_DATA = (".json", ".xml", ".xlsb", ".mdb", ".accdb", ".db", ".sqlite", ".sql", ".numbers", ".dat", ".zip")
# Muther's ratings, and the share of a chart's short cells that must be such.
_RATINGS, _RATED_SHARE = frozenset("AEIOUX"), 0.9
# What a sheet is about is judged by this many rows.
_FIRST_ROWS = 3
_BEFORE, _AFTER = {"from", "prev", "previous"}, {"to", "next"}
_MADE = "product|part|item|sku|family|job|colou?r"


def drawing(file: str) -> str | None:
    """What to say of a file that is a drawing; None if it is not."""
    suffix = PurePosixPath(file).suffix.lower()
    if suffix == ".dwg":
        return f"It is a DWG, which cannot be read. {SAVE_AS_DXF} Then name that under layout.drawing."
    snippet = f"layout: {{drawing: {{file: {json.dumps(file, ensure_ascii=False)}}}}}"
    return (
        f"It is a drawing. To take the building from it, set `{snippet}` in plant.yaml." if suffix == ".dxf" else None
    )


def may_hold_tables(file: str) -> bool:
    """Whether a file that we do not read is of a kind that people keep data in."""
    return PurePosixPath(file).suffix.lower() in _OTHER_DATA


def unusable(sheet: Sheet) -> str | None:
    """What to say of a sheet that is of a known kind which no stage can use; None for any other."""
    if _is_changeover_table(sheet):
        return (
            "It is a table of changeover times, and setups that depend on the sequence are not read. "
            "Give each step's usual setup as setup_time in routings."
        )
    return None


def is_closeness_chart(sheet: Sheet) -> bool:
    """Whether the cells of one letter are Muther's ratings, and not only the marks X and O of a machine-part matrix."""
    rows = [filled(row) for row in sheet.start.top if any(row)][1:]
    cells = [cell.upper() for row in rows for cell in row[1:] if cell not in DASHES]
    letters = [cell[0] for cell in cells if cell[0] in _RATINGS and not cell[1:].strip("0123456789/,-() ")]
    in_pairs = mentions(sheet.title, "closeness") and sum(len(c) == 1 for c in letters) >= len(rows)
    bare = sum(len(cell) == 1 for cell in cells) * 2 > len(cells) or mentions(sheet.title, "closeness")
    return len(set(letters) - {"X", "O"}) > 1 and ((bare and len(letters) >= _RATED_SHARE * len(cells)) or in_pairs)


def _is_changeover_table(sheet: Sheet) -> bool:
    """Named so, or from one product to the next. A routing with a column of changeover times is neither."""
    rows = [filled(row) for row in sheet.start.top if any(row)][:_FIRST_ROWS]
    labels = [cell for row in rows for cell in row if not is_number(cell)]
    said = {word for cell in labels for word in words(cell)}
    headers = max((sum(map(is_header, row)) for row in rows), default=0)
    titled = mentions(sheet.title, "changeover") or (headers < 2 and any(mentions(c, "changeover") for c in labels))
    setups = "setup" in {*said, *words(sheet.title)} or any(mentions(cell, "changeover") for cell in labels)
    timed = "next" in said and any(mentions(cell, "time") for cell in labels)
    of_products = any(re.match(rf"(?i)from\W*({_MADE})", cell) for cell in labels)
    paired = said & _BEFORE and said & _AFTER and not said & {"step", "trips", "qty", "quantity"}
    return bool((titled and headers < 3) or (paired and headers < 4 and (setups or timed or of_products)))


def may_matter(sheet: Sheet) -> bool:
    """Whether a sheet is a table that could carry work, demand, capacity or size, and not just notes."""
    rows = [cells for row in sheet.start.top if len(cells := filled(row)) > 1]
    has_numbers = sum(any(map(is_number, cells)) for cells in rows) > 0 and len(rows) > 1
    return has_numbers or (len(rows) > 1 and any(sum(map(is_header, cells)) > 1 for cells in rows[:_FIRST_ROWS]))
