"""Departments of unequal areas, against the published layouts and a packing in bays improved by swaps."""

import numpy as np

# The instances' "no limit", as an aspect ratio.
UNLIMITED = 1e6


def read(file):
    """The departments as rows of `machines`, the flows, and the settings of `layout`. Fillers are dropped."""
    count, limit, metric, _, width, depth, form, *rest = file.read_text().split()
    count, numbers = int(count), np.array(rest, float)
    flows = np.zeros((count, count))
    if form == "full":
        rows = numbers.reshape(count, count + 3)
        flows = rows[:, 1:-2]
    else:
        rows = numbers[: 3 * count].reshape(count, 3)
        for origin, destination, trips in numbers[3 * count :].reshape(-1, 3):
            flows[int(origin) - 1, int(destination) - 1] += trips
    kept = np.flatnonzero((rows[:, -1] > 0) | (flows + flows.T).any(axis=1))
    column = "max_aspect" if limit == "ratio" else "min_side"
    machines = [
        {"machine": f"D{i + 1}", "owned": 1, "area": area, **({column: most} if most else {"max_aspect": UNLIMITED})}
        for i, (area, most) in zip(kept, rows[kept, -2:].tolist(), strict=True)
    ]
    layout = {"width": float(width), "depth": float(depth), "clearance": 0, "metric": metric.lower()}
    return machines, flows[np.ix_(kept, kept)], layout
