"""How long parts take through the plant, and where they wait."""

from cellwright.schemas.table import PART, PERIOD, Column, Table, label

_METHOD = Column("method", "text", "How it was predicted.", required=True, choices=("queueing", "simulation"))
_WAITS = {
    "queue_time": "Waiting for a machine, a person or a repair.",
    "batch_time": "Waiting for the rest of the batch or charge.",
    "move_time": "Waiting for a vehicle, and riding on it.",
    "delay_time": "`routings.wait_time`, outside processing included.",
    "component_time": "Waiting for components.",
}
# The columns of `lead_times` that add up to `wait_time`.
WAITS = tuple(_WAITS)

TABLES = (
    Table(
        "lead_times",
        "Each part's mean lead time, and where it goes. Times are null where the part needs an overloaded queue.",
        (
            PERIOD,
            PART,
            _METHOD,
            Column("lead_time", "number", "From a batch's release until its last piece leaves.", measure="time"),
            Column("work_time", "number", "The setups, and one piece's run and charge times.", measure="time"),
            Column("wait_time", "number", "The rest: the next five columns together.", measure="time"),
            *(Column(name, "number", doc, measure="time") for name, doc in _WAITS.items()),
            Column("low", "number", "The lower end of a simulation's 95% confidence interval.", measure="time"),
            Column("high", "number", "Its upper end.", measure="time"),
            Column("wip", "number", "The mean pieces in process."),
            Column("output", "number", "Pieces that go to the output station: the weight in the plant's mean.", True),
        ),
        key=("period", "part", "method"),
    ),
    Table(
        "queue_times",
        "The load and the wait of each queue behind `lead_times`.",
        (
            PERIOD,
            _METHOD,
            Column("kind", "text", "What is waited for.", required=True, choices=("machine", "crew", "vehicle")),
            label("queue", "A queue of `loads`, a crew, `vehicles`, or a tandem vehicle."),
            label("resource", "Its machine, the crew, or `vehicles`."),
            Column("servers", "integer", "Its units, people at work at once, or vehicles.", required=True),
            Column("load", "number", "The busy share of their whole time, repairs and empty running included."),
            Column("wait", "number", "The mean wait for one of them; null if it grows without end.", measure="time"),
            Column("travel", "number", "For vehicles: their loaded distance in the period.", measure="length"),
        ),
        key=("period", "method", "kind", "queue"),
    ),
)
