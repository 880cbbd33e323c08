"""Rows that repeat, versions, coded names, and the columns that others are worked out from."""

import pytest

from tests.intake.reading import ROUTINGS, notes, refusal, rows, save, work

SAME_STEP = "Part,Seq,Operation,Machine\nA,10,Sand,Bench\nA,10,Wash,Washer\nA,20,Paint,Booth"


@pytest.mark.parametrize(
    ("unit", "minutes"),
    [
        *((unit, 120) for unit in ("(saat)", "（小时）", "(horas)", "(Std)", "in Std", "(Stunden)", "(jam)", "(時間)")),
        *((unit, 2 / 60) for unit in ("(sn)", "（秒）", "(seg)", "(detik)", "[초]", "(secondes)")),
        ("(dk/adet)", 2),
        ("(horas por 100 piezas)", 1.2),
        ("(Stück pro Stunde)", 30),
    ],
)
def test_units_in_other_languages(tmp_path, unit, minutes):
    save(tmp_path, routings=f"PARÇA,SIRA,MAKİNE,SÜRE {unit}\nKapak,1,Torna,2")
    assert rows(tmp_path, "routings", "run_time") == [(pytest.approx(minutes),)]


@pytest.mark.parametrize(
    ("header", "minutes"), [("节拍h", 120), ("加工时间秒", 2 / 60), ("加工時間", 2), ("가공 시간", 2)]
)
def test_a_unit_without_a_space_and_a_word_that_is_none(tmp_path, header, minutes):
    mapping = f"sources: {{routings: {{columns: {{run_time: {header}}}}}}}"
    save(tmp_path, routings=f"part,step,machine,{header}\nP,1,M,2", yaml=mapping)
    assert rows(tmp_path, "routings", "run_time") == [(pytest.approx(minutes),)]


def test_std_after_an_english_name_is_a_question(tmp_path):
    assert "Std is not a unit" in refusal(save(tmp_path, routings="part,step,machine,Run time (Std)\nP,1,M,2"))


def test_months_in_another_language_follow_the_calendar(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="Ürün,Aralık 2026,Ocak 2027\nP1,1,2")
    assert rows(tmp_path, "demand") == [("2026-12", "P1", 1), ("2027-01", "P1", 2)]


@pytest.mark.parametrize(
    ("setting", "steps", "warned"),
    [("", "10 10 20", True), ("alternatives", "10 10 20", False), ("sequence", "10 10.2 20", False)],
)
def test_different_operations_of_one_step(tmp_path, setting, steps, warned):
    save(tmp_path, routings=SAME_STEP, yaml=f"sources: {{routings: {{same_step: {setting or 'null'}}}}}")
    assert rows(tmp_path, "routings", "step") == list(zip(steps.split()))
    assert ("only one is done" in notes(tmp_path, "warning")) == warned


@pytest.mark.parametrize(
    ("routings", "machines", "said"),
    [
        ("Part,Routing No,Rev,Step,Machine\nA,R,1,1,X\nA,R,1,2,Y\nA,R,2,1,Z\nA,R,2,2,Y", "XY", "R 1 of A (not R 2)"),
        ("Part,Version,Machine,Step\nA,,X,1\nA,V2,Y,1\nB,V2,Z,1", "XZ", "the blank one of A (not V2)"),
        ("Part,Version,Route\nA,1,X > Y\nA,2,Z > Y > W", "XY", "1 of A (not 2)"),
        ("Part,Alt,Step,Machine\nA,1,1,X\nA,1,2,Y\nA,2,1,Z\nA,2,2,W", "XY", "1 of A (not 2)"),
        ("Part,Alt,Step,Machine\nA,1,1,X\nA,2,1,Z\nA,1,2,Y", "XZY", "whose rows are all used"),
        ("Part,Plant,Step,Machine\nA,N,1,X\nA,N,2,Y\nA,S,3,Z\nA,S,4,W", "XYZW", "whose rows are all used"),
        ("Part,Rev,Step,Machine\nA,1,1,X\nA,3,2,Y\nA,1,3,Z", "XYZ", "whose rows are all used"),
    ],
)
def test_versions_are_not_mixed(tmp_path, routings, machines, said):
    assert rows(save(tmp_path, routings=routings), "routings", "machine") == list(zip(machines))
    assert said in notes(tmp_path, "warning")


def test_a_bill_has_versions_and_base_quantities_and_its_lines_add_up(tmp_path):
    bom = "BOM ID,product,part,qty,Base qty\nB1,A,P1,20,10\nB1,A,P2,10,10\nB1,A,P1,5,10\nB2,A,P1,5,1"
    assert rows(save(tmp_path, routings=ROUTINGS, bom=bom), "bom") == [("A", "P1", 2.5), ("A", "P2", 1)]


def test_the_quantity_beside_the_steps_of_an_order_counts_once_for_each_order(tmp_path):
    steps = "".join(f"{order},A,10,Saw,2,5\n{order},A,20,Mill,3,5\n" for order in ("W1", "W2"))
    assert work(save(tmp_path, export=f"Work order,Item,Op No,Machine,Run time,Qty\n{steps}")) == {
        "Saw": 20,
        "Mill": 30,
    }


def test_base_quantities_in_parts_and_beside_a_matrix(tmp_path):
    save(tmp_path, routings=ROUTINGS, parts="part,Base qty\nP1,10\nP2,")
    assert rows(tmp_path, "routings", "run_time") == [(0.2,), (0.35,), (4,)]
    save(tmp_path, routings="Part,Base qty,Saw,Lathe\nP1,100,25,30\nP2,10,,5")
    assert rows(tmp_path, "routings", "run_time") == [(0.25,), (0.3,), (0.5,)]


def test_batch_limits_wherever_they_stand(tmp_path):
    routings = "part,step,machine,Max batch\nP1,1,Saw,50\nP1,2,Oven,20\nP2,1,Saw,10\nP3,1,Saw,0"
    save(
        tmp_path, routings=routings, parts="part,batch_size,unit_load\nP1,,5\nP2,7,", demand="part,qty,lot size\nP3,9,3"
    )
    assert rows(tmp_path, "parts") == [("P1", 20, 5), ("P2", 7, None), ("P3", 3, None)]


@pytest.mark.parametrize(
    ("machines", "hours"),
    [
        ("machine,Shift length,Shifts,Working days\nSaw,7.5,2,20", 300),
        ("machine,Shift length (min),Shifts,Working days\nSaw,450,2,20", 300),
        ("machine,Hours per day,Days per week\nSaw,16,5", 80),
        ("Maschine,Schichtdauer,Schichten,Arbeitstage\nSaw,8,3,20", 480),
        ("machine,Shift length\nSaw,8", None),
        ("machine,Capacity (h),Shifts\nSaw,100,2", 100),
    ],
)
def test_shifts_hours_and_days(tmp_path, machines, hours):
    save(tmp_path, routings="part,step,machine\nP,1,Saw", machines=machines)
    assert rows(tmp_path, "machines", "capacity") == [(hours and hours * 60,)]


def test_a_register_whose_units_differ(tmp_path):
    save(tmp_path, routings=ROUTINGS, machines="Asset tag,machine,width,price\n1,Saw,2,10\n2,Saw,3,20\n3,Lathe,4,5")
    assert rows(tmp_path, "machines") == [("Lathe", 5, 1, 4), ("Saw", 15, 2, 3)]
    assert "differ in price, width" in notes(tmp_path, "warning")
    assert "duplicate" in refusal(save(tmp_path, machines="machine,owned\nSaw,2\nSaw,3\nLathe,1"))


@pytest.mark.parametrize(
    ("routed", "ordered", "parts"),
    [
        (["[K10] Cart"], "K10", ["K10"]),
        (["Cart"], "[K10] Cart", ["Cart"]),
        (["K10 - Cart"], "Cart", ["Cart"]),
        (["[K10] Cart", "Cart"], "Cart", ["[K10] Cart", "Cart"]),
        (["[K10] Cart", "[K11] Cart"], "Cart", None),
        (["Cart (long)"], "Cart", None),
    ],
)
def test_coded_names_join_only_where_that_is_unambiguous(tmp_path, routed, ordered, parts):
    save(
        tmp_path,
        routings="part,step,machine\n" + "".join(f"{name},1,Saw\n" for name in routed),
        demand=f"part,qty\n{ordered},1",
    )
    assert rows(tmp_path, "routings", "part") == list(zip(parts)) if parts else "Cart is not in" in refusal(tmp_path)


@pytest.mark.parametrize(
    "chart",
    [
        "A,B,,C\n0,5,A,0\n0,0,B,2\n1,0,C,0",
        "A,B,C\n0,5,0\n0,0,2\n1,0,0",
        "Trips a week\n\nA,B,C,\n0E+00,5,0,\n0,0,2,\n1,0,0,",
        "Dept,1,2,3\nA,0,5,0\nB,0,0,2\nC,1,0,0",
        ",A,B,C\nA,0,5,0\nB,0,0,2\nC,1,0,0\nArea,30,20,10",
    ],
)
def test_charts_with_names_missing_or_out_of_place(tmp_path, chart):
    assert rows(save(tmp_path, chart=chart), "flows") == [("A", "B", 5), ("B", "C", 2), ("C", "A", 1)]


@pytest.mark.parametrize("route", ["钻，洗（酸，热）", "钻、洗（酸，热）", "钻＞洗（酸，热）"])
def test_a_route_splits_on_full_width_marks_outside_brackets(tmp_path, route):
    assert rows(save(tmp_path, routings=f"零件,工艺路线\nP,{route}"), "routings", "machine") == [
        ("钻",),
        ("洗（酸，热）",),
    ]


@pytest.mark.parametrize(
    ("reports", "pieces"),
    [
        ("Turn,L1,4 Turn,L2,6 Check,G1,3 Check,G2,7", 10),
        ("Run,L1,4 Run,L1,6 Run,G1,10", 10),
    ],
)
def test_a_logs_activity_on_several_machines(tmp_path, reports, pieces):
    lines = (f"W,{report},2027-01-04 0{hour}:00" for hour, report in enumerate(reports.split()))
    assert rows(save(tmp_path, log="Order,Activity,Resource,Qty,Start\n" + "\n".join(lines)), "demand") == [
        ("W", pieces)
    ]
