"""Sorts a plant's files and sheets by the tables that they are named for."""

from dataclasses import dataclass, field
from pathlib import PurePosixPath

from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats import DATABASES, SINGLE_TABLES, WORKBOOKS
from cellwright.intake.frepple import frepple_tables, is_frepple
from cellwright.intake.grid import Sheet
from cellwright.intake.request import Request
from cellwright.intake.shapes import fits
from cellwright.intake.text import key, words
from cellwright.intake.vocabulary import OWN, short_name, table_named
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import nearest
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import Source

# The full name of the table that a file or sheet is named for, and the rank of that name.
Naming = tuple[str, int] | None

# From this likeness on (0 to 1), an ignored sheet's name may be that of a table, misspelt.
_MISSPELT_LIKENESS = 0.8


@dataclass
class Survey:
    """A folder's sheets, sorted by their names.

    `named` has each table's candidates with their rank, and `unclaimed` the sheets that are named for no table.
    """

    folder: Folder
    settings: Settings
    log: Log
    named: dict[str, list[tuple[int, Sheet]]] = field(default_factory=dict)
    unclaimed: list[Sheet] = field(default_factory=list)

    @property
    def sheets(self) -> list[Sheet]:
        """All the sheets, named for a table or not."""
        return [*self.unclaimed, *(sheet for candidates in self.named.values() for _, sheet in candidates)]

    def open(self, name: str, encoding: str | None = None) -> list[Sheet]:
        """The sheets of a file, in this encoding or else that of `reading`."""
        return self.folder.sheets(name, encoding or self.settings.reading.encoding, self.log)

    def add(self, name: str, *, in_sources: bool) -> None:
        """Sort in the sheets of a file. One that is `in_sources` is left to that entry, but for a workbook's sheets."""
        path = PurePosixPath(name)
        suffix = path.suffix.lower()
        if {".yaml", ".yml"} & set(map(str.lower, path.suffixes)):
            if not self.folder.settings_file and nearest(path.name.partition(".")[0], ("plant", "settings", "config")):
                self.log.warn(name, "Ignored: settings are read from plant.yaml.")
        elif suffix in SINGLE_TABLES and not in_sources:
            # Opened only when needed: a file that is not ours may be huge, or not a table at all.
            self._register(Sheet(Place(name), lambda: self.open(name)[0].grid), _naming(name, path.stem))
        elif suffix in (*WORKBOOKS, *DATABASES) or (name == self.folder.lone and not in_sources):
            self._add_sheets(name, self.open(name))
        elif not in_sources:
            note = self.log.warn if _naming(name, path.stem) else self.log.note
            note(name, "Ignored: tables are read from CSV, TSV, Excel, OpenDocument, Parquet and DuckDB files.")

    def fits(self, table: str, sheet: Sheet, *, as_matrix: bool = False) -> bool:
        """Whether the sheet could be read as this table: as a list or, with `as_matrix`, as a matrix. Logs nothing."""
        request = Request(table, sheet.grid, Source(), self.settings, Log())
        return not sheet.grid.cells.is_empty() and fits(request, as_matrix=as_matrix)

    def note_ignored(self, place: Place, absent: list[str]) -> None:
        """Note that a sheet is not read; as a warning where its name is close to that of an `absent` table."""
        title, home = place.sheet or PurePosixPath(place.file).stem, _subfolder(place.file) or "input"
        tables = {table.partition(".")[2]: table for table in absent if table.startswith(home)}
        within = (naming[0] for word in words(title) if (naming := _naming(place.file, word)))
        misspelt = tables.get(nearest(title, tables, _MISSPELT_LIKENESS) or "")
        if guess := next((table for table in within if table in absent), misspelt):
            name = short_name(guess)
            self.log.warn(str(place), f"Ignored. If it holds {name}, rename it or name it under sources.{name}.")
        else:
            self.log.note(str(place), "Ignored: it is not named for one of the tables.")

    def _add_sheets(self, name: str, sheets: list[Sheet]) -> None:
        is_export = {"stages", "assumptions"} <= {key(sheet.place.sheet or "") for sheet in sheets}
        if is_export and not _subfolder(name) and name != self.folder.lone:
            self.log.note(name, "Ignored: it is the export of a run.")
        elif is_frepple(sheets):
            for table, sheet in frepple_tables(sheets, self.log).items():
                self._register(sheet, (table, OWN))
        else:
            for sheet, naming in self._namings(name, sheets).items():
                self._register(sheet, naming)

    def _namings(self, name: str, sheets: list[Sheet]) -> dict[Sheet, Naming]:
        """Each sheet's own name; the file's name goes to the sheet that fits it."""
        namings = {sheet: _naming(name, sheet.place.sheet or "") for sheet in sheets}
        if not (of_file := _naming(name, PurePosixPath(name).stem)):
            return namings
        table = of_file[0]
        own = {sheet: naming for sheet, naming in namings.items() if naming and naming[0] == table}
        if not own:
            free = [sheet for sheet in sheets if (len(sheets) == 1 or not namings[sheet]) and sheet.grid.cells.height]
            fitting = [sheet for sheet in free if self.fits(table, sheet) or self.fits(table, sheet, as_matrix=True)]
            own = dict.fromkeys(fitting or free[:1], of_file)
        # A whole export saved as given/layout.xlsx pins the layout alone.
        return {**(dict.fromkeys(sheets) if _subfolder(name) else namings), **own}

    def _register(self, sheet: Sheet, naming: Naming) -> None:
        if naming:
            self.named.setdefault(naming[0], []).append((naming[1], sheet))
        elif _subfolder(sheet.place.file):
            self.note_ignored(sheet.place, list(PLANT_TABLES))
        else:
            self.unclaimed.append(sheet)


def _subfolder(file: str) -> str:
    return file.rpartition("/")[0].lower()


def _naming(file: str, title: str) -> Naming:
    return table_named(f"{_subfolder(file)} {title}")
