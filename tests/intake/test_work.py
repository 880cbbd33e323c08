"""Scrap, ovens, waits, variants, breakdowns, crews and calendars: how they are read, and when they are not."""

import pytest

from cellwright.intake import check_plant, read_plant
from tests.intake.reading import ROUTINGS, notes, problems, refusal, rows, save, work

DEMAND = "period,part,quantity\nJan,P1,10\nFeb,P1,20"
MACHINES = "machine,crew\nSaw,Cutters\nLathe,"


def one_step(header, *cells):
    return f"part,step,machine,{header}\n" + "".join(f"P,{n},Saw,{cell}\n" for n, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("scrap", "5%", "scrap", 0.05),
        ("Scrap %", "5", "scrap", 0.05),
        ("Ausschuss (%)", "2.5", "scrap", 0.025),
        ("Yield", "0.95", "scrap", 0.05),
        ("Yield %", "98", "scrap", 0.02),
        ("良率", "90%", "scrap", 0.1),
        ("Wait time (days)", "2", "wait_time", 2880),
        ("Liegezeit (Std)", "2", "wait_time", 120),
        ("Oven load,Time per charge (h)", "40,1.5", "charge_time", 90),
        ("Charge size (pcs),Charge time (h/charge)", "40,1.5", "charge_size", 40),
    ],
)
def test_headers_and_units_beside_steps(tmp_path, header, cell, column, value):
    assert rows(save(tmp_path, routings=one_step(header, cell)), "routings", column) == [(value,)]
    assert notes(tmp_path, "warning") == ""


def test_machines_crews_and_the_calendar(tmp_path):
    save(
        tmp_path,
        routings=ROUTINGS,
        demand=DEMAND,
        machines="""
            Machine,Max overtime (h),Overtime premium ($/h),MTBF (h),MTTR (min),Labor pool,Attended %
            Saw,20,30,100,45,cutters,50
            Lathe,,,0,0,,
        """,
        crews="Crew,Headcount,Capacity (h),Cost ($/month)\nCutters,3,160,4000",
        calendar="Month,Work center,Available hours\njan,,100\nFeb,saw,0",
    )
    plant = read_plant(tmp_path)
    assert rows(plant, "machines") == [
        ("Lathe", None, None, None, 0, None, None),
        ("Saw", 1200, 0.5, 6000, 45, "Cutters", 0.5),
    ]
    assert rows(plant, "crews") == [("Cutters", 3, 9600, 4000)]
    assert rows(plant, "calendar") == [("Jan", 6000, None), ("Feb", 0, "Saw")]


@pytest.mark.parametrize(
    ("files", "place", "said"),
    [
        ({"routings": one_step("charge_size", "", 8)}, "routings 3 charge_size", "has charge_size but no charge_time"),
        ({"routings": one_step("charge_time", 8)}, "routings 2 charge_time", "has charge_time but no charge_size"),
        ({"routings": one_step("scrap", 5)}, "routings 2 scrap", "Write a share as 0.85 or 85%"),
        ({"routings": one_step("yield", 0.05)}, "routings 2 yield", "leaves almost nothing"),
        ({"routings": "part,step,machine,run_time,wait_time\nP,1,,2,5"}, "routings 2 step", "done outside has a"),
        ({"routings": one_step("variant", "A", "A.")}, "routings 3 variant", "A. and A count as two routings"),
        ({"machines": "machine,mtbf\nSaw,\nLathe,900"}, "machines 3 mtbf", "Lathe has mtbf but no mttr"),
        ({"machines": "machine,mttr\nSaw,9\nLathe,"}, "machines 2 mttr", "Saw has mttr but no mtbf"),
        ({"bom": "product,part,quantity,step\nP1,P2,1,3"}, "bom 2 step", "P1 has no step 3. Its steps are 1, 2"),
        ({"bom": "product,part,quantity,step\nKit,P2,1,1"}, "bom 2 step", "Kit has no routing"),
        ({"machines": MACHINES, "crews": "crew\nCutters\nFitters"}, "crews 3 crew", "Fitters is not in machines"),
        ({"machines": MACHINES + "Turners", "crews": "crew\nCutters"}, "machines 3 crew", "Turners is not in crews"),
        ({"calendar": "period,capacity\nJan,5\nJune,5"}, "calendar 3 period", "June is not in demand"),
        ({"calendar": "period,capacity,machine\nJan,5,Lath"}, "calendar 2 machine", "did you mean Lathe?"),
        ({"calendar": "period,capacity\nJan,5\nJan,6"}, "calendar 3 period", "duplicate of row 2"),
    ],
)
def test_bad_input_is_refused_at_its_place(tmp_path, files, place, said):
    plant = {"routings": ROUTINGS} | ({"demand": DEMAND} if "calendar" in files else {})
    (problem,) = problems(save(tmp_path, **plant | files))
    assert f"{problem.file.removesuffix('.csv')} {problem.row} {problem.column}" == place
    assert said in str(problem)


@pytest.mark.parametrize(
    ("table", "plain", "header", "cells", "said"),
    [
        ("routings", ROUTINGS, "Scrap", "3 0 12", "Scrap is left unread"),
        ("routings", ROUTINGS, "Scrap (pcs)", "0 0 0", "is not a unit of scrap"),
        ("routings", ROUTINGS, "Yield", "4 2 1", "Yield is left unread"),
        ("routings", ROUTINGS, "Wait", "4 2 1", "numbers under Wait are not read"),
        ("routings", ROUTINGS, "Queue time", "4 2 1", "numbers under Queue time are not read"),
        ("routings", ROUTINGS, "Change time", "4 2 1", "numbers under Change time are not read"),
        ("routings", ROUTINGS, "Charge Time", "4 2 1", "has charge_time but no charge_size"),
        ("routings", ROUTINGS, "Scrap rate,Reject rate", "0,0.1 0,0 0.2,0", "could each be the scrap"),
        ("routings", ROUTINGS + "P2,1,Lathe,4", "Scrap %", "1 2 3 4", "duplicate"),
        ("machines", "machine\nSaw\nLathe", "Crew", "1 2", "may count people"),
        ("machines", "machine\nSaw\nLathe", "overtime", "yes no", "holds no numbers"),
        ("machines", "machine\nSaw\nLathe", "MTBF,MTTR", "90,-1 80,2", "has mtbf but no mttr"),
        ("bom", "product,part,quantity\nP1,P2,1", "Op No", "7", "P1 has no step 7"),
        ("bom", "product,part,quantity\nP1,P2,1", "Seq", "2", ""),
    ],
)
def test_a_column_that_may_mean_something_else_changes_nothing(tmp_path, table, plain, header, cells, said):
    before = rows(save(tmp_path, **{"routings": ROUTINGS, table: plain}), table)
    lines = (f"{line},{cell}" for line, cell in zip(plain.splitlines(), [header, *cells.split()], strict=True))
    assert rows(save(tmp_path, **{table: "\n".join(lines)}), table) == before
    assert said in notes(tmp_path, "warning")


def test_only_the_doubtful_column_is_left_unread_and_sources_insist_on_it(tmp_path):
    save(tmp_path, routings=one_step("Scrap,Wait Time", "5,30"))
    assert rows(tmp_path, "routings", "scrap", "wait_time") == [(None, 30)]
    assert "5 is above" in refusal(save(tmp_path, yaml="sources: {routings: {columns: {scrap: Scrap}}}"))
    save(tmp_path, yaml="sources: {routings: {columns: {scrap: {unit: '%'}}}}")
    assert rows(tmp_path, "routings", "scrap") == [(0.05,)]


def test_scrap_that_may_be_off_by_a_hundred_is_warned_of(tmp_path):
    assert "up to 50%" in notes(save(tmp_path, routings=one_step("Scrap rate", 0.5, 0.1)), "warning")
    assert "at most 0.05%" in notes(save(tmp_path, routings=one_step("Scrap %", 0.05, 0.02)), "warning")
    save(tmp_path, yaml="sources: {routings: {columns: {scrap: {unit: share}}}}")
    assert (rows(tmp_path, "routings", "scrap"), notes(tmp_path, "warning")) == ([(0.05,), (0.02,)], "")


@pytest.mark.parametrize(
    "sheet",
    [
        {"calendar": "Date,Holiday\n2027-01-01,New Year"},
        {"calendar": "Date,Hours\n2027-01-01,8"},
        {"crew": "Name,Phone\nKim,555"},
        {"crews": "Name,Crew\nKim,Night\nLee,Day"},
    ],
)
def test_another_kind_of_calendar_or_crew_list_is_left_unread(tmp_path, sheet):
    assert set(read_plant(save(tmp_path, routings=ROUTINGS, **sheet)).tables) == {"input.routings"}
    assert "It is left unread" in notes(tmp_path, "warning")


def test_a_calendars_dates_fall_into_the_periods_of_the_demand(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="date,part,quantity\n2027-01-05,P1,1\n2027-02-17,P2,1")
    save(tmp_path, calendar="period,capacity\n4 Jan 2027,900\n2027-02,800\n2027-03-01,700")
    assert rows(tmp_path, "calendar", "period") == [("2027-01-04",), ("2027-02",), ("2027-03-01",)]
    assert "No period of the demand holds 2027-03-01. Those rows are not used" in notes(tmp_path, "warning")
    assert "2026-01-04 is not in demand" in refusal(save(tmp_path, calendar="period,capacity\n2026-01-04,900"))


def test_a_bare_value_is_read_with_a_warning(tmp_path):
    assert rows(save(tmp_path, routings=ROUTINGS, parts="Part,Value\nP1,$12"), "parts", "value") == [(12,)]
    assert "Value is taken for what one piece is worth" in notes(tmp_path, "warning")


def test_a_step_that_only_waits_needs_no_machine(tmp_path):
    routings = "part,step,operation,machine,run_time,wait_time\nP,1,,Saw,2,\nP,2,plating,,,900\nP,3,,,0,60"
    findings = check_plant(save(tmp_path, routings=routings, machines="machine\nSaw"))
    assert (findings.problems, notes(tmp_path, "warning")) == ((), "")


def test_a_component_goes_to_several_steps_and_a_crew_needs_no_table(tmp_path):
    bom = "Parent,Component,Qty,Op No\nP1,P2,1,1\nP1,P2,2,2\nP1,P2,3,2"
    plant = read_plant(save(tmp_path, routings=ROUTINGS, bom=bom, machines=MACHINES))
    assert rows(plant, "bom") == [("P1", "P2", 1, "1"), ("P1", "P2", 5, "2")]
    assert rows(plant, "machines") == [("Lathe", None), ("Saw", "Cutters")]


@pytest.mark.parametrize(
    ("cells", "in_parts", "setting", "of_steps", "of_part"),
    [
        ((20, 20), "", "null", [None, None], 20),
        ((20, ""), "", "null", [None, None], 20),
        ((50, 20), "", "null", [50, 20], 20),
        (("", 20), 100, "null", [None, 20], 100),
        ((20, 20), 100, "null", [None, None], 100),
        ((20, 20), 100, "of_steps", [20, 20], 100),
        (("", 20), "", "of_steps", [None, 20], None),
        ((50, 20), "", "of_parts", [None, None], 20),
    ],
)
def test_whose_a_batch_size_beside_steps_is(tmp_path, cells, in_parts, setting, of_steps, of_part):
    told = f"sources: {{routings: {{batch_sizes: {setting}}}}}"
    save(tmp_path, routings=one_step("batch_size", *cells), parts=f"part,batch_size\nP,{in_parts}", yaml=told)
    plant = read_plant(tmp_path)
    assert rows(plant, "routings", "batch_size") == list(zip(of_steps))
    assert rows(plant, "parts", "batch_size") == [(of_part,)]


def routes(path):
    """`A:1X A:2Y`: each row's variant, step and machine."""
    return " ".join(
        f"{v or ''}:{step}{machine}" for v, step, machine in rows(path, "routings", "variant", "step", "machine")
    )


@pytest.mark.parametrize(
    ("routings", "setting", "expected"),
    [
        ("part,variant,step,machine\nP,A,1,X\nP,A,2,Y\nP,B,1,Z\nQ,A,1,X", "[]", "A:1X A:2Y B:1Z :1X"),
        ("Item,Alternative routing,Machine\nP,A,X\nP,A,Y\nP,b,Z\nP,B,X", "[]", "A:1X A:2Y B:1Z B:2X"),
        ("Part,Variant,Route\nP,A,X > Y\nP,B,Z", "[]", "A:1X A:2Y B:1Z"),
        ("part,variant,step,machine\nP,,1,X\nP,A,2,Y\nP,B,2,Z", "[]", "A:1X A:2Y B:1X B:2Z"),
        ("part,variant,step,machine\nP,,1,X\nP,,2,Y\nP,B,1,Z", "[]", "(blank):1X (blank):2Y B:1Z"),
        ("part,variant,step,machine\nP,A,1,X\nP,B,1,Z", "first", ":1X"),
        ("part,variant,step,machine\nP,A,1,X\nP,B,1,Z", "B", ":1Z"),
        ("Part,Revision,Step,Machine\nP,A,1,X\nP,B,1,Z", "[]", ":1X"),
        ("Part,Revision,Step,Machine\nP,A,1,X\nP,B,1,Z", "all", "A:1X B:1Z"),
    ],
)
def test_alternative_routings_are_kept_and_revisions_are_not(tmp_path, routings, setting, expected):
    told = f"sources: {{routings: {{variant: {setting}, columns: {{{'step: null' * ('Item' in routings)}}}}}}}"
    assert routes(save(tmp_path, routings=routings, yaml=told)) == expected


def test_each_variant_is_checked_by_itself(tmp_path):
    routings = "part,variant,step,machine,run_time,after\nP,A,1,X,2,\nP,A,2,Y,3,1\nP,B,2,Z,4,"
    assert work(save(tmp_path, routings=routings)) == {"X": 2, "Y": 3}
    assert "P has no step 1 in variant B" in refusal(save(tmp_path, routings=routings + "1"))
    save(tmp_path, routings=routings, bom="product,part,quantity,step\nP,Pin,1,1")
    assert "name one that all variants have" in refusal(tmp_path)
