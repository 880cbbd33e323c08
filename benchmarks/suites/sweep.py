"""What a second worker gains."""

from benchmarks.command import own_server, timed
from benchmarks.harness import table
from cellwright.data import examples

TARGET = 1.6


def run(bench):
    plant = examples()["demo"]
    sizes, seeds = ([8], [0, 1]) if bench.quick else ([6, 7, 8, 9, 10, 11], [0, 1, 2, 3])
    with own_server(bench):
        timed("run", plant, "--store", bench.scratch / "warm", "--set", "effort=0.05")
        rows = [_measure(bench, plant, sizes, seeds, effort) for effort in ([0.3] if bench.quick else [1, 0.3])]
    return (
        f"{len(sizes) * len(seeds)} scenarios of the demo plant (cell sizes by seeds) on local processes, from the "
        f"command to the report, each measured once. The target: two workers are {TARGET} times as fast as one.\n\n"
        + table(["`effort`", "one worker, s", "two workers, s", "times as fast", "met"], rows)
    )


def _measure(bench, plant, sizes, seeds, effort):
    experiment = bench.scratch / "experiment.yaml"
    experiment.write_text(f"settings: {{cells.max_size: {sizes}, effort: {effort}}}\nseeds: {seeds}\n")
    one, two = (
        timed("sweep", plant, experiment, "--workers", count, "--store", bench.scratch / f"{effort}-{count}").seconds
        for count in (1, 2)
    )
    return effort, f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}", "yes" if one / two >= TARGET else "**no**"
