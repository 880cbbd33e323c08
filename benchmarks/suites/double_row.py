"""Layout in a double row: the public instances, beside their authors' search and the constructive baseline."""

from benchmarks.harness import table
from benchmarks.suites.cells import RECORDS
from benchmarks.suites.row import row_plant
from tests.plants import write_plant


def run(bench):
    rows, missed = [], []
    for known in bench.best_known("double-row"):
        name, best = known["instance"], float(known["best"])
        plant = row_plant(bench.data / "benchmarks" / "double-row" / f"{name}.txt", bench.scratch / name, "double_row")
        if not rows:
            bench.solve(plant, "layout", seeds=[0])
        trials = bench.solve(plant, "layout", seeds=bench.seeds[:3])
        built = bench.solve(plant, "layout", {"layout.method": "published"}, seeds=[0]).objective
        units, gap = trials[0].result["layout"].height, round(trials.objective / best - 1, 9) + 0.0
        most_gap, most_seconds = (0, 2) if units <= 30 else (0.0005, 10)
        if gap > most_gap or trials.seconds > most_seconds:
            missed.append(name)
        ours = f"{trials.objective:,.1f}", f"{gap:.3%}", trials.reaching(best), f"{trials.seconds:.2f}"
        record = _record(bench, name, plant, best, trials)
        rows.append((name, units, f"{best:,.1f}", known["published_seconds"], *ours, f"{built / best - 1:.1%}", record))
    header = ("instance", "units", "best known", "its seconds", "ours", "gap", "seeds at it", "seconds")
    return (
        "Double-row instances as plants of flows and widths, with no clearance; the median of three seeds. "
        "The best known values and their seconds are those of Martin-Santamaria and others, on their machine. "
        "The layouts that beat them are in benchmarks/records/, and are scored again here.\n\n"
        + table((*header, "gap of `published`", "our record"), rows)
        + "\n\nTarget: the best known value up to 30 units within 2 s, and within 0.05% of it beyond that in 10 s. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met.")
    )


def _record(bench, name, plant, best, trials):
    """The cost of the layout on record, in the format of given/, which a better trial replaces. It pins the plant."""
    file, least = RECORDS / f"double-row-{name}" / "layout.csv", best
    if file.exists():
        write_plant(plant, given_layout=file.read_text(encoding="utf-8"))
        least = bench.solve(plant, "layout", seeds=[0]).objective
    if (trial := min(trials, key=lambda each: each.row["objective"])).row["objective"] < least * (1 - 1e-9):
        least = trial.row["objective"]
        file.parent.mkdir(parents=True, exist_ok=True)
        trial.result["layout"].select("unit", "x", "y").write_csv(file)
    return f"{least:,.1f}" if least < best else ""
