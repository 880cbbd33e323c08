"""The files of a plant: found, read whole and once, and kept."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath

from cellwright.intake import limits
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats import sheets_of
from cellwright.intake.grid import Sheet, TextGrid
from cellwright.schemas.errors import InputError, Problem, UnsettledInput, nearest

_PLAN_FOLDERS = ("given", "current")
_SETTINGS_FILES = ("plant.yaml", "plant.yml")
# What a text file holds is judged by this much of it.
_START_BYTES = 16_000


@dataclass
class Folder:
    """A plant's files. `names` are their relative paths, and `contents` has the bytes of those read so far.

    `lone` is the one file that the user pointed at, if any, and `fetched` has the queries of `sources` and their rows.
    """

    root: Path
    names: list[str]
    settings_file: str | None
    lone: str | None
    contents: dict[str, bytes] = field(default_factory=dict)
    fetched: dict[str, bytes] = field(default_factory=dict)
    _stamps: dict[str, tuple[int, int] | None] = field(default_factory=dict)
    _sheets: dict[tuple[str, str | None], list[Sheet]] = field(default_factory=dict)

    @property
    def sources_place(self) -> Place:
        """Where a mistake under `sources` is reported."""
        return Place(self.settings_file or "sources")

    def read(self, name: str, most: int) -> bytes:
        """The bytes of a file. Raises `InputError` if it cannot be read, or has over `most` bytes."""
        if name in self.contents:
            return self.contents[name]
        path, place = self.root / name, Place(name)
        stamp = _stamp(path)
        if stamp is None:
            guess = nearest(name, self.names)
            cure = f"Did you mean {guess}?" if guess and guess != name else "Put it in the plant's folder."
            raise UnsettledInput([place.problem("There is no such file.", cure)])
        if stamp[0] > most:
            raise place.error(f"The file has {stamp[0]:,} bytes; the limit is {most:,}.", "Leave out what is not used.")
        if _stamp(path.with_name(f"{path.name}.wal")):
            raise place.unsettled("The database is open for writing, and some changes are not in the file yet.")
        try:
            self.contents[name], self._stamps[name] = path.read_bytes(), stamp
        except OSError as error:
            cure = "Close the program that holds it, or allow reading it."
            raise UnsettledInput([place.problem(f"The file cannot be opened: {error.strerror}.", cure)]) from None
        return self.contents[name]

    def sheets(self, name: str, encoding: str | None, log: Log) -> list[Sheet]:
        """The tables in a file. `encoding` applies to text that is not Unicode."""
        if (name, encoding) not in self._sheets:
            self._sheets[name, encoding] = sheets_of(name, self.read(name, limits.FILE_BYTES), encoding, log)
        return self._sheets[name, encoding]

    def start_of(self, name: str, encoding: str | None) -> TextGrid:
        """The first rows of a file with one table. The file is not kept, and nothing is logged.

        Raises `InputError` if they cannot be read.
        """
        path = self.root / name
        data = b""
        with suppress(OSError):
            if (stamp := _stamp(path)) and stamp[0] <= limits.FILE_BYTES:
                with path.open("rb") as file:
                    data = file.read(_START_BYTES)
                    # A line of UTF-16 ends in a zero byte. Parquet has its index at the end.
                    rest = file.read() if data.startswith(b"PAR1") else file.readline(_START_BYTES)
                    data += rest + (file.read(1) if data[1:2] == b"\0" or data.startswith(b"\xff\xfe") else b"")
        with suppress(InputError):
            return sheets_of(name, data, encoding, Log())[0].grid
        # Whatever the code page, numbers and English headers can be made out.
        return sheets_of(name, data, "latin-1", Log())[0].grid

    def subfolders(self) -> list[str]:
        """The folders within this one, but for hidden ones and those of plans."""
        with suppress(OSError):
            inner = [] if self.lone else (entry.name for entry in self.root.iterdir() if entry.is_dir())
            return sorted(
                name for name in inner if name.isprintable() and name.lower() not in _PLAN_FOLDERS and name[0] != "."
            )
        return []

    def inside(self, written: str) -> str:
        """A path from `sources` as a relative one. Raises `InputError` if it leads out of the folder."""
        path = PurePosixPath(written.replace("\\", "/"))
        if path.is_absolute() or PureWindowsPath(written).drive or ".." in path.parts:
            cure = "Copy or link it into the folder."
            raise self.sources_place.error(f"{written} lies outside the plant's folder.", cure)
        return str(path)

    def require_unchanged(self) -> None:
        """Raise `UnsettledInput` if a file has changed since it was read."""
        for name, stamp in self._stamps.items():
            if _stamp(self.root / name) != stamp:
                raise Place(name).unsettled("The file changed while the plant was being read.")


def open_folder(path: Path) -> Folder:
    """The plant at a folder, at its settings file, or in one file, to which a plant.yaml beside it applies."""
    try:
        if path.is_dir():
            names = _listing(path)
            return Folder(path, names, next((name for name in names if name.lower() in _SETTINGS_FILES), None), None)
        if path.is_file() and path.suffix.lower() in (".yaml", ".yml"):
            return Folder(path.parent, _listing(path.parent), path.name, None)
        if path.is_file():
            beside = next((name for name in _SETTINGS_FILES if (path.parent / name).is_file()), None)
            return Folder(path.parent, [path.name], beside, path.name)
        reason = "There is no such folder or file."
    except (OSError, ValueError) as error:
        reason = f"It cannot be opened: {getattr(error, 'strerror', error)}."
    raise UnsettledInput([Problem(reason, "Name a plant's folder, its workbook or a routings file.", str(path))])


def _listing(root: Path) -> list[str]:
    entries = list(root.iterdir())
    for folder in [entry for entry in entries if entry.name.lower() in _PLAN_FOLDERS and entry.is_dir()]:
        entries.extend(folder.iterdir())
    visible = (entry for entry in entries if not entry.name.startswith((".", "~$")) and not entry.is_dir())
    names = (entry.relative_to(root).as_posix() for entry in visible)
    # A name that is not valid Unicode could not be stored or shown.
    return sorted(name for name in names if os.fsencode(name).decode(errors="replace").count("\ufffd") == 0)


def _stamp(path: Path) -> tuple[int, int] | None:
    """The size and time of a regular file."""
    try:
        status = path.stat()
        return (status.st_size, status.st_mtime_ns) if path.is_file() else None
    except (OSError, ValueError):
        return None
