"""What the page says of cells, shared machines and plants without cells, in a real browser."""

import polars as pl
import pytest

import cellwright
from cellwright.report.run import ShownRun
from tests.checkout import ROOT
from tests.plants import write_plant
from tests.report.shop import SCRIPT, table_rows, with_tables, without

UNITS = "[data-plan=after] .units rect"


@pytest.fixture(scope="module")
def inspected(tmp_path_factory):
    """Two families of three machines each, whose parts all end at one shared machine."""
    families = {"Shaft": ("Saw", "Lathe", "Grinder"), "Plate": ("Press", "Mill", "Drill")}
    routings = [
        {"part": f"{family} {size}", "step": step, "machine": machine, "run_time": 1}
        for family, route in families.items()
        for size in range(3)
        for step, machine in enumerate((*route, SCRIPT), 1)
    ]
    demand = [{"part": part, "quantity": 50} for part in dict.fromkeys(row["part"] for row in routings)]
    settings = {"effort": 0.1, "time_limit": 600, "layout": {"keep_cells": True}}
    return cellwright.solve(write_plant(tmp_path_factory.mktemp("two"), settings, routings=routings, demand=demand))


def marks(page):
    return page.locator("#cells .marks title").all_text_contents()


def test_a_shared_machine_is_listed_and_is_no_cell(show, inspected):
    assert ShownRun(inspected).cell_names == ["C1", "C2"]
    page = show(inspected)
    assert table_rows(page, "#cells")[-1] == ["Shared", "1", SCRIPT, "–", "–"]
    assert f"Shaft 0\n{SCRIPT}, shared" in marks(page)
    assert page.locator("#cells .marks polygon").count() == 0
    assert page.locator("#cells tr", has_text="Chosen").locator("td").all_inner_texts()[:3] == ["2", "3", "1"]
    assert page.locator("#floor .legend span").all_inner_texts() == ["C1", "C2", "Shared by all cells"]
    white = page.locator(f"{UNITS}[fill='#ffffff']")
    assert white.get_attribute("data-name") == f"{SCRIPT}#1"
    assert "Shared by all cells" in white.text_content()


def test_the_matrix_follows_the_routes_and_else_the_allocation(show, inspected):
    astray = (pl.col("part") == "Shaft 0") & (pl.col("unit") == "Lathe#1")
    routes = inspected["routes"].with_columns(unit=pl.when(astray).then(pl.lit("Mill#1")).otherwise("unit"))
    rerouted = without(inspected, "routes")
    assert not [mark for mark in marks(show(rerouted)) if "outside" in mark]
    rerouted.tables["routes"] = routes
    (outside,) = [mark for mark in marks(show(rerouted)) if "outside" in mark]
    assert outside.startswith("Shaft 0\nMill in cell")


def test_a_plant_that_cells_do_not_help_is_shown_without_them(show):
    page = show(cellwright.solve(ROOT / "tests/cases/answers/hub-shop-gets-cells", settings={"effort": 0.1}))
    assert page.locator("#cells p").first.inner_text().startswith("Cells do not help this plant")
    assert "Family" not in page.locator("#cells th").all_inner_texts()
    assert "cell" not in page.text_content("#floor").lower()
    assert page.locator("#floor .legend, #floor .cells rect, #floor optgroup[label=Families]").count() == 0
    assert len({unit.get_attribute("fill") for unit in page.locator(UNITS).all()}) == 1


def test_one_cell_has_no_trips_between_cells(shop):
    one = {name: shop[name].with_columns(cell=pl.lit("C1")) for name in ("cells", "families")}
    assert "trips_between_cells" in ShownRun(shop).comparison
    assert "trips_between_cells" not in ShownRun(with_tables(shop, **one)).comparison
