"""The people whom the design needs."""

from cellwright.schemas.table import PERIOD, Column, Table, label

TABLES = (
    Table(
        "staffing",
        "The people of each crew that each cell needs, by the final routes.",
        (
            PERIOD,
            label("crew", "The crew."),
            label("cell", "The cell; null where the floor is not run in cells.", required=False),
            Column("work", "number", "Setups, and the attended share of run and charge time.", True, "time"),
            Column("people", "integer", "Whole people who stay in this cell; null if their time is unknown."),
            Column("cost", "number", "Their cost for the period.", measure="money"),
        ),
        key=("period", "crew", "cell"),
    ),
)
