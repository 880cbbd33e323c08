"""A run's report: one self-contained page."""

from collections.abc import Mapping
from pathlib import Path

from cellwright.report.headline import headline
from cellwright.report.page import write_page
from cellwright.report.run import ShownRun
from cellwright.report.sections import capacity, cells, decision, floor, lead_time, options, performance, record, routes
from cellwright.schemas.plant import Result

_SECTIONS = (
    decision.violations,
    decision.changes,
    options.options,
    floor.floor_plan,
    decision.comparison,
    lead_time.lead_time,
    capacity.machines,
    lead_time.crews,
    cells.cells,
    routes.flows,
    routes.demand,
    capacity.tooling,
    routes.route_sheets,
    performance.costs,
    performance.throughput,
    performance.risks,
    record.assumptions,
)


def write_report(result: Result, path: Path | str, provenance: Mapping[str, str]) -> None:
    """`provenance` tells where the run came from, as labels and their text."""
    run = ShownRun(result)
    sections = [*(section(run) for section in _SECTIONS), record.origin(run, provenance)]
    subtitle = f"Run {result.run}" if result.run else ""
    write_page(Path(path), result.plant, subtitle, headline(result), sections)
