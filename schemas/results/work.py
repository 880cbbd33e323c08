"""What there is to make."""

from cellwright.schemas.table import MACHINE, OPERATION, PART, PERIOD, STEP, Column, Table, label

TABLES = (
    Table(
        "variants",
        "The routing by which each part is made, where it has several. A part with several rows is divided.",
        (
            PART,
            label("variant", "Its routing, as `routings` names it."),
            Column("share", "number", "The share of its pieces.", True, "share", strictly=True, most=1),
        ),
        key=("part", "variant"),
        decision=("part", "variant"),
    ),
    Table(
        "demand",
        "Pieces of each routed part, with products exploded. A part with no demand in a period has no row.",
        (
            PERIOD,
            PART,
            Column("quantity", "number", "Pieces.", required=True, strictly=True),
            Column("batches", "integer", "Setups at each step.", required=True),
            Column("trips", "integer", "Trips per move, at the part's unit load.", required=True),
        ),
        key=("period", "part"),
    ),
    Table(
        "step_demand",
        "The pieces that enter each step. Every stage takes its quantities from here.",
        (
            PERIOD,
            PART,
            STEP,
            Column("quantity", "number", "Pieces.", required=True, strictly=True),
            Column("batches", "integer", "Setups, unless the table `setups` has more.", required=True),
            Column("outside", "flag", "Whether the step is done outside the plant."),
        ),
        key=("period", "part", "step"),
    ),
    Table(
        "deliveries",
        "The components that go to a step of an assembly. The rest of a part's demand goes to the output station.",
        (
            PERIOD,
            PART,
            label("product", "The assembly."),
            label("step", "Its step that consumes the part."),
            Column("quantity", "number", "Pieces.", required=True, strictly=True),
        ),
        key=("period", "part", "product", "step"),
    ),
    Table(
        "setups",
        "The steps with a batch that is too long for one unit of a machine. Any other has one setup for each batch.",
        (PERIOD, PART, STEP, MACHINE, Column("setups", "integer", "One for each share of a batch.", required=True)),
        key=("period", "part", "step", "machine"),
    ),
    Table(
        "workload",
        "The time that each operation needs. A step with alternatives counts at its quickest.",
        (PERIOD, OPERATION, Column("time", "number", "Run and setup time.", required=True, measure="time")),
        key=("period", "operation"),
    ),
)
