"""How the page and the DXF show queues, and the baseline beside the design."""

import ezdxf
import polars as pl
import pytest

import cellwright
from cellwright.report.export import export
from cellwright.report.floor import baseline_floor, designed_floor
from cellwright.report.run import ShownRun
from cellwright.report.wording import rounded
from tests.plants import write_plant
from tests.report.shop import FORMULA, SCRIPT, table_rows, with_tables, without


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    """144 trips go from any of 12 lathes to any of 12 mills: one for each pair of units."""
    plant = write_plant(
        tmp_path_factory.mktemp("pooled"),
        {"effort": 0.1, "time_limit": 600, "period_length": 100, "transport": {"handling_time": 0.1}}
        | {"layout": {"aisle_width": 0}},
        routings="part,step,machine,run_time,unit_load\nA,1,Lathe,1,1\nA,2,Mill,1,1",
        demand="part,quantity\nA,144",
        machines="machine,owned\nLathe,12\nMill,12",
    )
    return cellwright.solve(plant)


def test_a_busy_floor_has_one_line_between_two_queues(pooled, tmp_path):
    run = ShownRun(pooled)
    for floor, layout in ((designed_floor(run), "layout"), (baseline_floor(run), "baseline_layout")):
        (flow,) = floor.flows
        centres = pooled[layout].group_by("machine").agg(pl.mean("x", "y")).sort("machine")
        assert (*flow.one, *flow.other) == pytest.approx([*centres.row(0)[1:], *centres.row(1)[1:]])
        assert flow.trips == pytest.approx(144)
    assert {area.name for area in baseline_floor(run).areas} == {"Lathe", "Mill"}
    export(pooled, tmp_path / "floor.dxf")
    layers = ezdxf.readfile(tmp_path / "floor.dxf").modelspace().groupby("layer")
    assert {name: len(layers[name]) for name in layers} == {"UNITS": 24, "LABELS": 24, "FLOWS": 1, "QUEUES": 24}


def test_a_path_joins_queues_and_a_route_sheet_names_each_once(show, pooled):
    page = show(pooled)
    page.select_option("#floor select", label="A")
    assert page.locator("[data-plan=after] .units .visited").count() == 24
    start = page.get_attribute("[data-plan=after] .path path", "d")[1:].partition("Q")[0].split(",")
    lathes = page.locator("[data-plan=after] .queues circle").first
    assert list(map(float, start)) == pytest.approx([float(lathes.get_attribute(c)) for c in ("cx", "cy")], abs=0.02)
    assert "Lathe#1, Lathe#2, Lathe#3 and 9 more: shared evenly" in table_rows(page, "#routes")[1]
    assert "guess" not in page.inner_text("#comparison") + page.inner_text("#costs")


def test_a_step_that_several_queues_do_gives_the_pieces_of_each(show, pooled):
    queue = pl.when(pl.col("unit") == "Lathe#1").then(pl.lit(None)).otherwise("queue")
    page = show(with_tables(pooled, routes=pooled["routes"].with_columns(queue=queue)))
    units = "Lathe#2, Lathe#3, Lathe#4 and 8 more: shared evenly (132 pieces); Lathe#1 (12 pieces)"
    assert units in table_rows(page, "#routes")[1]


def test_the_baseline_has_its_own_flows_if_they_were_stored(show, shop):
    lines = "[data-plan={}] .flows path"
    page = show(
        with_tables(shop, baseline_trips=[{"origin": f"{SCRIPT}#1", "destination": f"{FORMULA}#1", "trips": 7}])
    )
    assert page.locator(lines.format("before")).count() == 1
    assert "between units of different cells of this design" in page.inner_text("#comparison")
    page = show(without(shop, "baseline_trips", "queues", "baseline_queues", "options"))
    assert page.locator(lines.format("before")).count() == page.locator(lines.format("after")).count() > 1
    assert "Both plans draw this design's moves" in page.inner_text("#floor")
    assert "departments count as its cells" in page.inner_text("#comparison")
    assert page.locator("#options").count() == 0


def test_the_comparison_has_the_running_cost_and_marks_a_guessed_fleet(show, shop):
    page = show(shop)
    rows = {measure: figures for measure, *figures in table_rows(page, "#comparison")}
    assert rows["Running cost per period"][1] == f"{shop['costs']['cost'].sum() / 2:,.0f} EUR"
    assert "Vehicles in the busiest period (a guess)" in rows
    for section in ("#options", "#comparison", "#costs"):
        assert "(a guess)" in page.inner_text(section)
        assert "is a guess without transport.handling_time." in page.inner_text(section)


def test_flows_follow_their_paths_and_aisles_show_their_traffic(show, tmp_path):
    steps = "".join(f"\nA,{step},M{machine},1,1" for step, machine in enumerate("1234567814725836", 1))
    tables = {"routings": f"part,step,machine,run_time,unit_load{steps}", "demand": "part,quantity\nA,144"}
    shop = cellwright.solve(write_plant(tmp_path / "plant", {"effort": 0.1, "time_limit": 600}, **tables))
    floor, page = designed_floor(ShownRun(shop)), show(shop)
    paths = shop["paths"].filter(floor="design").partition_by("origin", "destination", as_dict=True)
    assert {flow.names: flow.corners for flow in floor.flows} == {k: v["x", "y"].rows() for k, v in paths.items()} != {}
    busiest = shop["traffic"].filter(floor="design").drop_nulls("aisle")["trips"].max()
    assert rounded(busiest) in page.locator("[data-plan=after] .flows text").all_text_contents()
    assert page.get_attribute("[data-plan=after] .facing", "d").count("M") == shop["layout"]["facing"].count()
    ((width, depth),) = shop["floor"].filter(kind="building")["width", "depth"].rows()
    share = (shop["layout"]["width"] * shop["layout"]["depth"]).sum() / (width * depth)
    assert f"The units cover {share:.0%} of it" in page.inner_text("#floor")
    page.select_option("#floor select", "part:0")
    picked, drawn = (
        {frozenset(line.get_attribute("d")[1:].split()) for line in page.locator(f"[data-plan=after] {lines}").all()}
        for lines in (".path path", ".flows [data-origin]")
    )
    assert picked
    assert picked <= drawn
