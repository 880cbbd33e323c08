"""The figures beside the floor are a run's own, and a floor that is written reads back as it was drawn."""

import pytest

import cellwright
from cellwright.intake import read_plant
from cellwright.studio.figures import floor_figures, travel_on
from cellwright.studio.files import PlantFiles
from cellwright.studio.floor import RunFloors
from cellwright.studio.improve import improve_rest, suggest_move
from cellwright.studio.picture import picture
from cellwright.studio.plans import plan_files
from cellwright.studio.sketch import SketchedZone

# Made up. Every figure on the floor of departments can be worked out by hand.
DEPARTMENTS = {
    "flows.csv": "origin,destination,trips\nA,B,10\nB,=C,4\n",
    "machines.csv": "machine,width,depth,move_cost\nA,4,2,100\nB,2,2,20\n=C,2,2,3\n",
    "current/layout.csv": "unit,x,y\nA,3,2\nB,17,2\n=C,17,10\n",
    "plant.yaml": "time_limit: 600\neffort: 0.2\nlayout: {width: 20, depth: 12}\n",
}
SHOP = {
    "routings.csv": "part,step,machine,run_time\nP,1,Saw,1\nP,2,Lathe,5\nP,3,Mill,1\nQ,1,Lathe,2\nQ,2,Saw,1\n",
    "demand.csv": "part,Jan,Feb\nP,100,140\nQ,50,20\n",
    "machines.csv": "machine,owned,width,depth\nSaw,1,3,2\nLathe,2,4,2\nMill,1,2.25,2\n",
    "areas.csv": "name,kind,x (mm),y (mm),width (mm),depth (mm)\nIN,input,1000,8000,2000,3000\n"
    "Way,aisle,13000,8000,22000,3000\n",
    "plant.yaml": "time_limit: 600\neffort: 0.2\nlayout: {width: 24, depth: 16}\nsources: {zones: {file: areas.csv}}\n",
}


def solved(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return RunFloors(cellwright.solve(folder))


def moved(sketch, name, **changes):
    units = [unit.model_copy(update=changes) if unit.name == name else unit for unit in sketch.units]
    return sketch.model_copy(update={"units": units})


def figures(floors, sketch):
    return floor_figures(floors, floors.as_tables(sketch))


def used(folder, floors, sketch, use):
    files = PlantFiles(folder)
    files.write(plan_files(files, floors, sketch, use, read_plant(folder).origins), files.versions())
    return RunFloors(cellwright.solve(folder))


def test_figures_and_advice_are_those_worked_out_by_hand(folder):
    floors = solved(folder, DEPARTMENTS)
    today = floors.sketch("today")
    shown = figures(floors, today)
    assert (shown["travel"], shown["confirmed"], shown["moving_cost"]) == (10 * 14 + 4 * 8, True, 0)
    shown = figures(floors, moved(today, "B#1", x=6.5))
    assert (shown["travel"], shown["confirmed"], shown["moving_cost"]) == (10 * 3.5 + 4 * 18.5, False, 20)
    assert (shown["broken"], shown["at_fault"]) == (1, ["A#1", "B#1"])
    assert figures(floors, moved(today, "A#1", x=1))["at_fault"] == ["A#1"]

    # A, turned or not, comes within 3 of B. With A pinned, B joins it, and leaves C behind.
    assert "Move A#1, for 110 m less" in suggest_move(floors, today)["message"]
    pinned = moved(today, "A#1", pinned=True)
    assert "Move B#1" in suggest_move(floors, pinned)["message"]
    better = improve_rest(floors, pinned)["sketch"]
    assert [unit for unit in better.units if unit.pinned] == [unit for unit in pinned.units if unit.pinned]
    assert figures(floors, better)["travel"] == pytest.approx(10 * 3 + 4 * 3)
    assert "sketch" not in improve_rest(floors, better)


@pytest.mark.parametrize("use", ["design", "today"])
def test_a_run_confirms_the_floor_that_was_written(folder, use):
    floors = solved(folder, SHOP)
    sketch = floors.sketch("design")
    assert travel_on(floors.as_tables(sketch)) == pytest.approx(figures(floors, sketch)["travel"])
    doorless = sketch.model_copy(update={"zones": [zone for zone in sketch.zones if zone.kind != "input"]})
    assert "its trips are not counted" in figures(floors, doorless)["faults"][0]
    sketch = moved(sketch, "Mill#1", x=22.125, y=10.5, width=2.25, depth=2, facing=None)
    sketch.zones.append(SketchedZone(name="<b>, 1", kind="blocked", x=1.125, y=15.5, width=1, depth=1, own=True))
    shown = figures(floors, sketch)
    assert (shown["confirmed"], shown["broken"]) == (False, 0)
    assert floor_figures(floors, floors.as_tables(sketch, dragged=True)) == shown
    assert "&lt;b&gt;, 1" in picture(floors, floors.as_tables(sketch))["svg"]
    after = used(folder, floors, sketch, use)
    confirmed = figures(after, after.sketch(use))
    assert (confirmed["confirmed"], confirmed["travel"]) == (True, pytest.approx(shown["travel"]))
    assert after.as_tables(after.sketch(use)).layout.equals(floors.as_tables(sketch).layout)
    assert after.result["input.zones"]["x"].sort().to_list() == [1, 1.125, 13]


def test_pins_alone_are_written_and_taken_out_again(folder):
    floors = solved(folder, DEPARTMENTS)
    after = used(folder, floors, moved(floors.sketch("today"), "=C#1", pinned=True), "pins")
    assert after.result["layout"].filter(unit="=C#1").select("x", "y").row(0) == (17, 10)
    assert after.sketch("design").pinned == ["=C#1"]
    used(folder, after, after.sketch("today"), "pins")
    assert not list((folder / "given").iterdir())


def test_a_saved_floor_outlives_a_change_of_the_plant(folder):
    saved = moved(solved(folder, DEPARTMENTS).sketch("today"), "A#1", x=5, y=5, width=2, depth=4)
    floors = solved(
        folder,
        {
            "flows.csv": "origin,destination,trips\nA,B,10\nB,D,4\n",
            "machines.csv": "machine,width,depth\nA,5,2\nB,2,2\nD,1,1\n",
        },
    )
    units = floors.as_tables(floors.fitted(saved)).layout.select("unit", "x", "y", "width", "depth")
    assert units.rows()[:2] == [("A#1", 5, 5, 2, 5), ("B#1", 17, 2, 2, 2)]
    assert units["unit"][2] == "D#1"


def test_a_saved_floor_keeps_the_zones_that_it_changed_and_takes_the_others_from_the_plant(folder):
    def with_zones(*rows):
        zones = "".join(f"{name},blocked,{x},11,1,1\n" for name, x in rows)
        return solved(folder, DEPARTMENTS | {"zones.csv": f"name,kind,x,y,width,depth\n{zones}"})

    saved = with_zones(("kept", 1), ("moved", 3), ("deleted", 5)).sketch("today")
    zones = {zone.name: zone for zone in saved.zones}
    saved.zones = [zones["kept"], zones["moved"].model_copy(update={"x": 4})]
    fitted = with_zones(("kept", 2), ("moved", 3), ("deleted", 5), ("new", 7)).fitted(saved)
    assert {zone.name: zone.x for zone in fitted.zones} == {"kept": 2, "moved": 4, "new": 7}
