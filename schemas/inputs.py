"""The tables of a plant. A table that the user leaves out is empty, and a column left out is null."""

from cellwright.schemas.table import Column, Table, label

_PART = label("part", "The part's name or number.")
_MACHINE = label("machine", "The machine type or work centre.")
_OPERATION = label("operation", "A kind of work that several machines may be able to do.")
_TOOL = label("tool", "The tool.")
_ENDS = (label("origin", "Where the move starts."), label("destination", "Where the move ends."))

INPUTS = (
    Table(
        "routings",
        "The steps that make each part. Rows with the same part and step are alternatives.",
        (
            _PART,
            label("step", "The step's number or label. Steps sort naturally: 9, 10, 10A."),
            label("operation", "The work done; any capable machine may do it unless one is named.", required=False),
            label("machine", "The machine that does the step.", required=False),
            Column("run_time", "number", "Time per piece.", measure="time"),
            Column("setup_time", "number", "Time per batch.", measure="time"),
            Column("unit_load", "number", "Pieces per trip out of this step, if not the part's.", strictly=True),
            label("after", "Steps that must come first, separated by `;`.", required=False),
            Column("scrap", "number", "The share of the entering pieces that is lost.", measure="share", most=0.999),
            Column("batch_size", "number", "Pieces per setup at this step, if not the part's.", strictly=True),
            Column("charge_size", "number", "Pieces that an oven or bath takes at once.", strictly=True),
            Column("charge_time", "number", "Time per charge, however full.", measure="time"),
            Column(
                "wait_time",
                "number",
                "Time after the step that occupies no machine. With no machine or time besides, it is done outside.",
                measure="time",
            ),
            label("variant", "Names one of the part's whole alternative routings.", required=False),
        ),
        key=("part", "variant", "step", "operation", "machine"),
    ),
    Table(
        "demand",
        "How many of each part or product to make. Rows of one part and period add up.",
        (
            label("period", "A label or a date.", required=False),
            label("part", "A part, or a product of `bom`."),
            Column("quantity", "number", "Pieces.", required=True),
        ),
        key=("period", "part"),
        unique=False,
    ),
    Table(
        "bom",
        "The bill of materials, to any depth.",
        (
            label("product", "The assembly."),
            label("part", "A part or sub-assembly that goes into it."),
            Column("quantity", "number", "Pieces per product.", required=True),
            label("step", "The product's step that consumes the part. Default: its first.", required=False),
        ),
        key=("product", "part", "step"),
    ),
    Table(
        "parts",
        "How each part is batched and moved.",
        (
            _PART,
            Column("batch_size", "number", "Pieces per setup. Default: a period's demand.", strictly=True),
            Column("unit_load", "number", "Pieces per trip. Default: the batch size, else 1.", strictly=True),
            Column("step_order", "text", "`fixed` (ascending; the default) or `free`.", choices=("fixed", "free")),
            Column("weight", "number", "How much the part counts in forming cells. Default: 1."),
            Column("value", "number", "What one piece in process is worth.", measure="money"),
        ),
        key=("part",),
    ),
    Table(
        "operations",
        "Defaults for each operation.",
        (
            _OPERATION,
            Column("run_time", "number", "Time per piece where no other table gives one.", measure="time"),
            Column("slots", "integer", "Magazine slots that it takes beside those of its listed tools."),
        ),
        key=("operation",),
    ),
    Table(
        "capabilities",
        "Which machine can do which operation.",
        (_OPERATION, _MACHINE, Column("run_time", "number", "Time per piece on this machine.", measure="time")),
        key=("operation", "machine"),
    ),
    Table(
        "machines",
        "The machine catalogue. With neither price nor owned, there are as many units as the work needs.",
        (
            _MACHINE,
            Column("capacity", "number", "One unit's time per period. Default: `period_length`.", measure="time"),
            Column("utilization", "number", "The usable share of capacity.", measure="share", strictly=True, most=1),
            Column("price", "number", "The price of one more unit. Without it none can be bought.", measure="money"),
            Column("owned", "integer", "Units already there; they are always kept."),
            Column("max_units", "integer", "The most units, owned ones included."),
            Column("magazine_slots", "integer", "Tool slots of one unit. Default: unlimited."),
            Column("width", "number", "Size along x. Default: 2 m.", measure="length", strictly=True),
            Column("depth", "number", "Size along y. Default: 2 m.", measure="length", strictly=True),
            Column("area", "number", "Makes it a department, whose shape is chosen.", measure="area", strictly=True),
            Column("max_aspect", "number", "A department's long side over its short one, at most.", least=1),
            Column("min_side", "number", "A department's short side, at least.", measure="length"),
            Column(
                "access",
                "text",
                "The side that needs a way to an aisle: `any` (the default), `front` (along its width) or `none`.",
                choices=("any", "front", "none"),
            ),
            Column("run_cost", "number", "Cost per unit of time at work.", measure="money"),
            Column("startup_cost", "number", "Cost of switching one unit on for a period.", measure="money"),
            Column("move_cost", "number", "Cost of moving one unit in a replan.", measure="money"),
            label("department", "Groups like machines in the functional baseline.", required=False),
            Column("shared", "flag", "It serves all cells, as inspection does. Default: found from the flows."),
            Column("overtime", "number", "Further time that one unit may work in a period.", measure="time"),
            Column("overtime_cost", "number", "Further cost per unit of overtime worked.", measure="money"),
            Column("mtbf", "number", "Mean time at work between breakdowns.", measure="time", strictly=True),
            Column("mttr", "number", "Mean time to repair a breakdown.", measure="time"),
            label("crew", "The people who work it.", required=False),
            Column(
                "attended",
                "number",
                "The share of run and charge time that needs a person. Default: 1. Setups always do.",
                measure="share",
                most=1,
            ),
        ),
        key=("machine",),
    ),
    Table(
        "calendar",
        "Periods in which a unit's time is not its usual capacity.",
        (
            label("period", "A label or a date, as in `demand`."),
            Column("capacity", "number", "One unit's time in that period.", required=True, measure="time"),
            label("machine", "Default: every machine without a row of its own.", required=False),
        ),
        key=("period", "machine"),
    ),
    Table(
        "crews",
        "The people who work the machines.",
        (
            label("crew", "The crew."),
            Column("size", "integer", "Its people. Default: as many as the work needs."),
            Column("capacity", "number", "One person's time per period. Default: the period.", False, "time", 0, True),
            Column("cost", "number", "Cost of one person for a period.", measure="money"),
        ),
        key=("crew",),
    ),
    Table(
        "tools",
        "The tool stock.",
        (
            _TOOL,
            Column("slots", "integer", "Magazine slots of one copy. Default: 1."),
            Column("available", "integer", "Copies in stock. Default: unlimited."),
        ),
        key=("tool",),
    ),
    Table(
        "tooling",
        "The tools that each operation needs.",
        (_OPERATION, _TOOL, Column("count", "integer", "Copies needed. Default: 1.", least=1)),
        key=("operation", "tool"),
    ),
    Table(
        "flows",
        "A from-to chart, for a layout without routings.",
        (
            *_ENDS,
            Column("trips", "number", "Trips per period.", required=True),
            Column("cost", "number", "Per trip and unit of length. Default: 1."),
        ),
        key=("origin", "destination"),
    ),
    Table(
        "closeness",
        "Which machines or departments should stand near each other, or far apart.",
        (
            label("a", "A machine, unit or station."),
            label("b", "Another."),
            label("rating", "Muther's A, E, I, O, U or X, or a number.", required=False),
            Column("min_distance", "number", "The least gap between their edges.", measure="length"),
        ),
        key=("a", "b"),
    ),
    Table(
        "sites",
        "Fixed places for units, or for tandem cells.",
        (
            label("site", "The place."),
            Column("x", "number", "Its centre.", measure="length", least=None),
            Column("y", "number", "Its centre.", measure="length", least=None),
            Column("max_units", "integer", "Units that it holds. Default: one, or any number in a tandem system."),
            Column("area", "number", "The floor area that it offers.", measure="area"),
        ),
        key=("site",),
    ),
    Table(
        "distances",
        "Distances between sites or stations.",
        (*_ENDS, Column("distance", "number", "One way.", required=True, measure="length")),
        key=("origin", "destination"),
    ),
    Table(
        "travel",
        "Times per trip between machines, sites or stations, in place of times from the layout.",
        (*_ENDS, Column("time", "number", "Handling and empty running included.", required=True, measure="time")),
        key=("origin", "destination"),
    ),
    Table(
        "vehicle_times",
        "How long a move keeps each tandem vehicle busy.",
        (
            label("vehicle", "The vehicle."),
            *_ENDS,
            Column("time", "number", "Per trip.", required=True, measure="time"),
        ),
        key=("vehicle", "origin", "destination"),
    ),
    Table(
        "zones",
        "Rectangles of the floor on which no unit may stand. A rectangular building's lower left corner is at (0, 0).",
        (
            label("name", "The zone."),
            Column("kind", "text", "What it is.", required=True, choices=("blocked", "aisle", "input", "output")),
            Column("x", "number", "Its centre.", required=True, measure="length", least=None),
            Column("y", "number", "Its centre.", required=True, measure="length", least=None),
            Column("width", "number", "Size along x.", required=True, measure="length"),
            Column("depth", "number", "Size along y.", required=True, measure="length"),
        ),
        key=("name",),
    ),
    Table(
        "outline",
        "The corners of a building that is no rectangle, in their order around it.",
        (
            Column("x", "number", "The corner.", required=True, measure="length", least=None),
            Column("y", "number", "The corner.", required=True, measure="length", least=None),
        ),
        key=(),
        unique=False,
    ),
)
