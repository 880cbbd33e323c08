"""The result tables, a module per group of stages."""

from cellwright.schemas.results import (
    capacity,
    cells,
    layout,
    performance,
    routes,
    run,
    sequences,
    summary,
    sweep,
    tandem,
    work,
)

RESULTS = (
    *work.TABLES,
    *capacity.TABLES,
    *cells.TABLES,
    *tandem.TABLES,
    *layout.TABLES,
    *sequences.TABLES,
    *routes.TABLES,
    *performance.TABLES,
    *summary.TABLES,
    *run.TABLES,
    *sweep.TABLES,
)
