"""Sorts a plant's files and sheets by the tables that they are named for."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath

from cellwright.intake.exports import convert_export
from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats import DATABASES, SINGLE_TABLES, WORKBOOKS
from cellwright.intake.grid import Sheet, TextGrid
from cellwright.intake.recognition import drawing, is_closeness_chart, may_hold_tables, may_matter, unusable
from cellwright.intake.request import Request
from cellwright.intake.shapes import readings
from cellwright.intake.shapes.scoring import ENOUGH
from cellwright.intake.text import fold, key, words
from cellwright.intake.vocabulary import LIKELY, OWN, short_name, table_hinted, table_named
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

    def request(self, table: str, grid: TextGrid) -> Request:
        """The reading of a grid as this table, unaided."""
        return Request(table, grid, Source(), self.settings, self.log)

    def sort(self, sources: list[Source], queried: set[Path]) -> None:
        """Sort in the sheets of every file that is not `queried`. A text file named in `sources` is left to that."""
        written, found = {fold(source.file) for source in sources if source.file}, dict[Sheet, Naming]()
        for name in self.folder.names:
            if queried and (self.folder.root / name).resolve() in queried:
                continue
            with self.log.collecting():
                found |= (
                    {} if self._is_ignored(Place(name)) else self._sheets_of(name, in_sources=fold(name) in written)
                )
        found = {sheet: naming for sheet, naming in found.items() if not self._is_ignored(sheet.place)}
        inputs = [sheet for sheet in found if not _subfolder(sheet.place.file)]
        is_mapped = any(source.columns and not source.file for source in sources)
        unmapped = [sheet for sheet in inputs if fold(sheet.place.file) not in written and not is_mapped]
        with self.log.collecting():
            if export := convert_export(inputs, unmapped, self.log):
                found = {sheet: naming for sheet, naming in found.items() if sheet not in export.taken}
                found |= {sheet: (table, OWN) for table, sheet in export.tables.items()}
        for sheet, naming in found.items():
            self._register(sheet, naming)
        for name in self.folder.subfolders():
            drawn = [fold(self.settings.layout.drawing.file)] if self.settings.layout.drawing else []
            if not any(file.startswith(f"{fold(name)}/") for file in (*written, *drawn)):
                self.log.note(f"{name}/", "Ignored: a folder's files are read only where `sources` names them.")

    def note_ignored(self, sheet: Sheet, absent: list[str]) -> None:
        """Note that a sheet is not read; as a warning if it may matter, or is named much like an `absent` table."""
        place, home = sheet.place, _subfolder(sheet.place.file) or "input"
        tables = {table.partition(".")[2]: table for table in absent if table.startswith(home)}
        within = (naming[0] for word in words(sheet.title) if (naming := _naming(place.file, word)))
        misspelt = tables.get(nearest(sheet.title, tables, _MISSPELT_LIKENESS) or "")
        guess = next((table for table in (table_hinted(sheet.title), *within) if table in absent), misspelt)
        if reason := unusable(sheet):
            self.log.warn_of(place, f"Ignored. {reason}")
        elif guess:
            name = short_name(guess)
            self.log.warn_of(place, f"Ignored. If it holds {name}, rename it or name it under sources.{name}.")
        elif may_matter(sheet):
            cure = "If it holds work, demand, capacity or sizes, name it under `sources`; if not, under reading.ignore."
            self.log.warn_of(place, f"Ignored: it is not named for one of the tables. {cure}")
        else:
            self.log.note(str(place), "Ignored: it is not named for one of the tables.")

    def _is_ignored(self, place: Place) -> bool:
        """Whether `reading.ignore` lists this file or sheet, which is then noted."""
        if ignored := fold(place.sheet or place.file) in map(fold, self.settings.reading.ignore):
            self.log.note(str(place), "Ignored, as reading.ignore says.")
        return ignored

    def _sheets_of(self, name: str, *, in_sources: bool) -> dict[Sheet, Naming]:
        path = PurePosixPath(name)
        suffix = path.suffix.lower()
        if {".yaml", ".yml"} & set(map(str.lower, path.suffixes)):
            if not self.folder.settings_file and nearest(path.name.partition(".")[0], ("plant", "settings", "config")):
                self.log.warn_of(Place(name), "Ignored: settings are read from plant.yaml.")
        elif (used := self.settings.layout.drawing) and drawing(name) and name != self.folder.lone:
            if fold(name) != fold(PurePosixPath(used.file).name):
                self.log.note(name, f"Ignored: the building is read from {used.file}.")
        elif reason := drawing(name):
            if name == self.folder.lone or self.folder.names == [name]:
                raise Place(name).error(reason, "A plant also needs routings or flows.")
            self.log.warn_of(Place(name), f"Ignored. {reason}")
        elif suffix in SINGLE_TABLES and not in_sources:
            # Opened only when needed: a file that is not ours may be huge, or not a table at all.
            start = partial(self.folder.start_of, name, self.settings.reading.encoding)
            return {Sheet(Place(name), lambda: self.open(name)[0].grid, start): _naming(name, path.stem)}
        elif suffix in (*WORKBOOKS, *DATABASES) or (name == self.folder.lone and not in_sources):
            return self._namings(name, self.open(name))
        elif not in_sources:
            why = "tables are read from CSV, TSV, Excel, OpenDocument, Parquet and DuckDB files."
            self.log.ignore(Place(name), why, may_matter=bool(_naming(name, path.stem)) or may_hold_tables(name))
        return {}

    def _namings(self, name: str, sheets: list[Sheet]) -> dict[Sheet, Naming]:
        """Each sheet's own name; the file's name goes to the sheet that fits it."""
        is_export = {"stages", "assumptions"} <= {key(sheet.place.sheet or "") for sheet in sheets}
        if is_export and not _subfolder(name) and name != self.folder.lone:
            self.log.note(name, "Ignored: it is the export of a run.")
            return {}
        namings = {sheet: _naming(name, sheet.place.sheet or "") for sheet in sheets}
        if not (of_file := _naming(name, PurePosixPath(name).stem)):
            return namings
        table = of_file[0]
        own = {sheet: naming for sheet, naming in namings.items() if naming and naming[0] == table}
        if not own:
            free = [sheet for sheet in sheets if (len(sheets) == 1 or not namings[sheet]) and sheet.grid.cells.height]
            own = dict.fromkeys([sheet for sheet in free if self._fits(table, sheet)] or free[:1], of_file)
        # A whole export saved as given/layout.xlsx pins the layout alone.
        return {**(dict.fromkeys(sheets) if _subfolder(name) else namings), **own}

    def _fits(self, table: str, sheet: Sheet) -> bool:
        found = readings(self.request(table, sheet.grid), named=table not in ("input.routings", "input.flows"))
        return bool(found) and found[0].score >= ENOUGH

    def _register(self, sheet: Sheet, naming: Naming) -> None:
        may_be_rated = not _subfolder(sheet.place.file) and (naming is None or naming[0] == "input.flows")
        if may_be_rated and is_closeness_chart(sheet):
            self.log.note("closeness", f"{sheet.place} holds closeness ratings.")
            naming = ("input.closeness", LIKELY)
        if naming:
            self.named.setdefault(naming[0], []).append((naming[1], sheet))
        elif _subfolder(sheet.place.file):
            self.note_ignored(sheet, list(PLANT_TABLES))
        else:
            self.unclaimed.append(sheet)


def _subfolder(file: str) -> str:
    return file.rpartition("/")[0].lower()


def _naming(file: str, title: str) -> Naming:
    return table_named(f"{_subfolder(file)} {title}")
