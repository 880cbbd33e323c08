"""How the design will perform, and how it compares."""

from cellwright.schemas.table import PART, PERIOD, STEP, UNIT, Column, Table, label

MEAN_TRIPS = (
    label("origin", "The unit or station left."),
    label("destination", "The unit or station reached."),
    Column("trips", "number", "Loaded trips per period.", required=True),
)

TABLES = (
    Table(
        "performance",
        "For the plant: `throughput` and `max_throughput` (pieces per period), `flow_time`, `wip` (pieces), `pallets` "
        "and `pallets_needed`. For each machine and the vehicles: `utilization`, `wip`, and 1 for the `bottleneck`.",
        (
            PERIOD,
            Column("method", "text", "How it was predicted.", required=True, choices=("queueing", "simulation")),
            label("resource", "`plant`, a machine, or `vehicles`."),
            label("measure", "What is predicted."),
            Column("value", "number", "The prediction.", least=None),
            Column("low", "number", "The lower end of a simulation's 95% confidence interval.", least=None),
            Column("high", "number", "Its upper end.", least=None),
        ),
        key=("period", "method", "resource", "measure"),
    ),
    Table(
        "throughput_curve",
        "What the queueing network predicts for each number of pallets.",
        (
            PERIOD,
            Column("pallets", "integer", "Unit loads in the plant.", required=True),
            Column("throughput", "number", "Pieces per period.", required=True),
            Column("flow_time", "number", "From input to output.", required=True, measure="time"),
        ),
        key=("period", "pallets"),
    ),
    Table(
        "risks",
        "What the loss of each unit would cost. The row without a unit is the whole plant.",
        (
            label("unit", "The unit lost.", required=False),
            label("machine", "Its machine; for the whole plant, the first machine to be full.", required=False),
            label("period", "The period in which the loss hurts most.", required=False),
            Column("demand_met", "number", "The share of demand that can still be made.", True, "share", most=1),
            Column("growth", "number", "How far demand can then grow (0.2 is 20%); null if unlimited.", least=-1),
        ),
        key=("unit",),
    ),
    Table(
        "comparison",
        "The design against its baseline, as means per period (investment is a total).",
        (
            label(
                "measure",
                "`investment`, `travel_distance`, `trips_between_cells`, `vehicles`, `lead_time`, `flow_time` (on "
                "a fixed number of pallets), `running_cost` or `holding_cost` (of the work in process).",
            ),
            Column("before", "number", "The baseline's figure."),
            Column("after", "number", "The design's figure."),
            Column("change", "number", "After over before, less one.", least=None),
            Column("baseline", "text", "What before is.", True, choices=("current", "functional", "unconstrained")),
        ),
        key=("measure",),
    ),
    Table("baseline_trips", "The baseline's own moves, as means per period.", MEAN_TRIPS, ("origin", "destination")),
    Table(
        "baseline_allocation",
        "Where today's floor is the baseline: the pieces of each step by queue, which goes by its first unit.",
        (PERIOD, PART, STEP, UNIT, Column("quantity", "number", "Pieces.", required=True)),
        key=("period", "part", "step", "unit"),
    ),
)
