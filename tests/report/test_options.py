"""The section Options, in a real browser."""

from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.report.html import write_report
from tests.plants import write_plant
from tests.report.shop import SCRIPT, table_rows, with_tables, without

SHOWN = "#options [data-plan]:visible"


def solve_row(folder, move_cost=5000, run_cost=0.6):
    """50 trips go 6 m from the saw to the lathe, and 3 m back to the mill: 450 m, where 300 would do."""
    plant = write_plant(
        folder,
        {"currency": "EUR", "period_length": 9600, "transport": {"run_cost": run_cost, "speed": 60}},
        routings=[
            {"part": "A", "step": step, "machine": machine, "run_time": 1, "unit_load": 10}
            for step, machine in enumerate((SCRIPT, "Lathe", "Mill"), 1)
        ],
        demand="part,quantity\nA,500",
        machines={"machine": [SCRIPT, "Lathe", "Mill"], "owned": [1] * 3}
        | ({"move_cost": [move_cost, 20000, 20000]} if move_cost else {}),
        current_layout={"unit": [SCRIPT, "Mill", "Lathe"], "x": [1, 4, 7], "y": [1, 1, 1]},
    )
    # The paper's method pays no heed to today's places, so that the full design differs from the best single move.
    return cellwright.solve(plant, settings={"layout.method": "published"})


@pytest.fixture(scope="module")
def row(tmp_path_factory):
    return solve_row(tmp_path_factory.mktemp("row"))


def plans(page):
    return [plan.get_attribute("data-plan") for plan in page.locator(SHOWN).all()]


def charted(page):
    return [chart.get_attribute("aria-label") for chart in page.locator("#options .pair svg").all()]


def test_the_table_and_the_charts_hold_the_business_case(show, row):
    page = show(row)
    assert page.locator("section").first.get_attribute("id") == "options"
    headings, keep, move, _ = table_rows(page, "#options")
    lead_times = [f"{time:.3g} min" for time in row["options"]["lead_time"]]
    assert keep == ["Keep today's floor Recommended", "0", "0 EUR", "0 EUR", "–", "0 EUR", "450 m", lead_times[0], "1"]
    # 150 m less, there and back, at 60 m a minute and 0.60 a minute.
    assert dict(zip(headings, move, strict=True)) == {
        "Option": "Move 1 machine",
        "Machines moved": "1",
        "Moving cost": "5,000 EUR",
        "Saving per period": "3 EUR",
        "Payback": "1,667 periods",
        "Net gain": "-4,964 EUR",
        "Travel per period": "300 m",
        "Lead time": lead_times[1],
        "Vehicles (a guess)": "1",
    }
    assert charted(page) == ["Saving per period (EUR)", "Net gain in 12 periods (EUR)"]
    assert "Move 1 machine\nSaving per period (EUR): 3" in page.locator("#options title").all_text_contents()


def test_never_is_said_only_of_a_priced_move_that_saves_nothing(show, row):
    lost = row["options"].with_columns(saving=-2.0 * pl.col("moved"), payback=None)
    page = show(with_tables(row, options=lost))
    assert [cells[4] for cells in table_rows(page, "#options")] == ["Payback", "–", "never", "never"]


@pytest.mark.parametrize(
    ("prices", "columns", "chart"),
    [
        ({"move_cost": None, "run_cost": None}, [], "Travel saved per period (m)"),
        ({"run_cost": None}, ["Moving cost"], "Travel saved per period (m)"),
        ({"move_cost": None}, ["Saving per period"], "Saving per period (EUR)"),
    ],
)
def test_what_has_no_price_is_left_out(show, tmp_path, prices, columns, chart):
    page = show(solve_row(tmp_path / "plant", **prices))
    assert table_rows(page, "#options")[0][2:-3] == columns
    assert charted(page) == [chart]
    assert "never" not in page.inner_text("#options")


def test_each_drawing_has_its_own_moves_and_flows(show, row):
    trips = row["option_trips"].filter((pl.col("option") != "move_1") | (pl.col("origin") != "Lathe#1"))
    page = show(with_tables(row, option_trips=trips))
    assert plans(page) == ["keep"]
    assert [page.locator(f"{SHOWN} {marks}").count() for marks in (".moved rect", ".flows path")] == [0, 2]
    saw = page.locator(f"{SHOWN} .staying rect").evaluate_all(
        "(all, name) => all.find(unit => unit.dataset.name === name).getAttribute('x')", f"{SCRIPT}#1"
    )
    page.click("#options [data-view=move_1]")
    assert plans(page) == ["move_1"]
    assert page.get_attribute(f"{SHOWN} .moved rect", "data-name") == f"{SCRIPT}#1"
    assert page.get_attribute(f"{SHOWN} .origins rect", "x") == saw
    assert [page.locator(f"{SHOWN} {marks}").count() for marks in (".arrows path", ".flows path")] == [1, 1]
    x, y = row["option_layouts"].filter("moved", option="move_1").select("x", "y").row(0)
    assert table_rows(page, SHOWN)[1] == [f"{SCRIPT}#1", "(1, 1)", f"({x:g}, {y:g})"]
    assert page.locator("#options script").count() == 0


def test_a_replans_options_do_not_stand_on_the_baselines_floor(show, shop):
    change = {"action": "move", "subject": "A#1", "detail": "Move it north.", "cost": 900.0, "saving": 2500.0}
    options = shop["options"].with_columns(recommended=pl.col("option") == "keep")
    page = show(without(with_tables(shop, changes=[change], options=options), "baseline_floor"))
    assert [page.locator(f"#options [data-plan={plan}] .walls rect").count() for plan in ("keep", "full")] == [1, 1]
    assert page.text_content("#options [data-view=full]") == "Full redesign"
    assert page.text_content("#floor [data-view=after]") == "This design"


def test_the_controls_leave_the_floor_plan_alone(show, row):
    page = show(row)
    drawings = (f"{SHOWN} svg", "[data-plan=after] svg")
    before = [page.get_attribute(drawing, "viewBox") for drawing in drawings]
    page.locator("#options").get_by_label("Zoom in").click()
    assert [page.get_attribute(d, "viewBox") == box for d, box in zip(drawings, before, strict=True)] == [False, True]


def test_print_and_a_browser_without_scripts_have_every_drawing(show, browser, row):
    page = show(row)
    page.emulate_media(media="print")
    plain = browser.new_page(java_script_enabled=False, offline=True)
    plain.goto(page.url)
    for each in (page, plain):
        assert plans(each) == ["keep", "move_1", "full"]
        assert not each.is_visible("#options .controls")
    plain.close()


def test_a_thousand_units_add_little_to_the_page(row, tmp_path):
    spare = pl.select(n=pl.int_range(1000)).select(
        unit=pl.format("Spare#{}", "n"), machine=pl.lit("Spare"), x=pl.col("n") % 40 * 3.0, y=pl.col("n") // 40 * 3.0
    )
    spare = spare.join(row["options"].select("option"), how="cross")
    spare = spare.with_columns(width=2.0, depth=2.0, moved=pl.col("option") == "full")
    layouts = pl.concat([row["option_layouts"], spare], how="diagonal")
    write_report(row, tmp_path / "small.html", {})
    write_report(replace(row, tables={**row, "option_layouts": layouts}), tmp_path / "large.html", {})
    small, large = ((tmp_path / name).read_text(encoding="utf-8") for name in ("small.html", "large.html"))
    assert len(large) - len(small) < 80 * spare.height
    assert "Only 60 of 1,00" in large
