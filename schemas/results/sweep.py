"""The tables of a sweep."""

from cellwright.schemas.table import Column, Table, label

_SCENARIO = label("scenario", "The scenario.")
_DEMAND = label("demand", "The demand variant.")
_STATUS = Column("status", "text", "How it ended.", True, choices=("done", "infeasible", "unsolved", "failed"))
_OPERATING = (
    Column("travel_distance", "number", "Loaded travel per period.", measure="length"),
    Column("cost", "number", "The cost of the routes per period.", measure="money"),
)

TABLES = (
    Table(
        "scenarios",
        "The headline figures of each scenario of a sweep.",
        (
            _SCENARIO,
            label("scenario_run", "The run that holds its tables.", required=False),
            label("design", "Its settings and table changes."),
            _DEMAND,
            Column("seed", "integer", "Its seed.", required=True),
            _STATUS,
            Column("investment", "number", "The machines bought.", measure="money"),
            *_OPERATING,
            Column("throughput", "number", "Pieces per period."),
            Column("flow_time", "number", "From input to output, on a fixed number of pallets.", measure="time"),
            Column("vehicles", "number", "The fleet's size."),
            Column("on_front", "flag", "No other is as good in investment, travel and throughput, and better in one."),
            label("note", "Why it has no design.", required=False),
            Column("lead_time", "number", "The plant's mean lead time.", measure="time"),
        ),
        key=("scenario",),
    ),
    Table(
        "robustness",
        "How each scenario's machines, tools, cells and layout fare under each demand variant.",
        (
            _SCENARIO,
            _DEMAND,
            _STATUS,
            Column("demand_met", "number", "The share of it that the machines can make.", measure="share", most=1),
            *_OPERATING,
        ),
        key=("scenario", "demand"),
    ),
)
