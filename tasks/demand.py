"""The pieces of each part and of each of its steps, by period, and those that go into assemblies."""

from cellwright.checks.facts import confirm_deliveries, confirm_demand, confirm_step_demand
from cellwright.factory.assembly import deliveries
from cellwright.factory.demand import BATCH_READS, part_demand, step_demand
from cellwright.factory.orders import ORDERED_READS, pieces_ordered
from cellwright.factory.variants import has_variants
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Derive the tables, and confirm them against the orders."""
    if context["input.routings"].is_empty():
        return Outcome.skipped("The plant has no routings.")
    demand = part_demand(context, pieces_ordered(context))
    steps = step_demand(context, demand)
    tables = {"demand": demand, "step_demand": steps}
    confirm_demand(context, demand)
    confirm_step_demand(context, demand, steps)
    if context.settings.demand.deliver_components and len(context["input.demand"]) and len(context["input.bom"]):
        tables["deliveries"] = deliveries(context, demand)
        confirm_deliveries(context, steps, tables["deliveries"])
    return Outcome("computed", tables)


STAGE = Stage(
    "demand",
    reads=(*ORDERED_READS, *BATCH_READS, "variants"),
    settings=("demand",),
    writes=("demand", "step_demand", "deliveries"),
    run=run,
    ignores=lambda plant: () if has_variants(plant) else ("variants",),
)
