"""Reading, validating and aggregating a large demand table, beside Polars alone doing the bare read and sum."""

import json
import subprocess
import sys
import time
import timeit
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
import psutil

from benchmarks.harness import table
from cellwright.schemas.catalog import PLANT_TABLES

PARTS, DAYS = 5000, 365
TARGET_SECONDS, TARGET_GROWTH = 3, 12


def write_orders(folder, rows):
    """Made-up order lines of one year, in no order."""
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    parts = pl.Series("part", [f"P{number:05}" for number in range(PARTS)])
    days = pl.select(period=pl.date(2027, 1, 1) + pl.duration(days=pl.int_range(DAYS))).to_series()
    pl.DataFrame(parts).with_columns(step=1, machine=pl.lit("Saw")).write_csv(folder / "routings.csv")
    lines = [days[rng.integers(DAYS, size=rows)], parts[rng.integers(PARTS, size=rows)]]
    pl.DataFrame([*lines, pl.Series("quantity", rng.integers(1, 500, rows))]).write_csv(folder / "demand.csv")
    return folder


def with_cellwright(folder):
    """The total quantity in the folder's demand, as Cellwright reads it."""
    import cellwright

    return cellwright.solve(folder, "demand")["demand"]["quantity"].sum()


def with_polars(folder):
    """The same total, by Polars alone."""
    orders = pl.read_csv(folder / "demand.csv", try_parse_dates=True)
    return orders.group_by(pl.col("period").dt.month(), "part").agg(pl.col("quantity").sum())["quantity"].sum()


def measure(reader, small, folder):
    """In a process of its own, which holds no memory from other work. A small plant loads the libraries first."""
    reader(small)
    process = psutil.Process()
    sizes, started = [process.memory_info().rss], time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(reader, folder)
        while wait([reading], timeout=0.01).not_done:
            sizes.append(process.memory_info().rss)
        seconds = time.perf_counter() - started
    return {"seconds": seconds, "megabytes": (max(sizes) - sizes[0]) / 1e6, "total": reading.result()}


def trials(reader, small, folder, count):
    """The medians of `measure` over `count` fresh processes."""
    command = [sys.executable, "-m", __name__, reader.__name__, small, folder]
    runs = [json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2])) for _ in range(count)]
    return {name: median(run[name] for run in runs) for name in runs[0]}


def pandera_seconds(folder):
    """The least time in which pandera checks the folder's demand table."""
    frame = PLANT_TABLES["input.demand"].conform(pl.read_csv(folder / "demand.csv"))
    return min(timeit.repeat(lambda: PLANT_TABLES["input.demand"].validate(frame), number=1, repeat=3))


def run(bench):
    """The suite's section of docs/benchmarks.md."""
    sizes = (20_000, 200_000) if bench.quick else (1_000_000, 10_000_000)
    small = write_orders(bench.scratch / "orders", 100)
    ours, lines = [], []
    for size in sizes:
        folder = write_orders(bench.scratch / f"orders-{size}", size)
        own, peer = trials(with_cellwright, small, folder, len(bench.seeds)), trials(with_polars, small, folder, 1)
        if own["total"] != peer["total"]:
            raise AssertionError(f"The quantities add up to {own['total']}, but to {peer['total']} in Polars.")
        ours.append(own)
        figures = (
            f"{side[name]:{form}}" for side in (own, peer) for name, form in (("seconds", ".2f"), ("megabytes", ",.0f"))
        )
        lines.append([f"{size:,}", *figures, f"{pandera_seconds(folder):.3f}"])
    slower, larger = (ours[1][name] / max(ours[0][name], 1e-9) for name in ("seconds", "megabytes"))
    quick_enough, linear = ours[0]["seconds"] < TARGET_SECONDS, max(slower, larger) <= TARGET_GROWTH
    return "\n\n".join(
        [
            f"A CSV of dated orders for {PARTS:,} parts is read, validated, sorted and added up by month, through "
            "`cellwright.solve` with libraries loaded. The baseline is Polars reading and adding up, with no checks.",
            table(["rows", "seconds", "added peak MB", "Polars seconds", "Polars MB", "pandera alone, s"], lines),
            f"Target of {TARGET_SECONDS} s for {sizes[0]:,} rows: {'met' if quick_enough else 'missed'}. Ten times the "
            f"rows take {slower:.1f} times the time and {larger:.1f} times the memory; the target of at most "
            f"{TARGET_GROWTH}: {'met' if linear else 'missed'}.",
        ]
    )


if __name__ == "__main__":
    print(json.dumps(measure(globals()[sys.argv[1]], Path(sys.argv[2]), Path(sys.argv[3]))))
