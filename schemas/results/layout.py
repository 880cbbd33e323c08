"""Where everything stands."""

from cellwright.schemas.table import MACHINE, UNIT, Column, Table, label

_RECTANGLE = (
    Column("x", "number", "The centre.", required=True, measure="length", least=None),
    Column("y", "number", "The centre.", required=True, measure="length", least=None),
    Column("width", "number", "Size along x, as placed.", required=True, measure="length"),
    Column("depth", "number", "Size along y, as placed.", required=True, measure="length"),
)
# The sides of a unit. North is towards greater y, and east towards greater x.
SIDES = ("south", "north", "west", "east")
PLACEMENT = (
    UNIT,
    MACHINE,
    *_RECTANGLE,
    label("site", "The site that it stands on, if any.", required=False),
    Column("facing", "text", "The side at which loads come and go; null on a floor without aisles.", choices=SIDES),
)
_FLOOR = (
    label("name", "The zone, aisle or cell."),
    Column("kind", "text", "What it is.", True, choices=("building", "blocked", "aisle", "input", "output", "cell")),
    *_RECTANGLE,
)
_QUEUES = (
    UNIT,
    label("queue", "Units with one queue share a waiting line, and its work evenly."),
    label("cell", "The cell that it works in; null where the floor is not run in cells.", required=False),
)

_WHICH_FLOOR = Column("floor", "text", "`layout` or `baseline_layout`.", True, choices=("design", "baseline"))


def _coordinates(doc: str, *names: str) -> tuple[Column, ...]:
    return tuple(Column(name, "number", doc, required=True, measure="length", least=None) for name in names)


TABLES = (
    Table("layout", "Each unit's place.", PLACEMENT, key=("unit",), decision=("unit",)),
    Table(
        "floor",
        "What else is on the floor: the building, zones, proposed aisles, and cells that are kept together.",
        _FLOOR,
        key=("kind", "name"),
        decision=("name", "kind", "x", "y", "width", "depth"),
    ),
    Table("queues", "Which units stand in for each other.", _QUEUES, key=("unit",), decision=("unit", "queue")),
    Table("baseline_layout", "The layout compared against: `current/`, else a functional one.", PLACEMENT, ("unit",)),
    Table("baseline_floor", "What else is on the baseline's floor.", _FLOOR, key=("kind", "name")),
    Table("baseline_queues", "The queues on the baseline's floor.", _QUEUES, key=("unit",)),
    Table(
        "baseline",
        "What kind of layout the baseline is. It has one row, or none if there is no baseline.",
        (
            Column(
                "kind",
                "text",
                "Today's floor, like machines together, or the design without cells kept together.",
                required=True,
                choices=("current", "functional", "unconstrained"),
            ),
        ),
        key=("kind",),
    ),
    Table(
        "paths",
        "The corners of the paths that the busiest flows take, on a floor with aisles. One way serves both.",
        (
            _WHICH_FLOOR,
            label("origin", "The unit or station at its first corner."),
            label("destination", "That at its last."),
            Column("position", "integer", "The corner's place in the path, from 1.", required=True),
            *_coordinates("The corner.", "x", "y"),
        ),
        key=("floor", "origin", "destination", "position"),
    ),
    Table(
        "traffic",
        "The loaded trips on each stretch of the aisles.",
        (
            _WHICH_FLOOR,
            *_coordinates("Its west or south end.", "x1", "y1"),
            *_coordinates("Its east or north end.", "x2", "y2"),
            label("aisle", "The aisle that it lies in, if any.", required=False),
            Column("trips", "number", "Per period, both ways together.", required=True),
        ),
        key=("floor", "x1", "y1", "x2", "y2"),
    ),
)
