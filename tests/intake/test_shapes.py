import pytest

from cellwright.intake import check_plant, read_plant
from tests.intake.reading import ROUTINGS, notes, problems, refusal, rows, save

STEPS = [("P1", "1", "Saw"), ("P1", "2", "Lathe"), ("P2", "1", "Lathe")]


@pytest.mark.parametrize(
    "table",
    [
        "Part,Step 1,Step 2,Step 3\nP1,Saw,Lathe,\nP2,Lathe,-,",
        "Item,Op1,Op2\nP1,Saw,Lathe\nP2,Lathe",
        "Part,Machine 1,Machine 2\nP1,Saw,Lathe\nP2,Lathe,",
        "Part,Process,\n,Step 1,Step 2\nP1,Saw,Lathe\nP2,Lathe,",
        "Part,1st operation,2nd operation\nP1,Saw,Lathe\nP2,Lathe,",
        "Part,Route\nP1,Saw > Lathe\nP2,Lathe",
        "Part,Routing\nP1,Saw->Lathe\nP2,Lathe",
        "Part,1,2\nP1,Saw,Lathe\nP2,Lathe,",
        "Part,Way\nP1,Saw → Lathe\nP2,Lathe",
        'Part,Route\nP1,"Saw, Lathe"\nP2,Lathe',
        "Part,Sequence\nP1,Saw-Lathe\nP2,Lathe",
        "Part,Saw,Lathe\nP1,x,X\nP2,,x",
        "Part,Saw,Lathe\nP1,1.0,1.0\nP2,0.0,1.0",
        "Part,Lathe,Saw\nP1,2,1\nP2,1,0",
        "Machine,P1,P2,Total\nSaw,1,0,1\nLathe,1,1,2\nTotal,2,1,3",
        "Machine \\ Part,P1,P2\nSaw,1,\nLathe,1,1",
        "Material,Operation,Resource\nP1,1,Saw\nP1,2,Lathe\nP2,1,Lathe",
    ],
)
def test_routings_in_each_shape_also_as_a_lone_file(tmp_path, table):
    assert rows(save(tmp_path / "folder", routings=table), "routings") == STEPS
    assert rows(save(tmp_path / "lone", export=table) / "export.csv", "routings") == STEPS


@pytest.mark.parametrize(
    "table",
    [
        "Part,Step 1,Time 1 (s),Step 2,Time 2\nP1,Saw,120,Lathe,3.5\nP2,Lathe,240,,",
        "Part,Step 1,Time,Step 2,Time\nP1,Saw,2,Lathe,3.5\nP2,Lathe,4,,",
        "Part,Op 1 machine,Op 1 run time,Op 2 machine,Op 2 run time\nP1,Saw,2,Lathe,3.5\nP2,Lathe,4,,",
        "Part,Step 1,,Step 2,\n,Machine,Time,Machine,Time\nP1,Saw,2,Lathe,3.5\nP2,Lathe,4,,",
        "Part,Route,Run time\nP1,Saw > Lathe,2 > 3.5\nP2,Lathe,4",
        "Part,Route\nP1,Saw (2) > Lathe (210 s)\nP2,Lathe (4)",
        "Part,Saw,Lathe\nP1,2,3.5\nP2,,4",
    ],
)
def test_shapes_with_times(tmp_path, table):
    assert rows(save(tmp_path, routings=table), "routings") == [
        (*s, t) for s, t in zip(STEPS, (2, 3.5, 4), strict=True)
    ]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("Part,Route,Run time\nP1,Saw > Lathe,5", "do not match"),
        ("Part,Step 1,Step 2,Run time\nP1,Saw,Lathe,5", "One time stands for several"),
        ("Part,Route\nP1,Saw > Lathe\nP1,Lathe > Saw", "two different routes"),
        ("Part,Route,Qty\nP1,Saw > Lathe,1\nP2,,4", "P2 has no steps"),
        ("part,step,machine,qty\nP1,1,Saw,5\nP1,2,Saw,6", "differ in quantity"),
        (",Saw,Lathe\nShaft,1,1\nGear,,1", "sources.routings.down"),
        ("Part,Saw,saw,Mill\nP1,1,1,1", "heads two columns"),
    ],
)
def test_doubtful_shapes_are_refused(tmp_path, table, said):
    assert said in refusal(save(tmp_path, routings=table))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("demand", "Part,Anzahl,Price\nP1,5,9\nP2,3,4"),
        ("demand", "P1,5,9\nP2,3,4"),
        ("routings", "part,stp,machine,run_time,setup_time\nP1,1,Saw,2,3\nP2,2,Saw,4,5"),
        ("routings", "P1,1,Saw,2,3\nP2,2,Saw,4,5"),
        ("routings", "Osa,Vaihe,Kone,Te,Tr\nP1,1,7,2,3\nP1,2,8,4,5"),
        ("flows", "A,B,C\n7,1,2\n3,8,4\n5,6,9"),
    ],
)
def test_a_list_or_a_bare_grid_does_not_pass_for_a_matrix(tmp_path, name, table):
    assert "is missing" in refusal(save(tmp_path, **{"routings": ROUTINGS, name: table}))


def test_a_blank_corner_is_settled_by_the_catalogue_or_the_setting(tmp_path):
    table = ",Shaft,Gear\nSaw,1,\nLathe,1,1"
    expected = [("Gear", "Lathe"), ("Shaft", "Saw"), ("Shaft", "Lathe")]
    listed = save(tmp_path / "a", routings=table, machines="machine\nSaw\nLathe")
    told = save(tmp_path / "b", routings=table, yaml="sources: {routings: {down: machine}}")
    assert rows(listed, "routings", "part", "machine") == rows(told, "routings", "part", "machine") == expected


def test_machines_may_be_numbers(tmp_path):
    matrix = save(tmp_path / "a", routings="Part,Machine 1,Machine 2\nP1,1,1\nP2,,1")
    assert rows(matrix, "routings", "machine") == [("Machine 1",), ("Machine 2",), ("Machine 2",)]
    assert rows(save(tmp_path / "b", routings="Part,Route\nP1,1-2-2\nP2,3-1"), "routings", "machine") == list(
        zip("12231")
    )


@pytest.mark.parametrize(
    "table",
    [
        "Part,Annual demand,Lot size,Route\nP1,60,10,Saw > Lathe\nP2,50,5,Lathe\nP1,40,10,Saw > Lathe",
        "Part,Qty,Saw,Lathe,Batch size\nP1,100,x,x,10\nP2,50,,x,5",
        "Part,Step,Machine,Qty,Batch size\nP1,1,Saw,100,10\nP1,2,Lathe,100,\nP2,1,Lathe,50,5",
    ],
)
def test_one_sheet_is_enough(tmp_path, table):
    plant = read_plant(save(tmp_path, shop=table) / "shop.csv")
    assert rows(plant, "routings") == STEPS
    assert plant.table("input.demand").drop("period").group_by("part").sum().sort("part")["quantity"].to_list() == [
        100,
        50,
    ]
    assert rows(plant, "parts") == [("P1", 10), ("P2", 5)]
    assert rows(save(tmp_path, demand="part,quantity\nP1,7"), "demand") == [("P1", 7)]


def test_wide_steps_are_operations_where_capabilities_list_them(tmp_path):
    save(tmp_path, routings="Part,Route\nP1,Cut > turn", capabilities="Operation,Saw,Lathe\nCut,x,x\nTurn,,x")
    assert rows(tmp_path, "routings", "operation", "machine") == [("Cut", None), ("Turn", None)]
    assert rows(tmp_path, "capabilities") == [("Cut", "Lathe"), ("Cut", "Saw"), ("Turn", "Lathe")]


@pytest.mark.parametrize(
    ("cell", "catalogue", "expected"),
    [
        ("Lathe 1 / Lathe 2", None, ["Lathe 1", "Lathe 2"]),
        ("M1/M2", None, ["M1", "M2"]),
        ("M1, M2", None, ["M1", "M2"]),
        ("Drill or Mill", None, ["Drill", "Mill"]),
        ("Drill; Mill", None, ["Drill", "Mill"]),
        ("Drill|Mill", None, ["Drill", "Mill"]),
        ("Vertical\nMill", None, ["Vertical Mill"]),
        ("Drill\nMill", "Drill\nMill", ["Drill", "Mill"]),
        ("M1\nM2", None, ["M1", "M2"]),
        ("车床1、车床2", None, ["车床1", "车床2"]),
        ("M1，M2", None, ["M1", "M2"]),
        ("钻床；铣床", None, ["钻床", "铣床"]),
        ("['Big saw', 'M2']", None, ["Big saw", "M2"]),
        ("{M1 M2}", None, ["M1", "M2"]),
        ("[W1] Weld", None, ["[W1] Weld"]),
        ("Drill/Mill", None, ["Drill/Mill"]),
        ("Drill/Mill", "Drill\nMill", ["Drill", "Mill"]),
        ("Drill / Mill", "Drill / Mill", ["Drill / Mill"]),
        ("Wash/Dry; Oven", "Wash/Dry\nOven", ["Oven", "Wash/Dry"]),
    ],
)
def test_several_machines_in_a_cell(tmp_path, cell, catalogue, expected):
    save(
        tmp_path,
        routings=f'part,step,machine,run_time\nP1,1,"{cell}",3',
        **({"machines": f"machine\n{catalogue}"} if catalogue else {}),
    )
    assert rows(tmp_path, "routings") == [("P1", "1", name, 3) for name in expected]


@pytest.mark.parametrize(
    "table",
    [
        "Part,Description,Price,Jan,Feb,Total\nP1,Shaft,9.5,10,20,30\nP2,Gear,3,0,,0\nTotal,,,10,20,30",
        "Item,Lot size,Jan,Feb,Q1 26,YTD 2026\nP1,5,10,20,30,30\nP2,5,0,,0,0",
        "Month,P1,P2\nJan,10,0\nFeb,20,-",
        "Plan\n\n,Jan,Feb\nP1,10,20\n\nP2,0,",
    ],
)
def test_demand_matrices(tmp_path, table):
    save(tmp_path, routings=ROUTINGS, demand=table)
    assert rows(tmp_path, "demand") == [("Jan", "P1", 10), ("Jan", "P2", 0), ("Feb", "P1", 20)]


def test_months_take_the_year_above_them(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="Part,2026,,2027\n,Jan,Feb,Jan\nP1,1,2,3")
    assert rows(tmp_path, "demand") == [("Jan 2026", "P1", 1), ("Feb 2026", "P1", 2), ("Jan 2027", "P1", 3)]


def test_one_period_or_strange_ones(tmp_path):
    assert rows(save(tmp_path, routings=ROUTINGS, demand="Item,2027\nP1,4"), "demand") == [("2027", "P1", 4)]
    assert "among periods" in refusal(save(tmp_path, demand="Item,Apr,Touko,Jun\nP1,1,2,3"))
    assert len(rows(save(tmp_path, yaml=check_plant(tmp_path).suggestion), "demand")) == 3


def test_a_dash_within_a_name_does_not_part_a_route(tmp_path):
    save(tmp_path, routings="Part,Route\nP1,CNC-1-Saw\nP2,CNC-2")
    assert rows(tmp_path, "routings", "machine") == [("CNC-1",), ("Saw",), ("CNC-2",)]


def test_other_numbers_are_not_periods(tmp_path):
    assert "quantity is missing" in refusal(
        save(tmp_path, routings=ROUTINGS, demand="Part,Kappaleet,Arvo\nP1,1,2\nP2,3,4")
    )


@pytest.mark.parametrize(
    "table",
    [
        "From,To,Loads\nA,B,5\nB,C,2\nC,A,1",
        "C,B,A,From\n0.0E+00,5,0,A\n2,0,0,B\n0,0,1,C",
        ",A,B,C\nA,-,5,0\nB,,x,2\nC,1,,",
        "From \\ To,A,B,C,Total\nA,,5,,5\nB,,,2,2\nC,1,,,1\nTotal,1,5,2,8",
        "To \\ From,A,B,C\nA,,,1\nB,5,,\nC,,2,",
        ",,To,,\n,,A,B,C\nFrom,A,,5,\n,B,,,2\n,C,1,,",
    ],
)
def test_from_to_charts(tmp_path, table):
    assert rows(save(tmp_path, chart=table) / "chart.csv", "flows") == [("A", "B", 5), ("B", "C", 2), ("C", "A", 1)]


def test_travel_bom_and_capability_matrices(tmp_path):
    save(
        tmp_path,
        routings="part,step,operation\nP1,1,Cut\nP2,1,Turn",
        capabilities="Machine,Cut,Turn\nSaw,2,\nLathe,5,1",
        travel="Time (s),Saw,Lathe\nSaw,0,90\nLathe,30,",
        bom="Product,P1,P2\nBike,2,0\nCart,4,1",
    )
    plant = read_plant(tmp_path)
    assert rows(plant, "capabilities") == [("Cut", "Lathe", 5), ("Cut", "Saw", 2), ("Turn", "Lathe", 1)]
    assert rows(plant, "travel") == [("Lathe", "Saw", 0.5), ("Saw", "Lathe", 1.5), ("Saw", "Saw", 0)]
    assert rows(plant, "bom") == [("Bike", "P1", 2), ("Cart", "P1", 4), ("Cart", "P2", 1)]


@pytest.mark.parametrize("table", [",A,B,C\nA,,1,\nB,many,,2\nC,3,,", ",A,B,C\nA,,1,\nB,many,,2\nC,,4,"])
def test_a_bad_matrix_cell_is_named_by_row_and_header(tmp_path, table):
    assert [(p.row, p.column, p.value) for p in problems(save(tmp_path, flows=table))] == [(3, "A", "many")]


def test_a_log_gives_routings_and_demand(tmp_path):
    log = """
        Work order,Item,Resource,Start,End,Qty
        WO-7,Shaft,Lathe,2026-03-04 10:00,2026-03-04 10:30,6
        WO-7,Shaft,Saw,2026-03-04 08:00,2026-03-04 08:20,10
        WO-8,Gear,Lathe,2026-03-05 23:30,2026-03-06 00:30,5
        WO-7,Shaft,Lathe,2026-03-04 11:00,2026-03-04 11:20,4
    """
    plant = read_plant(save(tmp_path, log=log))
    assert rows(plant, "routings") == [
        ("Gear 8", "10", "Lathe", 12),
        ("Shaft 7", "10", "Saw", 2),
        ("Shaft 7", "20", "Lathe", 5),
    ]
    assert rows(plant, "demand") == rows(plant, "parts") == [("Gear 8", 5), ("Shaft 7", 10)]


def test_a_logs_time_may_be_a_moment_or_a_duration(tmp_path):
    moments = "order,resource,time,quantity\nA,Mill,2026-03-04 09:00,4\nA,Saw,2026-03-04 08:00,4"
    assert rows(save(tmp_path, log=moments), "routings") == [("A", "10", "Saw"), ("A", "20", "Mill")]
    save(tmp_path, log="order,resource,time,quantity\nA,Mill,8,4\nA,Saw,2,4")
    assert rows(tmp_path, "routings") == [("A", "10", "Mill", 2), ("A", "20", "Saw", 0.5)]
    assert "order of time" in notes(tmp_path, "warning")
