"""Every write of the studio: inside the plant's folder, whole or not at all, and never over a change unseen."""

import hashlib
import os
import re
import secrets
import shutil
import threading
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

from cellwright import operating_system
from cellwright.intake.files import open_folder
from cellwright.intake.formats import DATABASES, SINGLE_TABLES, WORKBOOKS
from cellwright.report.files import writing
from cellwright.schemas.errors import CellwrightError, InputError

# The studio's own folder within the plant's. Being hidden, it is not read as input.
OWN = ".studio"
TABLE_FILES = (*SINGLE_TABLES, *WORKBOOKS, *DATABASES)
_TAKEN = (*TABLE_FILES, ".dxf", ".dwg", ".yaml", ".yml")
# What is a file's name on Windows too, where the last few are devices.
_NAME = re.compile(r"(?:given/|current/)?(?!\.|(?:con|prn|aux|nul|com\d|lpt\d)\.)[^\x00-\x1f/\\:]{1,200}", re.I)

# The hash of each file by its name, as a page last saw them. A file that is not listed was not there.
Versions = Mapping[str, str]


class ChangedMeanwhile(CellwrightError):
    """A file is no longer as the page saw it."""


class PlantFiles:
    """The files of the plant at `path`, which is made as a folder if it does not exist."""

    def __init__(self, path: Path) -> None:
        if not path.exists() and path.suffix.lower() not in _TAKEN:
            with writing(path):
                path.mkdir()
        folder = open_folder(path)
        self.root, self.lone = folder.root.resolve(), folder.lone
        self.path = self.root if path.is_dir() else self.root / path.name
        self._lock = threading.Lock()

    @property
    def settings_name(self) -> str:
        """The file that holds the settings, or will."""
        return open_folder(self.path).settings_file or "plant.yaml"

    def versions(self) -> dict[str, str]:
        """Those of the plant's files now."""
        names = (name for name in (*open_folder(self.path).names, self.settings_name) if name.lower().endswith(_TAKEN))
        return {name: version for name in names if (version := self.version(name))}

    def version(self, name: str) -> str | None:
        """The hash of a file, as a run's manifest has it; None if it cannot be read."""
        try:
            with (self.root / name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None

    def require_input(self, name: str) -> None:
        """Raise `InputError` unless a page may add or remove a file of this name."""
        if not _NAME.fullmatch(name) or len(name.encode(errors="replace")) > 240:
            raise InputError(f"{name} is not a plain name of a file in the plant's folder. Rename it.")
        if PurePosixPath(name).suffix.lower() not in _TAKEN:
            raise InputError(f"{name} is not a table, a drawing or settings. Save it as .xlsx, .csv or .dxf.")
        if self.lone and name != self.lone:
            raise InputError(f"This plant is the one file {self.lone}. To add others, open its folder in the studio.")

    def write(self, contents: Mapping[str, bytes | None], seen: Versions) -> None:
        """Write each file, or remove it for None. What it held before is kept under `.studio/previous`.

        Raises `ChangedMeanwhile`, and writes nothing, unless all are as they were `seen`.
        """
        with self._lock:
            paths = {name: self._inside(name) for name in contents}
            if changed := [name for name in contents if self.version(name) != seen.get(name)]:
                raise ChangedMeanwhile(f"{changed[0]} has changed since this page read it, so nothing was written.")
            previous = self._inside(f"{OWN}/previous/{datetime.now(UTC):%Y-%m-%d %H.%M.%S.%f}")
            staged: dict[Path, Path | None] = {}
            try:
                for name, content in contents.items():
                    with writing(paths[name]):
                        if paths[name].exists():
                            _keep(paths[name], previous / name)
                        staged[paths[name]] = None if content is None else _staged(paths[name], content)
                for path, scratch in staged.items():
                    with writing(path):
                        operating_system.replace(scratch, path) if scratch else operating_system.remove(path)
            finally:
                for scratch in filter(None, staged.values()):
                    scratch.unlink(missing_ok=True)

    def _inside(self, name: str) -> Path:
        path = (self.root / name).resolve()
        if not path.is_relative_to(self.root):
            raise InputError(f"{name} leads out of the plant's folder, where the studio writes nothing.")
        return path


def _keep(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(path, copy)


def _staged(path: Path, content: bytes) -> Path:
    """A hidden file beside `path`, with this content on the disk."""
    scratch = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
    except OSError:
        scratch.unlink(missing_ok=True)
        raise
    return scratch
