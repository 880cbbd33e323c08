"""What a design comes to. The report, the workbook and the terminal show these tables."""

from cellwright.schemas.table import MACHINE, PERIOD, UNIT, Column, Table, label

TABLES = (
    Table(
        "trips",
        "The moves between units and stations: those of `routes`, else of `allocation`, else of the from-to chart.",
        (
            PERIOD,
            label("part", "The part; null for a from-to chart.", required=False),
            label("origin", "The unit or station left."),
            label("destination", "The unit or station reached."),
            Column("trips", "number", "Loaded trips.", required=True),
            Column("distance", "number", "The distance of these trips together; null if unknown.", measure="length"),
        ),
        key=("period", "part", "origin", "destination"),
    ),
    Table(
        "loads",
        "The work of every unit in every period, by `routes`, else by `allocation`.",
        (
            PERIOD,
            UNIT,
            MACHINE,
            label("queue", "Units with one queue share a waiting line, and its work evenly."),
            Column("work", "number", "Run and setup time.", required=True, measure="time"),
            Column(
                "usable", "number", "The time to plan, with the overtime worked; null if unlimited.", measure="time"
            ),
            Column("load", "number", "Work over usable time.", measure="share"),
            Column("overtime", "number", "The part of `machines.overtime` that is worked.", measure="time"),
        ),
        key=("period", "unit"),
    ),
    Table(
        "summary",
        "The figures of the report's first screen; one that the run lacks has no row. "
        "Machines: `machines` (types), `units`, `units_bought`, `investment`. "
        "Cells: `cells`, `smallest_cell` and `largest_cell` (units), `shared_units`, `parts`, `parts_in_own_cell`, "
        "`trips_within_cells` (a share), `cells_help` (1 or 0). "
        "Means per period: `travel_distance`, `travel_time`, `cost`, `throughput` (pieces shipped), `wip` (pieces), "
        "`holding_cost`, `flow_time` (on a fixed number of pallets). "
        "Means over the pieces shipped: `lead_time`, which is `work_time`, `queue_time`, `batch_time`, `move_time`, "
        "`delay_time` and `component_time` together. `people` (text: the period that needs them). "
        "At the peak: `vehicles` (text: the inputs without which it is a guess), "
        "`bottleneck` (its load; text: the machine), `bottleneck_work` (per unit; text: the "
        "period), `growth` (the room for it; text: the first machine to be full). `vehicle_time` is one's usable time. "
        "The baseline: `travel_before`, `travel_change`, `lead_time_before`, `flow_time_before`. "
        "The option recommended: `units_moved` (text: its name), `moving_cost`, `saving`, `payback`. "
        "A replan: `changes`, `change_cost`, `change_saving`, `forced_cost`.",
        (
            label("measure", "The figure's name."),
            Column("value", "number", "The figure, in the plant's units.", least=None),
            label("text", "The machine or period that it concerns.", required=False),
        ),
        key=("measure",),
    ),
)
