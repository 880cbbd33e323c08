"""The result tables, a module per group of stages."""

from cellwright.schemas.results import (
    capacity,
    cells,
    layout,
    lead_times,
    options,
    performance,
    routes,
    run,
    sequences,
    speedups,
    staffing,
    summary,
    sweep,
    tandem,
    work,
)

_DESIGN = (work, capacity, cells, tandem, layout, sequences, routes)
_GROUPS = (*_DESIGN, performance, lead_times, speedups, staffing, options, summary, run, sweep)
RESULTS = tuple(table for group in _GROUPS for table in group.TABLES)
