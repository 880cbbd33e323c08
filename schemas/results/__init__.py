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
    summary,
    sweep,
    tandem,
    work,
)

_GROUPS = (work, capacity, cells, tandem, layout, sequences, routes, performance, options, summary, run, sweep)
RESULTS = tuple(table for group in (*_GROUPS, lead_times) for table in group.TABLES)
