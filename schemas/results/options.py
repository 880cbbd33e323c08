"""The ways from today's floor, with what each costs and saves."""

from cellwright.schemas.results.layout import PLACEMENT
from cellwright.schemas.results.performance import MEAN_TRIPS
from cellwright.schemas.table import Column, Table, label

KEEP, FULL = "keep", "full"
_OPTION = label("option", f"`{KEEP}`, the best few moves (`move_2`, `best_value`), or `{FULL}`, which is `layout`.")

TABLES = (
    Table(
        "options",
        "The ways from today's floor, each routed in full. There are none without `current/layout`.",
        (
            _OPTION,
            Column("moved", "integer", "How many of today's units are moved or turned.", required=True),
            Column("moving_cost", "number", "What that costs; null if no machine has a `move_cost`.", measure="money"),
            Column(
                "saving",
                "number",
                f"Running and holding cost saved per period against `{KEEP}`; null if neither has a price.",
                measure="money",
                least=None,
            ),
            Column("payback", "number", "Periods until the saving repays the cost; null for never, or unknown."),
            Column("travel_distance", "number", "Loaded travel per period.", measure="length"),
            Column("recommended", "flag", "True for the one option that pays best.", required=True),
            Column("vehicles", "integer", "Vehicles in the busiest period."),
            Column(
                "net_gain",
                "number",
                "The saving over the horizon, at today's worth, less the moving cost.",
                measure="money",
                least=None,
            ),
            Column("lead_time", "number", "The plant's mean lead time.", measure="time"),
            Column("holding_cost", "number", "What the work in process costs per period.", measure="money"),
        ),
        key=("moved", "option"),
    ),
    Table(
        "option_layouts",
        "Each option's floor.",
        (_OPTION, *PLACEMENT, Column("moved", "flag", "Whether the unit is moved or turned.", required=True)),
        key=("option", "unit"),
    ),
    Table("option_trips", "Each option's own moves.", (_OPTION, *MEAN_TRIPS), ("option", "origin", "destination")),
)
