"""Everything that is read is used or named: sheets, columns, rows, orders and lines of a bill."""

import pytest

import cellwright
from cellwright.data import examples
from cellwright.intake import check_plant, read_plant
from tests.intake.reading import ROUTINGS, notes, refusal, rows, save, work

DEMAND = "part,quantity\nP1,10\nP2,5"
CHART = ",Saw,Drill,Paint\nSaw,0,40,5\nDrill,0,0,30\nPaint,0,0,0"


def test_each_row_is_used_or_left_out_for_a_reason(tmp_path):
    routings = """
        part,step,machine,run_time,Plant,Remark
        P1,1,Saw,2,A,
        P1,1,Saw,2,A,
        P1,2,Lathe,3,A,
        ,,,7,,
        P2,1,Lathe,4,B,
        ,,,,,to be checked
        Total,,,11,,

        Source: made up
    """
    save(tmp_path, routings=routings, yaml="sources: {routings: {where: {Plant: A}, columns: {variant: null}}}")
    (account,) = check_plant(tmp_path).accounts
    assert (account.read, account.used, len(rows(tmp_path, "routings"))) == (8, 2, 2)
    assert account.left_out == {
        "notes": 1,
        "blank in every column that is read": 1,
        "totals, rules or repeated headers": 1,
        "totals, found by their sums": 1,
        "not chosen by the filter": 1,
        "repeats of an earlier row": 1,
    }


def test_check_ends_with_the_reconciliation(tmp_path, cli):
    routings = "part,step,machine,run_time,setup_time\nP1,1,Saw,3,30\nP1,2,Lathe or Mill,6,0\nOld,1,Saw,1,0"
    bom, demand = "product,part,quantity\nKit,P1,2\nKit,Bolt,4", "part,quantity\nKit,30\nOil,7"
    save(tmp_path, routings=routings, bom=bom, demand=demand, parts="part,batch_size\nP1,20\nOil,")
    lines = [" ".join(line.split()) for line in cli("check", tmp_path).out.splitlines()]
    for line in (
        "demand.csv demand 2 2 0",
        "Saw 1 60 4.5 0",
        "Lathe 1 60 6 6",
        "all 10.5 6",
        "Demand that reached no routing: Oil (7).",
        "Routings without demand: Old.",
        "Components without a routing, taken as bought in: Bolt.",
    ):
        assert line in lines


def test_the_hours_are_those_of_a_run():
    workload = cellwright.solve(examples()["demo"], "workload")["workload"]
    assert sum(work(examples()["demo"]).values()) == pytest.approx(workload["time"].sum())


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"extra": "Ref,Hrs\nP1,4"}, "extra.csv: Ignored: it is not named for one of the tables"),
        ({"Changeovers": ",P1,P2\nP1,0,4\nP2,3,0"}, "a table of changeover times"),
        (
            {"rel": ",A1,B1,C1\nA1,,A,U\nB1,,,E\nC1,,,"},
            "reading it as closeness gives this problem: row 2: A1 is not in",
        ),
        ({"demand": "part,quantity,Spares\nP1,10,2\nP2,5,1"}, "The numbers under Spares are not read"),
        ({"machines": "machine,Laenge x\nSaw,2\nLathe,3"}, "The numbers under Laenge x are not read"),
        ({"demand": "part,quantity,Status\nP1,10,open\nP2,5,Cancelled"}, "`exclude: {Status: [Cancelled]}`"),
        ({"demand": "Order No,part,quantity\nA,P1,10\nA,P1,10\nB,P2,5"}, "Row 3 repeats an order exactly"),
        ({"demand": DEMAND + "\nTotal,25"}, "Row 4 is left out as a total, but is not the sum"),
        ({"demand": DEMAND + "\nKaikki,15"}, "Row 4 (Kaikki) is the sum of the others"),
        ({"demand": "part,quantity\nP1,10\nP2,0"}, "a routing but no demand: P2"),
        (
            {"demand": DEMAND + "\nKit,3", "bom": "product,part,quantity\nKit,Bolt,1"},
            "3 pieces reaches no routing: Kit",
        ),
        ({"bom": "product,part,quantity\nKit,P1,1"}, "a bill but no demand: Kit"),
        ({"routings": "part,step,operation,Which machine\nP1,1,Cut,Saw\nP2,1,Cut,Saw"}, "may hold machines"),
        ({"routings": "part,step,machine,run_time,unit\nP1,1,Saw,1,hrz\nP2,1,Saw,1,hrz"}, "hrz under unit"),
        ({"routings": f"Zeiten in Stunden\n\n{ROUTINGS}"}, "A remark says: Zeiten in Stunden"),
        ({"distances": ",Saw,Lathe\nSaw,0,9\nLathe,9,0"}, "The distances are not used"),
        ({"yaml": "sources: {routings: {columns: {quantity: run_time}}}"}, "columns.quantity is not used"),
        ({"machines": "machine,owned,capacity\nSaw,1,1\nLathe,9,1"}, "far more units than are listed: Saw 20 for 1."),
        ({"machines": "machine,owned,capacity\nSaw,1,99000\nLathe,1,99000"}, "fills no listed machine beyond 0.06%"),
        ({"machines": "machine,capacity\nSaw,1\nLathe,2"}, "as a time is only minutes"),
        ({"Sizes": "machine,width\nSaw,3\nDrill,2"}, "Left out, since reading it gives this problem"),
    ],
)
def test_what_could_matter_is_a_warning(tmp_path, files, said):
    harmless = "part,quantity,Customer No,Unit price\nP1,10,7,2.5\nP2,5,8,3"
    assert notes(save(tmp_path, routings=ROUTINGS, demand=harmless, about="Made up, for a test"), "warning") == ""
    assert said in notes(save(tmp_path, **files), "warning")


def test_a_warning_goes_once_the_thing_is_listed_as_ignored(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="part,quantity,Spares\nP1,10,2\nP2,5,1", extra="Ref,Hrs\nP1,4")
    assert notes(save(tmp_path, yaml="reading: {ignore: [extra.csv, Spares]}"), "warning") == ""


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"demand": "part,quantity\nP1,0"}, "leads to no work: every quantity is 0"),
        (
            {"demand": "part,quantity\nKit,4", "bom": "product,part,quantity\nKit,Bolt,1"},
            "it is for Kit, and routings has P1, P2",
        ),
        ({"demand": "period,part,quantity\n#REF!,P1,1"}, "spreadsheet error #REF!"),
        ({"demand": "part,Jan,Feb,#BEZUG!\nP1,1,2,3"}, "spreadsheet error #BEZUG!"),
        ({"bom": "product,part,quantity\nKit,P1,-1"}, "No quantity is above 0"),
        ({"yaml": "sources: {routings: {variant: R2}}"}, "no column holds versions"),
        (
            {
                "routings": "Part,Saw,Lathe\nP1,x,x",
                "yaml": "sources: {routings: {down: part, columns: {setup_time: {value: 5}}}}",
            },
            "setup_time cannot apply",
        ),
        (
            {"flows": ",A1,B1,C1\nA1,,A,U\nB1,,,E\nC1,,,", "yaml": "sources: {flows: {file: flows.csv}}"},
            "closeness ratings",
        ),
    ],
)
def test_refusals(tmp_path, files, said):
    assert said in refusal(save(tmp_path, **{"routings": ROUTINGS} | files))


def test_a_part_whose_quantity_happens_to_be_the_sum_is_no_total(tmp_path):
    save(tmp_path, routings=ROUTINGS + "P3,1,Saw,1", demand=DEMAND + "\nP3,15")
    assert rows(tmp_path, "demand") == [("P1", 10), ("P2", 5), ("P3", 15)]


@pytest.mark.parametrize(("scale", "said"), [(1, ""), (1000, "up to 8,000 m apart"), (0.01, "at most 0.08 m apart")])
def test_coordinates_against_sizes(tmp_path, scale, said):
    layout = "unit,x,y\n" + "\n".join(f"{name},{4 * i * scale},0" for i, name in enumerate(["Saw", "Drill", "Paint"]))
    save(save(tmp_path, flows=CHART) / "current", layout=layout)
    warnings = notes(tmp_path, "warning")
    assert said in warnings if said else warnings == ""


@pytest.mark.parametrize(
    ("hours", "day", "period"), [(40, 11, "week"), (168, 11, "week"), (160, 11, "month"), (40, 12, "month")]
)
def test_the_period_of_dated_demand_is_never_chosen_silently(tmp_path, hours, day, period):
    demand = f"period,part,quantity\n2027-01-04,P1,4\n2027-01-{day},P2,4"
    save(tmp_path, routings=ROUTINGS, demand=demand, yaml=f"period_length: {hours * 60}")
    assert read_plant(tmp_path).settings.demand.period == period
    assert f"added up by {period}, and each {period} has {hours} working hours" in notes(tmp_path, "warning")
    told = read_plant(tmp_path, {"demand.period": "year"})
    assert (told.settings.demand.period, [note for note in told.assumptions if note.kind == "warning"]) == ("year", [])
