"""The floor plan, before and after, with its controls."""

from collections import defaultdict
from itertools import pairwise

import polars as pl
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from cellwright.report.blocks import PageSection, legend, paragraph, section
from cellwright.report.floor import FloorDrawing, Point, baseline_floor, between_queues, designed_floor, joined_queues
from cellwright.report.floor_layers import Scale, flow_notes
from cellwright.report.floor_svg import cell_colours, draw_floor
from cellwright.report.markup import tag, together
from cellwright.report.run import ShownRun, largest_first
from cellwright.report.sections.controls import controls
from cellwright.report.sections.decision import BASELINE_TITLES, design_title
from cellwright.report.wording import listed, percent, rounded
from cellwright.schemas.names import in_order
from cellwright.schemas.results.cells import SHARED
from cellwright.schemas.sums import total

_MOST_IN_LEGEND = 40
_SHARED_TITLE = "Shared by all cells"


def floor_plan(run: ShownRun) -> PageSection | None:
    """The design's floor, beside the baseline's if there is one."""
    after, before = designed_floor(run), baseline_floor(run)
    if after is None:
        return None
    plans = {"before": before, "after": after} if before else {"after": after}
    titles = {"before": BASELINE_TITLES.get(run.baseline or "", "Baseline"), "after": design_title(run)}
    scale, tips = Scale.around(list(plans.values())), _unit_tips(run)
    figures = (
        tag(
            "figure",
            tag("h3", titles[view], _travel(run, view)),
            draw_floor(run, floor, scale, f"Floor plan: {titles[view]}", tips if view == "after" else {}),
            data_plan=view,
        )
        for view, floor in plans.items()
    )
    picker, paths = _picker(run)
    colours = {_SHARED_TITLE if cell == SHARED else cell: colour for cell, colour in cell_colours(run).items()}
    views = {"both": "Side by side", **titles} if before else {}
    return section(
        "floor",
        "Floor plan",
        paragraph(_hall(run, after)),
        controls(views, "both", bool(after.flows), picker),
        tag("div", figures, class_="plans"),
        legend(colours) if 0 < len(colours) <= _MOST_IN_LEGEND else None,
        tag("div", _notes(run, after, before), class_="note"),
        paths,
    )


def _hall(run: ShownRun, floor: FloorDrawing) -> str | None:
    """The hall's size, and the share of its floor that the units cover."""
    if not (walls := next((area for area in floor.areas if area.kind == "building"), None)):
        return None
    rings = [(shape.kind, _area_within(shape.points)) for shape in floor.shapes if shape.kind in ("hall", "solid")]
    area = sum(size if kind == "hall" else -size for kind, size in rings) or walls.width * walls.depth
    size = f"{rounded(walls.width)} × {run.units.length(walls.depth)}"
    used = percent(sum(unit.width * unit.depth for unit in floor.units) / (area or 1))
    floor_area = f"{rounded(area)} {run.settings.length_unit}²"
    return f"The hall {'spans' if rings else 'is'} {size}, with {floor_area} of floor. The units cover {used} of it."


def _area_within(ring: list[Point]) -> float:
    """By the shoelace formula, from the first corner."""
    steps = [(x - ring[0][0], y - ring[0][1]) for x, y in ring]
    return abs(sum(x1 * y2 - x2 * y1 for (x1, y1), (x2, y2) in pairwise(steps))) / 2


def _travel(run: ShownRun, view: str) -> Markup | None:
    distance = run.comparison.get("travel_distance", {}).get(view)
    return None if distance is None else tag("small", f"{run.units.length(distance)} of travel per period")


def _notes(run: ShownRun, after: FloorDrawing, before: FloorDrawing | None) -> Markup:
    sites = run["input.sites"].drop_nulls(["x", "y"])
    schematic = run["layout"]["site"].count() and not run["input.sites"].is_empty() and sites.is_empty()
    notes = paragraph(
        "The sites have no coordinates, so this drawing is schematic." if schematic else None,
        "Each unit has the colour of its cell in this design." if cell_colours(run) else None,
        *flow_notes([after, before or after]),
        _baseline_moves(run) if before and before.flows else None,
        "Dashed lines join the stops on each vehicle's loop, in order." if after.loops else None,
        "The moves are provisional, as routing has not run." if after.flows and _provisional(run) else None,
    )
    help = "Hover over a unit for its load and tools. Double-click or Ctrl+scroll to zoom, and drag to pan."
    return together(notes, tag("p", help, class_="screen"))


def _baseline_moves(run: ShownRun) -> str:
    if run.has_baseline_trips:
        picked = " A picked part's path is this design's, on both." if run.moves["part"].count() else ""
        return f"Each plan has its own flows.{picked}"
    if run.baseline == "functional":
        return "In the functional layout, lines join the centres of like machines."
    return "Both plans draw this design's moves, though the baseline's figures come from routes of its own."


def _provisional(run: ShownRun) -> bool:
    return run["routes"].is_empty() and not run["allocation"].is_empty()


def _unit_tips(run: ShownRun) -> dict[str, str]:
    lines: dict[str, list[str]] = defaultdict(list)
    for unit, cell in run.cell_of.items() if run.has_cells else ():
        lines[unit].append(_SHARED_TITLE if cell == SHARED else f"Cell {cell}")
    departments = run["layout"].join(run["input.machines"].drop_nulls("area"), on="machine", how="semi")
    for unit, width, depth in departments.select("unit", "width", "depth").iter_rows():
        lines[unit].append(f"{rounded(width)} × {run.units.length(depth)}")
    at_work = run["loads"].join(run["routes"], on=["period", "unit"], how="semi", maintain_order="left")
    peaks = largest_first(at_work, "work").unique("unit", keep="first")
    for unit, period, work, load in peaks.select("unit", "period", "work", "load").iter_rows():
        of_usable = "" if load is None else f", {percent(load)} of its usable time"
        peak = f" at its peak{run.during(period)}" if run.during(period) else ""
        lines[unit].append(f"Load: {run.units.time(work)}{of_usable}{peak}")
    for label, table, column in (("Operations", "loading", "operation"), ("Tools", "magazines", "tool")):
        for unit, names in run[table].group_by("unit").agg(column).iter_rows():
            lines[unit].append(f"{label}: {listed(names, 8 if table == 'loading' else 24)}")
    return {unit: "\n".join(told) for unit, told in lines.items()}


def _picker(run: ShownRun) -> tuple[Markup | None, Markup | None]:
    """The list of families and parts, and the data from which the page draws their paths."""
    queues = joined_queues(run, "queues")
    moves = between_queues(run.moves.drop_nulls("part"), queues)
    moves = moves.group_by("part", "origin", "destination", maintain_order=True).agg(total("trips"))
    if moves.is_empty():
        return None, None
    parts = in_order(moves["part"].unique())
    places = in_order(pl.concat([moves["origin"], moves["destination"]]).unique())
    ends = pl.col("origin", "destination").cast(pl.Enum(places)).to_physical()
    by_part: dict[str, list[list[float]]] = {part: [] for part in parts}
    for part, *move in moves.select("part", ends, pl.col("trips").round_sig_figs(3)).iter_rows():
        by_part[part].append(move)
    members: dict[str, list[int]] = {cell: [] for cell in run.cell_names if run.has_cells}
    for index, part in enumerate(parts):
        members.get(run.family_of.get(part, ""), []).append(index)
    families = {cell: indices for cell, indices in members.items() if indices}
    choices = {"family": [f"Family of {cell}" for cell in families], "part": parts}
    groups = (
        tag("optgroup", (tag("option", name, value=f"{kind}:{i}") for i, name in enumerate(choices[kind])), label=label)
        for kind, label in (("family", "Families"), ("part", "Parts"))
        if choices[kind]
    )
    queue_of = {units[0]: units for units in queues}
    named = [queue_of.get(place, [place]) for place in places]
    paths = {"places": named, "moves": list(by_part.values()), "families": list(families.values())}
    return (
        tag("label", "Path of ", tag("select", tag("option", "all parts", value=""), groups, autocomplete="off")),
        tag("script", htmlsafe_json_dumps(paths, separators=(",", ":")), type="application/json", id="paths"),
    )
