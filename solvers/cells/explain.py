"""Why no cells fit the limits, and the settings that do."""

from collections.abc import Iterator
from math import ceil

from cellwright.schemas.errors import Violation
from cellwright.solvers.cells.problem import CellsProblem


def explain(problem: CellsProblem) -> Iterator[Violation]:
    """Nothing if the limits can be met. Each cure assumes those before it."""
    units, (count, max_count, size) = problem.units, problem.limits
    most, reason = units, f"there are only {units} units"
    if problem.objective == "efficacy" and problem.parts < units:
        most, reason = problem.parts, f"efficacy needs a part in every cell and there are only {problem.parts} parts"
    if count and count > most:
        cure = f"{count} cells cannot be formed, as {reason}: set cells.count to {most}."
        yield Violation("cell count", "cells.count", count - most, cure)
        count = most
    if count and max_count and count > max_count:
        cure = f"{count} cells are more than the {max_count} allowed: set cells.max_count to {count}."
        yield Violation("cell count", "cells.max_count", count - max_count, cure)
    cells = count or min(max_count or most, most)
    if size and cells * size < units:
        cure = f"{units} units do not fit in {cells} cells of {size}"
        change = f"set cells.max_size to {ceil(units / cells)}"
        if (enough := ceil(units / size)) > most:
            cure += f", and {reason}"
        elif not (count and max_count):
            change += f", or cells.{'count' if count else 'max_count'} to {enough}"
        yield Violation("cell size", "cells.max_size", units - cells * size, f"{cure}: {change}.")
