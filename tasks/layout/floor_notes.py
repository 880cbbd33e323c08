"""What a run says about its floor: the hall and aisles that it proposes, and units that no vehicle can reach."""

import numpy as np
import polars as pl

from cellwright.checks.access import unreachable
from cellwright.factory.floor.building import building
from cellwright.factory.floor.tables import boxes_of, floor_of
from cellwright.schemas.measures import METRES, figure
from cellwright.schemas.names import listing
from cellwright.tasks import Context
from cellwright.tasks.layout.along_aisles import stands_in_rows
from cellwright.tasks.layout.facing import access
from cellwright.tasks.layout.request import LayoutRequest

# An aisle of up to this width is too narrow for a vehicle.
_HAND_TRUCK_METRES = 1.6


def note_floor(context: Context, request: LayoutRequest, layout: pl.DataFrame, table: pl.DataFrame) -> None:
    """Say what of this `floor` table is not the plant's own."""
    own, floor, unit = building(context), floor_of(table), context.settings.length_unit
    if np.isinf(floor.high).all():
        context.assume("layout.width", "The floor is unbounded.")
    elif np.isinf(own.high).all():
        (width, depth), used = floor.size, boxes_of(layout)[:, 2:].prod(axis=1).sum() / floor.size.prod()
        note = (
            f"A hall of {figure(width)} x {figure(depth)} {unit} is proposed, of which the machines cover {used:.0%}."
        )
        context.assume("layout.width", note)
    names = {zone.name for zone in own.zones}
    if added := [zone.box[2:] for zone in floor.zones if zone.kind == "aisle" and zone.name not in names]:
        which = "Further aisles" if own.has_aisles else "Aisles"
        note = f"{which} {figure(width := min(map(min, added)))} {unit} wide are proposed"
        if own.has_aisles or context.settings.layout.stated_aisle_width or width * METRES[unit] > _HAND_TRUCK_METRES:
            context.assume("layout.aisle_width", f"{note}.")
        else:
            context.assume("layout.aisle_width", f"{note}, which only a hand truck can use.", "warning")
    elif not floor.has_aisles and context.settings.layout.shape != "double_row":
        _note_no_aisles(context, request, blocked=bool(len(floor.boxes("blocked"))))
    for kind in ("input", "output"):
        if context["input.zones"].filter(kind=kind).height > 1:
            context.assume("zones", f"Loads use one {kind} zone: the one named as the station, else the first.")


def _note_no_aisles(context: Context, request: LayoutRequest, *, blocked: bool) -> None:
    if request.propose and (stands_in_rows(context, request) or context.settings.layout.stated_aisle_width):
        note = "The floor has no room for aisles, so it has none, and vehicles may not reach every unit."
        context.assume("layout.aisle_width", f"{note} Try a smaller layout.aisle_width.", "warning")
    elif blocked:
        note = "Without aisles, distances are rectilinear and may cross blocked zones. Draw some, or set aisle_width."
        context.assume("zones", note)


def note_access(context: Context, layout: pl.DataFrame, floor: pl.DataFrame) -> None:
    """Warn of the units that need a way and have none."""
    needing = layout["unit"].filter(access(context, layout) != "none")
    if cut_off := needing.filter(needing.is_in(unreachable(layout, floor))).to_list():
        note = f"No way as wide as an aisle leads to {listing(cut_off)}."
        context.assume("machines.access", f"{note} Make room, or set their access to none.", "warning")
