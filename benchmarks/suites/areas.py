"""Departments of unequal areas, against the published layouts and a packing in bays improved by swaps."""

from itertools import combinations

import numpy as np

from benchmarks.harness import table
from benchmarks.suites.cells import RECORDS
from tests.plants import write_plant

# The instances' "no limit", as an aspect ratio.
UNLIMITED = 1e6
# The published values are rounded, and so are the limits on the sides in the models that were proven.
ROUNDING = 5e-5
# The baseline's random starts for each number of bays and each direction.
STARTS = 3


def run(bench):
    folder, rows, missed, matched = bench.data / "benchmarks" / "areas", [], [], []
    for number, known in enumerate(bench.best_known("areas")):
        name, proven = known["instance"], "MINLPLib" in known["evidence"]
        # Where a value is only quoted, the evidence ends with that of the best layout that could be recomputed.
        reference = float(known["evidence"].split()[-1] if known["evidence"].startswith("quoted") else known["best"])
        machines, flows, layout = read(folder / f"{name}.txt")
        plant = write(bench.scratch / f"areas-{name}", machines, flows, layout)
        if not number:
            bench.solve(plant, "layout", {"effort": 0.01}, [0])
        trials = bench.solve(plant, "layout", seeds=bench.seeds[:3])
        costs = [travel(trial.result["layout"], machines, flows, layout) for trial in trials]
        gap = np.median(costs) / reference - 1
        if gap > (ROUNDING if proven else 0.01) or trials.seconds > (10 if proven else 30):
            missed.append(name)
        matched += [] if proven else [gap <= ROUNDING]
        baseline = bays_with_swaps(machines, flows, layout)
        figures = (f"{np.median(costs):,.2f}", f"{max(costs):,.2f}", f"{trials.seconds:.1f}")
        shown = f"{reference:,.2f}{' (proven)' * proven}", f"{gap:+z.2%}"
        record = "" if proven else on_record(bench, name, plant, float(known["best"]), trials)
        plain = f"{baseline:,.2f}" if baseline < np.inf else "none found"
        rows.append((name, len(machines), *figures, *shown, plain, record))
    header = (
        "instance",
        "departments",
        "cost",
        "worst seed",
        "seconds",
        "published",
        "gap",
        "bays with swaps",
        "our record",
    )
    return (
        "Exact areas, centre distances and no clearance; the median of three seeds. A published value is that of the "
        "best layout that could be recomputed. The layouts that beat the best values quoted are in "
        f"benchmarks/records/, and are scored again here.\n\n{table(header, rows)}\n\n"
        "Target: the proven values within 10 s; the others within 1% in 30 s, and half of them matched or beaten. "
        f"{sum(matched)} of {len(matched)} are. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met." if 2 * sum(matched) >= len(matched) else "Missed.")
    )


def on_record(bench, name, plant, best, trials):
    """The cost of the layout on record, in the format of given/, which a better trial replaces. It pins the plant."""
    file, least = RECORDS / f"areas-{name}" / "layout.csv", best * (1 - ROUNDING)

    def scored():
        write_plant(plant, given_layout=file.read_text(encoding="utf-8"))
        return bench.solve(plant, "layout", seeds=[0]).objective

    trial = min(trials, key=lambda trial: trial.row["objective"])
    if not bench.quick and trial.row["objective"] < (scored() * (1 - 1e-7) if file.exists() else least):
        file.parent.mkdir(exist_ok=True)
        trial.result["layout"]["unit", "x", "y", "width", "depth"].write_csv(file)
    return f"{scored():,.2f}" if file.exists() else ""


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


def write(folder, machines, flows, layout):
    names = [row["machine"] for row in machines]
    chart = [{"origin": names[i], "destination": names[j], "trips": flows[i, j]} for i, j in np.argwhere(flows)]
    return write_plant(folder, {"layout": layout}, machines=machines, flows=chart)


def travel(placed, machines, flows, layout):
    """The cost of a `layout` table, whose areas and shapes must be the instance's."""
    by_name = {name: box for name, *box in placed["machine", "x", "y", "width", "depth"].iter_rows()}
    boxes = np.array([by_name[row["machine"]] for row in machines])
    assert np.allclose(boxes[:, 2:].prod(axis=1), [row["area"] for row in machines], rtol=1e-6)
    assert (boxes[:, 2:].min(axis=1) >= shortest_sides(machines) * (1 - 1e-6)).all()
    return cost(boxes[:, :2], flows, layout)


def cost(centres, flows, layout):
    lengths = np.linalg.norm(centres[:, None] - centres, 2 if layout["metric"] == "euclidean" else 1, axis=2)
    return float((flows * lengths).sum())


def shortest_sides(machines):
    return np.array([row.get("min_side") or (row["area"] / row["max_aspect"]) ** 0.5 for row in machines])


def bays_with_swaps(machines, flows, layout):
    """Bays of equally many departments, and swaps for as long as one helps. Infinite if none fits."""
    areas, shortest = np.array([row["area"] for row in machines]), shortest_sides(machines)
    count, random = len(areas), np.random.default_rng(0)

    def rated(order, bay, length):
        widths = np.bincount(bay, areas[order]) / length
        lengths, centres = areas[order] / widths[bay], np.empty((count, 2))
        centres[order, 0] = (np.cumsum(widths) - widths / 2)[bay]
        centres[order, 1] = np.cumsum(lengths) - lengths / 2 - bay * length
        lacking = (shortest[order] - np.minimum(widths[bay], lengths) - 1e-9).clip(0).sum()
        return lacking, cost(centres, flows, layout)

    best, middle = np.inf, round(count**0.5)
    for length in (layout["width"], layout["depth"]):
        for bays in np.arange(max(1, middle - 1), middle + 2).repeat(STARTS):
            order, bay = random.permutation(count), np.arange(count) * bays // count
            rating, before = rated(order, bay, length), None
            while rating != before:
                before = rating
                for pair in map(list, combinations(range(count), 2)):
                    swapped = order.copy()
                    swapped[pair] = order[pair[::-1]]
                    if (tried := rated(swapped, bay, length)) < rating:
                        order, rating = swapped, tried
            best = best if rating[0] else min(best, rating[1])
    return best
