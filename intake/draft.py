"""A plant's tables while they are being read, each row with the place that it came from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from cellwright.intake import limits
from cellwright.intake.by_content import CORE
from cellwright.intake.checks import MOVE_TABLES, Fault, InputTables
from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place, RowAccount
from cellwright.intake.grid import ROW
from cellwright.intake.portion import Portion
from cellwright.schemas.catalog import PLANT_TABLES, RESULT_TABLES
from cellwright.schemas.errors import Problem
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import Source

# The column with the index of each row's portion.
PORTION = "portion"


@dataclass
class Draft:
    """The tables as far as they could be read. Each row has its ROW, and the index of its portion."""

    folder: Folder
    settings: Settings
    portions: list[Portion]
    unread: set[str]
    log: Log
    frames: dict[str, pl.DataFrame] = field(init=False)

    def __post_init__(self) -> None:
        marked: dict[str, list[pl.DataFrame]] = {}
        for index, portion in enumerate(self.portions):
            mark = pl.Series(PORTION, [index], pl.UInt16).new_from_index(0, portion.frame.height)
            marked.setdefault(portion.table, []).append(portion.frame.hstack([mark]))
        self.frames = {name: pl.concat(marked[name], how="diagonal") for name in PLANT_TABLES if name in marked}

    @property
    def tables(self) -> InputTables:
        """For the checks. Names cannot be looked up in a table that is unread, so those that need one stay out."""
        needs = {"input.demand": {"input.routings", "input.bom", "input.parts"}, "input.parts": {"input.bom"}}
        needs |= {f"input.{name}": {"input.sites", "input.machines", *CORE} for name in (*MOVE_TABLES, "closeness")}
        needs |= {"input.crews": {"input.machines"}, "input.calendar": {"input.machines", "input.demand", *CORE}}
        usable = (name for name in self.frames if self.unread.isdisjoint({name, *needs.get(name, ())}))
        return InputTables({name: self.frames[name] for name in usable}, self.settings)

    def put(self, table: str, place: Place, frame: pl.DataFrame) -> None:
        """Add a whole table that no sheet holds, but that follows from what stands in this place."""
        rows = frame.with_row_index(ROW, 1)
        self.frames[table] = rows.with_columns(pl.lit(len(self.portions), pl.UInt16).alias(PORTION))
        self.portions.append(Portion(table, place, rows, {}, Source(), RowAccount(table, place)))

    def portions_of(self, table: str) -> list[Portion]:
        """The portions of the table with this full name."""
        return [portion for portion in self.portions if portion.table == table]

    def conformed(self) -> dict[str, pl.DataFrame]:
        """The tables in their canonical form."""
        return {name: PLANT_TABLES[name].conform(frame.drop(ROW, PORTION)) for name, frame in self.frames.items()}

    def portion_at(self, rows: pl.DataFrame) -> Portion:
        """The portion of the first of these rows."""
        return self.portions[int(rows[PORTION][0])]

    def note(self, subject: str, rows: pl.DataFrame, note: str, *, warning: bool = False) -> None:
        """Log a note or a warning at the first of these rows."""
        (self.log.warn if warning else self.log.note)(
            subject, f"{self.portion_at(rows).place}, row {rows[ROW][0]}: {note}"
        )

    def record(self, faults: Iterable[Fault]) -> None:
        """Log each fault at its file, row and header."""
        for fault in faults:
            frame = self.frames.get(f"input.{fault.table}", pl.DataFrame())
            column, value = fault.cell
            rows = frame.filter(True, **fault.at) if set(fault.at) <= set(frame.columns) else frame.clear()
            problem = Problem(fault.message, fault.cure, self.folder.settings_file)
            if rows.height:
                portion = self.portion_at(rows)
                row, header = (rows[ROW][0], portion.headers.get(column, column)) if column else (None, None)
                problem = portion.place.problem(fault.message, fault.cure, row, header, value)
            if fault.warning:
                self.log.warn(f"{fault.table}.{column}" if column else fault.table, str(problem))
            else:
                self.log.problems.append(problem)

    def duplicates(self, name: str) -> Iterator[Problem]:
        """Rows with the key of an earlier row. A plan may repeat a key unless its key is all that it decides on."""
        table, frame = PLANT_TABLES[name], self.frames[name]
        is_plan = not name.startswith("input.")
        decides_key = is_plan and RESULT_TABLES[table.name].unique and set(table.key) <= set(table.decision)
        key = [column for column in table.key if column in frame.columns]
        if not (table.unique or decides_key) or not frame[key].is_duplicated().any():
            return
        frame = frame.drop_nulls([column.name for column in table.columns if column.required and column.name in key])
        firsts = pl.col(ROW, PORTION).first().over(key).name.prefix("first_")
        repeats = frame.with_columns(firsts).filter(~pl.struct(key).is_first_distinct())
        for row in repeats.head(limits.PROBLEMS_OF_A_KIND).iter_rows(named=True):
            portion, earlier = self.portions[row[PORTION]], self.portions[row["first_portion"]]
            named = ", ".join(f"{column} {row[column]}" for column in key if row[column] is not None)
            where = f"row {row['first_row']}" + ("" if earlier.place == portion.place else f" of {earlier.place}")
            cure = "Keep one of them, or choose rows with `where` under `sources`."
            header = portion.headers.get(key[0], key[0])
            message = f"A duplicate of {where}: {named} stands twice."
            yield portion.place.problem(message, cure, row[ROW], header, row[key[0]])
        if (more := repeats.height - limits.PROBLEMS_OF_A_KIND) > 0:
            yield self.portions_of(name)[0].place.problem(f"{more:,} more rows are duplicates.", "")
