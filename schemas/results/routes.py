"""The final routes, and what they take and cost."""

from cellwright.schemas.table import PART, PERIOD, Column, Table, label

# The resource of `fleet` that is not a machine.
FLEET = "vehicles"

TABLES = (
    Table(
        "routes",
        "Every move of every part. Rows with no step take finished pieces to the output station or to the units of "
        "an assembly, or take pieces out for steps done outside.",
        (
            PERIOD,
            PART,
            label("step", "The step done on arrival.", required=False),
            label("from_unit", "The unit or station left."),
            label("unit", "The unit or station reached."),
            label("machine", "That unit's machine.", required=False),
            Column("quantity", "number", "Pieces.", required=True),
            Column("trips", "number", "This row's share of the trips between two pools.", required=True),
            Column("position", "integer", "The move's place in the route, from 1.", required=True),
            Column("work_time", "number", "Run and setup time of these pieces on the unit.", True, "time"),
            Column(
                "travel_time",
                "number",
                "Vehicle time of these trips, empty running too.",
                required=True,
                measure="time",
            ),
            Column("distance", "number", "Loaded distance of these trips.", measure="length"),
            label("queue", "The queue that the pieces join; null where given/routes names the unit.", required=False),
        ),
        key=("period", "part", "position", "from_unit", "unit"),
        decision=("part",),
    ),
    Table(
        "fleet",
        "The units of each machine, and the vehicles, that are switched on. A unit without a start-up cost always is.",
        (
            PERIOD,
            label("resource", "A machine, or `vehicles`."),
            Column("count", "integer", "How many.", required=True),
            Column("makespan", "number", "The time in which the period's work is done.", True, "time"),
            Column("load", "number", "Their busy time together.", required=True, measure="time"),
            Column(
                "available",
                "number",
                "Their usable time together, within the makespan, and in overtime worked.",
                True,
                "time",
            ),
        ),
        key=("period", "resource"),
        decision=("resource", "count"),
    ),
    Table(
        "costs",
        "What each period's routes cost.",
        (
            PERIOD,
            Column(
                "item",
                "text",
                "The kind. `overtime` is there only if some machine may work any.",
                True,
                choices=("startup", "processing", "travel", "overhead", "overtime"),
            ),
            Column("cost", "number", "Money; but for overtime, time where no other cost is given.", True, "money"),
        ),
        key=("period", "item"),
    ),
)
