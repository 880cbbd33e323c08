"""How long the studio's page waits for its server."""

import json
import random
import shutil
import subprocess
import sys
import time
from statistics import median, quantiles

import httpx

from benchmarks.command import own_server, timed
from benchmarks.harness import table
from cellwright.data import examples

_DRAGS, _TURNS = 60, 5


def run(bench):
    public = bench.data / "plants"
    plants = [("demo", examples()["demo"], 50, 3), ("machine-shop", public / "machine-shop", None, None)]
    if not bench.quick:
        plants.append(("wafer-fab", public / "wafer-fab", 300, None))
    rows = []
    for name, source, milliseconds, seconds in plants:
        plant, store = shutil.copytree(source, bench.scratch / name), bench.scratch / "store"
        with own_server(bench):
            stages = timed("run", plant, "--json", "--store", store).json["stages"]
        units, waits = measure(plant, store)
        drags = [1000 * each for each in waits["figures"]]
        drag, improve = median(drags), median(waits["improve"])
        rows.append(
            (
                *(name, f"{units:,}", _against(drag, milliseconds, 0), f"{quantiles(drags, n=20)[-1]:.0f}"),
                *(f"{1000 * median(waits['picture']):.0f}", _against(improve, seconds, 1)),
                f"{median(waits['suggest']):.1f}",
                f"{next(stage['seconds'] for stage in stages if stage['stage'] == 'layout'):.1f}",
            )
        )
    header = ["plant", "units", "a drag's figures, ms", "95th percentile", "the drawing, ms", "improve the rest, s"]
    return (
        "Requests over HTTP to `cellwright studio`, as its page sends them. A drag shifts one unit of the design by up "
        f"to 5 m, {_DRAGS} times; the drawing follows when it is let go. The optimiser gets the design with two units "
        f"exchanged and one of them pinned, {_TURNS} times. Figures are medians.\n\n"
        + table([*header, "suggest a move, s", "the run's own layout stage, s"], rows)
    )


def _against(value, target, digits):
    verdict = f" (target {target}: {'met' if value <= target else '**missed**'})" if target else ""
    return f"{value:.{digits}f}{verdict}"


def measure(plant, store):
    """The number of units, and the seconds that each request of each kind took."""
    command = [sys.executable, "-m", "cellwright", "studio", plant, "--no-browser", "--store", store]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            address, _, token = server.stdout.readline().strip().partition("/?token=")
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            with httpx.Client(base_url=f"{address}/api/", headers=headers, timeout=600, trust_env=False) as page:
                return _waits(page)
        finally:
            server.terminate()


def _waits(page):
    floor, chance = f"runs/{page.get('plant').json()['result']['run']}", random.Random(0)
    page.get(f"{floor}/floors")
    design = page.get(f"{floor}/sketch", params={"name": "design"}).json()
    units = design["units"]

    def wait(what, changes):
        body = json.dumps(design | {"units": [unit | changes.get(i, {}) for i, unit in enumerate(units)]})
        started = time.perf_counter()
        page.post(f"{floor}/{what}", content=body).raise_for_status().json()
        return time.perf_counter() - started

    def dragged():
        index = chance.randrange(len(units))
        return {index: {axis: units[index][axis] + chance.uniform(-5, 5) for axis in "xy"} | {"facing": None}}

    def exchanged():
        """Two units of one size, so that the pin breaks no rule."""
        sizes = [sorted((unit["width"], unit["depth"])) for unit in units]
        pairs = [(a, b) for a in range(len(units)) for b in range(a) if sizes[a] == sizes[b]]
        a, b = chance.choice(pairs)
        return {a: units[b] | {"name": units[a]["name"], "pinned": True}, b: units[a] | {"name": units[b]["name"]}}

    # This waits for the searches to load, which a page has done in the background.
    wait("suggest", {})
    waits = {"figures": [wait("figures", dragged()) for _ in range(_DRAGS)]}
    waits["picture"] = [wait("picture", dragged()) for _ in range(_TURNS)]
    return len(units), waits | {
        what: [wait(what, exchanged()) for _ in range(_TURNS)] for what in ("improve", "suggest")
    }
