"""What would shorten the lead time, and at what price."""

from cellwright.schemas.table import MACHINE, Column, Table, label

_LEAD_TIME = Column("lead_time", "number", "The plant's mean lead time with it.", required=True, measure="time")

TABLES = (
    Table(
        "planned_loads",
        "With `selection.lead_time`: what the machines were chosen for, with one queue each and no travel.",
        (
            MACHINE,
            Column("units", "integer", "Owned and bought.", required=True),
            Column("load", "number", "The share of its usable time that is planned in its fullest period.", True),
            Column("utilization", "number", "What later stages may fill, if it shares steps.", False, "share"),
            Column("lead_time", "number", "The plant's mean lead time then, the same in each row.", measure="time"),
            Column(
                "proven", "flag", "Whether all cheaper machines are known to miss the target; the same in each row."
            ),
        ),
        key=("machine",),
    ),
    Table(
        "speedups",
        "The best single change of each kind, on the final routes. One that saves next to nothing has no row.",
        (
            Column(
                "change",
                "text",
                "One more unit, vehicle or person; half or twice a part's batch size; half of a machine's setup times.",
                required=True,
                choices=("unit", "batch_size", "setup"),
            ),
            label("subject", "The machine, crew or `vehicles`; or the part."),
            label("queue", "The queue that the unit joins.", required=False),
            Column("batch_size", "number", "The new batch size."),
            Column("cost", "number", "The unit's price.", measure="money"),
            _LEAD_TIME,
            Column("saved", "number", "The lead time saved.", required=True, measure="time"),
        ),
        key=("change",),
    ),
    Table(
        "lead_time_curve",
        "Investment against lead time: from the design, each row adds the unit that saves most time for its price.",
        (
            Column("added", "integer", "Units beyond the design's.", required=True),
            label("machine", "The machine of the last one.", required=False),
            Column("investment", "number", "The design's, and the price of these.", required=True, measure="money"),
            _LEAD_TIME,
        ),
        key=("added",),
    ),
)
