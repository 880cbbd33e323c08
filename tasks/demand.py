"""The pieces of each part, and of each of its steps, by period."""

from cellwright.checks.facts import confirm_demand, confirm_step_demand
from cellwright.factory.demand import BATCH_READS, part_demand, step_demand
from cellwright.factory.orders import ORDERED_READS, pieces_ordered
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Derive both tables, and confirm them against the orders."""
    if context["input.routings"].is_empty():
        return Outcome.skipped("The plant has no routings.")
    demand = part_demand(context, pieces_ordered(context))
    steps = step_demand(context, demand)
    confirm_demand(context, demand)
    confirm_step_demand(context, demand, steps)
    return Outcome("computed", {"demand": demand, "step_demand": steps})


STAGE = Stage("demand", (*ORDERED_READS, *BATCH_READS), ("demand",), writes=("demand", "step_demand"), run=run)
