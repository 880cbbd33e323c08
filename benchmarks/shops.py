"""Seeded, made-up shops with the work of a real one: scrap, ovens, waits, breakdowns, crews and assemblies."""

from pathlib import Path

import numpy as np
import polars as pl
import yaml

import cellwright

PERIOD_LENGTH = 20160
STYLES = ("job shop", "families", "line")
# The chance that a shop has each.
FEATURES = {
    "scrap": 0.5,
    "oven": 0.5,
    "waits": 0.4,
    "step batches": 0.3,
    "alternatives": 0.3,
    "breakdowns": 0.5,
    "one shift": 0.2,
    "crews": 0.5,
    "assembly": 0.5,
}


def generate_shop(folder, seed, bottleneck):
    """Write a shop whose fullest machine has this load, repairs included. Returns a few words that describe it."""
    random = np.random.default_rng(seed)
    style = STYLES[seed % len(STYLES)]
    has = {name for name, chance in FEATURES.items() if random.random() < chance}
    parts = _parts(random, int(random.integers(6, 41)))
    routings = _routings(random, parts, style, has)
    tables = {"parts": parts.drop("quantity"), "routings": routings, "demand": parts.select("part", "quantity")}
    if "assembly" in has:
        tables = _with_assemblies(random, tables)
    settings = _settings(random)
    folder = _write(folder, seed, settings, tables)
    steps = cellwright.solve(folder, "demand")["step_demand"].with_columns(pl.col("step").cast(pl.Int64))
    tables |= _sized(random, tables["routings"], steps, bottleneck, has)
    _write(folder, seed, settings, tables)
    evaluation = settings["evaluation"]
    words = [style, *(name for name in FEATURES if name in has)]
    words += ["exponential times"] * (evaluation["times"] == "exponential")
    return ", ".join(words + [f"arrival_cv {evaluation['arrival_cv']}"] * (evaluation["arrival_cv"] != 1))


def _write(folder, seed, settings, tables):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv")
    (folder / "plant.yaml").write_text(f"# A made-up shop, seed {seed}.\n{yaml.safe_dump(settings)}", encoding="utf-8")
    return folder


def _settings(random):
    """Vehicles range from quick trucks to slow carts."""
    transport = {"speed": int(random.choice([15, 30, 60])), "handling_time": int(random.choice([1, 3, 6]))}
    evaluation = {
        "times": "exponential" if random.random() < 0.2 else "fixed",
        "arrival_cv": float(random.choice([0.5, 1.0, 1.0, 1.0, 1.3])),
    }
    return {"period_length": PERIOD_LENGTH, "transport": transport | {"utilization": 0.7}, "evaluation": evaluation}


def _parts(random, count):
    """A few parts make most of the volume, and batches grow with its square root, as economic lot sizes do."""
    quantity = np.ceil(random.lognormal(5.8, 0.9, count))
    loads = random.choice([1, 1, 2, 4], count)
    unit_load = np.ceil(np.sqrt(quantity) * random.uniform(1.5, 4, count) / loads)
    names = [f"P{number + 1}" for number in range(count)]
    return pl.DataFrame({"part": names, "quantity": quantity, "batch_size": unit_load * loads, "unit_load": unit_load})


def _route(random, style, machines, family):
    """A job shop's routes are in any order, and may return to a machine. The others keep to a family's line."""
    if style == "job shop":
        route = random.integers(machines, size=random.integers(3, 9))
        return route[np.diff(route, prepend=-1) != 0]
    line = np.arange(machines) if style == "line" else np.append(np.arange(family, machines - 1, 3), machines - 1)
    route = line[(random.random(len(line)) < 0.8) | (np.arange(len(line)) == 0)]
    if random.random() < 0.2:
        route = np.insert(route, random.integers(len(route) + 1), random.integers(machines))
    return route


def _routings(random, parts, style, has):
    """Times are relative here. A part that is slow on one machine tends to be slow on the next."""
    machines = int(random.integers(4, 8) if style == "line" else random.integers(8, 15))
    setup_share = random.uniform(0.05, 0.5, machines) * (random.random(machines) < 0.8)
    charge = float(parts["batch_size"].median() * random.choice([0.5, 1, 2]))
    rows = []
    for number, (part, _, batch, _) in enumerate(parts.iter_rows()):
        size, steps = random.lognormal(0, 0.4), []
        for machine in _route(random, style, machines, number % 3):
            run = size * random.lognormal(0, 0.4)
            step = {"machine": f"M{machine + 1}", "run_time": run, "setup_time": run * batch * setup_share[machine]}
            if "scrap" in has and random.random() < 0.3:
                step["scrap"] = round(random.uniform(0.01, 0.08), 3)
            if "waits" in has and random.random() < 0.1:
                step["wait_time"] = int(random.integers(60, 480))
            if "step batches" in has and random.random() < 0.15:
                step["batch_size"] = float(np.ceil(batch * random.choice([0.5, 2])))
            steps.append(step)
        if "oven" in has and random.random() < 0.5:
            oven = {"machine": "Oven", "charge_size": np.ceil(charge / size), "charge_time": random.uniform(1, 2)}
            steps.insert(random.integers(1, len(steps) + 1), oven)
        if "waits" in has and random.random() < 0.15:
            outside = {"operation": "plating", "wait_time": int(random.integers(960, 2880))}
            steps.insert(random.integers(1, len(steps) + 1), outside)
        rows += [{"part": part, "step": 10 * (position + 1), **step} for position, step in enumerate(steps)]
    return _frame(rows)


def _frame(rows):
    numbers = ["run_time", "setup_time", "scrap", "wait_time", "batch_size", "charge_size", "charge_time"]
    names = {"part": pl.String, "step": pl.Int64, "operation": pl.String, "machine": pl.String}
    return pl.DataFrame(rows, names | dict.fromkeys(numbers, pl.Float64))


def _with_assemblies(random, tables):
    """Most parts become components of a few products. Some serve two, or are sold as spares too."""
    parts, demand = tables["parts"], tables["demand"]
    free, products = random.permutation(parts["part"].to_numpy()).tolist(), _parts(random, max(1, len(parts) // 6))
    products = products.with_columns(pl.col("part").str.replace("P", "A"))
    bom, steps = [], []
    for number, (product, _, batch, _) in enumerate(products.iter_rows()):
        components = [free.pop() for _ in range(random.integers(2, 5))]
        if number and random.random() < 0.5:
            components.append(bom[0]["part"] if random.random() < 0.5 else products["part"][number - 1])
        bom += [
            {"product": product, "part": part, "quantity": random.choice([1, 1, 2]), "step": 10 + 10 * (place == 2)}
            for place, part in enumerate(components)
        ]
        for step, machine in enumerate(["Bench", "Press", "Test"]):
            run = random.lognormal(0, 0.4)
            times = {"run_time": run, "setup_time": run * batch * 0.1}
            steps.append({"part": product, "step": 10 * step + 10, "machine": machine, **times})
    spares = pl.col("quantity") // 4 * pl.Series(random.random(len(demand)) < 0.2)
    sold = demand.with_columns(quantity=pl.when(pl.col("part").is_in(free)).then("quantity").otherwise(spares))
    return {
        "parts": pl.concat([parts, products.drop("quantity")]),
        "routings": pl.concat([tables["routings"], _frame(steps)]),
        "demand": pl.concat([sold.filter(pl.col("quantity") > 0), products.select(demand.columns)]),
        "bom": pl.DataFrame(bom),
    }


def _sized(random, routings, steps, bottleneck, has):
    """The machines and crews, and the routings with times that give each machine its load."""
    charges = (pl.col("quantity") / pl.col("charge_size")).ceil() * pl.col("charge_time")
    work = routings.drop_nulls("machine").join(steps, on=["part", "step"], maintain_order="left")
    work = work.group_by("machine", maintain_order=True).agg(
        setups=(pl.col("batches") * pl.col("setup_time")).sum(),
        running=(pl.col("quantity") * pl.col("run_time")).sum() + charges.sum(),
        visits=pl.sum("batches"),
    )
    count = len(work)
    # Machines that more batches visit have more units.
    owned = np.clip(np.rint(work["visits"] / work["visits"].mean() * random.uniform(0.6, 3, count)), 1, 6).astype(int)
    load = bottleneck * random.uniform(0.5, 1, count)
    load[np.argmax(work["visits"] * random.random(count))] = bottleneck
    failing = ("breakdowns" in has) & (random.random(count) < 0.5)
    mttr = random.integers(30, 480, count) * failing
    up = 1 - random.uniform(0.02, 0.12, count) * failing
    capacity = PERIOD_LENGTH / (1 + (("one shift" in has) & (random.random(count) < 0.3)))
    scale = owned * capacity * up * load / (work["setups"] + work["running"]).to_numpy()
    machines = work.select("machine").with_columns(
        owned=owned,
        capacity=capacity,
        utilization=pl.lit(bottleneck + 0.005),
        mttr=pl.when(pl.Series(failing)).then(pl.Series(mttr)),
        mtbf=pl.when(pl.Series(failing)).then(pl.Series(np.rint(mttr * up / (1 - up + ~failing)))),
    )
    timed = routings.join(work.select("machine", scale=pl.Series(scale)), "machine", "left", maintain_order="left")
    times = (pl.col("run_time", "setup_time", "charge_time") * pl.col("scale")).round_sig_figs(4)
    tables = {"routings": timed.with_columns(times).drop("scale"), "machines": machines}
    if "alternatives" in has:
        tables["routings"] = _with_alternatives(random, tables["routings"])
    if "crews" in has:
        tables |= _crews(random, machines, work["setups"] * scale, work["running"] * scale, load)
    return tables


def _with_alternatives(random, routings):
    """Some steps may also use the next machine of the shop, which takes a fifth longer."""
    machines = routings.filter(pl.col("machine").str.starts_with("M"))["machine"].unique(maintain_order=True)
    flexible = routings.filter(pl.col("machine").is_in(machines.implode()) & (random.random(len(routings)) < 0.15))
    other = pl.col("machine").replace(machines, machines.shift(-1, fill_value=machines[0]))
    return pl.concat([routings, flexible.with_columns(other, pl.col("run_time") * 1.2)]).sort("part", "step", "machine")


def _crews(random, machines, setups, running, load):
    """Two crews. A person may tend several machines, and a crew is kept less busy the busier its machines are."""
    count = len(machines)
    crew, attended = random.integers(2, size=count), random.choice([0.0, 0.2, 0.5, 1.0], count)
    work = np.bincount(crew, (setups + running * attended).to_numpy(), 2) / PERIOD_LENGTH
    fullest = np.array([load[crew == number].max(initial=0) for number in range(2)])
    size = np.ceil(work / np.minimum(0.85, 1.5 - fullest)).clip(1).astype(int)
    named = pl.Series([f"Crew {number + 1}" for number in crew])
    return {
        "machines": machines.with_columns(crew=named, attended=attended),
        "crews": pl.DataFrame({"crew": ["Crew 1", "Crew 2"], "size": size}),
    }
