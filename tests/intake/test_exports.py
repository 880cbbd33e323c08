"""Made-up exports of Odoo and frePPLe, read without a mapping."""

import textwrap

import pytest

from cellwright.intake import read_plant
from tests.intake.reading import notes, rows, save, work, xlsx

ODOO_LABELS = {
    "bills": """
        Product,Reference,Quantity,BoM Lines/Component,BoM Lines/Quantity,Operations/Work Center,Operations/Duration
        [K1] Cart,,2,[K2] Axle,4,Weld,30
        ,,,Bolt,8,Oven,60
        [K2] Axle,,1,Bar,1,Saw,4:30
        [K2] Axle,Bought,1,Rod,1,Weld,9
    """,
    "centres": """
        Work Center,Capacity,Time Efficiency,Setup Time,Cleanup Time
        Weld,1,50,5,2
        Oven,20,100,0,0
        Saw,1,100,0,0
    """,
    "sales": """
        Order Reference,Status,Order Date,Order Lines/Product,Order Lines/Quantity
        S1,Sales Order,2027-01-05 10:00:00,[K1] Cart,10
        ,,,[K2] Axle,3
        S2,Cancelled,2027-01-06 10:00:00,[K1] Cart,99
    """,
}
ODOO_IDS = {
    "mrp.bom": """
        id,product_tmpl_id,product_qty,bom_line_ids/product_id,bom_line_ids/product_qty
        b1,Cart,2,[K2] Axle,4
        ,,,Bolt,8
        b2,Axle,1,Bar,1
    """,
    "mrp.routing.workcenter": """
        name,sequence,bom_id/id,workcenter_id/id,time_cycle_manual,active
        Coat,20,b1,w2,60,True
        Join,10,b1,w1,30,True
        Cut,10,b2,w3,4.5,True
        File,20,b2,w3,50,False
    """,
    "mrp.workcenter": """
        id,name,default_capacity,time_efficiency,time_start
        w1,Weld,1,50,7
        w2,Oven,20,100,0
        w3,Saw,1,100,0
    """,
    "mrp.production": """
        name,product_id,product_qty,state
        M1,[K1] Cart,10,confirmed
        M2,Axle,3,draft
        M3,Cart,99,cancel
    """,
}
FREPPLE = {
    "operation": """
        name,type,item,owner,priority,duration,duration per unit,size maximum
        Make hub,routing,hub,,1,,,
        Cut,time_per,,Make hub,10,600,120,25
        Shape,alternate,,Make hub,20,,,
        Turn,time_per,,Shape,1,0,240,
        Mill,time_per,,Shape,2,0,600,
        Cast hub,routing,hub,,2,,,
        Pour,time_per,,Cast hub,1,0,60,
        Fettle,time_per,,Cast hub,2,0,60,
    """,
    "resource": "name,maximum\nsaw,1\nlathe,2\nmill,1\ncaster,1",
    "operationresource": "operation,resource\nCut,saw\nTurn,lathe\nMill,mill\nPour,caster\nFettle,caster",
    "operationmaterial": """
        operation,item,quantity,name,priority
        Cut,bar,-1,stock,2
        Cut,tube,-1,stock,1
        Turn,hub,2,,
        Pour,ingot,-1,,
    """,
    "salesorder": "name,item,due,status,quantity\no1,hub,2027-01-15,open,100\no2,hub,2027-01-15,Closed,900",
}


@pytest.fixture(params=["files", "workbook"])
def saved(request, tmp_path):
    def as_workbook(tables):
        sheets = {
            name: [line.strip().split(",") for line in text.strip().splitlines()] for name, text in tables.items()
        }
        return save(tmp_path, export_xlsx=xlsx(sheets))

    return as_workbook if request.param == "workbook" else lambda tables: save(tmp_path, **tables)


@pytest.mark.parametrize("export", [ODOO_LABELS, ODOO_IDS])
def test_odoo(saved, export):
    folder = saved(export)
    # Ten carts at 30 minutes and half speed, with 7 to set up; 20 fit the oven; 23 axles at 4.5 minutes.
    assert work(folder) == {"Weld": 607, "Oven": 30, "Saw": 103.5}
    assert [machine for part, machine in rows(folder, "routings", "part", "machine") if "Cart" in part] == [
        "Weld",
        "Oven",
    ]
    assert "Left out as cancelled or not confirmed" in notes(folder, "warning")
    assert set(read_plant(folder).files) == {file.name for file in folder.iterdir()}


def test_titles_letter_case_and_signs_do_not_part_an_exports_tables(tmp_path):
    materials = "Materials\n\n" + textwrap.dedent(FREPPLE["operationmaterial"]).replace("Cut,tube,-1", "CUT,tube,(1)")
    assert rows(save(tmp_path, **FREPPLE | {"operationmaterial": materials}), "bom") == [("hub", "tube", 0.5)]


def test_frepple(saved):
    folder = saved(FREPPLE)
    # One run yields two hubs, and at most 25 runs share a setup.
    assert rows(folder, "routings", "step", "machine", "run_time") == [
        ("1", "saw", 1),
        ("2", "mill", 5),
        ("2", "lathe", 2),
    ]
    assert work(folder) == {"saw": 120, "lathe": 200}
    assert rows(folder, "bom") == [("hub", "tube", 0.5)]
    for said in ("Make hub for hub (not Cast hub)", "only an inquiry: o2", "fixed amounts: bar"):
        assert said in notes(folder, "warning")
    assert set(read_plant(folder).files) == {file.name for file in folder.iterdir()}


def test_frepple_gives_the_consuming_step_and_the_wait(tmp_path):
    operations = textwrap.dedent(FREPPLE["operation"]).replace("maximum", "maximum,post-op time")
    materials = "operation,item,quantity\nMake hub,oil,-1\nCut,bar,-1\nTurn,pin,-2"
    save(tmp_path, **FREPPLE | {"operation": operations.replace(",25", ",25,2:00:00"), "operationmaterial": materials})
    assert rows(tmp_path, "bom", "part", "step") == [("bar", None), ("oil", None), ("pin", "2")]
    assert rows(tmp_path, "routings", "wait_time") == [(120,), (None,), (None,)]


def test_odoo_gives_the_consuming_step_and_the_value(tmp_path):
    bills = """
        id,product_tmpl_id,product_qty,bom_line_ids/product_id,bom_line_ids/product_qty,bom_line_ids/operation_id
        b1,Cart,2,Axle,4,Coat
        ,,,Bolt,8,Pack
        b2,Axle,1,Bar,1,
    """
    products = "id,name,standard_price\np1,Cart,120\np2,Bolt,0.1"
    save(tmp_path, **ODOO_IDS | {"mrp.bom": bills, "product.product": products})
    assert rows(tmp_path, "bom", "part", "step") == [("Bar", None), ("Axle", "2"), ("Bolt", None)]
    assert rows(tmp_path, "parts") == [("Cart", 120)]
    assert "Cart has no operation Pack" in notes(tmp_path, "warning")
