import pytest

import cellwright
from cellwright.report.headline import figures, headline
from cellwright.report.wording import Units, joined, percent, rounded
from cellwright.schemas.settings import Settings
from tests.plants import write_plant
from tests.report.shop import KOREAN, with_tables


def said(result):
    return dict(headline(result).findings)


def compared(shop, before, after, baseline):
    row = {"measure": "travel_distance", "before": before, "after": after, "change": after / before - 1}
    return with_tables(shop, comparison=[{**row, "baseline": baseline}])


def test_it_says_what_to_buy_and_what_is_full(shop):
    assert (
        said(shop)["Machines"] == f"Buy 1 × {KOREAN} for 5,000 EUR. {KOREAN} lacks 80 min in Jan without 1 more unit."
    )
    assert said(shop)["Bottleneck"].startswith("<script>alert(1)</script> is the fullest machine, at 64%")


def test_a_saving_is_claimed_only_against_a_real_baseline(shop):
    better, worse = compared(shop, 1000.0, 600.0, "current"), compared(shop, 1000.0, 1100.0, "functional")
    assert said(better)["Travel"] == "Loads travel 600 m per period, 40% less than the 1,000 m today."
    assert "10% more than the 1,000 m in a functional layout" in said(worse)["Travel"]
    free = compared(shop, 1000.0, 600.0, "unconstrained")
    assert "travel" not in headline(free).title + headline(worse).title
    assert "No saving is claimed" in said(free)["Travel"]
    assert "Keeping cells together adds 25%" in said(compared(shop, 800.0, 1000.0, "unconstrained"))["Travel"]


def test_it_says_when_cells_do_not_help(shop):
    scattered = with_tables(shop, floor=shop["floor"].filter(kind="building"))
    assert said(scattered)["Cells"].startswith("The floor does not keep the 2 cells")
    verdict = {"stage": "layout", "kind": "advice", "subject": "layout.keep_cells", "note": "Too few trips stay."}
    assert said(with_tables(scattered, assumptions=[verdict]))["Cells"].startswith("Cells do not help this plant")
    assert "cells" not in headline(scattered).title


def test_the_first_screen_has_three_assumptions_and_the_next_input(shop):
    subjects = ["layout.clearance", "machines.width", "transport.speed", "period_length", "parts.unit_load"]
    notes = [{"stage": "demand", "kind": "default", "subject": subject, "note": subject} for subject in subjects]
    shown = headline(with_tables(shop, assumptions=notes))
    assert shown.assumed == ("period_length", "parts.unit_load", "machines.width")
    assert shown.next_input.startswith("Set period_length")
    assert headline(with_tables(shop, assumptions=notes[:1])).next_input is None


@pytest.mark.parametrize(
    ("recommended", "title", "floor"),
    [
        (
            "keep",
            "keep today's floor",
            "no move pays back within 12 periods. The nearest, moving 2 machines, costs 90 EUR",
        ),
        ("move_2", "move 2 machines", "costs 90 EUR, saves 30 EUR per period and pays back in 3 periods."),
        ("full", "move 4 machines into 2 cells", "costs 500 EUR, runs 5 EUR dearer per period and never pays back."),
    ],
)
def test_the_title_is_the_option_recommended_and_a_saving_comes_with_its_cost(shop, recommended, title, floor):
    columns = ("option", "moved", "moving_cost", "saving", "payback", "net_gain")
    rows = [
        ("keep", 0, 0.0, 0.0, None, 0.0),
        ("move_2", 2, 90.0, 30.0, 3.0, 270.0),
        ("full", 4, 500.0, -5.0, None, -560.0),
    ]
    options = [dict(zip(columns, row, strict=True), recommended=row[0] == recommended) for row in rows]
    shown = headline(with_tables(shop, options=options))
    assert shown.title == f"Buy 1 machine and {title}"
    assert floor in dict(shown.findings)["Floor"]
    assert ("Redesign" in dict(shown.findings)) == (shown.numbers_of is not None) == (recommended != "full")


def test_only_what_is_proven_is_called_so(shop):
    rows = [
        ("selection", "optimal", 9.0, "proof"),
        ("cells", "feasible", None, "time_limit"),
        ("layout", "feasible", 1.0, "moves"),
        ("routing", "feasible", 8.82, "nodes"),
    ]
    stages = [
        dict(zip(("stage", "status", "bound", "stopped_by"), row, strict=True), round=0, objective=9.0) for row in rows
    ]
    result = with_tables(shop, stages=stages)
    assert said(result)["Proof"] == (
        "Proven optimal: selection. Proven near the best: routing within 2%. Best found, not proven: cells and layout."
    )
    assert headline(result).warnings[0].startswith("The time limit stopped cells")


def test_figures_that_a_run_lacks_are_none(tmp_path):
    ko = write_plant(tmp_path, example="ko")
    assert set(figures(cellwright.solve(ko, "demand")).values()) == {None}
    routed = cellwright.solve(ko, settings={"effort": 0.1, "time_limit": 600})
    assert "travel" not in headline(routed).title
    assert figures(routed)["travel_distance"] is None
    assert said(routed)["Travel"].startswith("Moving loads takes 282 min per period.")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (percent(0.4), "40%"),
        (percent(0.9996), "99.96%"),
        (percent(0.0004), "0.04%"),
        (percent(1 - 1e-9), "100%"),
        (percent(-1e-9), "0%"),
        (rounded(1234567.8), "1,234,568"),
        (rounded(12.345), "12.3"),
        (rounded(-1e-12), "0"),
        (joined(["A", "B", "C"]), "A, B and C"),
        (joined(list("ABCDE"), 3), "A, B and 3 more"),
        (Units(Settings()).time(90), "90 min"),
        (Units(Settings()).time(90, beside=6000), "1.5 h"),
        (Units(Settings(time_unit="days")).time(90), "90 d"),
    ],
)
def test_wording(text, expected):
    assert text == expected
