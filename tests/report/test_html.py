"""The page's content, for finished, partial and failed runs."""

import re
from dataclasses import replace
from html import unescape

import polars as pl
import pytest

import cellwright
from cellwright.flows.pipeline import stages
from cellwright.report.html import write_report
from cellwright.schemas.catalog import RESULT_TABLES
from tests.plants import write_plant
from tests.report.shop import CLOSER, FORMULA, KOREAN, SCRIPT, summed_up, with_tables, write_shop


@pytest.fixture
def page_of(tmp_path):
    def write(result):
        write_report(result, tmp_path / "report.html", {})
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def sections(page):
    return re.findall(r'<section id="(\w+)"', page)


def tips(page):
    return [unescape(tip) for tip in re.findall(r"<title>([^<]*)</title>", page)]


def test_a_full_run_has_every_section_and_the_same_bytes_each_time(shop, page_of):
    page = page_of(shop)
    every = "options floor comparison machines cells flows demand tooling routes costs throughput risks assumptions run"
    assert sections(page) == every.split()
    assert page == page_of(shop)


def test_the_charts_hold_the_plants_figures(shop, page_of):
    told = tips(page_of(shop))
    # 120 + 20 pieces a period in loads of 10; 140 pieces of 9 minutes on two units of 1,000.
    assert f"{SCRIPT} → {FORMULA}\n14 trips per period" in told
    assert f"{KOREAN} in Feb\n63%: 21 h of 33.3 h" in told
    assert f"{FORMULA}\nPieces per period: 120\nRunning: 48%" in told


def test_work_outside_a_parts_cell_is_marked(tmp_path, page_of):
    result = cellwright.solve(write_plant(tmp_path, example="kim-oh"), "cells")
    (part, machine), *_ = result["remedies"].select("part", "machine").rows()
    (exceptional,) = [tip for tip in tips(page_of(result)) if "outside its own cell" in tip]
    assert exceptional.startswith(f"{part}\n{machine} in cell")


@pytest.mark.parametrize("until", stages())
def test_a_run_that_stopped_early_has_a_report(shop, page_of, until):
    names = list(stages())
    written = {table for name in names[: names.index(until) + 1] for table in stages()[name].writes}
    later = set(RESULT_TABLES) - written - {"stages", "assumptions"}
    page = page_of(summed_up(replace(shop, tables={name: shop[name] for name in shop if name not in later})))
    assert ("floor" in sections(page)) == ("layout" in written)
    assert ("routes" in sections(page)) == ("routes" in written)
    assert ("trips per period" in page) == ("allocation" in written)


def test_a_from_to_chart_alone_gets_a_floor_with_flows(tmp_path, page_of):
    flows = "origin,destination,trips\nA,B,30\nB,A,10\nB,C,5"
    page = page_of(cellwright.solve(write_plant(tmp_path, flows=flows)))
    # 45 trips, each between neighbours whose centres are 3 m apart.
    assert "Loads travel 135 m per period." in page
    assert sections(page)[0] == "floor"
    assert not {"cells", "demand", "routes", "tooling"} & set(sections(page))
    assert re.findall(r'Q[^"]*" stroke-width="([\d.]+)"></path>', page) == ["9", "1.12"]


def test_an_infeasible_run_leads_with_its_cure(tmp_path, page_of):
    with pytest.raises(cellwright.Infeasible) as caught:
        cellwright.solve(write_shop(tmp_path), settings={"selection.budget": 10})
    page = unescape(page_of(caught.value.result))
    assert sections(page)[0] == "violations"
    assert caught.value.violations[0].cure in page[: page.index("</header>")]


def test_a_replan_leads_with_its_changes(shop, page_of):
    change = {"action": "move", "subject": "A#1", "detail": "Move it north.", "cost": 900.0, "saving": 2500.0}
    purchase = {"action": "buy", "subject": "A#2", "detail": "Buy one A.", "cost": 5000.0, "saving": None}
    page = page_of(with_tables(shop, changes=[change, purchase]))
    assert sections(page)[0] == "changes"
    assert "Buy 1 unit and move 1 unit. That costs 5,900 EUR and saves 2,500 EUR within 12 periods." in page
    assert "Demand forces 5,000 EUR of that cost." in page


def test_long_tables_are_cut_and_say_so(shop, page_of):
    broken = [{"limit": "capacity", "where": f"M{n}", "amount": 1.0, "cure": f"Cure {n}."} for n in range(450)]
    page = page_of(with_tables(shop, violations=broken))
    assert "Only 200 of 450 rows are shown" in page
    assert "Cure 449." not in page


def test_a_name_cannot_end_the_pages_data(shop, page_of):
    renamed = {name: frame.with_columns(pl.col(pl.String).str.replace(KOREAN, CLOSER)) for name, frame in shop.items()}
    assert page_of(replace(shop, tables=renamed)).count("</script>") == 2
