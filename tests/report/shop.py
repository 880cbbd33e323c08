"""A small made-up shop that fills every section of the report, with names that must stay text."""

from dataclasses import replace

import polars as pl

from cellwright.flows.summaries import with_summary
from cellwright.schemas.catalog import TABLES
from cellwright.tasks.summary import STAGE
from tests.plants import write_plant

SCRIPT, FORMULA, QUOTED, KOREAN = AWKWARD = ("<script>alert(1)</script>", "=1+1", 'O\'Brien "A"', "선반 1")
CLOSER = "</script><b>&amp;"

ROUTES = {
    FORMULA: (SCRIPT, FORMULA),
    CLOSER: (SCRIPT, FORMULA, KOREAN),
    "00123": (QUOTED, KOREAN),
    "-x": (KOREAN, QUOTED),
}
DEMAND = {"Jan": (100, 20, 60, 40), "Feb": (140, 20, 80, 40)}


def write_shop(folder, **tables):
    """February needs 1,260 minutes of the Korean lathe's 1,000, so a second is bought."""
    settings = {
        "currency": "EUR",
        "period_length": 1000,
        "effort": 0.1,
        "time_limit": 600,
        "cells": {"count": 2},
        "layout": {"width": 24, "depth": 14, "keep_cells": True},
        "transport": {"run_cost": 0.5},
    }
    routings = [
        {
            "part": part,
            "step": step,
            "operation": f"do {machine}",
            "machine": machine,
            "run_time": 9 if machine == KOREAN else 4,
        }
        for part, route in ROUTES.items()
        for step, machine in enumerate(route, 1)
    ]
    demand = [
        {"period": period, "part": part, "quantity": quantity}
        for period, quantities in DEMAND.items()
        for part, quantity in zip(ROUTES, quantities, strict=True)
    ]
    shop = {
        "routings": routings,
        "demand": demand,
        "parts": [{"part": part, "unit_load": 10} for part in ROUTES],
        "machines": [
            {"machine": name, "owned": 1, "price": 5000, "width": 3, "depth": 2, "run_cost": 1} for name in AWKWARD
        ],
        "tooling": [{"operation": f"do {KOREAN}", "tool": "<i>drill</i>"}],
        "zones": "name,kind,x,y,width,depth\nDoor,input,1,7,2,2\nDock,output,1,2,2,2\n<u>,blocked,22,7,1,1",
        "current_layout": {"unit": [f"{name}#1" for name in AWKWARD], "x": [5, 19, 19, 5], "y": [2, 12, 2, 12]},
    }
    return write_plant(folder, settings, **(shop | tables))


def with_tables(result, **tables):
    """The result with these tables, each a list of rows, in place of its own, and summed up anew."""
    frames = {name: TABLES[name].conform(pl.DataFrame(rows)) for name, rows in tables.items()}
    return summed_up(replace(result, tables={**result.tables, **frames}))


def summed_up(result):
    """The result with the trips, loads and summary that its other tables give."""
    return with_summary(replace(result, tables={name: result[name] for name in result if name not in STAGE.writes}))


def without(result, *names):
    """The result as if these tables had never been stored."""
    return replace(result, tables={name: result[name] for name in result if name not in names})


def table_rows(page, selector):
    """The text of each cell of the first table within `selector`, headings first."""
    rows = page.locator(f"{selector} table").first.locator("tr").all()
    return [row.locator("th, td").all_text_contents() for row in rows]


def write_line(folder, **tables):
    """100 pieces go from a saw to a mill, 5 m away, in two loads of 50. A press stands idle."""
    line = {
        "routings": "part,step,machine,run_time,setup_time,unit_load\nA,1,Saw,2,20,50\nA,2,Mill,3,,",
        "demand": "part,quantity\nA,100",
        "machines": "machine,owned,capacity,utilization\nSaw,1,1000,0.8\nMill,1,,\nPress,1,500,",
        "given_layout": "unit,x,y\nSaw,1,1\nMill,6,1\nPress,1,6",
    }
    return write_plant(folder, {"stations": {"input": "IN", "output": "OUT"}}, **(line | tables))
