"""A floor as the page holds it while it is being changed, and those that are saved as named alternatives."""

import hashlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Annotated, Any, Literal

import polars as pl
from pydantic import BaseModel, Field, ValidationError

from cellwright.intake import limits
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.studio.files import OWN, PlantFiles

_FOLDER = f"{OWN}/alternatives"
_LONGEST_NAME = 80

Coordinate = Annotated[float, Field(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Side = Annotated[float, Field(ge=0, le=limits.MAGNITUDE)]


class SketchedBox(BaseModel):
    """A rectangle by its centre."""

    name: str = Field(min_length=1)
    x: Coordinate
    y: Coordinate
    width: Side
    depth: Side


class SketchedUnit(SketchedBox):
    """A row of `layout`. Without `facing`, loads take the easiest side."""

    site: str | None = None
    facing: Literal["south", "north", "west", "east"] | None = None
    pinned: bool = False


class SketchedZone(SketchedBox):
    """A row of `floor`: the user's `own`, which belongs in `zones`, or else a proposed one."""

    kind: Literal["building", "blocked", "aisle", "input", "output"]
    own: bool


class Sketch(BaseModel):
    """`start` names the run's floor whose routes and queues apply. What a drawing gives is not among the `zones`.

    `stated` are the plant's own zones as they were when the sketch was begun.
    """

    start: str
    units: list[SketchedUnit] = Field(max_length=limits.UNITS)
    zones: list[SketchedZone] = Field(max_length=limits.UNITS)
    stated: list[SketchedZone] = Field(default=[], max_length=limits.UNITS)

    @property
    def pinned(self) -> list[str]:
        """The names of the pinned units."""
        return [unit.name for unit in self.units if unit.pinned]

    def layout(self) -> pl.DataFrame:
        """The columns of `layout`, but for `machine`."""
        types = {name: dtype for name, dtype in TABLES["layout"].types.items() if name != "machine"}
        fields = {name: "name" if name == "unit" else name for name in types}
        return pl.DataFrame({name: [getattr(unit, fields[name]) for unit in self.units] for name in types}, types)

    def floor(self, *, own: bool) -> pl.DataFrame:
        """The user's own zones, or the proposed ones, in the columns of `floor`."""
        rows = [zone.model_dump(exclude={"own"}) for zone in self.zones if zone.own == own]
        return pl.DataFrame(rows, TABLES["floor"].types)


def sketched_units(layout: pl.DataFrame, pinned: Collection[str]) -> list[SketchedUnit]:
    """The rows of a `layout` table."""
    return [SketchedUnit(name=row["unit"], pinned=row["unit"] in pinned, **row) for row in layout.to_dicts()]


class SavedFloor(BaseModel):
    """An alternative. It names no run, and so outlives them all."""

    name: str
    sketch: Sketch


def alternatives(files: PlantFiles) -> list[dict[str, Any]]:
    """The name and the version of each, the oldest first."""
    paths = sorted((files.root / _FOLDER).glob("*.json"), key=lambda path: path.stat().st_mtime_ns)
    return [{"name": saved.name, "version": files.version(_file(saved.name))} for saved in _read(files, paths)]


def saved_sketch(files: PlantFiles, name: str) -> Sketch:
    """The alternative of this name."""
    for saved in _read(files, [_file(name)]):
        return saved.sketch
    raise InputError(f"There is no saved floor {name}.")


def save_alternative(files: PlantFiles, name: str, sketch: Sketch | None, seen: str | None) -> None:
    """Save it, or remove it for None, unless another version than the one `seen` has that name."""
    if not name.strip() or len(name) > _LONGEST_NAME or not name.isprintable() or "../" in name.replace("\\", "/"):
        raise InputError(f"Give the floor a name of 1 to {_LONGEST_NAME} characters, with no ../ in it.")
    content = None if sketch is None else SavedFloor(name=name, sketch=sketch).model_dump_json(indent=1).encode()
    files.write({_file(name): content}, {_file(name): seen} if seen else {})


def _file(name: str) -> str:
    """A name may hold what no file's name can."""
    return f"{_FOLDER}/{hashlib.sha256(name.encode()).hexdigest()[:16]}.json"


def _read(files: PlantFiles, paths: Iterable[Any]) -> Iterable[SavedFloor]:
    for path in paths:
        with suppress(OSError, ValidationError):
            yield SavedFloor.model_validate_json((files.root / path).read_bytes())
