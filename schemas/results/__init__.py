"""The result tables, a module per group of stages."""

from cellwright.schemas.results import (
    capacity,
    cells,
    layout,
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
RESULTS = tuple(table for group in _GROUPS for table in group.TABLES)
