"""Which runs belong to one plant."""

from dataclasses import dataclass
from os.path import exists, relpath
from pathlib import Path

from cellwright.schemas.plant import Plant


@dataclass(frozen=True)
class Identity:
    """`named` is whether `name` is the plant's setting, and not just what its folder or file is called.

    `place` is where it was read, which the runs of earlier releases do not record.
    """

    name: str
    named: bool
    place: str | None

    @classmethod
    def of(cls, plant: Plant) -> "Identity":
        """That of a plant that has been read."""
        return cls(plant.name, plant.settings.name is not None, plant.place)

    def is_surely(self, other: "Identity") -> bool:
        """Where both have the setting `name`, that decides; otherwise the place does."""
        if self.named and other.named:
            return self.name == other.name
        return self.place is not None and self.place == other.place

    def may_be(self, other: "Identity") -> bool:
        """Whether they are one plant, or share a name while the other's place is unknown or gone."""
        return self.is_surely(other) or (self.name == other.name and not other.is_there)

    @property
    def is_there(self) -> bool:
        """Whether its place is known, and still exists."""
        return self.place is not None and exists(self.place)  # noqa: PTH110 - Path.exists raises where access is denied

    def seen_from(self, folder: str | Path | None) -> str | None:
        """Its place relative to a folder, if there is such a path."""
        try:
            return relpath(self.place, folder) if self.place and folder else None
        except ValueError:
            return None
