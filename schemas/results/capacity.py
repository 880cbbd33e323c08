"""Which machines there are, and what each is tooled for."""

from typing import Literal, get_args

from cellwright.schemas.table import MACHINE, OPERATION, PERIOD, UNIT, Column, Table, label

PurchaseReason = Literal["time", "capability", "tooling", "running_cost", "lead_time", "spare"]

TABLES = (
    Table(
        "selection",
        "The machines of the design. A machine with no units has no row.",
        (
            MACHINE,
            Column("units", "integer", "Owned and bought.", required=True),
            Column("bought", "integer", "Units to buy.", required=True),
            Column("cost", "number", "Their price.", required=True, measure="money"),
        ),
        key=("machine",),
        decision=("machine",),
    ),
    Table(
        "purchases",
        "When each unit to buy is first needed, and why. Units and costs add up to those of `selection`.",
        (
            label("period", "The first period that needs the units; null if the work fits without.", required=False),
            MACHINE,
            Column("units", "integer", "Units to buy.", required=True, strictly=True),
            Column("cost", "number", "Their price.", required=True, measure="money"),
            Column("shortfall", "number", "The time that lacks in that period without them.", True, "time"),
            Column(
                "reason",
                "text",
                "The units at hand lack the time, cannot do some step at all, or cannot hold the tools; or these "
                "units only lower the running cost or the lead time, or are to spare.",
                required=True,
                choices=get_args(PurchaseReason),
            ),
        ),
        key=("period", "machine"),
    ),
    Table(
        "overloads",
        "The overtime on which an infeasible plant's design rests. It has no rows where the work fits.",
        (
            PERIOD,
            MACHINE,
            Column("shortfall", "number", "The usable time that its units lack together.", True, "time"),
            Column("overtime", "number", "The working time that this takes, beyond `machines.overtime`.", True, "time"),
            Column("capacity", "number", "One unit's capacity that would do in this period.", True, "time"),
        ),
        key=("period", "machine"),
    ),
    Table("units", "Every unit of the design.", (UNIT, MACHINE), key=("unit",)),
    Table(
        "packing",
        "Where operations compete for slots or tools: one way to load the units that suffices. Loading starts from it.",
        (UNIT, OPERATION),
        key=("unit", "operation"),
    ),
    Table(
        "loading",
        "The operations that each unit is tooled for.",
        (UNIT, MACHINE, OPERATION),
        key=("unit", "operation"),
        decision=("unit", "operation"),
    ),
    Table(
        "magazines",
        "The tools in each unit's magazine.",
        (UNIT, label("tool", "The tool."), Column("count", "integer", "Copies.", required=True)),
        key=("unit", "tool"),
    ),
)
