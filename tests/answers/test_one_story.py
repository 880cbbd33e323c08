"""Every figure of `summary` follows from `routes` and `layout`, and no two statements of a run disagree."""

import itertools
import re
from collections import Counter, defaultdict

import polars as pl
import pytest
from pytest import approx

import cellwright
from cellwright.report.headline import headline
from cellwright.schemas.results.lead_times import WAITS
from tests.answers.shops import PERIOD, figures, write_shop
from tests.plants import NO_AISLES

KINDS = list(itertools.product([0, 3], [False, True], [False, True]))
SPEED, PERIODS = 30, 2


@pytest.fixture(scope="module", params=list(enumerate(KINDS * 2)), ids=str)
def run(request, tmp_path_factory):
    seed, (families, duplicates, today) = request.param
    plant = write_shop(
        tmp_path_factory.mktemp("shop"),
        seed,
        families=families,
        duplicates=duplicates,
        today=today,
        costs=seed % 3 > 0,
        inspection=seed % 2,
        strays=0.05,
    )
    return cellwright.solve(plant, settings=NO_AISLES)


def travel(layout, moves):
    """Of (origin, destination, trips) between centres. The stations have no doors."""
    at = {unit: (x, y) for unit, x, y in layout.select("unit", "x", "y").rows()}
    return sum(n * (abs(at[a][0] - at[b][0]) + abs(at[a][1] - at[b][1])) for a, b, n in moves if a in at and b in at)


def moves_of(run):
    return [(a, b, trips / PERIODS) for a, b, trips in run["routes"].select("from_unit", "unit", "trips").rows()]


def work_of(run):
    """By (period, unit), from the routings' own times."""
    times = {(part, step): time for part, step, time in run["input.routings"].select("part", "step", "run_time").rows()}
    work = Counter()
    for row in run["routes"].drop_nulls("step").iter_rows(named=True):
        work[row["period"], row["unit"]] += row["quantity"] * times[row["part"], row["step"]]
    return work


def leaving(run):
    """The (part, machine) that the routes do in another part's cell."""
    cell, home = dict(run["cells"].select("unit", "cell").rows()), dict(run["families"].rows())
    visits = run["routes"].drop_nulls("step").select("part", "unit", "machine").rows()
    return {(part, machine) for part, unit, machine in visits if cell[unit] not in (home[part], "Shared")}


def test_every_figure_of_the_summary_is_worked_out_again(run):
    cell, machine = (
        dict(run["cells"].select("unit", "cell").rows()),
        dict(run["layout"].select("unit", "machine").rows()),
    )
    sizes, units = Counter(name for name in cell.values() if name != "Shared"), Counter(machine.values())
    between = [(a, b, trips) for a, b, trips in moves_of(run) if a in cell and b in cell and a != b]
    within = sum(trips for a, b, trips in between if cell[a] == cell[b] or "Shared" in (cell[a], cell[b]))
    each = Counter()
    for (period, unit), time in work_of(run).items():
        each[period, machine[unit]] += time / units[machine[unit]]
    distance, peak = travel(run["layout"], between), max(each.values())
    driving, priced = 2 * distance / SPEED, run.settings.transport.run_cost is not None
    busiest = max(
        2 * travel(run["layout"], rows.select("from_unit", "unit", "trips").rows()) / SPEED
        for rows in run["routes"].partition_by("period")
    )
    flow_times = run["performance"].filter(resource="plant", measure="flow_time")["value"]
    due = {
        "machines": len(units),
        "units": len(machine),
        "units_bought": 0,
        "investment": 0,
        "cells": len(sizes),
        "smallest_cell": min(sizes.values()),
        "largest_cell": max(sizes.values()),
        "cells_help": int("cell" in run["floor"]["kind"]),
        "parts": run["routes"]["part"].n_unique(),
        "parts_in_own_cell": run["routes"]["part"].n_unique() - len({part for part, _ in leaving(run)}),
        "trips_within_cells": within / sum(trips for *_, trips in between),
        "travel_distance": distance,
        "travel_time": driving,
        "cost": sum(work_of(run).values()) / PERIODS + driving * (2 if priced else 1),
        "vehicles": -(-busiest // PERIOD),
        "vehicle_time": PERIOD,
        "throughput": run["routes"].filter(pl.col("step").is_null())["quantity"].sum() / PERIODS,
        "flow_time": flow_times.mean(),
        "bottleneck": peak / PERIOD,
        "bottleneck_work": peak,
        "growth": PERIOD / peak - 1,
    }
    lots = run["lead_times"].join(run["demand"], on=["period", "part"])
    for name in ("lead_time", "work_time", *WAITS):
        due[name] = lots[name].dot(lots["quantity"]) / lots["quantity"].sum()
    due["wip"] = due["throughput"] / PERIOD * due["lead_time"]
    if shared := len(cell) - sizes.total():
        due["shared_units"] = shared
    if run["baseline"].height:
        before = travel(run["baseline_layout"], run["baseline_trips"].rows())
        due |= {"travel_before": before, "travel_change": distance / before - 1}
        for name in ("flow_time", "lead_time"):
            due[f"{name}_before"] = run["comparison"].filter(measure=name)["before"].item()
    for option in run["options"].filter("recommended").iter_rows(named=True):
        layout, trips = (run[name].filter(option=option["option"]) for name in ("option_layouts", "option_trips"))
        due["units_moved"] = moved = layout.join(run["baseline_layout"], on=["unit", "x", "y"], how="anti").height
        if priced:
            saving = 2 * 2 * (before - travel(layout, trips.drop("option").rows())) / SPEED
            due |= {"moving_cost": 40 * moved, "saving": saving} | ({"payback": 40 * moved / saving} if moved else {})
    assert figures(run) == approx(due, rel=1e-5, abs=1e-4)


def test_units_of_a_queue_have_equal_work_and_equal_travel_to_every_other_unit(run):
    work, queues = work_of(run), defaultdict(list)
    for period, unit, queue, stated in run["loads"].select("period", "unit", "queue", "work").rows():
        assert stated == approx(work[period, unit])
        queues[period, queue].append(stated)
    assert all(loads == approx([loads[0]] * len(loads)) for loads in queues.values())
    queue, pairs = dict(run["queues"].select("unit", "queue").rows()), Counter()
    for a, b, trips in moves_of(run):
        pairs[a, b] += trips
    for (a, b), trips in list(pairs.items()):
        alike = [unit for unit in queue if queue[unit] == queue.get(b)]
        assert [pairs[a, twin] for twin in alike] == approx([trips] * len(alike))


def test_no_unit_is_off_and_none_is_full_while_its_like_has_room(run):
    on = run["fleet"].join(run["selection"], left_on="resource", right_on="machine")
    assert on["count"].equals(on["units"], check_names=False)
    loads = run["loads"].with_columns(mean=pl.col("load").mean().over("period", "machine"))
    assert loads.filter(pl.col("load") > 0.97, pl.col("mean") < 0.9).is_empty()


def test_remedies_are_for_what_the_routes_take_out_of_its_cell(run):
    assert set(run["remedies"].select("part", "machine").rows()) == leaving(run)
    assert (run["remedies"]["trips_saved"] >= 0).all()


def test_the_words_agree_with_the_tables_and_with_each_other(run):
    shown, stated = headline(run), figures(run)
    words = " ".join([shown.title, *(text for _, text in shown.findings), *run["assumptions"]["note"]])
    assert ("Cells do not help" in words) == (not stated["cells_help"])
    assert not (re.search(r"(form|into) \d+ cells", shown.title.lower()) and not stated["cells_help"])
    assert "improve.rounds" not in words
    assert "no idle time" not in words
    if stated["cells_help"]:
        assert f"{stated['parts_in_own_cell']:.0f} of {stated['parts']:.0f}." in words
        assert run["cell_counts"].filter("chosen")["cells"].item() == stated["cells"]
        assert stated["smallest_cell"] > 1
    assert ("Keep today's floor" in words) == (stated.get("units_moved") == 0)
    assert run["options"].is_empty() == run.table("current.layout").is_empty()
    if run["options"].height:
        options, after = (
            run["options"].rows_by_key("option", named=True, unique=True),
            dict(run["comparison"]["measure", "after"].rows()),
        )
        assert options["full"]["travel_distance"] == approx(after["travel_distance"]) == stated["travel_distance"]
        assert options["keep"]["travel_distance"] == approx(stated["travel_before"])
        best = run["options"].filter("recommended").row(0, named=True)
        assert best["net_gain"] == run["options"]["net_gain"].max()
        assert best["payback"] is None or best["payback"] <= 12
