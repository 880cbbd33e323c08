"""The design under `layout.max_moves`: today's floor, with the best few moves made."""

from dataclasses import replace

import polars as pl

from cellwright.checks.layout import score_layout
from cellwright.factory.floor.building import floor_around
from cellwright.factory.floor.tables import has_moved
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, Violation
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context, Outcome
from cellwright.tasks.layout.arrange import arrange
from cellwright.tasks.layout.few_moves import FewMoves
from cellwright.tasks.layout.request import LayoutRequest
from cellwright.tasks.layout.today import standing_units, todays_request


def limits_moves(context: Context) -> bool:
    """Whether `layout.max_moves` keeps some of today's units where they are."""
    if (most := context.settings.layout.max_moves) is None:
        return False
    if context["current.layout"].is_empty():
        raise InputError(
            "Setting layout.max_moves needs today's floor. Put it in current/layout, or remove the setting."
        )
    if context.settings.transport.system == "tandem":
        raise InputError(
            "Setting layout.max_moves does not work with tandem vehicles. Pin units in given/layout instead."
        )
    if (limited := most < len(standing_units(context))) and context.settings.layout.keep_cells is True:
        raise InputError("With layout.max_moves, cells cannot be kept together. Set layout.keep_cells to auto.")
    return limited


def with_few_moves(context: Context, request: LayoutRequest) -> Outcome:
    """A pin of given/layout that differs from today's place counts as a move. Today's own faults are let stand."""
    today, queues = todays_request(context, request)
    kept = today.pins.join(request.pins, on="unit", how="anti")
    before, pinned = arrange(context, today), arrange(context, replace(today, pins=pl.concat([request.pins, kept])))
    if before.solved.plan is None or pinned.solved.plan is None:
        return Outcome.failed(before.solved if before.solved.plan is None else pinned.solved, pinned.note)
    standing, most = standing_units(context), context.settings.layout.max_moves or 0
    start, old = (TABLES["layout"].conform(found.layout) for found in (pinned, before))
    spent = int((has_moved(old, start) & start["unit"].is_in(standing.implode()).to_numpy()).sum())
    if spent > most:
        cure = f"given/layout moves {spent} of today's units: set layout.max_moves to {spent}."
        return Outcome("infeasible", violations=(Violation("moves", "given/layout", spent - most, cure),))
    movable = set(standing) - set(request.pins["unit"])
    layout = FewMoves(context, today, start, pinned.floor, movable).least_travel(most - spent)[-1]
    tables = {"layout": layout, "floor": floor_around(context, pinned.floor, layout), "queues": queues}
    score = score_layout(context, layout, tables["floor"], queues)
    faults = {
        (fault.limit, fault.where) for fault in score_layout(context, old, before.floor, queues, "current").violations
    }
    score = replace(
        score, violations=tuple(fault for fault in score.violations if (fault.limit, fault.where) not in faults)
    )
    if request.pins.height == request.count or (score.violations and request.pins.height):
        return Outcome.given(score, tables)
    return Outcome.checked(Solved(layout, "feasible", "search", stopped_by="moves"), score, tables)
