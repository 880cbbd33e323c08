"""The report in a real browser. The `visit` fixture also fails on any request, error or dialog."""

import re

import polars as pl
import pytest

import cellwright
from cellwright.report.html import write_report
from tests.plants import write_plant
from tests.report.shop import AWKWARD, CLOSER, KOREAN, SCRIPT, with_tables

AFTER = "[data-plan=after]"


@pytest.fixture(scope="module")
def report(shop, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(shop, path, {"Files": SCRIPT})
    return path


def named(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map(element => element.dataset.name)")


def view_box(page, plan="after"):
    return [float(side) for side in page.get_attribute(f"[data-plan={plan}] svg", "viewBox").split()]


def test_the_headline_numbers_are_those_of_the_tables(visit, report, shop):
    predicted = shop["lead_times"]
    expected = {
        "investment": 5000,
        "units": 5,
        "cells": 2,
        "travel_distance": shop["routes"]["distance"].sum() / 2,
        "cost": shop["costs"]["cost"].sum() / 2,
        "vehicles": shop["fleet"].filter(resource="vehicles")["count"].max(),
        "throughput": shop["demand"]["quantity"].sum() / 2,
        "lead_time": predicted["lead_time"].dot(predicted["output"]) / predicted["output"].sum(),
    }
    page = visit(report)
    for key, value in expected.items():
        assert float(page.get_attribute(f"[data-figure={key}]", "data-value")) == pytest.approx(value)
        shown, _, unit = page.inner_text(f"[data-figure={key}] b").partition(" ")
        assert float(shown.replace(",", "")) * (60 if unit == "h" else 1) == pytest.approx(value, rel=0.005)
    before = shop["comparison"].filter(measure="travel_distance")["before"].item()
    assert page.inner_text("[data-figure=travel_distance] small") == f"against {before:,.0f} m today"
    assert page.locator(".findings").bounding_box()["y"] < 500


def test_names_stay_text(visit, report):
    page = visit(report)
    assert page.locator("script").count() == 2
    assert page.locator("u, td i:not(:empty), option b").count() == 0
    assert set(AWKWARD) <= set(page.locator("#machines td:first-child").all_inner_texts())
    assert CLOSER in page.locator("option").all_inner_texts()
    assert SCRIPT in page.inner_text("#run")


def test_the_floor_is_to_scale_with_y_upward(visit, report, shop):
    page = visit(report)
    wall = page.locator(f"{AFTER} .walls rect")
    building = {name: float(wall.get_attribute(name)) for name in ("x", "y", "width")}
    scale = building["width"] / 24
    for row, drawn in zip(
        shop["layout"].iter_rows(named=True), page.locator(f"{AFTER} .units rect").all(), strict=True
    ):
        x, y, width, height = (float(drawn.get_attribute(name)) for name in ("x", "y", "width", "height"))
        centre = ((x + width / 2 - building["x"]) / scale, 14 - (y + height / 2 - building["y"]) / scale)
        assert drawn.get_attribute("data-name") == row["unit"]
        assert (*centre, width / scale) == pytest.approx((row["x"], row["y"], row["width"]), abs=0.01)


def test_purchases_are_marked_unless_every_unit_is_one(show, shop):
    marks = f"#options .bought rect:visible, {AFTER} .units rect:has-text('To buy')"
    assert named(show(shop), marks) == [f"{KOREAN}#2"] * 2
    assert named(show(with_tables(shop, selection=shop["selection"].with_columns(bought="units"))), marks) == []


def test_views_and_flows_can_be_switched(visit, report):
    page = visit(report)
    for view, shown in {"before": [True, False], "after": [False, True], "both": [True, True]}.items():
        page.click(f"[data-view={view}]")
        assert [plan.is_visible() for plan in page.locator("#floor [data-plan]").all()] == shown
    assert page.is_visible(f"{AFTER} .flows")
    page.uncheck("#floor [type=checkbox]")
    assert not page.is_visible(f"{AFTER} .flows")


def test_both_plans_zoom_and_pan_together(visit, report):
    page = visit(report)
    whole = view_box(page)
    page.locator("#floor").get_by_label("Zoom in").click()
    page.dblclick(f"{AFTER} svg")
    assert view_box(page)[2] == whole[2] / 4
    page.locator("#floor").get_by_label("Zoom out").click()
    left, _, width, _ = view_box(page)
    assert width == whole[2] / 2
    page.hover(f"{AFTER} svg")
    page.mouse.down()
    page.hover(f"{AFTER} svg", position={"x": 100, "y": 100})
    page.mouse.up()
    assert view_box(page)[0] > left
    page.dispatch_event(f"{AFTER} svg", "wheel", {"ctrlKey": True, "deltaY": -100})
    assert view_box(page)[2] < width
    assert view_box(page, "before") == view_box(page)
    page.locator("#floor").get_by_label("Fit the whole floor").click()
    assert view_box(page) == pytest.approx(whole)


def test_hovering_tells_a_units_load_and_tools(visit, report, shop):
    page, unit = visit(report), f"{KOREAN}#1"
    page.hover(f"{AFTER} .units [data-name='{unit}']")
    peak = shop["routes"].filter(unit=unit).group_by("period").agg(pl.col("work_time").sum())["work_time"].max()
    told = page.inner_text("#tip")
    assert told.startswith(unit)
    assert f"{peak / 1000:.0%} of its usable time" in told
    assert "Tools: <i>drill</i>" in told
    page.hover("h1")
    assert not page.is_visible("#tip")


def test_picking_a_part_or_family_shows_its_path(visit, report, shop):
    page = visit(report)
    cell = shop["families"]["cell"][0]
    for label, parts in {
        CLOSER: [CLOSER],
        f"Family of {cell}": shop["families"].filter(cell=cell)["part"].to_list(),
    }.items():
        page.select_option("#floor select", label=label)
        routes = shop["routes"].filter(pl.col("part").is_in(parts))
        assert set(named(page, f"{AFTER} .units .visited")) == set(routes.drop_nulls("step")["unit"])
        assert page.locator(f"{AFTER} .path path").count() == routes.select("from_unit", "unit").n_unique()
    page.select_option("#floor select", value="")
    assert page.locator(".path path, .visited").count() == 0


def test_links_route_sheets_and_long_lists_open(visit, shop, tmp_path):
    risks = [{"unit": f"M{n}#1", "machine": f"M{n}", "demand_met": 0.5} for n in range(40)]
    write_report(with_tables(shop, risks=risks), tmp_path / "long.html", {})
    page = visit(tmp_path / "long.html")
    targets = page.eval_on_selector_all("nav a", "links => links.map(link => link.hash)")
    assert all(page.locator(target).count() == 1 for target in targets)
    page.click("nav >> text=Routes")
    assert page.locator("#routes").bounding_box()["y"] < 100
    page.click("#routes summary")
    assert page.locator("#routes tbody tr:visible").count() == 3
    first = page.locator("#routes tbody tr").first.locator("td").all_inner_texts()
    assert first[:5] == ["1", f"do {SCRIPT}", f"{SCRIPT}#1", "560 min", "14"]
    for rows in (12, 40, 12):
        assert page.locator("#risks tbody tr:visible").count() == rows
        page.click("#risks button")


def test_no_labels_overlap_and_none_is_cut_off(visit, report):
    faults = visit(report).evaluate(
        """() => [...document.querySelectorAll("svg")].flatMap((svg) => {
            const frame = svg.getBoundingClientRect();
            const boxes = [...svg.querySelectorAll("text")].map((text) => [text, text.getBoundingClientRect()]);
            const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
            const hides = (a, b) => shared(a, b, "left", "right") > 3 && shared(a, b, "top", "bottom") > 3;
            const cut = (box) => box.left < frame.left - 1 || box.right > frame.right + 1;
            return boxes
                .filter(([text, box]) => cut(box) || boxes.some(([other, its]) => other !== text && hides(box, its)))
                .map(([text]) => text.textContent);
        })"""
    )
    assert faults == []


def test_it_prints_without_its_controls(visit, report):
    page = visit(report)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 1000})
    assert not page.is_visible("nav")
    assert not page.is_visible(".controls")
    assert page.evaluate("document.documentElement.scrollWidth") <= 703
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 12


def test_tandem_loops_are_drawn(visit, tmp_path):
    sites = "site,x,y,max_units\nL1,0,0,3\nL2,20,0,3\nL3,10,15,3"
    plant = write_plant(tmp_path, example="ko", sites=sites, travel=None, vehicle_times=None)
    result = cellwright.solve(plant, "layout", settings={"effort": 0.1, "time_limit": 600})
    write_report(result, tmp_path / "tandem.html", {})
    loops = visit(tmp_path / "tandem.html").locator(".loops polygon")
    assert loops.count() == result["loops"]["vehicle"].n_unique() > 0
